"""Tells the real-time market's rows by their values, where their header is that of a day-ahead report."""

import polars as pl

from fastsettle.ercot.sheet import Sheet
from fastsettle.ercot.times import AnotherReportError
from fastsettle.tables.faults import refuse
from fastsettle.tables.units import interval_columns, is_real_time, is_within_an_hour, market_columns

_MINUTES_PER_HOUR = 60


def check_not_real_time(sheet: Sheet) -> None:
    """Pass over a file whose rows all name the real-time market, and refuse one of which only some do."""
    for column in market_columns(sheet.raw.frame.columns):
        markets = sheet.raw.frame[column]
        is_other = is_real_time(markets)
        if len(is_other) and is_other.all():
            raise AnotherReportError(
                f"{sheet.raw.name} has rows of the market {markets[0]!r}, and not of the day-ahead."
            )
        refuse(sheet.raw, column, is_other, "but only the day-ahead market's rows settle it")


def check_hourly_prices(sheet: Sheet) -> None:
    """Pass over prices that go by the interval. A column `Interval` that only repeats the hour does no harm."""
    for column in interval_columns(sheet.raw.frame.columns):
        cells = sheet.raw.frame[column]
        goes_by_interval = is_within_an_hour(cells).any() or _numbers_parts_of_hours(cells, sheet.hours)
        if goes_by_interval:
            raise AnotherReportError(
                f"{sheet.raw.name} has prices by {column!r}, but the day-ahead market has only whole hours."
            )


def _numbers_parts_of_hours(cells: pl.Series, hours: pl.Series) -> bool:
    """Whether the cells are numbers that are neither the rows' hours ending nor the minutes of a whole hour."""
    if cells.dtype.is_temporal() or cells.dtype.is_nested():
        return False
    numbers = cells.cast(pl.String).cast(pl.Float64, strict=False)
    ending = hours.dt.hour() + 1
    # Once the clocks have changed, a count of that day's hours runs one ahead or behind.
    leeway_h = _follows_a_clock_change(hours).cast(pl.Int8)
    is_ending = (numbers - ending).abs() <= leeway_h
    return not (is_ending.all() or (numbers == _MINUTES_PER_HOUR).all())


def _follows_a_clock_change(hours: pl.Series) -> pl.Series:
    midnight = hours.dt.truncate("1d")
    return midnight.dt.dst_offset() != hours.dt.dst_offset()
