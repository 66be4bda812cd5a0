"""Corrects the hours that gridstatus misplaces on the day that the clocks go back.

It misplaces them in one way for each family of reports, so each family has a function that gives the moves for one
such day. An hour goes by its place: how many hours after midnight it starts.
"""

from collections.abc import Callable, Set
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from fastsettle.ercot.notes import Notes
from fastsettle.ercot.times import is_fall_back
from fastsettle.errors import InputError
from fastsettle.tables.schema import ZONE

_FIRST_ONE_AM = 1
_SECOND_ONE_AM = 2
_TWO_AM = 3
_LAST_HOUR = 24
_NEXT_MIDNIGHT = 25

Moves = dict[int, int]  # from the place that gridstatus gave an hour to its true one
FindMoves = Callable[[Set[int]], Moves | None]  # from the places that have rows; None where no moves correct them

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
    moves = {place: place + 1 for place in range(_SECOND_ONE_AM, _LAST_HOUR)}
    moves[_LAST_HOUR] = _SECOND_ONE_AM
    return moves


def yearly_load_moves(places: Set[int]) -> Moves:
    """The two hours from 01:00 of the Native Load workbooks change places."""
    return {_FIRST_ONE_AM: _SECOND_ONE_AM, _SECOND_ONE_AM: _FIRST_ONE_AM}


def corrected_hours(starts: pl.Series, find_moves: FindMoves, file: str, notes: Notes) -> pl.Series:
    """Each row's true hour, from the start that gridstatus gave it."""
    hours = starts.unique()
    days = hours.dt.date().unique().to_frame("day")
    for day in days.filter(is_fall_back(pl.col("day")))["day"]:
        is_that_day_or_next = hours.dt.date().is_between(day, day + timedelta(days=1))
        places = set(_places(hours.filter(is_that_day_or_next), day))
        moves = find_moves(places)
        if moves is None:
            raise InputError(
                f"{file} has no rows for the repeated hour of {day}. gridstatus puts them on 00:00 of the next day. "
                "Give that day's frame whole and apart from the other days', or give ERCOT's own file."
            )
        if not places.isdisjoint(moves):
            row_places = _places(starts, day)
            shift = pl.duration(hours=pl.lit(row_places.replace(moves) - row_places))
            starts = pl.select(pl.lit(starts) + shift).to_series()
            notes.add(_MOVED, [day])
    return starts


def _places(starts: pl.Series, day: date) -> pl.Series:
    midnight = datetime.combine(day, time.min, ZoneInfo(ZONE)).astimezone(UTC)
    return (starts.dt.convert_time_zone("UTC") - midnight).dt.total_hours()
