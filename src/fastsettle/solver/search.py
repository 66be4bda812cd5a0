"""From a model to awards in whole kW, and to the lowest prices that support them."""

from dataclasses import dataclass, replace

import numpy as np

from fastsettle.solver.highs import Solver
from fastsettle.solver.program import NONE, Flags, Floats, Ints, Model, Role, Sparse
from fastsettle.solver.ties import in_whole_kw, shared
from fastsettle.tables.schema import KW_PER_MW

NUDGE_MW = 1e-5  # far under a kW, and far over HiGHS's tolerance
WHOLE_TOLERANCE = 1e-9


class InfeasibleError(Exception):
    """Not even the slack columns can satisfy the rows."""


@dataclass(frozen=True)
class Outcome:
    values: Floats  # by column, to three places
    prices: Floats  # by row: its dual, or NaN where nothing divisible can set one
    cost: float
    gap: float  # how far the cost may be above the least, as a share of it

    def at(self, columns: Ints) -> Floats:
        """The values of some columns, with zero for NONE."""
        return np.where(columns == NONE, 0.0, np.append(self.values, 0.0)[columns])


def clear(model: Model, gap: float, seconds: float) -> Outcome:
    """The least slack, and with that the least cost. `gap` and `seconds` end each search over whole numbers."""
    if not len(model.role):
        return Outcome(model.cost, np.full(len(model.nudge), np.nan), 0.0, 0.0)
    solver, left = _cheapest(model, gap, seconds)
    solver.fix((model.role == Role.HELD) | (model.role == Role.SLACK), solver.values)
    _solve_again(solver)
    held = solver.values
    values = in_whole_kw(model, shared(model, held, solver.reduced_costs, solver.duals))
    return Outcome(values, _prices(solver, held), _cost(model, values), left)


def _cheapest(model: Model, gap: float, seconds: float) -> tuple[Solver, float]:
    slack = model.role == Role.SLACK
    priced = replace(model, cost=np.where(slack, 0.0, model.cost), upper=np.where(slack, 0.0, model.upper))
    if found := _optimum(priced, gap, seconds):
        return found
    least = _optimum(replace(model, cost=np.where(slack, model.cost, 0.0), rise=0 * model.rise), 0.0, seconds)
    if least is None:
        raise InfeasibleError
    values = least[0].values
    allowed = np.ceil(values * KW_PER_MW - 1e-4).clip(0) / KW_PER_MW
    found = _optimum(replace(priced, upper=np.where(slack, allowed, model.upper)), gap, seconds, np.rint(values))
    if found is None:
        raise InfeasibleError
    return found[0], max(found[1], least[1])


def _optimum(model: Model, gap: float, seconds: float, start: Floats | None = None) -> tuple[Solver, float] | None:
    """A solver at the optimum with the whole numbers fixed, and the gap; or None if the model is infeasible."""
    solver, whole = Solver(model), model.role == Role.WHOLE
    if not solver.solve():
        return None
    values = solver.values
    if np.all(np.abs(values - np.rint(values))[whole] < WHOLE_TOLERANCE):
        solver.fix(whole, np.rint(values))
        return solver, 0.0
    left = solver.search(gap, seconds, start)
    if left is None:
        return None
    _solve_again(solver)
    return solver, left


def _solve_again(solver: Solver) -> None:
    if not solver.solve():
        raise RuntimeError("HiGHS found its own solution infeasible.")


def _prices(solver: Solver, held: Floats) -> Floats:
    """The duals with every need a hair smaller and every limit a hair wider.

    Where a need ends on an offer's edge, a range of prices supports the awards. This takes the low end, the cost of
    the last MW bought. A need of which no divisible MW can be given up is priced by its next MW.
    """
    model = solver.model
    rows = np.flatnonzero(model.nudge)
    lower, upper, nudge = model.row_lower[rows], model.row_upper[rows], model.nudge[rows] * NUDGE_MW
    direction = np.full(len(rows), -1)
    while True:
        bounds = lower + direction * nudge, upper + np.where(lower == upper, direction, 1) * nudge
        solver.bound_rows(rows, *bounds)
        if solver.solve():
            break
        stuck = _stuck(model, held, rows, *bounds) & (lower == upper) & (direction != 0)
        if not stuck.any():
            raise RuntimeError("HiGHS found no prices for its own solution.")
        direction[stuck] = np.where(direction[stuck] < 0, 1, 0)
    prices = np.full(len(model.nudge), np.nan)
    prices[rows] = np.where(direction == 0, np.nan, solver.duals[rows])
    return prices


def _stuck(model: Model, held: Floats, rows: Ints, lower: Floats, upper: Floats) -> Flags:
    """Which of the rows the divisible offers cannot bring within these bounds."""
    moves, count, matrix = np.isin(model.role, (Role.OFFER, Role.SUM)), 2 * len(rows), model.matrix
    probes = Sparse(
        np.append(matrix.starts, matrix.starts[-1] + 1 + np.arange(count)),
        np.concatenate([matrix.rows, rows, rows]),
        np.append(matrix.values, np.repeat([1.0, -1.0], len(rows))),
    )
    cost = np.append(0 * held, np.tile(np.where(lower == upper, 1.0, 1e4), 2))  # a limit gives way last
    probing = replace(
        model,
        role=np.append(model.role, np.full(count, Role.SLACK)),
        cost=cost,
        rise=0 * cost,
        lower=np.append(np.where(moves, model.lower, held), np.zeros(count)),
        upper=np.append(np.where(moves, model.upper, held), np.full(count, np.inf)),
        matrix=probes,
    )
    solver = Solver(probing)
    solver.bound_rows(rows, lower, upper)
    _solve_again(solver)
    missed: Flags = solver.values[len(held) :].reshape(2, -1).sum(axis=0) > NUDGE_MW / 1000
    return missed


def _cost(model: Model, values: Floats) -> float:
    slope = np.divide(model.rise, model.upper, out=np.zeros_like(values), where=model.rise > 0)
    return float(np.sum((values * (model.cost + slope * values / 2))[model.role != Role.SLACK]))
