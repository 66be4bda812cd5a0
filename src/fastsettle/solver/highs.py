"""Solves one model with HiGHS.

A sloped offer has a quadratic cost, which a mixed-integer linear program cannot hold. So it is cut into flat steps,
each at the price of its middle. Wherever the answer falls inside a step, that step is cut finer and the model is solved
again, until the award is right to the kW.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import highspy
import numpy as np

from fastsettle.solver.arrays import Flags, Floats, Ints, positions_in_groups, sum_by_group
from fastsettle.solver.program import Model, Role
from fastsettle.tables.schema import KW_PER_MW

T = TypeVar("T")

# Where steps are cut, as shares of their width.
FIRST_CUTS = np.arange(1, 4) / 4  # every sloped offer starts as four steps
MARGINAL_CUTS = np.arange(1, 8) / 8  # a step that sets the price is cut in eight
AROUND_AWARD_MW = np.array([-1, 0, 1]) / KW_PER_MW  # and also at its award, and a kW to either side
LEAST_CUT_KW = 0.51  # a cut that is nearer to the end of its step would be rounded onto that end
PRICE_TOLERANCE = 1e-7  # HiGHS's own, on reduced costs

_Status = highspy.HighsModelStatus
_FINISHED = (_Status.kOptimal, _Status.kModelEmpty, _Status.kTimeLimit, _Status.kSolutionLimit)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)  # no model here is unbounded
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_feasibility_tolerance": 1e-9,  # at the default, a 1,000 MW block could be a kW from whole
}


def in_solver_threads(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """Run the jobs on a pool of threads, and return their results in order.

    No job runs on the caller's thread, to which HiGHS would tie its thread count for good.
    """
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(lambda job: job(), jobs))
    finally:
        pool.shutdown(cancel_futures=True)


class Solver:
    """A model inside HiGHS, which keeps its basis from one solve to the next.

    Each of HiGHS's columns is a step. The first ones are the model's own columns, and those cut from them follow.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        # By step:
        self._model_column = np.arange(model.column_count)
        self._cost = model.cost.copy()
        self._rise = model.rise.copy()
        self._width_mw = model.upper.copy()

        self._highs = highspy.Highs()
        self._set_options(**_OPTIONS)
        self._load()
        sloped = np.flatnonzero(model.rise > 0)
        self._cut(sloped, np.outer(model.upper[sloped], FIRST_CUTS))

    def solve(self) -> bool:
        """Solve the linear program, in which a binary column may be a fraction. Returns whether it is feasible."""
        while self._run():
            if not self._refine_steps():
                return True
        return False

    def search(self, max_gap: float, seconds: float, start: Floats | None = None) -> float | None:
        """Solve with each binary column at 0 or 1, and fix it there.

        Returns the gap that is left, or None if there is no solution. `start` is a solution to improve on.
        """
        is_binary = self.model.role == Role.BINARY
        binaries = np.flatnonzero(is_binary).astype(np.int32)
        self._highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
        if start is not None:
            self._highs.setSolution(len(binaries), binaries, start[binaries])
        self._set_options(mip_rel_gap=max_gap, time_limit=seconds)
        is_feasible = self._run()
        self._set_options(time_limit=np.inf)
        if is_feasible and self._highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            self._set_options(mip_max_improving_sols=1)  # out of time with nothing to show: the first solution will do
            is_feasible = self._run()
        if not is_feasible:
            return None
        gap = float(self._highs.getInfo().mip_gap)
        self._highs.changeColsIntegrality(len(binaries), binaries, np.zeros(len(binaries), np.uint8))
        self.fix(is_binary, np.rint(self.values))
        return gap

    def fix(self, where: Flags, values: Floats) -> None:
        """Hold each column that is marked at its value."""
        columns = np.flatnonzero(where).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, values[columns], values[columns])

    def bound_rows(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)

    @property
    def values(self) -> Floats:
        """The value of each of the model's columns, which is the sum over its steps."""
        return sum_by_group(self._model_column, self._solution.col_value, self.model.column_count)

    @property
    def reduced_costs(self) -> Floats:
        """Each column's cost less what it earns at the duals. It has a meaning only for a column with no slope."""
        return np.array(self._solution.col_dual[: self.model.column_count], np.float64)

    @property
    def duals(self) -> Floats:
        return np.array(self._solution.row_dual, np.float64)

    def _set_options(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _load(self) -> None:
        model = self.model
        cost_offset = 0.0
        integrality = np.zeros(model.column_count, np.int32)  # every column is continuous until `search`
        status = self._highs.passModel(
            model.column_count,
            model.row_count,
            len(model.matrix.values),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            cost_offset,
            model.cost,
            model.lower,
            model.upper,
            model.row_lower,
            model.row_upper,
            model.matrix.starts.astype(np.int32),
            model.matrix.rows.astype(np.int32),
            model.matrix.values,
            integrality,
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model.")

    def _run(self) -> bool:
        """Run HiGHS once. Returns False if it proves the model infeasible."""
        self._highs.run()
        status = self._highs.getModelStatus()
        self._solution = self._highs.getSolution()
        if status in _FINISHED:
            return True
        if status in _INFEASIBLE:
            return False
        raise RuntimeError(f"HiGHS stopped with the status {self._highs.modelStatusToString(status)!r}.")

    def _refine_steps(self) -> bool:
        """Cut each step where its sloped price meets the clearing price. Returns whether any step was cut."""
        steps = np.flatnonzero(self._rise > 2 * PRICE_TOLERANCE)
        if not len(steps):
            return False
        width_mw = self._width_mw[steps]
        awarded_mw = np.array(self._solution.col_value)[steps]
        # A step's reduced cost is how far the price of its middle lies above the clearing price.
        reduced_cost = np.array(self._solution.col_dual)[steps]
        crossing_mw = width_mw * (0.5 - reduced_cost / self._rise[steps])
        crosses_inside = np.minimum(crossing_mw, width_mw - crossing_mw) * KW_PER_MW > LEAST_CUT_KW
        # A step that sets the price itself says nothing of where to cut, so it is cut all over and around its award.
        is_marginal = np.abs(reduced_cost) < PRICE_TOLERANCE
        marginal_cuts_mw = np.hstack([np.outer(width_mw, MARGINAL_CUTS), awarded_mw[:, None] + AROUND_AWARD_MW])
        cuts_mw = np.where(is_marginal[:, None], marginal_cuts_mw, crossing_mw[:, None])
        self._cut(steps[crosses_inside], cuts_mw[crosses_inside])
        return bool(crosses_inside.any())

    def _cut(self, steps: Ints, cuts_mw: Floats) -> None:
        """Cut each step at the MW in its row of `cuts_mw`, each moved to a whole kW.

        A step becomes its own first piece, and its other pieces are appended as new steps.
        """
        if not len(steps):
            return
        ends_mw = self._width_mw[steps, None]
        edges_mw = np.hstack([np.zeros_like(ends_mw), np.clip(cuts_mw, 0, ends_mw), ends_mw])
        edges_mw = np.sort(np.rint(edges_mw * KW_PER_MW)) / KW_PER_MW
        has_width = np.diff(edges_mw) > 0
        piece_counts = has_width.sum(axis=1)

        # By piece:
        step = np.repeat(steps, piece_counts)
        start_mw = edges_mw[:, :-1][has_width]
        width_mw = np.diff(edges_mw)[has_width]
        slope = self._rise[step] / self._width_mw[step]
        cost = self._cost[step] + slope * start_mw
        rise = slope * width_mw
        is_first = positions_in_groups(piece_counts) == 0
        is_later = ~is_first

        self._shorten_steps(step[is_first], rise[is_first], width_mw[is_first])
        self._append_steps(self._model_column[step[is_later]], cost[is_later], rise[is_later], width_mw[is_later])

    def _shorten_steps(self, steps: Ints, rise: Floats, width_mw: Floats) -> None:
        self._rise[steps] = rise
        self._width_mw[steps] = width_mw
        columns = steps.astype(np.int32)
        self._highs.changeColsCost(len(steps), columns, self._cost[steps] + rise / 2)
        self._highs.changeColsBounds(len(steps), columns, np.zeros_like(width_mw), width_mw)

    def _append_steps(self, model_column: Ints, cost: Floats, rise: Floats, width_mw: Floats) -> None:
        """Each new step has the same entries as the model's column that it is a part of."""
        entries = self.model.matrix.take(model_column)
        self._highs.addCols(
            len(model_column),
            cost + rise / 2,
            np.zeros_like(width_mw),
            width_mw,
            len(entries.values),
            entries.starts[:-1].astype(np.int32),
            entries.rows.astype(np.int32),
            entries.values,
        )
        self._model_column = np.append(self._model_column, model_column)
        self._cost = np.append(self._cost, cost)
        self._rise = np.append(self._rise, rise)
        self._width_mw = np.append(self._width_mw, width_mw)


@cache
def solver_version() -> str:
    return f"HiGHS {highspy.Highs().version()}"


def solve_again(solver: Solver) -> None:
    """Solve a model that is known to be feasible."""
    if not solver.solve():
        raise RuntimeError("HiGHS found its own solution infeasible.")
