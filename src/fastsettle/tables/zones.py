"""The time zone that a table states beside its times, in a column of its own or in a column's name."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import polars as pl

from fastsettle.tables.faults import CellError, is_text, refuse
from fastsettle.tables.header import header_key, words_of
from fastsettle.tables.schema import HOUR_TYPE, ZONE, squash
from fastsettle.tables.table import Raw

ZONE_KEYS = frozenset({"timezone", "timezonename", "tz", "tzname", "tzinfo", "utcoffset", "tzoffset", "gmtoffset"})
# Words before one of those that leave it the zone of the table's own times, as in `hour_tz`.
_OF_THE_TIMES = re.compile(r"(?:hour|interval|start|end|ending|he|date|day|time|timestamp|delivery|source|data)+")


class Clock(NamedTuple):
    """A zone, a fixed offset, or both: `EST` is five hours behind UTC, and holds only in Eastern time's winter."""

    zone: str | None
    offset_minutes: int | None = None


def _us_clocks(word: str, zone: str, winter_hours: int) -> dict[str, Clock]:
    """The names of one US zone, as `squash` spells them, each with its clock. `winter_hours` is its offset from UTC."""
    letter = word[0]
    prevailing = (word, f"{word}time", f"{word}prevailingtime", f"us{word}", f"{letter}t", f"{letter}pt", squash(zone))
    return {
        **dict.fromkeys(prevailing, Clock(zone)),
        **dict.fromkeys((f"{letter}st", f"{word}standardtime"), Clock(zone, winter_hours * 60)),
        **dict.fromkeys((f"{letter}dt", f"{word}daylighttime"), Clock(zone, (winter_hours + 1) * 60)),
    }


_CENTRAL = Clock(ZONE)
_CLOCKS = {
    **dict.fromkeys(("utc", "gmt", "z"), Clock(None, 0)),
    **dict.fromkeys(("local", "cst6cdt", "cstcdt"), _CENTRAL),
    **_us_clocks("eastern", "America/New_York", -5),
    **_us_clocks("central", ZONE, -6),
    **_us_clocks("mountain", "America/Denver", -7),
    **_us_clocks("pacific", "America/Los_Angeles", -8),
}
# What may follow the name of a column of times, as in `hour_utc`.
HEADER_ZONES = tuple(name for name in _CLOCKS if name != "z")
_TIME_WORDS = "hour|interval|start|beginning|ending|end|he|date|day"  # how the name of such a column ends
# An offset such as -5, -0500 or UTC-05:00. Not -300, which may be minutes.
_OFFSET = re.compile(
    r"(?:utc|gmt)? ?(?P<sign>[-+]?)(?!\d{3}$)(?P<hours>0?\d|1[0-4])(?:\.0|:?(?P<minutes>00|30|45)(?::00)?)?"
)
_ADVICE = "Give the times with their offsets, as in 2025-01-30T13:00-05:00"
_WHOSE_ZONE = "which may be the zone of the times. Add a column time_zone that says theirs, such as US/Central"


def zone_columns(header: Iterable[str]) -> list[str]:
    """The columns that are named like a time zone, with or without words before that: `tz`, `source_timezone`."""
    return [name for name in header if _qualifier(name) is not None]


@lru_cache(maxsize=4096)
def _qualifier(name: str) -> str | None:
    """The words before `time zone`, or its like, in a column's name. None if the name does not end so."""
    if header_key(name) in ZONE_KEYS:
        return ""
    words = words_of(name)
    return next(("".join(words[:at]) for at in range(len(words)) if "".join(words[at:]) in ZONE_KEYS), None)


def columns_with_zones(frame: pl.DataFrame) -> list[str]:
    """The `zone_columns`, less those with a longer name that hold something else, as `hour_tz` may hold times."""
    return [name for name in zone_columns(frame.columns) if not _qualifier(name) or _starts_with_zone(frame[name])]


def _starts_with_zone(cells: pl.Series) -> bool:
    if not (is_text(cells.dtype) or cells.dtype.is_numeric()):
        return False
    texts = cells.drop_nulls().cast(pl.String)
    first = texts.filter(texts != "").head(1)
    return any(_clock(text.strip()) is not None for text in first)


@cache
def is_known_zone(zone: str) -> bool:
    """Whether Polars has this zone. It has the named ones, and offsets of whole hours."""
    if zone in {"", "UTC", ZONE}:
        return True
    try:
        pl.Series([0], dtype=pl.Datetime("us")).dt.replace_time_zone(zone)
    except pl.exceptions.PolarsError:
        return False
    return True


def stated_times(raw: Raw, time_columns: Sequence[str], wall: pl.Series) -> pl.Series | None:
    """The times at which the table's stated clock showed `wall`; null where that clock is plain Central time.

    None if the table states no zone. Where it states one in several places, they must agree.
    """
    zones = {column: raw.frame[column].cast(pl.String, strict=False) for column in columns_with_zones(raw.frame)}
    for column in time_columns:
        if zone := _zone_in_name(column):
            zones[column] = pl.repeat(zone, len(wall), eager=True)
    if not zones or wall.null_count() == len(wall):
        return None
    in_central = wall.dt.replace_time_zone(ZONE, ambiguous="null", non_existent="null")
    sure_columns = [column for column in zones if is_zone_of_the_times(column)]
    if not sure_columns:
        for column, stated in zones.items():
            refuse(raw, column, _in_stated_zones(raw, column, stated, wall) != in_central, _WHOSE_ZONE)
        return None
    times_by_column = {column: _in_stated_zones(raw, column, zones[column], wall) for column in sure_columns}
    first_column, *other_columns = times_by_column
    times = times_by_column[first_column]
    for column in other_columns:
        differs = times.fill_null(in_central) != times_by_column[column].fill_null(in_central)
        refuse(raw, column, differs, f"but {first_column} states another time zone")
        times = times.fill_null(times_by_column[column])
    return times


def is_zone_of_the_times(column: str) -> bool:
    """Whether a stated zone is surely that of the table's times. `site_timezone` may only say where a site lies."""
    qualifier = _qualifier(column)
    return not qualifier or bool(_OF_THE_TIMES.fullmatch(qualifier))


def _zone_in_name(column: str) -> str | None:
    key = header_key(column)
    in_name = re.fullmatch(rf".*?(?:{_TIME_WORDS})({'|'.join(HEADER_ZONES)})", key)
    return in_name[1] if in_name else None


def _in_stated_zones(raw: Raw, column: str, zones: pl.Series, wall: pl.Series) -> pl.Series:
    """Each `wall` time in the zone that `column` states for its row; null where that is plain Central time."""
    zones = zones.str.strip_chars().replace("", None)
    has_time = wall.is_not_null()
    clocks = {text: _clock(text) for text in zones.filter(has_time).drop_nulls().unique().sort()}
    times = pl.repeat(None, len(wall), dtype=HOUR_TYPE, eager=True)
    for text, clock in clocks.items():
        is_in_zone = zones.eq_missing(text) & has_time
        if clock is None:
            refuse(raw, column, is_in_zone, "but must be a time zone, such as UTC, US/Eastern or -05:00")
        elif clock != _CENTRAL:
            instants = _when_shown(wall, clock)
            has_no_instant = is_in_zone & instants.is_null()
            if has_no_instant.any():
                row = has_no_instant.arg_true()[0]
                fault = _no_instant_fault(clock, f"{wall[row]:%Y-%m-%d %H:%M}")
                raise CellError.of([f"{raw.locate(row)}: {column} says {text!r}, but {fault}."], 1)
            times = instants.zip_with(is_in_zone, times)
    if any(clock and clock.zone != ZONE for clock in clocks.values()):
        refuse(raw, column, zones.is_null() & has_time, "but must be a time zone, as in the other rows")
    return times


def _no_instant_fault(clock: Clock, shown_time: str) -> str:
    if clock.offset_minutes is None:
        return f"{shown_time} comes twice or never in that time. {_ADVICE}"
    # Windows calls the whole zone Central Standard Time, and a meter that never changes its clock means just that.
    hours_behind = -clock.offset_minutes // 60
    return (
        f"that time is not in force at {shown_time}. Write {clock.zone} if the times follow daylight saving, "
        f"or -{hours_behind:02}:00 if they keep one offset all year"
    )


def _clock(text: str) -> Clock | None:
    """The clock that an offset or a zone's name stands for, or None if it is neither."""
    if offset := _OFFSET.fullmatch(text.lower().replace("\u2212", "-")):
        minutes = int(offset["hours"]) * 60 + int(offset["minutes"] or 0)
        if minutes and not offset["sign"]:  # programs disagree on whether 6 is east or west
            return None
        return Clock(None, -minutes if offset["sign"] == "-" else minutes)
    if squash(text) in _CLOCKS:
        return _CLOCKS[squash(text)]
    return Clock(text) if is_known_zone(text) else None


def _when_shown(wall: pl.Series, clock: Clock) -> pl.Series:
    """The instant at which a clock showed each time; null for a time that it shows twice or never."""
    if clock.offset_minutes is None:
        there = wall.dt.replace_time_zone(clock.zone, ambiguous="null", non_existent="null")
        return there.dt.convert_time_zone(ZONE)
    times = (wall.cast(pl.Int64) - clock.offset_minutes * 60 * 10**6).cast(HOUR_TYPE)
    if clock.zone is None:
        return times
    in_season = times.dt.convert_time_zone(clock.zone).dt.replace_time_zone(None) == wall
    return pl.select(pl.when(in_season).then(times)).to_series()
