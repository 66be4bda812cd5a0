"""Rounds awards to whole kW in such a way that the needs, balances and limits still hold."""

import numpy as np

from fastsettle.solver.arrays import Floats, Ints
from fastsettle.solver.highs import Solver
from fastsettle.solver.program import Model, Program, Role
from fastsettle.tables.schema import KW_PER_MW

WHOLE_TOLERANCE_KW = 1e-3  # a value this near a whole kW is that kW

# The program that chooses which values go up. The remainders decide, and the order of the columns only breaks ties.
REMAINDER_WEIGHT = 1e3
COLUMN_ORDER_WEIGHT = 1e-5
CHOICE_TOLERANCE = 1e-6  # a choice this near to 0 or 1 needs no search
SEARCH_GAP = 0.01
SEARCH_SECONDS = 60.0


def in_whole_kw(model: Model, values: Floats) -> Floats:
    """Round each value up or down so that the rows still hold: by largest remainder, and then in column order.

    If no such rounding exists, each value goes to the nearest kW.
    """
    kw = values * KW_PER_MW
    rounded_kw = np.rint(kw)
    fractional = np.flatnonzero((np.abs(kw - rounded_kw) > WHOLE_TOLERANCE_KW) & (model.role != Role.SUM))
    if len(fractional):
        rounded_down_kw = rounded_kw.copy()
        rounded_down_kw[fractional] = np.floor(kw[fractional])
        remainders_kw = (kw - rounded_down_kw)[fractional]
        extra_kw = _choose_extra_kw(model, fractional, rounded_down_kw, remainders_kw)
        if extra_kw is not None:
            rounded_kw[fractional] = rounded_down_kw[fractional] + extra_kw
    return rounded_kw / KW_PER_MW + 0.0  # never -0.0


def _choose_extra_kw(model: Model, fractional: Ints, rounded_down_kw: Floats, remainders_kw: Floats) -> Floats | None:
    """Choose 1 kW or 0 to add to each fractional column. Returns None if no choice keeps the rows.

    For each row that is not loose: lower <= sum(entry * (kW rounded down + extra kW)) <= upper.
    """
    program = Program()
    cost = REMAINDER_WEIGHT * (0.5 - remainders_kw) + COLUMN_ORDER_WEIGHT * np.arange(len(fractional))
    program.add_columns(Role.BINARY, cost=cost, upper=1.0)

    matrix = model.matrix.take(fractional)
    is_kept = ~model.is_loose[matrix.rows]
    kept_rows, row_of_entry = np.unique(matrix.rows[is_kept], return_inverse=True)
    taken_kw = model.matrix.times(rounded_down_kw, model.row_count)[kept_rows]
    program.add_rows(
        lower=np.rint(model.row_lower[kept_rows] * KW_PER_MW - taken_kw),
        upper=np.rint(model.row_upper[kept_rows] * KW_PER_MW - taken_kw),
    )
    program.add_terms(row_of_entry, matrix.columns()[is_kept], matrix.values[is_kept])

    solver = Solver(program.model())
    if not solver.solve():
        return None
    needs_search = np.abs(solver.values - np.rint(solver.values)).max() > CHOICE_TOLERANCE
    if needs_search and solver.search(SEARCH_GAP, SEARCH_SECONDS) is None:
        return None
    return np.rint(solver.values)
