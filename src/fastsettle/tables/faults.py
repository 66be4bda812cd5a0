"""Names the cells that cannot be read, and saves work on columns with few distinct values."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from fastsettle.errors import FAULTS_SHOWN, InputError, refusal
from fastsettle.tables.table import Raw

_SAMPLE_ROWS = 2000
_MAX_SAMPLE_RUNS = _SAMPLE_ROWS // 4  # with more runs of equal values than this, they are too short to be of use
_SHOWN_CHARACTERS = 60


class CellError(InputError):
    """An error that keeps its faults apart, so that those of several columns can be listed together."""

    faults: Sequence[str] = ()
    total: int = 0

    @classmethod
    def of(cls, faults: Sequence[str], total: int) -> "CellError":
        error = cls(str(refusal(faults, total)))
        error.faults = faults
        error.total = total
        return error


def refuse(raw: Raw, column: str, bad: pl.Series, problem: str) -> None:
    """Raises an error if any row is `bad`. `problem` ends the sentence "offers.csv, row 2: mw is 'x', ..."."""
    if bad.any():
        rows = bad.arg_true()
        cells = raw.frame[column]
        faults = [
            f"{raw.locate(row)}: {column} is {_shown(cells[row : row + 1])}, {problem}." for row in rows[:FAULTS_SHOWN]
        ]
        raise CellError.of(faults, len(rows))


def refuse_unread(raw: Raw, column: str, values: pl.Series, wanted: str) -> pl.Series:
    """Gives back the `values` read from a column. Refuses a row whose value is null, though its cell is filled."""
    cells = raw.frame[column]
    if values.null_count() > cells.null_count():
        bad = values.is_null() & cells.is_not_null()
        if is_text(cells.dtype):
            bad &= cells.cast(pl.String).str.strip_chars() != ""
        refuse(raw, column, bad, f"but must be {wanted}")
    return values.alias(column)


def wrong_type(raw: Raw, column: str, wanted: str) -> pl.Series:
    """Refuses a column whose type cannot hold what is wanted. An empty one may have any type, and gives nulls."""
    cells = raw.frame[column]
    if cells.null_count() < len(cells):
        raise CellError.of([f"{raw.name}: {column} holds {cells.dtype} values, but each must be {wanted}."], 1)
    return pl.repeat(None, len(cells), eager=True).alias(column)


def is_text(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.String | pl.Enum | pl.Categorical)


def distinct(cells: pl.Series) -> tuple[pl.Series, Callable[[pl.Series], pl.Series]]:
    """A column's distinct values, and the way to spread what is worked out for them back over its rows."""
    cells = cells.cast(pl.String) if is_text(cells.dtype) else cells
    if len(cells) < _SAMPLE_ROWS or len(cells.head(_SAMPLE_ROWS).rle()) > _MAX_SAMPLE_RUNS:
        values, codes = _coded(cells)
        return values, lambda results: results.gather(codes)
    # Hours come in long runs, and comparing neighbours costs a fraction of hashing.
    runs = cells.rle().struct.unnest()
    values, codes = _coded(runs["value"].alias(cells.name))
    run_of_row = pl.Series(np.repeat(np.arange(runs.height, dtype=np.uint32), runs["len"].to_numpy()))
    return values, lambda results: results.gather(codes).gather(run_of_row)


def _coded(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct values, and each cell's place among them."""
    values = cells.unique().drop_nulls()
    if cells.dtype == pl.String:
        return values, cells.cast(pl.Enum(values)).to_physical()
    places = pl.int_range(len(values), eager=True)
    codes = cells.to_physical().replace_strict(values.to_physical(), places, default=None, return_dtype=pl.UInt32)
    return values, codes


def _shown(cell: pl.Series) -> str:
    text = cell.cast(pl.String, strict=False).item()
    if text is None:
        return "empty"
    if len(text) > _SHOWN_CHARACTERS:
        text = text[: _SHOWN_CHARACTERS - len("...")] + "..."
    return repr(text)
