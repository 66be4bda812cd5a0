"""The budget years of an ERS case, and the order in which their terms clear."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.errors import InputError, listing, warn
from fastsettle.markets.ers.rules import DEFAULT_ANNUAL_LIMIT, RAISED_ANNUAL_LIMIT, RAISED_LIMIT_START, ErsRules
from fastsettle.markets.periods.periods import Periods
from fastsettle.rules import Timeline
from fastsettle.tables.checks import Checked
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.ers.budget import Budget, set_limits
from fastsettle_kernels.types import EMPTY, F64, I64, Flags

HOURS_PER_YEAR = 8760
# A budget year's risk weights have to cover about a year. The one that moved the start to December had ten months.
LEAST_YEAR_HOURS = 0.8 * HOURS_PER_YEAR
MOST_YEAR_HOURS = 1.1 * HOURS_PER_YEAR
FIRST_DECEMBER_START = date(2021, 12, 1)
UNITS_PER_WEIGHT = 10**8  # risk weights are counted in whole units, so that limits are worked out in integers

# The demand curve, on rows of `auctions` that have a column `mw`: the most that a period can pay for so many.
DEMAND_PRICE = pl.when(pl.col("limit").is_not_null()).then(
    pl.min_horizontal("offer_cap", pl.col("limit") / (pl.col("hours") * pl.col("mw")))
)

_STARTS_WITH_MONTH = r"^\d{4}\D?\d\d"  # as 2025-06 does
_MONTH_OR_SEASON = r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|winter|spring|summer|fall|autumn|\d\D\d{4}"
_EPOCH = date(1970, 1, 1)
_AFTER_ANY_DAY = 2**31
_ORDERS_PER_YEAR = 2**34  # more than the days and the names that order its terms


@dataclass(frozen=True)
class BudgetYears:
    """How the periods share the annual limits."""

    budget: Budget
    year: I64  # by period: its budget year, counted from 0
    terms_before: I64  # by period: how many terms of its year have to clear before its limit is known
    count: int  # of budget years

    def clearing_rounds(self) -> list[I64]:
        """The periods whose limits are known at the same time, in the order in which they become known."""
        return [np.flatnonzero(self.terms_before == terms) for terms in np.unique(self.terms_before)]

    def initial_limits(self) -> I64:
        """Each period's limit in cents, before any money is carried forward."""
        initial = self.budget._replace(carry_forward=np.zeros_like(self.budget.carry_forward))
        every_period = np.arange(len(self.year))
        nothing_spent = np.zeros(self.count, np.int64)
        limit_cents = np.empty(len(self.year), np.int64)
        set_limits(initial, every_period, self.year, nothing_spent, limit_cents)
        return limit_cents


def budget_year(names: list[str]) -> pl.Expr:
    """The year whose budget a row of `periods` shares; null with neither `budget_year` nor `start` among its columns.

    The year ran from February to January, and has run from December to November since 2021-12-01.
    """
    start = pl.col("start") if "start" in names else pl.lit(None, pl.Date)
    from_december = start.dt.offset_by("1mo").dt.year()
    from_february = start.dt.offset_by("-1mo").dt.year()
    year = pl.when(start >= FIRST_DECEMBER_START).then(from_december).otherwise(from_february).cast(pl.String)
    if "budget_year" in names:
        year = pl.coalesce(pl.col("budget_year").cast(pl.String), year)
    return year.alias("budget_year")


def budget_years(periods: Periods, timeline: Timeline[ErsRules], *, needs_limits: bool) -> BudgetYears:
    """Weigh each period within its budget year, by its risk weight times its hours.

    Given awards need no limits. Without `needs_limits`, a limit that cannot be derived is left empty, not refused.
    """
    table = periods.table
    year_names = _year_names(table)
    year = _dense_ranks(np.array([name or "" for name in year_names.to_list()], dtype=object))
    year_count = int(year.max(initial=-1)) + 1
    term = _terms(periods, year)

    lacks_limit = table["limit"] == EMPTY
    has_risk_weight = ~np.isnan(table["risk_weight"])
    year_hours = np.bincount(year, periods.hours * has_risk_weight, year_count)[year]
    covers_year = (year_hours >= LEAST_YEAR_HOURS) & (year_hours <= MOST_YEAR_HOURS)
    is_weighed = has_risk_weight & covers_year
    risk_units = np.rint(np.nan_to_num(table["risk_weight"]) * UNITS_PER_WEIGHT).astype(np.int64)
    weight = np.where(is_weighed, risk_units * periods.hours, 0)
    weight_from_term = _weight_from_each_term(weight, year, year_count, term)
    year_weight = weight_from_term[year, 0]
    carries_forward: Flags = timeline.each(lambda rules: rules.carry_forward) & lacks_limit & is_weighed

    if needs_limits:
        table.refuse(lacks_limit & ~has_risk_weight, "limit", "needs a value, or else 'risk_weight' does")
        _refuse_partial_year(lacks_limit & ~covers_year, year_names, year_hours)
        cause = "Every risk weight of the budget year is zero, so there is no limit for"
        periods.refuse(lacks_limit & (year_weight == 0), cause)
        if (carries_forward & (table["start"] == EMPTY) & (term > 0)).any():
            _check_order_of_names(periods)
        is_default = timeline.each(lambda rules: rules.annual_limit == DEFAULT_ANNUAL_LIMIT)
        _warn_of_outdated_default(periods, year_names, lacks_limit & is_default)

    budget = Budget(
        given_cents=table["limit"],
        annual_cents=timeline.each(lambda rules: round(rules.annual_limit * CENTS_PER_DOLLAR), np.int64),
        weight=np.where(is_weighed, weight, EMPTY),
        year_weight=year_weight,
        later_weight=weight_from_term[year, term],
        carry_forward=carries_forward,
    )
    clears_by_term = (np.bincount(year[carries_forward], minlength=year_count) > 0)[year]
    return BudgetYears(budget=budget, year=year, terms_before=np.where(clears_by_term, term, 0), count=year_count)


def _year_names(periods: Checked) -> pl.Series:
    if "start" not in periods and "budget_year" not in periods:  # which spares a query
        return pl.Series("budget_year", [None] * len(periods), pl.String)
    return periods.frame.with_columns(budget_year(periods.frame.columns))["budget_year"]


def _dense_ranks(values: NDArray[Any]) -> I64:
    """Each value's place among the distinct ones, in order."""
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def inflection_mw(limit_cents: I64, hours: I64, cap_cents: I64) -> F64:
    """The MW at which the demand curve leaves the cap: limit / (hours * offer_cap), or NaN where there is none."""
    cents_per_mw = hours * cap_cents
    return np.where((limit_cents == EMPTY) | (cents_per_mw == 0), np.nan, limit_cents / np.maximum(cents_per_mw, 1))


def offer_cap_cents(timeline: Timeline[ErsRules]) -> I64:
    return timeline.each(lambda rules: round(rules.offer_cap * CENTS_PER_DOLLAR), np.int64)


def _terms(periods: Periods, year: I64) -> I64:
    """Each period's term, counted within its year: by `start`, or else by the Contract Period's name."""
    start = periods.table["start"].astype(np.int64)
    order = np.where(start == EMPTY, _AFTER_ANY_DAY + periods.table["contract_period"].astype(np.int64), start)
    term_of_case = _dense_ranks(year * _ORDERS_PER_YEAR + order)
    first_of_year = np.full(len(year), len(year))
    np.minimum.at(first_of_year, year, term_of_case)
    term: I64 = term_of_case - first_of_year[year]
    return term


def _weight_from_each_term(weight: I64, year: I64, year_count: int, term: I64) -> I64:
    """By budget year and term: the weight of that term and of the year's later ones."""
    by_term = np.zeros((year_count, term.max(initial=0) + 1), np.int64)
    np.add.at(by_term, (year, term), weight)
    return np.cumsum(by_term[:, ::-1], axis=1)[:, ::-1]


def _refuse_partial_year(refused: Flags, year_names: pl.Series, year_hours: NDArray[Any]) -> None:
    """Refuse to share a whole year's budget among periods that cover much less than a year, or much more."""
    if not refused.any():
        return
    period = int(np.argmax(refused))
    name = "the table" if year_names[period] is None else f"budget year {year_names[period]}"
    raise InputError(
        f"Table 'periods': the risk weights of {name} cover {year_hours[period]:,.0f} hours, but share a "
        f"budget for about {HOURS_PER_YEAR:,}. List every period of each year, with 'start' or 'budget_year'; "
        "or give 'limit'."
    )


def _check_order_of_names(periods: Periods) -> None:
    """Refuse names that may not sort by date, such as `AprMay` and `DecMar`, or `T10`.

    Without `start`, terms clear in the order of their names.
    """
    names = periods.table.texts["contract_period"].names.sort()
    if names.str.contains(_STARTS_WITH_MONTH).all():
        return
    by_number = sorted(names, key=_with_padded_numbers)
    if names.str.contains(_MONTH_OR_SEASON).any() or by_number != names.to_list():
        raise InputError(
            "Table 'periods' needs 'start': money is carried forward from term to term, and these names do not sort "
            f"by date: {listing(names.to_list())}."
        )
    warn("Table 'periods' has no 'start', so money is carried forward in the order of the Contract Periods' names.")


def _with_padded_numbers(name: str) -> str:
    """A name that sorts by its numbers' values, so that `T2` comes before `T10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _warn_of_outdated_default(periods: Periods, year_names: pl.Series, shares_default: Flags) -> None:
    """Warn where the default annual limit is shared in a year for which ERCOT had raised it.

    The default stays that of 2012, since programs rely on it. A period without `start` is dated by its names.
    """
    if not shares_default.any():
        return
    start = periods.table["start"]
    if (start != EMPTY).all():  # which spares a look at the names
        is_later = start >= (RAISED_LIMIT_START - _EPOCH).days
    else:
        is_later = _is_dated_or_named_later(periods, year_names)
    if (shares_default & is_later).any():
        warn(
            f"Rule annual_limit is at its default of ${DEFAULT_ANNUAL_LIMIT:,}, but ERCOT's limit has been "
            f"${RAISED_ANNUAL_LIMIT:,} since {RAISED_LIMIT_START}. Set annual_limit = {RAISED_ANNUAL_LIMIT}."
        )


def _is_dated_or_named_later(periods: Periods, year_names: pl.Series) -> Flags:
    """Which periods fall under the raised limit, by `start`, or else by their own name or that of their year."""
    named_month = periods.frame["contract_period"].str.extract(r"^(\d{4}-\d\d)").str.to_date("%Y-%m", strict=False)
    named_year = year_names.str.extract(r"(\d{4})\D*$").cast(pl.Int32)
    is_later = (
        (periods.days("start") >= RAISED_LIMIT_START)
        .fill_null(named_month >= RAISED_LIMIT_START)
        .fill_null(named_year > RAISED_LIMIT_START.year)
        .fill_null(False)
    )
    return is_later.to_numpy()
