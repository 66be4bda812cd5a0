"""Finds the lowest shadow prices that support the awards.

Where a need ends on an offer's edge, a range of prices supports the awards, and HiGHS may return any of them. So the
duals are read with every need a hair smaller and every limit a hair wider. That gives the low end of the range: the
cost of the last MW bought.
"""

from dataclasses import replace

import numpy as np

from fastsettle.solver.arrays import Flags, Floats, Ints
from fastsettle.solver.highs import Solver, solve_again
from fastsettle.solver.program import Model, Role
from fastsettle.solver.sparse import SparseMatrix

NUDGE_MW = 1e-5  # far under a kW, and far over HiGHS's tolerance
MISSED_MW = NUDGE_MW / 1000  # a row that is missed by less has been met

# What it costs to miss a row, in the search for the needs that cannot be nudged. A limit gives way last.
NEED_MISS_COST = 1.0
LIMIT_MISS_COST = 1e4

# The ways in which a need is nudged, in the order in which they are tried.
_SMALLER = -1
_LARGER = 1
_UNMOVED = 0


def lowest_prices(solver: Solver, values: Floats) -> Floats:
    """Each row's shadow price, or NaN if it has none. `solver` is at its optimum, whose `values` these are.

    A need of which no divisible MW can be given up is priced by its next MW. With no next MW either, it has no price.
    """
    model = solver.model
    rows = np.flatnonzero(model.nudge)
    lower = model.row_lower[rows]
    upper = model.row_upper[rows]
    is_need = lower == upper
    nudge_mw = model.nudge[rows] * NUDGE_MW
    direction = np.full(len(rows), _SMALLER)
    while True:
        nudged_lower = lower + direction * nudge_mw
        nudged_upper = upper + np.where(is_need, direction, _LARGER) * nudge_mw
        solver.bound_rows(rows, nudged_lower, nudged_upper)
        if solver.solve():
            break
        is_missed = _missed_rows(model, values, rows, nudged_lower, nudged_upper)
        is_stuck = is_missed & is_need & (direction != _UNMOVED)
        if not is_stuck.any():
            raise RuntimeError("HiGHS found no prices for its own solution.")
        direction[is_stuck] = np.where(direction[is_stuck] == _SMALLER, _LARGER, _UNMOVED)
    prices = np.full(model.row_count, np.nan)
    prices[rows] = np.where(direction == _UNMOVED, np.nan, solver.duals[rows])
    return prices


def _missed_rows(model: Model, values: Floats, rows: Ints, lower: Floats, upper: Floats) -> Flags:
    """Which of the rows the divisible offers cannot bring within these bounds.

    It minimises the cost of the misses in lower <= row + shortfall - excess <= upper. Columns that set no price stay
    at their `values`.
    """
    slack_count = 2 * len(rows)  # a shortfall for each row, and then an excess for each
    matrix = SparseMatrix(
        starts=np.append(model.matrix.starts, model.matrix.starts[-1] + 1 + np.arange(slack_count)),
        rows=np.concatenate([model.matrix.rows, rows, rows]),
        values=np.append(model.matrix.values, np.repeat([1.0, -1.0], len(rows))),
    )
    miss_cost = np.where(lower == upper, NEED_MISS_COST, LIMIT_MISS_COST)
    cost = np.concatenate([0 * values, miss_cost, miss_cost])
    may_move = np.isin(model.role, (Role.DIVISIBLE, Role.SUM))
    with_misses = replace(
        model,
        role=np.append(model.role, np.full(slack_count, Role.SLACK)),
        cost=cost,
        rise=np.zeros_like(cost),
        lower=np.append(np.where(may_move, model.lower, values), np.zeros(slack_count)),
        upper=np.append(np.where(may_move, model.upper, values), np.full(slack_count, np.inf)),
        matrix=matrix,
    )
    solver = Solver(with_misses)
    solver.bound_rows(rows, lower, upper)
    solve_again(solver)
    shortfall_mw, excess_mw = np.split(solver.values[model.column_count :], 2)
    return shortfall_mw + excess_mw > MISSED_MW
