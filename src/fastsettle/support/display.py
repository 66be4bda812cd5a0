"""Values and summaries as people read them, in a terminal or a notebook. Names from the data are always plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

ROWS_SHOWN = 10

_DECIMALS_BY_UNIT = {"mw": 3, "lrs": 6}
_DOLLAR_DECIMALS = 2


@dataclass(frozen=True)
class Summary:
    """What an object shows of itself: `text` for `__repr__`, and `html` for `_repr_html_`."""

    title: str
    lines: Sequence[str] = ()
    tables: "Mapping[str, pl.DataFrame]" = field(default_factory=dict)  # by caption, which may be empty; shown whole

    def text(self) -> str:
        blocks = ["\n".join(map(printable, [self.title, *self.lines]))]
        for caption, table in self.tables.items():
            blocks.append(f"{printable(caption)}\n{_aligned(table)}".lstrip("\n"))
        return "\n\n".join(blocks)

    def html(self) -> str:
        lines = "".join(f"<br>{_escaped(line)}" for line in self.lines)
        tables = "".join(_html_table(caption, table) for caption, table in self.tables.items())
        return f"<div><p><strong>{_escaped(self.title)}</strong>{lines}</p>{tables}</div>"


def printable(text: object) -> str:
    """Text from the data, with control codes spelled out, so that it cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def cell(column: str, value: object) -> str:
    """A value as a table shows it. A float's column gives its decimals: three for MW, six for a share, else two."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        unit = column.lower().replace(" ", "_").rpartition("_")[2]
        decimals = _DECIMALS_BY_UNIT.get(unit, _DOLLAR_DECIMALS)
        return f"{value:z,.{decimals}f}"
    if isinstance(value, int | Decimal):
        return f"{value:,}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M %Z}".rstrip()
    return printable(value)


def dollars(amount: Decimal | float) -> str:
    sign = "-" if amount < 0 else ""
    return f"{sign}${abs(amount):,.2f}"


def counted(number: int, noun: str) -> str:
    plural = "" if number == 1 else "s"
    return f"{number:,} {noun}{plural}"


def _aligned(table: "pl.DataFrame") -> str:
    columns = []
    for values in table:
        name = printable(values.name)
        cells = [cell(values.name, value) for value in values]
        width = max(map(len, [name, *cells]))
        pad = str.rjust if values.dtype.is_numeric() else str.ljust
        columns.append([pad(text, width) for text in (name, "-" * width, *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _html_table(caption: str, table: "pl.DataFrame") -> str:
    sides = ["right" if dtype.is_numeric() else "left" for dtype in table.dtypes]

    def row(tag: str, texts: Sequence[str]) -> str:
        cells = [
            f'<{tag} style="text-align:{side}">{_escaped(text)}</{tag}>'
            for side, text in zip(sides, texts, strict=True)
        ]
        return f"<tr>{''.join(cells)}</tr>"

    body = ""
    for values in table.iter_rows(named=True):
        body += row("td", [cell(column, value) for column, value in values.items()])
    title = f"<p>{_escaped(caption)}</p>" if caption else ""
    return f"{title}<table><thead>{row('th', table.columns)}</thead><tbody>{body}</tbody></table>"


def _escaped(text: str) -> str:
    # A notebook typesets what lies between two dollar signs as mathematics, unless a tag comes between them.
    return escape(printable(text)).replace("$", "<span>$</span>")
