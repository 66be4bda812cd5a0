"""Load by season, hour and QSE."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from fastsettle_datagen.participants import Qses, normalised, repeated, tiled
from fastsettle_datagen.spec import Codes, Floats, Spec

MOST_DAYS_A_MONTH = 31
SPELL_DAYS = 3  # how long hot or cold weather lasts
FRIDAY = 5  # as Polars numbers the days of the week
WEEKEND_LEVEL = 0.96  # of a weekday's load
MEAN_LOAD_MW = 53_000
SEASON = np.array([0.98, 0.94, 0.85, 0.88, 1.0, 1.14, 1.18, 1.22, 1.08, 0.96, 0.87, 0.9])  # by month, over the mean
SUMMER = np.array([0, 0, 0.2, 0.5, 0.8, 1, 1, 1, 0.9, 0.6, 0.2, 0])  # by month: how far a day has the summer shape


class Month(NamedTuple):
    """The hours of one calendar month, or of a part of it."""

    year: int
    number: int  # from 1
    hours: pl.Series
    day: Codes  # of the month, from 0
    clock: Codes  # the hour of the day, from 0
    level: Floats  # system load over its mean


def months(first: date, stop: date, spec: Spec) -> Iterator[Month]:
    while first < stop:
        following = (first.replace(day=1) + timedelta(MOST_DAYS_A_MONTH)).replace(day=1)
        yield _month(first, min(following, stop), spec)
        first = following


def _month(first: date, stop: date, spec: Spec) -> Month:
    hours = pl.datetime_range(
        datetime.combine(first, time()),
        datetime.combine(stop, time()),
        "1h",
        closed="left",
        time_zone="America/Chicago",
        eager=True,
    ).alias("hour")
    day = hours.dt.day().to_numpy().astype(np.int64) - 1
    clock = hours.dt.hour().to_numpy().astype(np.int64)
    shocks = spec.random("weather", first.year, first.month).normal(0, 0.055, MOST_DAYS_A_MONTH + SPELL_DAYS - 1)
    weather = np.convolve(shocks, np.full(SPELL_DAYS, SPELL_DAYS**-0.5), "valid")  # keeps the shocks' variance
    weekend = np.where(hours.dt.weekday().to_numpy() > FRIDAY, WEEKEND_LEVEL, 1)
    level = typical_level(first.month, clock) * (1 + weather[day]) * weekend
    return Month(year=first.year, number=first.month, hours=hours, day=day, clock=clock, level=level)


def typical_level(month: int, clock: Codes) -> Floats:
    """System load over its mean, at these hours of the day in a month.

    Summer has one peak, late in the afternoon; winter has one in the morning and one in the evening.
    """
    summer = 0.2 * np.cos((clock - 16.5) * np.pi / 12)
    winter = 0.05 * np.cos((clock - 7.5) * np.pi / 6) + 0.03 * np.cos((clock - 14) * np.pi / 12)
    level: Floats = SEASON[month - 1] * (1 + SUMMER[month - 1] * summer + (1 - SUMMER[month - 1]) * winter)
    return level


def load_mw(level: Floats, qses: Qses, random: np.random.Generator) -> Floats:
    """Each QSE's load at each level of the system's."""
    noise = random.uniform(0.97, 1.03, (len(level), len(qses.names)))
    shares = normalised(qses.load_share * level[:, None] ** qses.peakiness * noise)
    return MEAN_LOAD_MW * level[:, None] * shares


def hourly_load(month: Month, qses: Qses, spec: Spec) -> pl.DataFrame:
    mwh = load_mw(month.level, qses, spec.random("load", month.year, month.number))
    hours = repeated(month.hours, spec.qses)
    names = tiled(qses.names, len(month.hours))
    return pl.DataFrame([hours, names, pl.Series("mwh", mwh.round(3).ravel())])
