"""The budget years of an ERS case, and the order in which their terms clear."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.errors import InputError, listing, warn
from fastsettle.markets.ers.rules import DEFAULT_ANNUAL_LIMIT, RAISED_ANNUAL_LIMIT, RAISED_LIMIT_START, ErsRules
from fastsettle.markets.periods.periods import Periods
from fastsettle.rules import Timeline
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.ers.budget import Budget, set_limits
from fastsettle_kernels.types import EMPTY, F64, I64, Flags

HOURS_PER_YEAR = 8760
LEAST_YEAR, MOST_YEAR = 0.8, 1.1  # the year that moved the start to December had ten months
UNITS_PER_WEIGHT = 10**8

# The demand curve, on rows of `auctions` that have a column `mw`: the most that a period can pay for so many.
DEMAND_PRICE = pl.when(pl.col("limit").is_not_null()).then(
    pl.min_horizontal("offer_cap", pl.col("limit") / (pl.col("hours") * pl.col("mw")))
)

_STARTS_WITH_MONTH = r"^\d{4}\D?\d\d"  # as 2025-06 does
_MONTH_OR_SEASON = r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|winter|spring|summer|fall|autumn|\d\D\d{4}"


@dataclass(frozen=True)
class BudgetYears:
    budget: Budget
    year: I64  # by period
    terms_before: I64  # by period: how many terms of its year have to clear before its limit is known
    count: int

    def clearing_rounds(self) -> list[I64]:
        """The periods whose limits are known at the same time, in the order in which they become known."""
        return [np.flatnonzero(self.terms_before == terms) for terms in np.unique(self.terms_before)]

    def initial_limits(self) -> I64:
        """Each period's limit in cents, before any money is carried forward."""
        limit_cents, budget = np.empty(len(self.year), np.int64), self.budget
        initial = budget._replace(carry_forward=np.zeros_like(budget.carry_forward))
        set_limits(initial, np.arange(len(self.year)), self.year, np.zeros(self.count, np.int64), limit_cents)
        return limit_cents


def budget_year(names: list[str]) -> pl.Expr:
    """The year whose budget a row of `periods` shares; null with neither `budget_year` nor `start` among its columns.

    The year ran from February to January, and has run from December to November since 2021-12-01.
    """
    start = pl.col("start") if "start" in names else pl.lit(None, pl.Date)
    derived = (
        pl.when(start >= pl.date(2021, 12, 1)).then(start.dt.offset_by("1mo")).otherwise(start.dt.offset_by("-1mo"))
    )
    given = [pl.col("budget_year").cast(pl.String)] if "budget_year" in names else []
    return pl.coalesce(*given, derived.dt.year().cast(pl.String)).alias("budget_year")


def budget_years(periods: Periods, timeline: Timeline[ErsRules], *, needs_limits: bool) -> BudgetYears:
    """Given awards need no limits, so there a limit that cannot be derived is only left empty."""
    table = periods.table
    labels = table.frame.with_columns(budget_year(table.frame.columns))["budget_year"]
    year = labels.fill_null("").rank("dense").to_numpy().astype(np.int64) - 1
    count, derived, weighted = int(year.max(initial=-1)) + 1, table["limit"] == EMPTY, ~np.isnan(table["risk_weight"])
    if needs_limits:
        table.refuse(derived & ~weighted, "limit", "needs a value, or else 'risk_weight' does")
    weight = np.rint(np.nan_to_num(table["risk_weight"]) * UNITS_PER_WEIGHT).astype(np.int64) * periods.hours

    hours = np.bincount(year, periods.hours * weighted, count)
    unsound = ((hours < LEAST_YEAR * HOURS_PER_YEAR) | (hours > MOST_YEAR * HOURS_PER_YEAR))[year]
    if needs_limits and (derived & unsound).any():
        period = int(np.argmax(derived & unsound))
        name = "the table" if labels[period] is None else f"budget year {labels[period]}"
        raise InputError(
            f"Table 'periods': the risk weights of {name} cover {hours[year[period]]:,.0f} hours, but share a "
            f"budget for about {HOURS_PER_YEAR:,}. List every period of each year, with 'start' or 'budget_year'; "
            "or give 'limit'."
        )
    weight[unsound] = 0
    term = _terms(periods, year)
    by_term = np.zeros((count, term.max(initial=0) + 1), np.int64)
    np.add.at(by_term, (year, term), weight)
    later = np.cumsum(by_term[:, ::-1], axis=1)[:, ::-1]
    if needs_limits:
        periods.refuse(
            derived & (later[year, 0] == 0), "Every risk weight of the budget year is zero, so there is no limit for"
        )

    carried: Flags = timeline.each(lambda rules: rules.carry_forward) & derived & weighted & ~unsound
    if needs_limits and (carried & (table["start"] == EMPTY) & (term > 0)).any():
        _check_order_of_names(periods)
    if needs_limits:
        is_default = timeline.each(lambda rules: rules.annual_limit == DEFAULT_ANNUAL_LIMIT)
        _warn_of_outdated_default(periods, labels, derived & is_default)
    annual_cents = timeline.each(lambda rules: round(rules.annual_limit * CENTS_PER_DOLLAR), np.int64)
    known_weight = np.where(weighted & ~unsound, weight, EMPTY)
    budget = Budget(table["limit"], annual_cents, known_weight, later[year, 0], later[year, term], carried)
    return BudgetYears(
        budget=budget, year=year, terms_before=np.where(np.isin(year, year[carried]), term, 0), count=count
    )


def inflection_mw(limit_cents: I64, hours: I64, cap_cents: I64) -> F64:
    """limit / (hours * offer_cap): where the demand curve leaves the cap."""
    cents_per_mw = hours * cap_cents
    return np.where((limit_cents == EMPTY) | (cents_per_mw == 0), np.nan, limit_cents / np.maximum(cents_per_mw, 1))


def offer_cap_cents(timeline: Timeline[ErsRules]) -> I64:
    return timeline.each(lambda rules: round(rules.offer_cap * CENTS_PER_DOLLAR), np.int64)


def _terms(periods: Periods, year: I64) -> I64:
    """Each period's term, counted within its year: by `start`, or else by the Contract Period's name."""
    start = periods.table["start"].astype(np.int64)
    order = np.where(start == EMPTY, 2**31 + periods.table["contract_period"].astype(np.int64), start)
    ranks = pl.DataFrame({"year": year, "order": order}).select(pl.col("order").rank("dense").over("year"))
    return ranks.to_series().to_numpy().astype(np.int64) - 1


def _check_order_of_names(periods: Periods) -> None:
    """Without `start`, terms clear in the order of their names. That is wrong for `AprMay` and `DecMar`, or `T10`."""
    names = periods.table.texts["contract_period"].names.sort()
    if names.str.contains(_STARTS_WITH_MONTH).all():
        return
    by_number = sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    if names.str.contains(_MONTH_OR_SEASON).any() or by_number != names.to_list():
        raise InputError(
            "Table 'periods' needs 'start': money is carried forward from term to term, and these names do not sort "
            f"by date: {listing(names.to_list())}."
        )
    warn("Table 'periods' has no 'start', so money is carried forward in the order of the Contract Periods' names.")


def _warn_of_outdated_default(periods: Periods, budget_year: pl.Series, shares_default: Flags) -> None:
    """The default annual limit is that of 2012, which programs rely on. ERCOT has raised it since."""
    if not shares_default.any():
        return
    named_month = periods.frame["contract_period"].str.extract(r"^(\d{4}-\d\d)").str.to_date("%Y-%m", strict=False)
    named_year = budget_year.str.extract(r"(\d{4})\D*$").cast(pl.Int32)
    is_later = (
        (periods.days("start") >= RAISED_LIMIT_START)
        .fill_null(named_month >= RAISED_LIMIT_START)
        .fill_null(named_year > RAISED_LIMIT_START.year)
        .fill_null(False)
    )
    if (shares_default & is_later.to_numpy()).any():
        warn(
            f"Rule annual_limit is at its default of ${DEFAULT_ANNUAL_LIMIT:,}, but ERCOT's limit has been "
            f"${RAISED_ANNUAL_LIMIT:,} since {RAISED_LIMIT_START}. Set annual_limit = {RAISED_ANNUAL_LIMIT}."
        )
