"""Cuts a case's tables into operating days."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from fastsettle.markets.dam.frames import full_frame
from fastsettle.markets.dam.schemas import CLEARED
from fastsettle.tables.checks import Checked

# The tables whose hours are the case's hours.
TRADED = ("plan", "resources", "energy_offers", "energy_bids", "ptp_bids")
# For each table that may have time blocks, the columns within which a time block's name holds.
TIME_BLOCK_OWNERS = {
    "offers": ("qse", "resource", "service"),
    "energy_offers": ("qse", "settlement_point"),
    "energy_bids": ("qse", "settlement_point"),
    "ptp_bids": ("qse", "source", "sink"),
}

Frames = dict[str, pl.DataFrame]  # by the table's name


@dataclass(frozen=True, kw_only=True)
class Day:
    """The tables of one operating day, with their rows in an order that depends only on their values.

    Each table has the added column `slot`, which counts the hours since the day's first hour in the case. It is empty
    in a table that holds for every hour.
    """

    date: date
    hours: pl.DataFrame  # hour, slot
    frames: Frames

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.frames[name]

    @property
    def slot_count(self) -> int:
        return int(self.hours["slot"][-1]) + 1


def frames_of(tables: Mapping[str, Checked]) -> Frames:
    """Every table that clearing reads, with no rows where the case lacks it."""
    frames = {schema.name: full_frame(schema, tables.get(schema.name)) for schema in CLEARED}
    frames["resources"] = frames["resources"].with_columns(pl.col("lsl_mw").fill_null(0.0))
    return frames


def case_hours(frames: Frames) -> pl.DataFrame:
    return pl.concat([frames[name].select("hour") for name in TRADED]).unique().sort("hour")


def days_of(frames: Frames) -> list[Day]:
    hours = case_hours(frames).with_columns(day=pl.col("hour").dt.date())
    hours = hours.with_columns(slot=(pl.col("hour") - pl.col("hour").min().over("day")).dt.total_hours())
    hours_by_day = hours.partition_by("day", as_dict=True)
    frames_by_day: dict[tuple[date, ...], Frames] = {key: {} for key in hours_by_day}
    for name, frame in frames.items():
        frame = frame.sort(frame.columns)
        if "hour" in frame.columns and not frame["hour"].has_nulls():
            frame = frame.join(hours, on="hour", maintain_order="left")
            rows_by_day = frame.partition_by("day", as_dict=True)
            other_days = frame.clear()
        else:  # the table holds for every hour
            rows_by_day = {}
            other_days = frame.with_columns(slot=pl.lit(None, pl.Int64))
        for key, day_frames in frames_by_day.items():
            day_frames[name] = rows_by_day.get(key, other_days)
    return [
        Day(date=day, hours=day_hours.drop("day"), frames=frames_by_day[day,])
        for (day,), day_hours in hours_by_day.items()
    ]
