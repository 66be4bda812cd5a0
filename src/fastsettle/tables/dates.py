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
_MONTH_LETTERS = (3, 4, None)  # as in sep, sept and september
_MONTHS = {name[:letters]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for letters in _MONTH_LETTERS}
# A pattern cannot use a group's name twice, so each form numbers its year, month and day.
_DATE_FORMS = (
    r"(?<y1>\d{4})[-/.](?<m1>\d\d?)[-/.](?<d1>\d\d?)",  # 2025-01-30
    r"(?<y2>\d{4})(?<m2>\d\d)(?<d2>\d\d)",  # 20250130
    r"(?<m3>\d\d?)[-/](?<d3>\d\d?)[-/](?<y3>\d{4}|\d\d)",  # 1/30/2025
    r"(?<d4>\d\d?)\.(?<m4>\d\d?)\.(?<y4>\d{4}|\d\d)",  # 30.01.2025
    r"(?<d5>\d\d?)[- ]?(?<m5>[a-z]{3,9})\.?[- ]?(?<y5>\d{4}|\d\d)",  # 30-jan-25
    r"(?<m6>[a-z]{3,9})\.? (?<d6>\d\d?),? (?<y6>\d{4})",  # january 30, 2025
)
# A date, which may have a weekday before it, and a time of day and a zone behind it.
_MOMENT = (
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:{'|'.join(_DATE_FORMS)})"
    r"(?:(?:t|,? )(?<hour>\d\d?)(?::?(?<minute>\d\d)(?::?(?<second>\d\d(?:\.\d+)?))?)? ?(?<half>am|pm)?"
    r" ?(?:(?<zone>z|utc|gmt|cst|cdt|cpt|ct|dst)|(?<sign>[-+])(?<zone_h>[01]\d):?(?<zone_m>[0-5]\d)?)?"
    r"(?:\[[a-z_/]+\])?)?$"
)
_ZONE_OFFSETS_S = {"z": 0, "utc": 0, "gmt": 0, "cst": -6 * SECONDS_PER_HOUR, "cdt": -5 * SECONDS_PER_HOUR}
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
    is_zoned_time = pl.col("offset_s").is_not_null() & (pl.col("second") != 0)
    day = pl.when(is_zoned_time).then(instant().dt.date()).otherwise("day")
    return refuse_unread(raw, column, spread(moments(values, raw).select(day).to_series()), A_DATE)


def can_hold_times(dtype: pl.DataType) -> bool:
    return is_text(dtype) or dtype.is_numeric() or isinstance(dtype, pl.Date | pl.Datetime)


def moments(values: pl.Series, raw: Raw) -> pl.DataFrame:
    """Splits each date or time into these columns:

        day       the date as written; null if the value cannot be read
        second    the second of that day; null if no time is given. 24:00 stays in its day
        offset_s  the offset from UTC; null if none is given
        dst       whether the time is marked `DST`, as autumn's repeated hour is

    Times are rounded to the second, since a spreadsheet's are a few milliseconds off.
    """
    text = plain_text(values.cast(pl.String))
    parts = text.str.extract_groups(_MOMENT).struct.unnest()
    _doubt_day_order(parts, raw, values.name)
    serial_s = _serial_seconds(text, raw.dates_from_1904)
    parts = parts.with_columns(day=_day(), second=_second_of_day())
    rounds_to_next_day = (pl.col("second") == SECONDS_PER_DAY) & (pl.col("hour") != "24")  # as 23:59:59.997 does
    written_day = pl.col("day").cast(pl.Int32) + rounds_to_next_day.fill_null(False)
    written_second = pl.when(rounds_to_next_day).then(0).otherwise("second")
    day = pl.coalesce(written_day, serial_s // SECONDS_PER_DAY).cast(pl.Int32).cast(pl.Date)
    has_no_bad_time = pl.col("hour").is_null() | pl.col("second").is_not_null()
    return parts.select(
        day=pl.when(day.dt.year().is_between(FIRST_YEAR, LAST_YEAR) & has_no_bad_time).then(day),
        second=pl.coalesce(written_second, serial_s % SECONDS_PER_DAY),
        offset_s=_offset_s(),
        dst=pl.col("zone").eq_missing("dst"),
    )


def wall_clock() -> pl.Expr:
    """The time that the clock showed, without a zone, from the columns of `moments`."""
    seconds = pl.col("day").cast(pl.Int64) * SECONDS_PER_DAY + pl.col("second").fill_null(0)
    return (seconds * 10**6).cast(pl.Datetime("us"))


def instant() -> pl.Expr:
    """The time in Central time, from the columns of `moments`; null where no offset was given."""
    return (wall_clock().cast(pl.Int64) - pl.col("offset_s") * 10**6).cast(pl.Datetime("us", ZONE))


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _serial_seconds(text: pl.Series, dates_from_1904: bool) -> pl.Expr:
    """A spreadsheet's serial numbers, such as 45839.5, as seconds since 1970; null for any other text."""
    serial = text.str.extract(r"^(\d{5}(?:[.,]\d+)?)$").str.replace(",", ".").cast(pl.Float64, strict=False)
    epoch_days = _SHEET_EPOCH_DAYS_1904 if dates_from_1904 else _SHEET_EPOCH_DAYS
    return ((pl.lit(serial) - epoch_days) * SECONDS_PER_DAY).round().cast(pl.Int64)


def _offset_s() -> pl.Expr:
    sign = (pl.col("sign") + "1").cast(pl.Int64)
    in_digits = (_whole("zone_h") * SECONDS_PER_HOUR + _whole("zone_m").fill_null(0) * 60) * sign
    return pl.coalesce(in_digits, pl.col("zone").replace_strict(_ZONE_OFFSETS_S, default=None))


def _of_any_form(group: str) -> pl.Expr:
    """The group `y`, `m` or `d` of whichever of `_DATE_FORMS` matched."""
    return pl.coalesce(f"{group}{form}" for form in range(1, len(_DATE_FORMS) + 1))


def _day() -> pl.Expr:
    year = _of_any_form("y")
    year = pl.when(year.str.len_bytes() == 2).then("20" + year).otherwise(year)
    month = _of_any_form("m").replace({name: str(number) for name, number in _MONTHS.items()})
    iso_date = pl.concat_str(year, month.str.zfill(2), _of_any_form("d").str.zfill(2), separator="-")
    return iso_date.str.to_date("%Y-%m-%d", strict=False)


def _second_of_day() -> pl.Expr:
    hour = _whole("hour")
    minute = _whole("minute").fill_null(0)
    second = pl.col("second").cast(pl.Float64, strict=False).fill_null(0)
    half = pl.col("half")
    hour_of_day = pl.when(half.is_null()).then(hour).when(hour.is_between(1, 12)).then(hour % 12 + (half == "pm") * 12)
    total_s = hour_of_day * SECONDS_PER_HOUR + minute * 60 + second.round().cast(pl.Int64)
    return pl.when(minute < 60, second < 60, total_s <= SECONDS_PER_DAY).then(total_s)


def _doubt_day_order(parts: pl.DataFrame, raw: Raw, column: str) -> None:
    """Warns of dates that may have the day first, or refuses them. Semicolons come from where that is usual."""
    if raw.separator != ";":
        return
    slashed = parts.select(month=_whole("m3"), day=_whole("d3")).drop_nulls()
    order_matters = (slashed["month"] != slashed["day"]).any()
    if order_matters and (slashed["day"] <= 12).all() and (slashed["month"] <= 12).all():
        doubt = f"{raw.name}: the dates of {column} can be read two ways"
        if _are_days_of_one_month(slashed):
            raise CellError.of([f"{doubt}, and seem to have the day first. Write them as 2025-01-30."], 1)
        warn(f"{doubt}, and were read with the month first.")


def _are_days_of_one_month(slashed: pl.DataFrame) -> bool:
    """01/07 and 02/07 are more likely two days of July than the seventh of two months. A month's first is usual."""
    return slashed["month"].n_unique() > slashed["day"].n_unique() and bool((slashed["day"] > 1).all())
