"""Reads dates and times of day as people and spreadsheets write them."""

import polars as pl

from fastsettle.errors import warn
from fastsettle.tables.cells import plain_text
from fastsettle.tables.faults import CellError, distinct, is_text, refuse_unread, wrong_type
from fastsettle.tables.schema import ZONE
from fastsettle.tables.table import Raw

SECONDS_PER_HOUR = 3600
SECONDS_PER_DAY = 24 * SECONDS_PER_HOUR
FIRST_YEAR = 1970
LAST_YEAR = 2099
A_DATE = "a date such as 2025-01-30, or 1/30/2025 with the month first"

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_DATE_FORMS = (
    r"(?<y1>\d{4})[-/.](?<m1>\d\d?)[-/.](?<d1>\d\d?)",
    r"(?<y2>\d{4})(?<m2>\d\d)(?<d2>\d\d)",
    r"(?<m3>\d\d?)[-/](?<d3>\d\d?)[-/](?<y3>\d{4}|\d\d)",
    r"(?<d4>\d\d?)\.(?<m4>\d\d?)\.(?<y4>\d{4}|\d\d)",
    r"(?<d5>\d\d?)[- ]?(?<m5>[a-z]{3,9})\.?[- ]?(?<y5>\d{4}|\d\d)",
    r"(?<m6>[a-z]{3,9})\.? (?<d6>\d\d?),? (?<y6>\d{4})",
)
_MOMENT = (
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:{'|'.join(_DATE_FORMS)})"
    r"(?:(?:t|,? )(?<hour>\d\d?)(?::?(?<minute>\d\d)(?::?(?<second>\d\d(?:\.\d+)?))?)? ?(?<half>am|pm)?"
    r" ?(?:(?<zone>z|utc|gmt|cst|cdt|cpt|ct|dst)|(?<sign>[-+])(?<zone_h>[01]\d):?(?<zone_m>[0-5]\d)?)?"
    r"(?:\[[a-z_/]+\])?)?$"
)
_ZONE_OFFSETS_S = {"z": 0, "utc": 0, "gmt": 0, "cst": -6 * 3600, "cdt": -5 * 3600}
_SHEET_EPOCH_DAYS = 25_569  # a spreadsheet's number for 1970-01-01
_SHEET_EPOCH_DAYS_1904 = 24_107  # the same in the 1904 date system


def dates(raw: Raw, column: str) -> pl.Series:
    """The date as written. A time with a zone gives its date in Central time, unless it is midnight where it is."""
    cells = raw.frame[column]
    if cells.dtype == pl.Date:
        return cells
    if not can_hold_times(cells.dtype):
        return wrong_type(raw, column, A_DATE).cast(pl.Date)
    values, spread = distinct(cells)
    elsewhere = pl.col("offset_s").is_not_null() & (pl.col("second") != 0)
    day = pl.when(elsewhere).then(instant().dt.date()).otherwise("day")
    return refuse_unread(raw, column, spread(moments(values, raw).select(day).to_series()), A_DATE)


def can_hold_times(dtype: pl.DataType) -> bool:
    return is_text(dtype) or dtype.is_numeric() or isinstance(dtype, pl.Date | pl.Datetime)


def moments(values: pl.Series, raw: Raw) -> pl.DataFrame:
    """For each value: `day`, null if unreadable; `second` of the day and `offset_s` from UTC, null if not given; `dst`.

    Times are rounded to the second, since a spreadsheet's are a few milliseconds off. 24:00 stays in its day.
    """
    text = plain_text(values.cast(pl.String))
    parts = text.str.extract_groups(_MOMENT).struct.unnest()
    _doubt_order(parts, raw, values.name)
    serial = text.str.extract(r"^(\d{5}(?:[.,]\d+)?)$").str.replace(",", ".").cast(pl.Float64, strict=False)
    epoch_days = _SHEET_EPOCH_DAYS_1904 if raw.dates_from_1904 else _SHEET_EPOCH_DAYS
    serial_s = ((pl.lit(serial) - epoch_days) * SECONDS_PER_DAY).round().cast(pl.Int64)
    parts = parts.with_columns(day=_day(), second=_second())
    rolls = (pl.col("second") == SECONDS_PER_DAY) & (pl.col("hour") != "24")  # 23:59:59.997
    day = pl.coalesce(pl.col("day").cast(pl.Int32) + rolls.fill_null(False), serial_s // SECONDS_PER_DAY)
    day = day.cast(pl.Int32).cast(pl.Date)
    readable = day.dt.year().is_between(FIRST_YEAR, LAST_YEAR) & (
        pl.col("hour").is_null() | pl.col("second").is_not_null()
    )
    offset_s = (_whole("zone_h") * 3600 + _whole("zone_m").fill_null(0) * 60) * (pl.col("sign") + "1").cast(pl.Int64)
    return parts.select(
        day=pl.when(readable).then(day),
        second=pl.coalesce(pl.when(rolls).then(0).otherwise("second"), serial_s % SECONDS_PER_DAY),
        offset_s=pl.coalesce(offset_s, pl.col("zone").replace_strict(_ZONE_OFFSETS_S, default=None)),
        dst=pl.col("zone").eq_missing("dst"),
    )


def wall_clock() -> pl.Expr:
    """What the clock showed, from `moments`."""
    seconds = pl.col("day").cast(pl.Int64) * SECONDS_PER_DAY + pl.col("second").fill_null(0)
    return (seconds * 10**6).cast(pl.Datetime("us"))


def instant() -> pl.Expr:
    """The same in Central time, where an offset was given."""
    return (wall_clock().cast(pl.Int64) - pl.col("offset_s") * 10**6).cast(pl.Datetime("us", ZONE))


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _day() -> pl.Expr:
    year, month, day = (pl.coalesce(f"{part}{form + 1}" for form in range(len(_DATE_FORMS))) for part in "ymd")
    year = pl.when(year.str.len_bytes() == 2).then("20" + year).otherwise(year)
    month = month.replace({name: str(number) for name, number in _MONTHS.items()})
    return pl.concat_str(year, month.str.zfill(2), day.str.zfill(2), separator="-").str.to_date(
        "%Y-%m-%d", strict=False
    )


def _second() -> pl.Expr:
    hour, minute = _whole("hour"), _whole("minute").fill_null(0)
    second = pl.col("second").cast(pl.Float64, strict=False).fill_null(0)
    half = pl.col("half")
    of_day = pl.when(half.is_null()).then(hour).when(hour.is_between(1, 12)).then(hour % 12 + (half == "pm") * 12)
    total = of_day * 3600 + minute * 60 + second.round().cast(pl.Int64)
    return pl.when(minute < 60, second < 60, total <= SECONDS_PER_DAY).then(total)


def _doubt_order(parts: pl.DataFrame, raw: Raw, column: str) -> None:
    """Semicolons come from the places that put the day first."""
    if raw.separator == ";":
        slashed = parts.select(month=_whole("m3"), day=_whole("d3")).drop_nulls()
        if (
            (slashed["month"] != slashed["day"]).any()
            and (slashed["day"] <= 12).all()
            and (slashed["month"] <= 12).all()
        ):
            doubt = f"{raw.name}: the dates of {column} can be read two ways"
            if _are_days_of_one_month(slashed):
                raise CellError.of([f"{doubt}, and seem to have the day first. Write them as 2025-01-30."], 1)
            warn(f"{doubt}, and were read with the month first.")


def _are_days_of_one_month(slashed: pl.DataFrame) -> bool:
    """01/07 and 02/07 are more likely two days of July than the seventh of two months. A month's first is usual."""
    return slashed["month"].n_unique() > slashed["day"].n_unique() and bool((slashed["day"] > 1).all())
