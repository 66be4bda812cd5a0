"""One model inside HiGHS. A sloped offer becomes steps, which are cut finer wherever the answer falls inside one."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import highspy
import numpy as np

from fastsettle.solver.program import Flags, Floats, Ints, Model, Role, positions, totals
from fastsettle.tables.schema import KW_PER_MW

T = TypeVar("T")

FIRST_CUTS = np.arange(1, 4) / 4
MARGINAL_CUTS = np.arange(1, 8) / 8
PRICE_TOLERANCE = 1e-7  # HiGHS's own, on reduced costs

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)  # no model here is unbounded
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_feasibility_tolerance": 1e-9,  # at the default, a 1,000 MW block could be a kW from whole
}


def in_solver_threads(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """Each job's result. None runs on the caller's thread, to which HiGHS would tie its thread count for good."""
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(lambda job: job(), jobs))
    finally:
        pool.shutdown(cancel_futures=True)


class Solver:
    """Keeps its basis from one solve to the next. Its first columns are the model's, and further steps follow."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._parent = np.arange(len(model.role))
        self._cost, self._rise, self._width = model.cost.copy(), model.rise.copy(), model.upper.copy()
        self._highs = highspy.Highs()
        self._set(**_OPTIONS)
        self._load()
        sloped = np.flatnonzero(model.rise > 0)
        self._cut(sloped, np.outer(model.upper[sloped], FIRST_CUTS))

    def solve(self) -> bool:
        """Solve with no column held to whole numbers. False if that is infeasible."""
        while self._run():
            if not self._refine():
                return True
        return False

    def search(self, gap: float, seconds: float, start: Floats | None = None) -> float | None:
        """Solve with whole numbers, and fix them. Returns the gap left, or None if there is no solution."""
        whole = np.flatnonzero(self.model.role == Role.WHOLE).astype(np.int32)
        self._highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        if start is not None:
            self._highs.setSolution(len(whole), whole, start[whole])
        self._set(mip_rel_gap=gap, time_limit=seconds)
        feasible = self._run()
        self._set(time_limit=np.inf)
        if feasible and self._highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            self._set(mip_max_improving_sols=1)  # out of time with nothing to show: the first solution will do
            feasible = self._run()
        if not feasible:
            return None
        left = float(self._highs.getInfo().mip_gap)
        self._highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
        self.fix(self.model.role == Role.WHOLE, np.rint(self.values))
        return left

    def fix(self, where: Flags, values: Floats) -> None:
        columns = np.flatnonzero(where).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, values[columns], values[columns])

    def bound_rows(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)

    @property
    def values(self) -> Floats:
        return totals(self._parent, self._solution.col_value, len(self.model.role))

    @property
    def reduced_costs(self) -> Floats:
        """Meaningful for the columns that have no slope."""
        return np.array(self._solution.col_dual[: len(self.model.role)], np.float64)

    @property
    def duals(self) -> Floats:
        return np.array(self._solution.row_dual, np.float64)

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _load(self) -> None:
        model, matrix = self.model, self.model.matrix
        sizes = len(model.role), len(model.nudge), len(matrix.values)
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        bounds = model.lower, model.upper, model.row_lower, model.row_upper
        entries = matrix.starts.astype(np.int32), matrix.rows.astype(np.int32), matrix.values
        continuous = np.zeros(len(model.role), np.int32)
        if (
            self._highs.passModel(*sizes, *form, model.cost, *bounds, *entries, continuous)
            == highspy.HighsStatus.kError
        ):
            raise RuntimeError("HiGHS refused the model.")

    def _run(self) -> bool:
        self._highs.run()
        status = self._highs.getModelStatus()
        self._solution = self._highs.getSolution()
        if status in (_Status.kOptimal, _Status.kModelEmpty, _Status.kTimeLimit, _Status.kSolutionLimit):
            return True
        if status in _INFEASIBLE:
            return False
        raise RuntimeError(f"HiGHS stopped with the status {self._highs.modelStatusToString(status)!r}.")

    def _refine(self) -> bool:
        """Cut each step where its true price meets the price that it faces. False if none is a kW from there."""
        steps = np.flatnonzero(self._rise > 2 * PRICE_TOLERANCE)
        if not len(steps):
            return False
        width, reduced = self._width[steps], np.array(self._solution.col_dual)[steps]
        wanted = width * (0.5 - reduced / self._rise[steps])
        inside = np.minimum(wanted, width - wanted) * KW_PER_MW > 0.51
        taken = np.array(self._solution.col_value)[steps]
        # A step that sets the price itself says nothing of where to cut, so it is cut all over and around its award.
        guesses = np.hstack([np.outer(width, MARGINAL_CUTS), taken[:, None] + np.array([-1, 0, 1]) / KW_PER_MW])
        cuts = np.where((np.abs(reduced) < PRICE_TOLERANCE)[:, None], guesses, wanted[:, None])
        self._cut(steps[inside], cuts[inside])
        return bool(inside.any())

    def _cut(self, steps: Ints, cuts_mw: Floats) -> None:
        """Cut each step at a row of places, each moved to a whole kW. The step stays as its own first piece."""
        if not len(steps):
            return
        ends = self._width[steps, None]
        edges = np.sort(np.rint(np.hstack([0 * ends, np.clip(cuts_mw, 0, ends), ends]) * KW_PER_MW)) / KW_PER_MW
        real = np.diff(edges) > 0
        source, width = np.repeat(steps, real.sum(axis=1)), np.diff(edges)[real]
        slope = self._rise[source] / self._width[source]
        cost, rise = self._cost[source] + slope * edges[:, :-1][real], slope * width
        first = positions(real.sum(axis=1)) == 0
        self._shorten(source[first], rise[first], width[first])
        self._append(self._parent[source[~first]], cost[~first], rise[~first], width[~first])

    def _shorten(self, steps: Ints, rise: Floats, width: Floats) -> None:
        self._rise[steps], self._width[steps] = rise, width
        columns = steps.astype(np.int32)
        self._highs.changeColsCost(len(steps), columns, self._cost[steps] + rise / 2)
        self._highs.changeColsBounds(len(steps), columns, 0 * width, width)

    def _append(self, parent: Ints, cost: Floats, rise: Floats, width: Floats) -> None:
        starts, rows, values = self.model.matrix.take(parent)
        entries = len(values), starts[:-1].astype(np.int32), rows.astype(np.int32), values
        self._highs.addCols(len(parent), cost + rise / 2, 0 * width, width, *entries)
        self._parent = np.append(self._parent, parent)
        self._cost, self._rise = np.append(self._cost, cost), np.append(self._rise, rise)
        self._width = np.append(self._width, width)


@cache
def solver_version() -> str:
    return f"HiGHS {highspy.Highs().version()}"
