"""Clears a model: finds the awards of least cost, in whole kW, and the lowest prices that support them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastsettle.solver.arrays import Floats, Ints, look_up
from fastsettle.solver.highs import Solver, solve_again
from fastsettle.solver.prices import lowest_prices
from fastsettle.solver.program import Model, Role
from fastsettle.solver.rounding import in_whole_kw
from fastsettle.solver.ties import share_ties
from fastsettle.tables.schema import KW_PER_MW

BINARY_TOLERANCE = 1e-9  # a value this near to 0 or 1 needs no search
SLACK_TOLERANCE_KW = 1e-4  # slack that passes a whole kW by no more than this is not rounded up to the next


class InfeasibleError(Exception):
    """Not even the slack columns can satisfy the rows."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A cleared model."""

    values: Floats  # by column, to three places
    prices: Floats  # by row: its dual, or NaN where nothing divisible can set one
    cost: float
    gap: float  # how far the cost may be above the least, as a share of it

    def values_of(self, columns: Ints) -> Floats:
        """The values of some columns, with zero for NONE."""
        return look_up(self.values, columns, default=0.0)


class _Optimum(NamedTuple):
    solver: Solver  # at the best solution that was found, with its binary columns fixed
    gap: float


def clear(model: Model, max_gap: float, seconds: float) -> Outcome:
    """Find the solution with the least slack, and among those the one of least cost.

    Each search over the binary columns ends within `max_gap` of the best, or after `seconds`.
    """
    if not model.column_count:
        return Outcome(values=np.empty(0), prices=np.full(model.row_count, np.nan), cost=0.0, gap=0.0)
    solver, gap = _least_slack_then_cost(model, max_gap, seconds)
    solver.fix((model.role == Role.PRICE_TAKER) | (model.role == Role.SLACK), solver.values)
    solve_again(solver)
    optimal_values = solver.values
    shared_values = share_ties(model, optimal_values, solver.reduced_costs, solver.duals)
    values = in_whole_kw(model, shared_values)
    prices = lowest_prices(solver, optimal_values)
    return Outcome(values=values, prices=prices, cost=_total_cost(model, values), gap=gap)


def _least_slack_then_cost(model: Model, max_gap: float, seconds: float) -> _Optimum:
    """Try with no slack at all. If that is infeasible, find the least slack, and allow just that much.

    Slack and offers are never minimised together, so no penalty for slack can enter a price.
    """
    is_slack = model.role == Role.SLACK
    without_slack = replace(model, cost=np.where(is_slack, 0.0, model.cost), upper=np.where(is_slack, 0.0, model.upper))
    cheapest = _optimise(without_slack, max_gap, seconds)
    if cheapest is not None:
        return cheapest

    only_slack_costs = replace(model, cost=np.where(is_slack, model.cost, 0.0), rise=np.zeros_like(model.rise))
    least_slack = _optimise(only_slack_costs, 0.0, seconds)
    if least_slack is None:
        raise InfeasibleError

    values = least_slack.solver.values
    allowed_mw = np.ceil(values * KW_PER_MW - SLACK_TOLERANCE_KW).clip(0) / KW_PER_MW
    with_least_slack = replace(without_slack, upper=np.where(is_slack, allowed_mw, model.upper))
    cheapest = _optimise(with_least_slack, max_gap, seconds, start=np.rint(values))
    if cheapest is None:
        raise InfeasibleError
    return _Optimum(cheapest.solver, max(cheapest.gap, least_slack.gap))


def _optimise(model: Model, max_gap: float, seconds: float, start: Floats | None = None) -> _Optimum | None:
    """Solve the linear program, and search only if a binary column comes out as a fraction. None if infeasible."""
    solver = Solver(model)
    if not solver.solve():
        return None
    is_binary = model.role == Role.BINARY
    values = solver.values
    rounded = np.rint(values)
    if np.all(np.abs(values - rounded)[is_binary] < BINARY_TOLERANCE):
        solver.fix(is_binary, rounded)
        return _Optimum(solver, gap=0.0)
    gap = solver.search(max_gap, seconds, start)
    if gap is None:
        return None
    solve_again(solver)
    return _Optimum(solver, gap)


def _total_cost(model: Model, values: Floats) -> float:
    """The area under each column's price up to its value, summed over all but the slack."""
    slope = np.divide(model.rise, model.upper, out=np.zeros_like(values), where=model.rise > 0)
    costs = values * (model.cost + slope * values / 2)
    return float(np.sum(costs[model.role != Role.SLACK]))
