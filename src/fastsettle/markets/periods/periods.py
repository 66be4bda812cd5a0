"""The periods of an ERS or EILS case, and their hours."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from fastsettle.ercot.calendar import Calendar
from fastsettle.errors import held_warnings, warn_again
from fastsettle.ledger.auctions import Auctions
from fastsettle.markets.periods.schemas import KEY
from fastsettle.rules import MarketRules, Timeline
from fastsettle.tables.arrow import physical
from fastsettle.tables.checks import Checked
from fastsettle.tables.values import hour_numbers
from fastsettle_kernels.types import EMPTY, I32, I64, Flags

PERIOD_TABLES = ("periods", "time_periods", "holidays")
_SPAN_TYPES = {**dict.fromkeys(KEY, pl.String), "start": pl.Date, "end": pl.Date}


class Periods(Auctions):
    """The rows of `periods`, in the order of their first days and then of their names."""

    def __init__(self, tables: Mapping[str, Checked]) -> None:
        table = tables["periods"]
        for earlier, later in combinations(("start", "end", "term_end"), 2):
            if earlier not in table or later not in table:
                continue
            out_of_order = (table[later] != EMPTY) & (table[later] < table[earlier])
            table.refuse(out_of_order, later, f"must not be before {earlier!r}")
        order = np.lexsort([table["time_period"], table["contract_period"], table["start"]])
        super().__init__(table.reordered(order), KEY)
        self._tables = tables
        self.hours = self.table["hours"].astype(np.int64)
        lacking = self.hours == EMPTY
        if lacking.any():
            self.hours[lacking] = self.count_hours(lacking, "end", "where 'hours' is empty")[lacking]

    def timeline(self, rules: MarketRules) -> Timeline[MarketRules]:
        """The rules in force for each period, which are those of its first day."""
        return Timeline(rules, self._first_days, len(self))

    def among(self, places: I32 | I64) -> Flags:
        """Which of the periods have one of these places. NO_CODE is the place of none."""
        return np.isin(np.arange(len(self)), places)

    def days(self, name: str) -> pl.Series:
        """A date column, null where it is empty or absent."""
        return self.table.frame[name] if name in self.table else pl.Series(name, [None] * len(self), pl.Date)

    def calendar_hours(self, needed: Flags, last_day: str, why: str) -> tuple[I64, I32]:
        """Each hour of the needed periods from `start` to the column `last_day`: its period, and its number."""
        return _hours_in(self._calendar, self._spans(needed, last_day, why), needed)

    def count_hours(self, needed: Flags, last_day: str, why: str) -> I64:
        """How many hours each needed period has from `start` to the column `last_day`."""
        if "time_periods" in self._tables or "holidays" in self._tables:
            period, _ = self.calendar_hours(needed, last_day, why)
            return np.bincount(period, minlength=len(self))
        spans = self._spans(needed, last_day, why)
        cells = tuple(tuple(physical(column).to_list()) for column in spans)
        counts, warnings = _standard_counts(cells, tuple(needed.tolist()))
        warn_again(warnings)
        return np.array(counts, np.int64)

    def _spans(self, needed: Flags, last_day: str, why: str) -> pl.DataFrame:
        """The periods as the calendar takes them."""
        for name in (last_day, "start"):
            self.table.refuse(needed & (self.table[name] == EMPTY), name, f"is needed {why}")
        return pl.DataFrame([*self.frame, self.days("start"), self.days(last_day).alias("end")])

    @cached_property
    def _calendar(self) -> Calendar:
        """The calendar, with the case's own Time Periods and holidays where it has them."""
        tables = {name: checked.table for name, checked in self._tables.items()}
        return Calendar(tables.get("time_periods"), tables.get("holidays"))

    def _first_days(self) -> pl.Series:
        self.table.refuse(self.table["start"] == EMPTY, "start", "is needed where the rules change on a date")
        return self.days("start")


def _hours_in(calendar: Calendar, spans: pl.DataFrame, needed: Flags) -> tuple[I64, I32]:
    hours = calendar.hours(spans, pl.Series(needed))
    return hours["period"].to_numpy().astype(np.int64), hour_numbers(hours["hour"])


@lru_cache(maxsize=16)
def _standard_counts(cells: tuple[tuple[Any, ...], ...], needed: tuple[bool, ...]) -> tuple[list[int], list[str]]:
    """The needed periods' hours by the built-in calendar, and its warnings.

    The calendar takes longer than all else in a small case, and a loop of such cases asks for the same periods.
    """
    with held_warnings() as warnings:
        period, _ = _hours_in(Calendar(), pl.DataFrame(cells, _SPAN_TYPES, orient="col"), np.array(needed, np.bool_))
    return np.bincount(period, minlength=len(needed)).tolist(), warnings
