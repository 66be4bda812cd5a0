"""Finds the header in a grid of cells."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

import polars as pl

from fastsettle.errors import InputError
from fastsettle.tables.schema import squash

# Only units that leave a value as it is. `limit ($000)` or `availability (%)` must not match.
_PER = r"\s*(?:/|per)\s*"
UNIT = rf"(?:\$|usd)(?:{_PER}mw(?:(?:{_PER}|[- ]?)(?:h|hr|hour))?)?|mwh?|h|hours|y/n|cp?t"
_UNIT = re.compile(rf"\s*(?:[(\[]\s*(?:{UNIT})\s*[)\]]|(?=\$)(?:{UNIT}))\s*$", re.I)
_SCALED = re.compile(r"%|\$\s*[km]\b|\b[km]\s*\$", re.I)
NUMBER = re.compile(r"[-+($\s]*\d[\d.,\s]*[%)]?|[-+]?\.\d+")
_RENAMED_TWIN = re.compile(r"(.+?)\s*(?:\.\d|_duplicated_\d+)")  # how pandas and Polars read a repeated name


class AllKeys(frozenset[str]):
    """The keys of every column that a reader may use. Any other set of `known` keys has only some of them."""


@lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """What a column's name is matched by: `Price ($/MW)` and `price` agree."""
    name = unicodedata.normalize("NFKC", name)
    return squash(_UNIT.sub("", name) or name) + ("%" if _SCALED.search(name) else "")


def find_header(rows: Sequence[Sequence[str]], known: Collection[str]) -> tuple[int, int]:
    """The header's index and how many `known` names it has. Failing those, it is the first row that is wide enough."""
    matches = [len({header_key(cell) for cell in set(row)}.intersection(known)) if known else 0 for row in rows]
    widths = [filled(row) for row in rows]
    wide = next((index for index, width in enumerate(widths) if 2 * width > max(widths)), 0)
    if not any(matches):
        return wide, 0
    best = max(range(len(rows)), key=lambda index: (matches[index], -index if index >= wide else index - len(rows) * 2))
    return best, matches[best]


def filled(row: Sequence[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def check_title(title: Sequence[Sequence[str]], header: Sequence[str], name: str) -> None:
    """Rows above the header are passed over, so none of them may look like data."""
    for index, row in enumerate(title):
        if filled(row) >= max(3, filled(header)) and any(NUMBER.fullmatch(cell.strip()) for cell in row):
            raise InputError(
                f"{name}, row {index + 1}: this looks like data, but the header is below it, in row {len(title) + 1}. "
                "Move the header to the top."
            )


def column_names(header: Sequence[str], known: Collection[str], name: str) -> list[str]:
    """Trimmed names, "" where a column has none. A repeated name is numbered, unless it is one that matters."""
    _refuse_twins(header, known, name)
    names: set[str] = set()
    result = []
    for position, cell in enumerate(header, 1):
        column = _tidy(cell)
        if column in names:
            column = f"{column} ({position})"
        if column:
            names.add(column)
        result.append(column)
    return result


def _tidy(cell: str) -> str:
    return " ".join(cell.replace("\ufeff", "").split())


def _refuse_twins(header: Sequence[str], known: Collection[str], name: str) -> None:
    """Two columns of one name, unless it is sure that neither is read. With nothing `known`, case tells them apart."""
    places: dict[str, int] = {}
    for place, cell in enumerate(header):
        column = _tidy(cell).casefold() if known else _tidy(cell)
        if known and (renamed := _RENAMED_TWIN.fullmatch(column)) and renamed[1] in places:
            column = renamed[1]
        first = places.setdefault(column, place)
        if first == place or not column or not _may_be_read(column, header, known):
            continue
        if header[first] == cell:
            both = f"columns {first + 1} and {place + 1} are both {cell!r}"
        else:
            both = f"columns {header[first]!r} and {cell!r} both stand for {column!r}"
        raise InputError(f"{name}: {both}. Remove or rename the one that does not hold.")


def _may_be_read(column: str, header: Sequence[str], known: Collection[str]) -> bool:
    if isinstance(known, AllKeys):
        return header_key(column) in known
    return not known or any(header_key(cell) in known for cell in header)


def trimmed(grid: pl.DataFrame) -> pl.DataFrame:
    return grid.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
