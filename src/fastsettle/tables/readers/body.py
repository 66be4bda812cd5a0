"""Tells the data below a header from what people and programs put around it."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import polars as pl

from fastsettle.errors import InputError, warn
from fastsettle.tables.header import UNIT, header_key
from fastsettle.tables.readers.last_row import without_totals
from fastsettle.tables.table import Raw

_UNDER_A_NAME = re.compile(rf"[(\[]?(?:{UNIT})[)\]]?|:?[-=]+:?", re.I)  # a unit, or a rule of dashes
_SEVERAL_WORDS = re.compile(r"[a-z]{2}\S* +\S", re.I)
_PLACE_OF_TWIN = re.compile(r" \(\d+\)$")  # what `column_names` adds to a repeated name
_MAX_NOTES = 20  # rows at a table's end that are searched for remarks
_MIN_COLUMNS_FOR_NOTES = 3  # in a narrower table, a row of data may fill just one cell


def under_header(raw: Raw, names: Sequence[str]) -> Raw:
    """The rows below the header as a table: named, and without empty rows, units, repeated headers or totals."""
    _warn_of_unnamed_columns(raw, names)
    named = {name: column for name, column in zip(names, raw.frame.get_columns(), strict=True) if name}
    raw = replace(raw, frame=pl.DataFrame(named))
    raw = without_empty_rows(_without_notes(raw))
    if len(named) > 1 and all(column.dtype == pl.String for column in named.values()):
        raw = _without_units(_without_repeated_headers(raw))
    return without_totals(raw)


def _warn_of_unnamed_columns(raw: Raw, names: Sequence[str]) -> None:
    # A first column with no name is the index that pandas and R write.
    for position, (name, column) in enumerate(zip(names[1:], raw.frame.get_columns()[1:], strict=True), 2):
        if not name and column.null_count() < len(column):
            first = column.is_not_null().arg_true()[0]
            warn(f"{raw.locate(first)}: column {position} holds {column[first]!r} but has no name, and was left out.")


def _without_repeated_headers(raw: Raw) -> Raw:
    """Leaves out rows that start as the header does, as where files were joined end to end."""
    first, second = raw.frame.get_columns()[:2]
    is_header = second.eq_missing(second.name)
    if not is_header.any():
        return raw
    is_header &= first.str.strip_chars("\ufeff").eq_missing(first.name)
    _refuse_other_headers(raw.filter(is_header))
    return raw.filter(~is_header)


def _refuse_other_headers(headers: Raw) -> None:
    """Refuses a further header that names a column otherwise, since the rows below it go by the first."""
    for cells in headers.frame:
        key = header_key(_PLACE_OF_TWIN.sub("", cells.name)).removesuffix("name")
        for cell in cells.drop_nulls().unique(maintain_order=True):
            if header_key(cell).removesuffix("name") not in (key, header_key(cells.name)):
                raise InputError(
                    f"{headers.locate(cells.eq_missing(cell).arg_true()[0])}: this header has {cell!r} where the first "
                    f"has {cells.name!r}. Give all rows the same columns in the same order, or put them in two files."
                )


def without_empty_rows(raw: Raw) -> Raw:
    columns = map(raw.frame.to_series, range(raw.frame.width))  # one by one, since the first seldom has a null
    if not raw.frame.width or not all(column.has_nulls() for column in columns):
        return raw
    return raw.filter(_has_any_value(raw.frame))


def _has_any_value(columns: Iterable[pl.Series]) -> pl.Series:
    return pl.select(pl.any_horizontal(column.is_not_null() for column in columns)).to_series()


def without_side_notes(raw: Raw, used: Collection[str]) -> Raw:
    """Leaves out the rows that have none of the `used` columns. Notes beside a table often run on below it."""
    if not all(raw.frame[name].has_nulls() for name in used):
        return raw
    is_data = _has_any_value(raw.frame[name] for name in used)
    left_out = (~is_data).arg_true()
    if len(left_out):
        more = f", like {len(left_out) - 1:,} more" if len(left_out) > 1 else ""
        warn(f"{raw.locate(left_out[0])} has none of the table's own columns, and was left out{more}.")
    return raw.filter(is_data)


def is_note(row: Sequence[object]) -> bool:
    """Whether a row is a remark, which fills one cell, with more than a name or a number would."""
    cells = [cell for cell in row if cell is not None and cell != ""]
    return len(cells) == 1 and isinstance(cells[0], str) and bool(_SEVERAL_WORDS.search(cells[0]))


def _without_notes(raw: Raw) -> Raw:
    """Leaves out the remarks at a table's end, such as `Source: ERCOT`, that stand below an empty row."""
    if raw.frame.width < _MIN_COLUMNS_FOR_NOTES:
        return raw
    end = raw.frame.height
    if end and all(cell is None for cell in raw.frame.row(-1)):
        is_filled = _has_any_value(raw.frame)
        end = is_filled.arg_true()[-1] + 1 if is_filled.any() else 0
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
    """Leaves out a first row of units or of dashes, which is part of the header."""
    if raw.frame.is_empty() or not all(cell is None or _UNDER_A_NAME.fullmatch(cell) for cell in raw.frame.row(0)):
        return raw
    return raw.filter(pl.int_range(raw.frame.height, eager=True) > 0)
