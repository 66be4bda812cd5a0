"""Refuses a cell of a text file that is too long to be meant, at next to no cost for a file without one."""

import mmap

import polars as pl

from fastsettle.errors import InputError
from fastsettle.tables.readers.limits import MAX_CELL_CHARACTERS
from fastsettle.tables.table import Raw

_MAX_CELL_BYTES = 4 * MAX_CELL_CHARACTERS  # in any encoding


def too_long(place: str) -> InputError:
    return InputError(
        f"{place}: a cell has over {MAX_CELL_CHARACTERS:,} characters, which is the limit. "
        "Shorten it, or look for a quotation mark that is not closed."
    )


def refuse_endless_cell(data: bytes | mmap.mmap, separator: str, name: str) -> None:
    """Refuses a cell of many megabytes before the file is parsed, which would take long."""
    ends = (b"\n", separator.encode(), b"\r")
    step = _MAX_CELL_BYTES + 1
    for start in range(0, len(data) - step + 1, step):
        if all(data.find(end, start, start + step) < 0 for end in ends):
            row = 1 + sum(data[at : at + step].count(b"\n") for at in range(0, start, step))
            raise too_long(f"{name}, row {row}")


def has_long_line(data: bytes | mmap.mmap) -> bool:
    """Whether a line may be over the limit. Such a line covers one whole step of half the limit."""
    step = MAX_CELL_CHARACTERS // 2
    return any(data.find(b"\n", start, start + step) < 0 for start in range(0, len(data) - step + 1, step))


def refuse_long_cells(raw: Raw) -> None:
    for cells in raw.frame:
        # Bytes are counted without looking at the text.
        if cells.dtype == pl.String and (cells.str.len_bytes() > MAX_CELL_CHARACTERS).any():
            rows = (cells.str.len_chars() > MAX_CELL_CHARACTERS).arg_true()
            if len(rows):
                raise too_long(raw.locate(rows[0]))
