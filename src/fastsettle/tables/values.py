"""Checks one column's values against its declaration, and gives them as the array that kernels take."""

from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.errors import FAULTS_SHOWN, warn
from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_rows
from fastsettle.tables.arrow import chunks, filled_rows, picked, scaled_down, to_flags, values_of
from fastsettle.tables.codes import FEW_NAMES, Coded, code_text
from fastsettle.tables.names import spoiled_names
from fastsettle.tables.runs import Codes, Runs, run_starts
from fastsettle.tables.schema import CENTS_PER_DOLLAR, HOUR_TYPE, KW_PER_MW, STEPS_PER_HOUR, Column, Kind, squash
from fastsettle.tables.table import Table
from fastsettle_kernels.columns import MICROSECONDS_PER_HOUR, to_hours, to_whole_units
from fastsettle_kernels.types import EMPTY, I32, I64

_BLANKS = " \t\r\n\u00a0\u2007\u202f\u200b\ufeff"
_UNITS = {CENTS_PER_DOLLAR: "a cent", KW_PER_MW: "a kW (0.001 MW)"}


class Values:
    """A checked column. It only notes what is wrong, so that columns can be checked side by side."""

    def __init__(self, table: Table, column: Column, threads: int) -> None:
        self.column, self._table, self._series, self._threads = column, table, table.frame[column.name], threads
        self.coded: Coded | None = None
        self.mended: pl.Series | None = None  # with names trimmed or numbers rounded, if that changed any
        self._rounded = ""  # a warning
        self.faults: list[str] = []  # the first several
        self.fault_count = 0
        if self._series.has_nulls() and not column.may_be_empty:
            self._fault(self._series.is_null(), "needs a value; missing data is never taken as zero")
        self.array = self._array()

    def finish(self) -> None:
        """The checks that may warn, which belong on the caller's thread."""
        if self._rounded:
            warn(self._rounded)
        if self.coded:
            for cause, names in spoiled_names(self._table.schema.name, self.column.name, self.coded.names).items():
                self._fault(self.coded.texts().is_in(names), cause)

    def _array(self) -> NDArray[Any] | Runs:
        kind, series = self.column.kind, self._series
        if kind is Kind.TEXT:
            return self._codes()
        if kind is Kind.FLAG:
            return to_flags(series)
        if kind is Kind.NUMBER:
            return self._units() if self.column.scale else self._reals()
        if kind is Kind.DATE:
            return series.to_physical().fill_null(EMPTY).to_numpy(writable=True)
        if kind is Kind.LAST_HOUR:
            return hour_numbers(series)
        if not series.has_nulls():
            return self._time_steps()
        if kind is Kind.INTERVAL:  # in a column of hours with gaps, a time stands for the hour that holds it
            self._fault_between_steps()
        return step_numbers(series, kind)

    def _codes(self) -> Codes:
        column, series = self.column, self._series
        starts = run_starts(series, self._threads)
        heads = series if starts is None else picked(series, starts)
        coded, changed = code_text(heads, partial(_standard_text, column), self._threads)
        self.coded = coded if starts is None else Coded(Runs(starts, coded.codes, len(series)), coded.names)
        if changed:
            self.mended = self.coded.texts()
            if column.spellings or not column.may_be_empty:
                choices = ", ".join(dict.fromkeys(column.spellings.values()))
                cause = f"must be one of {choices}" if choices else "needs a name"
                self._fault(self.mended.is_null() & series.is_not_null(), cause)
        return self.coded.stored

    def _units(self) -> NDArray[Any]:
        column, series = self.column, self._series
        units, scale = new_array(len(series), whole_type(column)), column.scale or 1
        bounds = float(scale), float(column.low), float(column.high)

        def convert(first: int, stop: int) -> I64:
            pieces = chunks(series, first, stop)
            counts = [to_whole_units(values_of(chunk), filled_rows(chunk), *bounds, units[at]) for at, chunk in pieces]
            return np.array(counts, np.int64).reshape(-1, 2)

        outside, finer = np.concatenate(over_rows(convert, len(series), self._threads)).sum(axis=0)
        if outside > series.null_count():
            self._out_of_range()
        elif finer and scale not in _UNITS:
            self._fault(series != series.round(), "must be a whole number")
        elif finer:
            self.mended, rows = scaled_down(units, scale), f"{finer:,} row{'s' * int(finer > 1)}"
            self._rounded = (
                f"{self._table.schema.name}: rounded {rows} of column {column.name!r}, "
                f"which had digits finer than {_UNITS[scale]}."
            )
        return units

    def _reals(self) -> NDArray[Any]:
        values = self._series.to_numpy(writable=True)
        if np.count_nonzero((values >= self.column.low) & (values <= self.column.high)) < self._series.count():
            self._out_of_range()
        return values

    def _time_steps(self) -> Codes:
        """Times with no gaps, as hours or intervals since 1970."""
        microseconds = self._series.to_physical()
        starts = run_starts(microseconds, self._threads)
        heads = microseconds if starts is None else picked(microseconds, starts)
        steps_per_hour = STEPS_PER_HOUR[self.column.kind]
        if steps_per_hour > 1:  # the kernel counts hours, so each step is stretched to one
            heads = heads * steps_per_hour
        steps = new_array(len(heads), np.int32)

        def convert(first: int, stop: int) -> int:
            return sum(to_hours(values_of(chunk), steps[rows]) for rows, chunk in chunks(heads, first, stop))

        times_between_steps = sum(over_rows(convert, len(heads), self._threads))
        if times_between_steps:
            self._fault_between_steps()
        return steps if starts is None else Runs(starts, steps, len(microseconds))

    def _fault_between_steps(self) -> None:
        if self.column.kind is Kind.INTERVAL:
            cause = "must be the start of a 15-minute interval, at :00, :15, :30 or :45"
        elif "mwh" in self._table.frame.columns:
            cause = "must be the start of an hour. Add up the MWh of each hour's intervals"
        else:
            cause = "must be the start of an hour"
        self._fault(self._series.to_physical() % _step_microseconds(self.column.kind) != 0, cause)

    def _out_of_range(self) -> None:
        low, high = self.column.low, self.column.high
        outside = ~self._series.is_between(low, high) | self._series.is_nan()
        self._fault(outside, f"must be a number from {low:,.0f} to {high:,.0f}")

    def _fault(self, wrong: pl.Series, cause: str) -> None:
        rows = np.flatnonzero(to_flags(wrong))
        self.fault_count += len(rows)
        self.faults += faults_in(self._table, rows, self.column.name, cause)


def faults_in(table: Table, rows: NDArray[Any], name: str, cause: str) -> list[str]:
    def value(row: int) -> str:
        return shown(table.frame[name][row] if name in table.frame.columns else None)

    return [
        f"{table.locate(row)}: column {name!r} is {value(row)}, but {cause}." for row in rows[:FAULTS_SHOWN].tolist()
    ]


def hour_numbers(times: pl.Series) -> I32:
    """Times as hours since 1970, with null as EMPTY."""
    return step_numbers(times, Kind.HOUR)


def step_numbers(times: pl.Series, kind: Kind) -> I32:
    """Times as hours or intervals since 1970, with null as EMPTY."""
    return (times.dt.epoch("us") // _step_microseconds(kind)).fill_null(EMPTY).to_numpy().astype(np.int32)


def step_times(numbers: I32, column: Column) -> pl.Series:
    """Hours or intervals since 1970 as the times of `column`."""
    return pl.Series(column.name, numbers.astype(np.int64) * _step_microseconds(column.kind)).cast(HOUR_TYPE)


def _step_microseconds(kind: Kind) -> int:
    return MICROSECONDS_PER_HOUR // STEPS_PER_HOUR[kind]


def shown(value: object) -> str:
    """A value as a message gives it."""
    if isinstance(value, datetime):
        return value.isoformat(" ", "minutes" if value.second == value.microsecond == 0 else "auto")
    return "empty" if value is None else repr(value) if isinstance(value, str) else str(value)


def whole_type(column: Column) -> type[np.signedinteger[Any]]:
    return np.int64 if column.scale and max(column.high, -column.low) * column.scale >= 2**31 else np.int32


def _standard_text(column: Column, texts: pl.Series) -> pl.Series:
    """Distinct texts, trimmed or respelled; null for one that is blank or not accepted."""
    if column.spellings:
        return pl.Series([column.spellings.get(squash(text)) for text in texts], dtype=pl.String)
    if len(texts) <= FEW_NAMES:
        listed = texts.to_list()
        if all(listed) and "".join(listed).isascii() and list(map(str.strip, listed)) == listed:
            return texts
    return texts.str.normalize("NFC").str.replace_all("\u00a0", " ").str.strip_chars(_BLANKS).replace("", None)
