"""The Ancillary Service Plan (NP4-33-CD). Each posting covers seven days, so an hour's plan may be revised."""

from datetime import timedelta

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import PUBLISHED, Header, Mark, has_any, is_hourly
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.prices import ANY_OTHER_COLUMN, has_a_column_for_each_service, values_by_column, values_by_row
from fastsettle.ercot.products import service_of_product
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


def _ranked_plan(rows: pl.DataFrame) -> Parts:
    """Rank each posting of an hour's plan, so that the one which counts has the highest `rank`.

    The day-ahead market bought by the last posting before the operating day. Later postings rank below all of those,
    and the earliest of them highest.
    """
    posted_s = pl.col("posted").dt.epoch("s")
    is_before_the_day = pl.col("posted").dt.date() < pl.col("hour").dt.date()
    rank = pl.when(is_before_the_day).then(posted_s).otherwise(-posted_s)
    return {parts.PLAN: rows.select("hour", service_of_product(), "mw", rank=rank)}


def _read_plan_by_row(sheet: Sheet) -> Parts:
    return _ranked_plan(values_by_row(sheet, "mw", "quantity", posted=_posted(sheet)))


def _read_plan_by_column(sheet: Sheet) -> Parts:
    return _ranked_plan(values_by_column(sheet, "mw", posted=_posted(sheet)))


def _has_a_row_for_each_service(header: Header) -> bool:
    # With `ASType` for `AncillaryType`, it is the total MW sold.
    return is_hourly(header) and {"ancillarytype", "quantity"} <= header and "price" not in header


def _is_gridstatus_plan(header: Header) -> bool:
    return has_a_column_for_each_service(header) and has_any(header, *PUBLISHED) and "dstflag" not in header


REPORTS = (
    Report(
        name="Ancillary Service Plan",
        matches=_has_a_row_for_each_service,
        read=_read_plan_by_row,
        marks={Mark.PUBLICATION},
    ),
    Report(
        name="Ancillary Service Plan",
        matches=_is_gridstatus_plan,
        read=_read_plan_by_column,
        marks={Mark.PUBLICATION},
        warned_columns=ANY_OTHER_COLUMN,
    ),
)
