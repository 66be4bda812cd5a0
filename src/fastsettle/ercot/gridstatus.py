"""Where gridstatus puts the hours of the day that the clocks go back, and where they belong.

It does so in one way for each family of reports. Each function here gives the moves for one such day.
"""

from collections.abc import Callable, Set
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from fastsettle.ercot.notes import Notes
from fastsettle.ercot.times import is_fall_back
from fastsettle.errors import InputError
from fastsettle.tables.schema import ZONE

# An hour goes by its place: how many hours after midnight it starts.
_FIRST_ONE_AM, _SECOND_ONE_AM, _TWO_AM, _LAST_HOUR, _NEXT_MIDNIGHT = 1, 2, 3, 24, 25

Moves = dict[int, int]  # from the place that gridstatus gave an hour to its own
Mend = Callable[[Set[int]], Moves | None]  # from the places that have rows; None where they cannot be mended

_MOVED = (
    "gridstatus misplaces hours of the day that the clocks go back. They were moved to where ERCOT's own files "
    "have them, with hour 25 as the repeated hour, on: {}."
)


def disclosure_moves(places: Set[int]) -> Moves | None:
    """The disclosure gets no repeated hour, and its hour 25 lands on the first hour of the next day."""
    if _SECOND_ONE_AM in places or _FIRST_ONE_AM not in places:
        return {}
    if max(places) == _NEXT_MIDNIGHT:
        return {_NEXT_MIDNIGHT: _SECOND_ONE_AM}
    # Hour 25 was cut off, or lies among the next day's own rows.
    return None if _TWO_AM in places else {}


def two_day_moves(places: Set[int]) -> Moves:
    """The 2-day reports' hours 1 to 25 are taken in sequence, so that hours ending 3 to 24 come an hour early."""
    return {place: place + 1 for place in range(_SECOND_ONE_AM, _LAST_HOUR)} | {_LAST_HOUR: _SECOND_ONE_AM}


def yearly_load_moves(places: Set[int]) -> Moves:
    """The two hours from 01:00 of the Native Load workbooks change places."""
    return {_FIRST_ONE_AM: _SECOND_ONE_AM, _SECOND_ONE_AM: _FIRST_ONE_AM}


def mended(starts: pl.Series, mend: Mend, file: str, notes: Notes) -> pl.Series:
    """Each row's hour, from the start that gridstatus gave it."""
    distinct = starts.unique().to_frame("hour")
    for day in distinct.select(pl.col("hour").dt.date().unique()).filter(is_fall_back(pl.col("hour")))["hour"]:
        midnight = datetime.combine(day, time.min, ZoneInfo(ZONE)).astimezone(UTC)
        nearby = distinct.filter(pl.col("hour").dt.date().is_between(day, day + timedelta(days=1)))
        places = set((nearby["hour"].dt.convert_time_zone("UTC") - midnight).dt.total_hours())
        moves = mend(places)
        if moves is None:
            raise InputError(
                f"{file} has no rows for the repeated hour of {day}. gridstatus puts them on 00:00 of the next day. "
                "Give that day's frame whole and apart from the other days', or give ERCOT's own file."
            )
        if not places.isdisjoint(moves):
            place = (starts.dt.convert_time_zone("UTC") - midnight).dt.total_hours()
            shift = pl.duration(hours=pl.lit(place.replace(moves) - place))
            starts = pl.select(pl.lit(starts) + shift).to_series()
            notes.add(_MOVED, [day])
    return starts
