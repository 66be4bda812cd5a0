"""The ERS and EILS calendar: which hours make up each period."""

from collections.abc import Mapping, Set
from datetime import date
from typing import NamedTuple

import polars as pl

from fastsettle.ercot.business_days import standard_holidays
from fastsettle.ercot.time_periods import BUILT_IN, EARLY, TODAY, Scheme, case_schemes, hours_of, standard_name
from fastsettle.errors import listing, refusal, warn
from fastsettle.tables.schema import ZONE
from fastsettle.tables.table import Table

TODAY_VERIFIED_FROM = date(2024, 12, 1)
FIRST_DAY = date(1970, 1, 1)
LAST_DAY = date(2099, 12, 31)  # the time zone's rules are tabled no further
MAX_DAYS = 833  # the longest period: 20,000 hours
_SIX_PERIODS = {f"tp{number}" for number in range(1, 7)}
_FRIDAY = 5  # as Polars numbers the days of the week


class _Period(NamedTuple):
    contract_period: str
    time_period: str
    start: date
    end: date

    @property
    def name(self) -> str:
        return standard_name(self.time_period)


class Calendar:
    """ERCOT's Time Periods and holidays, or a case's own tables in their place."""

    def __init__(self, time_periods: Table | None = None, holidays: Table | None = None) -> None:
        # By Contract Period, with the Time Periods that hold for every one under None.
        self._case_schemes: Mapping[str | None, Scheme] = {None: {}}
        if time_periods is not None:
            self._case_schemes = case_schemes(time_periods)
        self.holidays = None if holidays is None else _case_holidays(holidays)  # None for ERCOT's standard ones

    def hours(self, periods: pl.DataFrame, needed: pl.Series | None = None) -> pl.DataFrame:
        """One row for each hour of each needed period, in order: `period`, its row in `periods`, and `hour`.

        `periods` has `contract_period`, `time_period`, `start` and the inclusive `end` of all of a case's periods,
        because a Time Period's meaning depends on which others its term has.
        """
        undated = [pl.lit(None, pl.Date).alias(name) for name in ("start", "end") if name not in periods.columns]
        rows = periods.with_columns(undated).select(_Period._fields).with_row_index("period")
        terms = _time_periods_by_term(rows)
        if needed is not None:
            rows = rows.filter(needed)
        wanted = [_Period(**row) for row in rows.drop("period").iter_rows(named=True)]
        self._refuse_faults(wanted, terms)
        self._warn_of_unverified(wanted)

        masks = [hours_of(period.name, self._case_scheme(period), terms[period.contract_period]) for period in wanted]
        _warn_of_overlaps(wanted, masks)
        king_day = [_keeps_king_day(period.name, terms[period.contract_period]) for period in wanted]
        rows = rows.with_columns(mask=pl.Series(masks, dtype=pl.Int64), king_day=pl.Series(king_day, dtype=pl.Boolean))
        span = ["start", "end", "king_day"]
        return (
            rows.select("period", "mask", *span)
            .join(self._hours_of_spans(rows.select(span).unique()), on=span)
            .filter(pl.col("mask") & pl.col("bit") != 0)
            .select("period", "hour")
            .sort("period", "hour")
        )

    def _hours_of_spans(self, spans: pl.DataFrame) -> pl.DataFrame:
        """Every hour from `start` to `end`, with the `bit` that stands for it in a Time Period's mask."""
        days = [*spans["start"], *spans["end"]]
        years = range(min(days).year, max(days).year + 2) if days else range(0)
        hour = pl.col("hour")
        day = hour.dt.date()

        def is_holiday(*, king_day: bool) -> pl.Expr:
            dates = standard_holidays(years, king_day=king_day) if self.holidays is None else self.holidays
            return day.is_in(pl.Series(dates, dtype=pl.Date).implode())

        holiday = pl.when("king_day").then(is_holiday(king_day=True)).otherwise(is_holiday(king_day=False))
        is_day_off = holiday | (day.dt.weekday() > _FRIDAY)
        bit_number = hour.dt.hour().cast(pl.UInt32) + 24 * is_day_off.cast(pl.UInt32)
        first_midnight = _midnight(pl.col("start"))
        last_midnight = _midnight(pl.col("end") + pl.duration(days=1))
        return (
            spans.with_columns(hour=pl.datetime_ranges(first_midnight, last_midnight, "1h", closed="left"))
            .explode("hour")
            .with_columns(bit=pl.lit(2, pl.Int64).pow(bit_number))
        )

    def _case_scheme(self, period: _Period) -> Scheme:
        """The Time Periods that the case itself defines for this period's term."""
        return self._case_schemes.get(period.contract_period, self._case_schemes[None])

    def _refuse_faults(self, periods: list[_Period], terms: Mapping[str, Set[str]]) -> None:
        faults = [self._fault(period, terms[period.contract_period]) for period in periods]
        distinct = [fault for fault in dict.fromkeys(faults) if fault is not None]
        if distinct:
            raise refusal(distinct)

    def _warn_of_unverified(self, periods: list[_Period]) -> None:
        unverified = []
        for period in periods:
            uses_todays_hours = period.name in TODAY and period.name not in self._case_scheme(period)
            if uses_todays_hours and period.start < TODAY_VERIFIED_FROM:
                unverified.append(period.contract_period)
        if unverified:
            warn(
                "The hours of TP1 to TP8 are verified only from December 2024, and were also used for: "
                f"{listing(list(dict.fromkeys(unverified)))}. Check the term's RFP; a `time_periods` table replaces "
                "them."
            )

    def _fault(self, period: _Period, term: Set[str]) -> str | None:
        """Why the calendar cannot give a period's hours, or None if it can."""
        place = f"periods, {period.contract_period} {period.time_period}"
        case_scheme = self._case_scheme(period)
        if period.start is None or period.end is None:
            return f"{place}: `start` and `end` are needed to find its hours in the calendar."
        if not FIRST_DAY <= period.start <= period.end <= LAST_DAY or (period.end - period.start).days >= MAX_DAYS:
            return (
                f"{place}: `start` is {period.start} and `end` is {period.end}. They must be in that order, "
                f"within {MAX_DAYS} days, and in the years {FIRST_DAY.year} to {LAST_DAY.year}."
            )
        if period.name in case_scheme:
            return None
        if period.name not in BUILT_IN:
            known = ", ".join(name.upper() for name in {**case_scheme, **BUILT_IN})
            return f"{place}: the calendar has no such Time Period. Define it in `time_periods`, or use one of {known}."
        if term == _SIX_PERIODS:
            return (
                f"periods, {period.contract_period}: the term has only TP1 to TP6, like the six-period terms after "
                "2015, whose hours were not today's. Give its hours in a `time_periods` table."
            )
        return None


def _time_periods_by_term(periods: pl.DataFrame) -> dict[str, set[str]]:
    terms: dict[str, set[str]] = {}
    for contract_period, time_period in periods.select("contract_period", "time_period").iter_rows():
        terms.setdefault(contract_period, set()).add(standard_name(time_period))
    return terms


def _midnight(day: pl.Expr) -> pl.Expr:
    return day.cast(pl.Datetime("us")).dt.replace_time_zone(ZONE)


def _keeps_king_day(name: str, term: Set[str]) -> bool:
    """Whether Martin Luther King Jr. Day is a holiday, as it is for TP1 to TP8 and was not for the early names.

    A name of the case's own follows the rest of its term.
    """
    return name in TODAY or term.isdisjoint(EARLY)


def _warn_of_overlaps(periods: list[_Period], masks: list[int]) -> None:
    hours_taken: dict[tuple[str, date, date], int] = {}
    overlaps = []
    for period, mask in zip(periods, masks, strict=True):
        term = (period.contract_period, period.start, period.end)
        if hours_taken.get(term, 0) & mask:
            overlaps.append(f"{period.contract_period} {period.time_period}")
        hours_taken[term] = hours_taken.get(term, 0) | mask
    if overlaps:
        warn(f"These Time Periods share hours with another of their term, and both count them: {listing(overlaps)}.")


def _case_holidays(table: Table) -> list[date]:
    dates = table.frame["date"]
    faults = [f"{table.locate(index)}: `date` is empty." for index in dates.is_null().arg_true()]
    if faults:
        raise refusal(faults)
    return dates.to_list()
