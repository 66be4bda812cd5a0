"""The Ancillary Service Plan (NP4-33-CD). Each posting covers seven days, so an hour's plan may be revised."""

from datetime import timedelta

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import PUBLISHED, Header, Mark, has_any, is_hourly
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.prices import ANY_OTHER_COLUMN, by_column, by_row, has_a_column_for_each_service
from fastsettle.ercot.products import service
from fastsettle.ercot.sheet import Report, Sheet
from fastsettle.tables.schema import HOUR_TYPE

_DAYS_POSTED = 7


def _posted(sheet: Sheet) -> pl.Series:
    """When each row was posted. ERCOT's own file does not say, but a whole one begins with the day of its posting."""
    if sheet.has(*PUBLISHED):
        return sheet.times(*PUBLISHED)
    days = sheet.hours.dt.date().unique().sort()
    is_one_posting = len(days) == _DAYS_POSTED and days[-1] - days[0] == timedelta(days=_DAYS_POSTED - 1)
    first_midnight = sheet.hours.sort().dt.truncate("1d")[0] if is_one_posting else None
    return pl.repeat(first_midnight, len(sheet.hours), dtype=HOUR_TYPE, eager=True)


def _plan(rows: pl.DataFrame) -> Parts:
    """The day-ahead market bought by the last posting before the operating day. Later ones rank below all those."""
    posted_s = pl.col("posted").dt.epoch("s")
    in_time = pl.col("posted").dt.date() < pl.col("hour").dt.date()
    return {parts.PLAN: rows.select("hour", service(), "mw", rank=pl.when(in_time).then(posted_s).otherwise(-posted_s))}


def _has_a_row_for_each_service(header: Header) -> bool:
    # With `ASType` for `AncillaryType`, it is the total MW sold.
    return is_hourly(header) and {"ancillarytype", "quantity"} <= header and "price" not in header


REPORTS = (
    Report(
        "Ancillary Service Plan",
        _has_a_row_for_each_service,
        lambda sheet: _plan(by_row(sheet, "mw", "quantity", posted=_posted(sheet))),
        marks={Mark.PUBLICATION},
    ),
    Report(  # as gridstatus gives it
        "Ancillary Service Plan",
        lambda header: (
            has_a_column_for_each_service(header) and has_any(header, *PUBLISHED) and "dstflag" not in header
        ),
        lambda sheet: _plan(by_column(sheet, "mw", posted=_posted(sheet))),
        marks={Mark.PUBLICATION},
        watched=ANY_OTHER_COLUMN,
    ),
)
