"""Reads hours, by their start or by ERCOT's date and hour ending, across both changes of the clocks."""

from collections.abc import Sequence

import polars as pl

from fastsettle.errors import warn
from fastsettle.tables.cells import flags, plain_text
from fastsettle.tables.dates import SECONDS_PER_DAY, can_hold_times, dates, instant, moments, wall_clock
from fastsettle.tables.faults import distinct, is_text, refuse, refuse_unread, wrong_type
from fastsettle.tables.schema import HOUR_TYPE, ZONE
from fastsettle.tables.table import Raw
from fastsettle.tables.zones import stated_times

_HOUR_US = 3600 * 10**6
_REPEATED_ENDING = 25
_A_START = (
    "the hour's start, such as 2025-01-30 13:00 or 2025-01-30T13:00-06:00. "
    "Hours 1 to 24 go in hour_ending, beside delivery_date"
)
_AN_ENDING = "an hour ending from 1 to 24, such as 7, 07:00 or 0700"
_AN_END = "a date and an hour ending, such as 01/30/2025 24:00"
_A_LAST_HOUR = "a date such as 2025-01-30, or a time such as 2025-01-30 13:00"
_ENDING = r"^(?:he ?)?(?<number>\d\d?)(?:\.0+|:?00(?::00(?:\.0+)?)?)? ?(?<half>am|pm)?(?<mark> ?(?:dst|\*))?$"
_SHEET_TIME = (
    r"^(?:1899-12-3[01] |1904-01-01 |(?<day_one>1900-01-01|1/1/1900|1904-01-02) )?"
    r"(?<h>[0-9]{1,2}):(?<m>[0-5][0-9])(?::(?<s>[0-5][0-9](?:\.[0-9]+)?))?$"
)


def hours(raw: Raw, column: str, flag_column: str | None = None, *, identity: Sequence[str] = ()) -> pl.Series:
    """Each hour's start. A time with no zone is in the zone that the table states, or else in Central time.

    Two rows of autumn's repeated hour that have no zone or flag are refused if they agree in the `identity` columns.
    """
    cells = raw.frame[column]
    if _has_zone(cells.dtype):
        return cells if cells.dtype == HOUR_TYPE else cells.dt.convert_time_zone(ZONE).dt.cast_time_unit("us")
    if not can_hold_times(cells.dtype):
        return wrong_type(raw, column, _A_START).cast(HOUR_TYPE)
    values, spread = distinct(cells)
    parts = moments(values, raw)
    timed = parts["second"].is_not_null().any()  # among times, a bare date is midnight
    parts = parts.with_columns(day=pl.when(pl.col("second").fill_null(0) < SECONDS_PER_DAY, timed).then("day"))
    given = parts.select(instant()).to_series()
    if not given.has_nulls():
        return spread(given).alias(column)
    refuse_unread(raw, column, spread(parts["day"]), _A_START)
    wall = parts.select(pl.when(pl.col("offset_s").is_null()).then(wall_clock())).to_series()
    repeated = _repeated(raw, flag_column, spread(parts["dst"]))
    wall = spread(wall)
    stated = stated_times(raw, [column], wall)
    local = _in_central(raw, column, wall, repeated, identity, flag_column, stated=stated)
    return local.fill_null(spread(given)).alias(column)


def last_hours(raw: Raw, column: str) -> pl.Series:
    """The hour that holds a time, or the last hour of a date. Midnight with no zone is how a sheet gives a date."""
    cells = raw.frame[column]
    if _has_zone(cells.dtype):
        return _floor(hours(raw, column))
    if not can_hold_times(cells.dtype):
        return wrong_type(raw, column, _A_LAST_HOUR).cast(HOUR_TYPE)
    values, spread = distinct(cells)
    parts = moments(values, raw)
    refuse_unread(raw, column, spread(parts["day"]), _A_LAST_HOUR)
    second, zoned = pl.col("second"), pl.col("offset_s").is_not_null()
    whole_day = (second.fill_null(0) % SECONDS_PER_DAY == 0) & ~zoned
    times_of_day = spread(parts.select(pl.when(~whole_day, ~zoned).then(wall_clock())).to_series())
    parts = parts.with_columns(second=pl.when(whole_day).then(SECONDS_PER_DAY - 1).otherwise(second))
    wall = spread(parts.select(pl.when(~zoned).then(wall_clock())).to_series())
    stated = stated_times(raw, [column], times_of_day)
    local = _in_central(raw, column, wall, spread(parts["dst"]), raw.frame.columns, stated=stated)
    return _floor(local.fill_null(spread(parts.select(instant()).to_series()))).alias(column)


def hours_ending(
    raw: Raw,
    date_column: str | None,
    ending_column: str,
    flag_column: str | None = None,
    by_order: bool = False,
    *,
    identity: Sequence[str] = (),
) -> pl.Series:
    """Each hour's start, from a date and an hour ending. Without `date_column`, `ending_column` holds both.

    Autumn's second hour ending 2 is the one that is flagged, marked `DST` or numbered 25. With `by_order`, as in
    ERCOT's old load files, it is the later of two rows, and spring's hour ending 2 may go by the name of 3.
    """
    if date_column is None:
        day, ending, marked, given = _dated_endings(raw, ending_column)
    else:
        day, (ending, marked), given = dates(raw, date_column), _endings(raw, ending_column), None
        refuse(raw, date_column, day.is_null() & ending.is_not_null(), "but the hour ending needs its date")
    extra = ending.eq_missing(_REPEATED_ENDING)
    start = (ending - 1).set(extra, 1)
    wall = (day.cast(pl.Int64) * 24 * _HOUR_US + start * _HOUR_US).cast(pl.Datetime("us"))
    repeated = _repeated(raw, flag_column, marked | extra)
    if by_order:
        first, second = _both_readings(wall)
        wall = (wall - pl.Series([_HOUR_US]).cast(pl.Duration("us"))).zip_with(first.is_null(), wall)
        rows = pl.DataFrame([wall.alias(" "), *(raw.frame[name] for name in identity)])
        again = rows.select(pl.struct(pl.all()).is_first_distinct().not_()).to_series()
        repeated |= again & first.ne_missing(second)
    stated = stated_times(raw, [ending_column, date_column or ending_column], wall)
    local = _in_central(raw, ending_column, wall, repeated, identity, flag_column, stated=stated)
    if extra.any():
        warn(f"{raw.name}: hour 25 of {day.filter(extra)[0]} was read as the repeated hour ending 2, not as the last.")
    return (local if given is None else local.fill_null(given)).alias("hour")


def _has_zone(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.Datetime) and dtype.time_zone is not None


def _floor(times: pl.Series) -> pl.Series:
    return (times.cast(pl.Int64) // _HOUR_US * _HOUR_US).cast(HOUR_TYPE)


def _endings(raw: Raw, column: str) -> tuple[pl.Series, pl.Series]:
    """Each hour ending as a number, and whether it is marked as the repeated one."""
    cells = raw.frame[column]
    if isinstance(cells.dtype, pl.Duration):
        cells = cells.dt.total_seconds() / 3600
    elif not (is_text(cells.dtype) or cells.dtype.is_numeric() or cells.dtype == pl.Time):
        cells = wrong_type(raw, column, _AN_ENDING).cast(pl.String)
    values, spread = distinct(cells)
    parts = _from_sheet_times(plain_text(values.cast(pl.String))).str.extract_groups(_ENDING).struct.unnest()
    number, half = pl.col("number").cast(pl.Int64, strict=False), pl.col("half")
    number = (
        pl.when(half.is_null()).then(number).when(number <= 12).then((number % 12 + (half == "pm") * 12 - 1) % 24 + 1)
    )
    ending = parts.select(pl.when(number.is_between(1, _REPEATED_ENDING)).then(number)).to_series()
    return refuse_unread(raw, column, spread(ending), _AN_ENDING), spread(parts["mark"].is_not_null())


def _from_sheet_times(text: pl.Series) -> pl.Series:
    """A sheet holds 07:00 as a time on its day zero and 24:00 as the start of day one; filling down adds some drift."""
    parts = text.str.extract_groups(_SHEET_TIME).struct.unnest()
    if parts["h"].null_count() == len(text):
        return text
    hour, minute, second = (pl.col(name).cast(pl.Float64) for name in "hms")
    total_s = (hour * 3600 + minute * 60 + second.fill_null(0)).round().cast(pl.Int64)
    ending = total_s // 3600 + pl.col("day_one").is_not_null() * 24
    return parts.select(pl.when(total_s % 3600 == 0).then(ending.cast(pl.String)).otherwise(text)).to_series()


def _dated_endings(raw: Raw, column: str) -> tuple[pl.Series, pl.Series, pl.Series, pl.Series]:
    """Day, hour ending and mark; and, in place of those, the start of each hour whose end has a zone."""
    cells = raw.frame[column]
    if not can_hold_times(cells.dtype):
        cells = wrong_type(raw, column, _AN_END).cast(pl.String)
    values, spread = distinct(cells)
    second = pl.col("second")
    parts = moments(values, raw).with_columns(day=pl.when(second % 3600 == 0).then("day"))
    refuse_unread(raw, column, spread(parts["day"]), _AN_END + ", unless the table has delivery_date")
    start = pl.when(pl.col("offset_s").is_null()).then(wall_clock() - pl.duration(hours=1))
    read = parts.select(
        day=start.dt.date(),
        ending=start.dt.hour().cast(pl.Int64) + 1,
        dst="dst",
        given=instant() - pl.duration(hours=1),
    )
    return spread(read["day"]), spread(read["ending"]), spread(read["dst"]), spread(read["given"])


def _repeated(raw: Raw, flag_column: str | None, marked: pl.Series) -> pl.Series:
    marked = marked.fill_null(False)
    return marked if flag_column is None else marked | flags(raw, flag_column).fill_null(False)


def _both_readings(wall: pl.Series) -> tuple[pl.Series, pl.Series]:
    values, spread = distinct(wall)
    first = values.dt.replace_time_zone(ZONE, ambiguous="earliest", non_existent="null")
    return spread(first), spread(values.dt.replace_time_zone(ZONE, ambiguous="latest", non_existent="null"))


def _in_central(
    raw: Raw,
    column: str,
    wall: pl.Series,
    repeated: pl.Series,
    identity: Sequence[str],
    flag_column: str | None = None,
    *,
    stated: pl.Series | None = None,
) -> pl.Series:
    """Each `wall` clock time in Central time, but for the rows whose time is `stated` already."""
    if stated is not None:
        rest = pl.select(pl.when(stated.is_null()).then(wall)).to_series()
        return stated.fill_null(_in_central(raw, column, rest, repeated, identity, flag_column))
    first, second = _both_readings(wall)
    skipped = first.is_null() & wall.is_not_null()
    if skipped.any():
        refuse(raw, column, skipped, f"an hour that the clocks skip on {wall.filter(skipped)[0]:%Y-%m-%d}")
    twice, repeated = first.ne_missing(second), repeated.fill_null(False)
    stray = repeated & ~twice & wall.is_not_null()
    if stray.any():
        day = f"{wall.filter(stray)[0]:%Y-%m-%d}"
        refuse(raw, column, stray, f"and is given as a repeated hour, but the clocks repeat no such hour on {day}")
    if not twice.any():
        return first
    unsure = twice & ~wall.is_in(wall.filter(repeated).unique().implode())
    if flag_column is not None:
        unsure &= flags(raw, flag_column).is_null()
    if unsure.any():
        _doubt_repeated(raw.filter(unsure), column, wall.filter(unsure), identity)
    return second.zip_with(repeated, first)


def _doubt_repeated(raw: Raw, column: str, wall: pl.Series, identity: Sequence[str]) -> None:
    """Rows of the hour that comes twice, where nothing says which of the two they mean."""
    alike = pl.DataFrame([wall.alias(" "), *(raw.frame[name] for name in identity)]).is_duplicated()
    shown = wall.filter(alike)[0] if alike.any() else wall[0]
    hour = f"hour ending 2 (from 01:00) comes twice on {shown:%Y-%m-%d}"
    advice = "Add a column repeated_hour, with Y for the second and N for the first, or give times with their offsets"
    refuse(raw, column, alike, f"but {hour}. {advice}")
    warn(f"{raw.locate(0)}: {hour}, and this was read as the first. {advice}.")
