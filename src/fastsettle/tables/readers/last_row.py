"""Leaves out the row of totals that closes a table."""

import math
import re
from dataclasses import replace

import polars as pl

from fastsettle.errors import warn
from fastsettle.tables.cells import flags, numbers
from fastsettle.tables.faults import CellError
from fastsettle.tables.header import NUMBER, header_key
from fastsettle.tables.labels import Label, label_of, starts_like_a_total
from fastsettle.tables.schema import NOT_A_TOTAL
from fastsettle.tables.table import Raw

_MAX_TOTAL_ROWS = 3  # such as a subtotal, and then the grand total
_DATE_OR_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:[ T].*)?|\d\d?:\d\d.*")
_PLACEHOLDER = re.compile(r"[-\u2013\u2014\s]*|nan|n/a", re.I)
_COUNTING_COLUMN = re.compile(r"hour|\bhe\b|interval|index|unnamed", re.I)  # 1, 2, 3 adds up by itself
_HALF_A_CENT = 0.005


def without_totals(raw: Raw) -> Raw:
    """Leaves out a table's last rows, each with a warning, for as long as they are totals."""
    for _ in range(_MAX_TOTAL_ROWS):
        if raw.frame.height < 2 or not _ends_in_totals(raw) or _is_vouched_for(raw):
            break
        warn(f"{raw.locate(raw.frame.height - 1)}: a row of totals was left out.")
        rows = raw.rows if isinstance(raw.rows, int) else raw.rows.head(-1)
        raw = replace(raw, frame=raw.frame.head(-1), rows=rows)
    return raw


def _ends_in_totals(raw: Raw) -> bool:
    """Whether the last row shows two of three signs: a label, a shape that no data has, and numbers that add up."""
    last = _cells(raw, -1)
    words = [cell for cell in last if _is_word(cell)]
    if words and not any(map(_may_say_total, words)):
        return False
    with_cell_above = list(zip(last, _cells(raw, -2), strict=True))
    has_gap = any(not cell and _is_word(above) for cell, above in with_cell_above)
    if not words:
        return has_gap and _adds_up(raw, last)
    # A total's own words are its labels. A row that brings a new name or time is data, whatever else it says.
    new_words = [cell for cell, above in with_cell_above if _is_word(cell) and cell != above]
    if not all(map(_may_say_total, new_words)) or not (new_words or has_gap):
        return False
    if _has_label_where_no_name_belongs(raw, last):
        says_only_all = all(word.lower() == "all" for word in new_words)  # which may also mean all hours
        return has_gap or not says_only_all or _adds_up(raw, last)
    labels = [word for word in words if label_of(word) is Label.TOTAL]
    has_only_labels = labels == words and any(label.lower() != "all" for label in labels)
    if has_only_labels and (has_gap or len(labels) > 1):
        return True
    has_one_sign = bool(labels) or (has_gap and len(words) == 1)
    return has_one_sign and _adds_up(raw, last)


def _may_say_total(cell: str) -> bool:
    return starts_like_a_total(cell) or label_of(cell) is Label.TOTAL


def _has_label_where_no_name_belongs(raw: Raw, last: list[str]) -> bool:
    for cell, first_cell, name in zip(last, _cells(raw, 0), raw.frame.columns, strict=True):
        # Ids may be numbers, so of the columns of numbers only those that count hours are sure to hold no name.
        counts_hours = NUMBER.fullmatch(first_cell) and _COUNTING_COLUMN.search(name)
        if (counts_hours or _DATE_OR_TIME.fullmatch(first_cell)) and _may_say_total(cell):
            return True
    return False


def _is_vouched_for(raw: Raw) -> bool:
    """Whether the last row says that it is not a total."""
    columns = [name for name in raw.frame.columns if header_key(name) == header_key(NOT_A_TOTAL.name)]
    return any(flags(raw, name)[-1] for name in columns)


def _cells(raw: Raw, row: int) -> list[str]:
    """A row as text, with "" for a cell that holds nothing."""
    texts = (_text(column, row) for column in raw.frame.get_columns())
    return ["" if _PLACEHOLDER.fullmatch(text) else text for text in texts]


def _text(column: pl.Series, row: int) -> str:
    if column.dtype.is_temporal():  # Python cannot hold every time that a frame can
        return "" if column.to_physical()[row] is None else "1970-01-01"
    cell = None if column.dtype.is_nested() else column[row]
    return "" if cell is None else str(cell).strip()


def _is_word(cell: str) -> bool:
    return bool(cell) and not NUMBER.fullmatch(cell)


def _adds_up(raw: Raw, last: list[str]) -> bool:
    """Whether one of the last row's numbers is the sum of several above it."""
    for name, cell in zip(raw.frame.columns, last, strict=True):
        if not NUMBER.fullmatch(cell) or _COUNTING_COLUMN.search(name):
            continue
        try:
            values = numbers(raw, name).fill_nan(None)
        except CellError:  # it is refused in its turn, if the column is used
            continue
        parts = values.head(-1)
        total = values[-1]
        if total and (parts != 0).sum() > 1 and math.isclose(parts.sum(), total, abs_tol=_HALF_A_CENT):
            return True
    return False
