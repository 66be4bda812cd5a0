"""Shares the annual limit among the periods (ERS Procurement Methodology)."""

from typing import Any, NamedTuple

from fastsettle_kernels.jit import inlined, kernel
from fastsettle_kernels.money import MAX_MILLICENTS, MILLI, first_known, scaled
from fastsettle_kernels.types import EMPTY, I64, Flags


class Budget(NamedTuple):
    """What each period's expenditure limit comes from. A weight is the risk weight times the hours."""

    given_cents: I64  # a limit that stands, or EMPTY
    annual_cents: I64
    weight: I64  # EMPTY where no limit can be derived
    year_weight: I64  # of its whole budget year
    later_weight: I64  # of its term and those still to come
    carry_forward: Flags


@inlined
def period_limit(budget: Budget, period: int, spent_millicents: int) -> int:
    """limit = what is left of the annual limit * weight / sum(weight), rounded down to the cent.

    `spent_millicents` is the cost of the year's earlier terms. It counts only where money is carried forward, and what
    is left is then shared among the terms to come.
    """
    if budget.given_cents[period] != EMPTY or budget.weight[period] == EMPTY:
        return int(budget.given_cents[period])
    carried = budget.carry_forward[period]
    left_millicents = max(0, int(budget.annual_cents[period]) * MILLI - (spent_millicents if carried else 0))
    total_weight = int(budget.later_weight[period] if carried else budget.year_weight[period])
    limit_cents, _ = scaled(left_millicents, int(budget.weight[period]), max(total_weight, 1) * MILLI)
    return limit_cents


@inlined
def paid_price(given_cents: Any, cleared_cents: Any) -> Any:
    """The price in `periods` stands over the clearing price, as a renewed Contract Period keeps its term's."""
    return first_known(given_cents, cleared_cents)


@inlined
def spent_after(spent_millicents: int, price_cents: int, hours: int, awarded_kw: int) -> int:
    """Add a period's cost, price * hours * all awarded MW. The sum stops at MAX_MILLICENTS, which no budget passes."""
    if price_cents == EMPTY:
        return spent_millicents
    if float(price_cents) * hours * awarded_kw > MAX_MILLICENTS:
        return MAX_MILLICENTS
    return min(MAX_MILLICENTS, spent_millicents + int(price_cents) * int(hours) * int(awarded_kw))


@kernel
def set_limits(budget: Budget, periods: I64, year: I64, spent_millicents: I64, limit_cents: I64) -> None:
    """Fill in the limits of some periods, given what each budget year has spent so far."""
    for period in periods:
        limit_cents[period] = period_limit(budget, period, int(spent_millicents[year[period]]))


@kernel
def add_costs(periods: I64, year: I64, price_cents: I64, hours: I64, awarded_kw: I64, spent_millicents: I64) -> None:
    """Add the cost of some periods to what their budget years have spent."""
    for period in periods:
        spent = int(spent_millicents[year[period]])
        spent_millicents[year[period]] = spent_after(spent, price_cents[period], hours[period], awarded_kw[period])
