"""Tells the data below a header from what people and programs put around it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import polars as pl

from fastsettle.errors import warn
from fastsettle.tables.header import UNIT
from fastsettle.tables.readers.last_row import without_totals
from fastsettle.tables.table import Raw

_UNDER_A_NAME = re.compile(rf"[(\[]?(?:{UNIT})[)\]]?|:?[-=]+:?", re.I)
_MAX_NOTES = 20


def under_header(raw: Raw, names: Sequence[str]) -> Raw:
    """The rows below the header as a table: named, and without empty rows, units, repeated headers or totals."""
    cells = raw.frame.get_columns()
    named = {name: column for name, column in zip(names, cells, strict=True) if name}
    # A first column with no name is the index that pandas and R write.
    for position, (name, column) in enumerate(zip(names[1:], cells[1:], strict=True), 2):
        if not name and column.null_count() < len(column):
            first = column.is_not_null().arg_true()[0]
            warn(f"{raw.locate(first)}: column {position} holds {column[first]!r} but has no name, and was left out.")
    raw = without_empty_rows(_without_notes(replace(raw, frame=pl.DataFrame(named))))
    if len(named) > 1 and all(column.dtype == pl.String for column in named.values()):
        first, second = raw.frame.get_columns()[:2]
        again = second.eq_missing(second.name)
        if again.any():
            raw = raw.filter(~(again & first.str.strip_chars("\ufeff").eq_missing(first.name)))
        raw = _without_units(raw)
    return without_totals(raw)


def without_empty_rows(raw: Raw) -> Raw:
    if not raw.frame.width or not all(column.has_nulls() for column in raw.frame):
        return raw
    return raw.filter(raw.frame.select(pl.any_horizontal(column.is_not_null() for column in raw.frame)).to_series())


def without_side_notes(raw: Raw, used: Collection[str]) -> Raw:
    """Notes beside a table often run on below it, in rows that have none of the `used` columns."""
    if not all(raw.frame[name].has_nulls() for name in used):
        return raw
    keep = pl.select(pl.any_horizontal(raw.frame[name].is_not_null() for name in used)).to_series()
    if left := (~keep).sum():
        more = f", like {left - 1:,} more" if left > 1 else ""
        warn(f"{raw.locate((~keep).arg_true()[0])} has none of the table's own columns, and was left out{more}.")
    return raw.filter(keep)


def is_note(row: Sequence[object]) -> bool:
    """A remark fills one cell, with more than a name or a number would."""
    cells = [cell for cell in row if cell is not None and cell != ""]
    return len(cells) == 1 and isinstance(cells[0], str) and bool(re.search(r"[a-z]{2}\S* +\S", cells[0], re.I))


def _without_notes(raw: Raw) -> Raw:
    """Remarks at the end, such as `Source: ERCOT`, stand below an empty row."""
    if raw.frame.width < 3:
        return raw
    end = raw.frame.height
    if end and all(cell is None for cell in raw.frame.row(-1)):
        filled = raw.frame.select(pl.any_horizontal(column.is_not_null() for column in raw.frame)).to_series()
        end = filled.arg_true()[-1] + 1 if filled.any() else 0
    first_note = cut = end
    for index in range(end - 1, max(end - _MAX_NOTES, 0) - 1, -1):
        row = raw.frame.row(index)
        if is_note(row):
            first_note = index
        elif all(cell is None for cell in row):
            cut = first_note
        else:
            break
    if cut < end:
        warn(f"{raw.locate(cut)}: the remarks from here on were left out.")
    return replace(raw, frame=raw.frame.head(cut))


def _without_units(raw: Raw) -> Raw:
    """A first row of units or of dashes is part of the header."""
    if raw.frame.is_empty() or not all(cell is None or _UNDER_A_NAME.fullmatch(cell) for cell in raw.frame.row(0)):
        return raw
    return raw.filter(pl.int_range(raw.frame.height, eager=True) > 0)
