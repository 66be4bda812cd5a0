"""Of all the answers of least cost, the one in which equal offers share in proportion, in whole kW."""

from typing import NamedTuple

import numpy as np

from fastsettle.solver.highs import Solver
from fastsettle.solver.program import NONE, Floats, Ints, Model, Program, Role, Sparse, totals
from fastsettle.tables.schema import KW_PER_MW

TIE_DOLLARS = 1e-6
SETTLED_MW = 1e-7
MAX_STEPS = 50_000
WHOLE_KW = 1e-3  # a value this near a whole kW is that kW
ROUNDING_SECONDS = 60.0


class _Face(NamedTuple):
    """The rows that bind the tied offers, with everything else moved into the bounds."""

    rows: Ints
    columns: Ints
    values: Floats
    lower: Floats
    upper: Floats


def shared(model: Model, values: Floats, reduced_costs: Floats, duals: Floats) -> Floats:
    """Among the optimal solutions, that with the least sum of award^2 / MW offered.

    Tied offers then get the same share of their MW, as far as their links and limits allow. The optimal solutions
    are those that move only columns with no reduced cost, and no row that has a dual.
    """
    flat = (model.role == Role.OFFER) & (model.rise == 0) & (model.upper > 0)
    tied = np.flatnonzero(flat & (np.abs(reduced_costs) < TIE_DOLLARS))
    awards = _proportional(_face(model, tied, values, duals), model.upper[tied])
    values = values.copy()
    if awards is not None:
        values[tied] = awards
    return values


def _face(model: Model, tied: Ints, values: Floats, duals: Floats) -> _Face:
    height, matrix = len(duals), _without_sums(model, tied)
    own, activity = matrix.times(values[tied], height), model.matrix.times(values, height)
    tight = np.abs(duals) > TIE_DOLLARS
    lower = own + np.where(tight, 0, np.minimum(model.row_lower - activity, 0))
    upper = own + np.where(tight, 0, np.maximum(model.row_upper - activity, 0))
    least = matrix._replace(values=matrix.values.clip(None, 0)).times(model.upper[tied], height)
    most = matrix._replace(values=matrix.values.clip(0, None)).times(model.upper[tied], height)
    kept = ((least < lower) | (most > upper))[matrix.rows]
    used, rows = np.unique(matrix.rows[kept], return_inverse=True)
    return _Face(rows, matrix.columns()[kept], matrix.values[kept], lower[used], upper[used])


def _without_sums(model: Model, columns: Ints) -> Sparse:
    """Some columns of the matrix, with what each adds to a sum carried on to the rows that the sum is in."""
    direct = model.matrix.take(columns)
    sums = model.defines[direct.rows]
    summed = np.flatnonzero(sums != NONE)
    onward = model.matrix.take(sums[summed])
    via = summed[onward.columns()]
    rows = np.append(direct.rows, onward.rows)  # in a defining row, the two parts cancel
    owners = np.append(direct.columns(), direct.columns()[via])
    values = np.append(direct.values, direct.values[via] * onward.values)
    return Sparse.of(rows, owners, values, (len(model.nudge), len(columns)))


def _proportional(face: _Face, offered: Floats) -> Floats | None:
    """Accelerated ascent on the dual, restarted whenever it overshoots. None if it does not settle."""
    rows, columns, values, lower, upper = face
    height, width = len(lower), len(offered)
    # Gershgorin's bound on each row's curvature makes every step safe.
    curvature = totals(rows, np.abs(values) * (offered * totals(columns, np.abs(values), width))[columns], height)
    last = ahead = np.zeros(height)
    run = 0
    for _ in range(MAX_STEPS):
        awards: Floats = offered * totals(columns, values * ahead[rows], width).clip(0, 1)
        free = totals(rows, values * awards[columns], height) - ahead * curvature
        duals = (free.clip(lower, upper) - free) / curvature
        pull = (duals - ahead) * curvature
        if np.abs(pull).max(initial=0) < SETTLED_MW:
            return awards
        run = run + 1 if np.sum(pull * (duals - last)) > 0 else 0
        last, ahead = duals, duals + (duals - last) * (run / (run + 3))
    return None


def in_whole_kw(model: Model, values: Floats) -> Floats:
    """Each value rounded up or down so that the rows still hold: by largest remainder, then in column order."""
    kw = values * KW_PER_MW
    rounded = np.rint(kw)
    split = np.flatnonzero((np.abs(kw - rounded) > WHOLE_KW) & (model.role != Role.SUM))
    if len(split):
        down = rounded.copy()
        down[split] = np.floor(kw[split])
        ups = _ups(model, split, down, (kw - down)[split])
        if ups is not None:
            rounded[split] = down[split] + ups
    return rounded / KW_PER_MW + 0.0


def _ups(model: Model, split: Ints, down_kw: Floats, remainders: Floats) -> Floats | None:
    program, matrix = Program(), model.matrix.take(split)
    program.columns(Role.WHOLE, 1e3 * (0.5 - remainders) + 1e-5 * np.arange(len(split)), 1.0)
    kept = ~model.loose[matrix.rows]
    used, rows = np.unique(matrix.rows[kept], return_inverse=True)
    taken = model.matrix.times(down_kw, len(model.nudge))[used]
    program.rows(*(np.rint(bound[used] * KW_PER_MW - taken) for bound in (model.row_lower, model.row_upper)))
    program.put(rows, matrix.columns()[kept], matrix.values[kept])
    solver = Solver(program.model())
    if not solver.solve():
        return None
    if np.abs(solver.values - np.rint(solver.values)).max() > 1e-6 and solver.search(0.01, ROUNDING_SECONDS) is None:
        return None
    return np.rint(solver.values)
