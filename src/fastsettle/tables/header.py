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
_TRAILING_UNIT = re.compile(rf"\s*(?:[(\[]\s*(?:{UNIT})\s*[)\]]|(?=\$)(?:{UNIT}))\s*$", re.I)
_SCALED = re.compile(r"%|\$\s*[km]\b|\b[km]\s*\$", re.I)
NUMBER = re.compile(r"[-+($\s]*\d[\d.,\s]*[%)]?|[-+]?\.\d+")
_RENAMED_TWIN = re.compile(r"(.+?)\s*(?:\.\d|_duplicated_\d+)")  # how pandas and Polars read a repeated name
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")


class AllKeys(frozenset[str]):
    """The keys of every column that a reader may use. Any other set of `known` keys has only some of them."""


@lru_cache(maxsize=4096)  # every table asks for the same few names
def header_key(name: str) -> str:
    """What a column's name is matched by: `Price ($/MW)` and `price` agree."""
    name = unicodedata.normalize("NFKC", name)
    key = squash(_TRAILING_UNIT.sub("", name) or name)
    return f"{key}%" if _SCALED.search(name) else key  # the mark keeps a scaled column from matching any name


def words_of(name: str) -> list[str]:
    """A name's words and numbers, in lower case: `SelfProvision_v2` has `self`, `provision`, `v` and `2`."""
    return [word.lower() for word in _WORD.findall(name)]


def find_header(rows: Sequence[Sequence[str]], known: Collection[str]) -> tuple[int, int]:
    """The header's index and how many `known` names it has. Failing those, it is the first row that is wide enough.

    Of rows with as many known names, the first from the wide row on is taken, or else the last one above it.
    """
    name_counts = [_known_names(row, known) for row in rows]
    widths = [filled(row) for row in rows]
    widest = max(widths, default=0)
    first_wide = next((index for index, width in enumerate(widths) if 2 * width > widest), 0)
    most_names = max(name_counts, default=0)
    if not most_names:
        return first_wide, 0
    candidates = [index for index, count in enumerate(name_counts) if count == most_names]
    return next((index for index in candidates if index >= first_wide), candidates[-1]), most_names


def _known_names(row: Sequence[str], known: Collection[str]) -> int:
    return len({header_key(cell) for cell in set(row)}.intersection(known)) if known else 0


def filled(row: Sequence[str]) -> int:
    """How many cells of a row are not blank."""
    return sum(1 for cell in row if cell.strip())


def check_title(title: Sequence[Sequence[str]], header: Sequence[str], name: str) -> None:
    """Refuses a row above the header that looks like data, since those rows are passed over."""
    for index, row in enumerate(title):
        if filled(row) >= max(3, filled(header)) and any(NUMBER.fullmatch(cell.strip()) for cell in row):
            raise InputError(
                f"{name}, row {index + 1}: this looks like data, but the header is below it, in row {len(title) + 1}. "
                "Move the header to the top."
            )


def column_names(header: Sequence[str], known: Collection[str], name: str) -> list[str]:
    """Trimmed names, "" where a column has none. A repeated name is numbered, unless it is one that matters."""
    _refuse_twins(header, known, name)
    taken: set[str] = set()
    names = []
    for position, cell in enumerate(header, 1):
        column = _tidy(cell)
        if column in taken:
            column = f"{column} ({position})"
        if column:
            taken.add(column)
        names.append(column)
    return names


def _tidy(cell: str) -> str:
    return " ".join(cell.replace("\ufeff", "").split())


def _refuse_twins(header: Sequence[str], known: Collection[str], name: str) -> None:
    """Refuses two columns of one name, unless neither can be read. With nothing `known`, case tells them apart."""
    first_places: dict[str, int] = {}
    for place, cell in enumerate(header):
        column = _tidy(cell)
        if known:
            column = column.casefold()
            renamed = _RENAMED_TWIN.fullmatch(column)
            if renamed and renamed[1] in first_places:
                column = renamed[1]
        first = first_places.setdefault(column, place)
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
    """The grid without spaces around its cells, and with null for a blank one."""
    return grid.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
