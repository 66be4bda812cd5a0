"""A column that changes rarely, such as the hour of a table of offers, kept as its runs of equal values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_rows
from fastsettle.tables.arrow import chunks, physical, values_of
from fastsettle_kernels.grouping import TOO_MANY_RUNS, fill_spans, find_changes
from fastsettle_kernels.types import I32, I64

MIN_ROWS = 20_000  # for fewer, looking for runs costs more than it saves
MIN_RUN_ROWS = 32


@dataclass(frozen=True)
class Runs:
    """A column of codes, as its runs of equal values."""

    starts: I64  # the first row of each run
    values: I32  # one for each run
    rows: int  # in the whole column

    def __len__(self) -> int:
        return self.rows

    @cached_property
    def expanded(self) -> I32:
        values = new_array(self.rows, np.int32)
        fill_spans(np.append(self.starts, self.rows), self.values, values)
        return values


Codes = I32 | Runs


def expanded(column: Codes) -> I32:
    return column.expanded if isinstance(column, Runs) else column


def values_at(column: Codes, rows: I64) -> I32:
    """The codes of some rows, without expanding the column's runs."""
    if isinstance(column, Runs):
        run_of_row = np.searchsorted(column.starts, rows, side="right") - 1
        return column.values[run_of_row]
    return column[rows]


def run_starts(series: pl.Series, threads: int) -> I64 | None:
    """The rows at which a column's bytes change, or None unless that is rare. Neighbouring runs may mean the same."""
    if len(series) < MIN_ROWS or series.has_nulls():
        return None
    series = physical(series)

    def scan(first: int, stop: int) -> I64 | None:
        starts_by_chunk = [np.empty(0, np.int64)]
        for rows, chunk in chunks(series, first, stop):
            values = values_of(chunk)
            starts = np.empty(len(chunk) // MIN_RUN_ROWS + 1, np.int64)
            count = find_changes(values.view(np.uint8), values.nbytes // len(chunk), starts)
            if count == TOO_MANY_RUNS:
                return None
            starts_by_chunk.append(starts[:count] + rows.start)
        return np.concatenate(starts_by_chunk)

    if scan(0, MIN_ROWS) is None:  # most columns fail at once, before any thread starts
        return None
    scans = over_rows(scan, len(series), threads)
    parts = [starts for starts in scans if starts is not None]
    return np.concatenate(parts) if len(parts) == len(scans) else None
