"""Chooses, of all the solutions of least cost, the one in which equal offers share in proportion to their MW."""

from typing import NamedTuple

import numpy as np

from fastsettle.solver.arrays import NONE, Floats, Ints, sum_by_group
from fastsettle.solver.program import Model, Role
from fastsettle.solver.sparse import SparseMatrix

TIE_DOLLARS = 1e-6  # a reduced cost or a dual under this counts as zero
CONVERGED_MW = 1e-7
MAX_ITERATIONS = 50_000


class _TieConstraints(NamedTuple):
    """The rows that can bind the tied offers: lower <= sum(coefficient * award) <= upper.

    What all other columns add to a row has been moved into its bounds.
    """

    rows: Ints  # by entry
    offers: Ints  # by entry
    coefficients: Floats  # by entry
    lower: Floats  # by row
    upper: Floats  # by row


def share_ties(model: Model, values: Floats, reduced_costs: Floats, duals: Floats) -> Floats:
    """Among the optimal solutions, find the one with the least sum(award^2 / MW offered).

    Tied offers then get the same share of their MW, as far as their links and limits allow. The optimal solutions
    are those that move only columns with no reduced cost, and no row that has a dual.
    """
    is_flat_offer = (model.role == Role.DIVISIBLE) & (model.rise == 0) & (model.upper > 0)
    tied = np.flatnonzero(is_flat_offer & (np.abs(reduced_costs) < TIE_DOLLARS))
    constraints = _tie_constraints(model, tied, values, duals)
    awarded_mw = _proportional_awards(constraints, model.upper[tied])
    values = values.copy()
    if awarded_mw is not None:
        values[tied] = awarded_mw
    return values


def _tie_constraints(model: Model, tied: Ints, values: Floats, duals: Floats) -> _TieConstraints:
    """A row that has a dual must stay where it is. Any other may use the room that it has left."""
    matrix = _with_sums_expanded(model, tied)
    from_tied = matrix.times(values[tied], model.row_count)
    from_all = model.matrix.times(values, model.row_count)
    has_dual = np.abs(duals) > TIE_DOLLARS
    lower = from_tied + np.where(has_dual, 0, np.minimum(model.row_lower - from_all, 0))
    upper = from_tied + np.where(has_dual, 0, np.maximum(model.row_upper - from_all, 0))

    offered_mw = model.upper[tied]
    least_possible = matrix._replace(values=matrix.values.clip(None, 0)).times(offered_mw, model.row_count)
    most_possible = matrix._replace(values=matrix.values.clip(0, None)).times(offered_mw, model.row_count)
    can_bind = (least_possible < lower) | (most_possible > upper)
    is_kept = can_bind[matrix.rows]
    kept_rows, row_of_entry = np.unique(matrix.rows[is_kept], return_inverse=True)
    return _TieConstraints(
        rows=row_of_entry,
        offers=matrix.columns()[is_kept],
        coefficients=matrix.values[is_kept],
        lower=lower[kept_rows],
        upper=upper[kept_rows],
    )


def _with_sums_expanded(model: Model, columns: Ints) -> SparseMatrix:
    """Some columns of the matrix, with what each adds to a SUM column carried on to the rows that the sum is in.

    An offer adds to its settlement point's injection, for one, and through that to the flow on each line.
    """
    direct = model.matrix.take(columns)
    sum_of_entry = model.sum_column[direct.rows]
    entries_in_sums = np.flatnonzero(sum_of_entry != NONE)
    onward = model.matrix.take(sum_of_entry[entries_in_sums])
    direct_entry = entries_in_sums[onward.columns()]  # the one that each onward entry comes from
    return SparseMatrix.from_entries(
        np.append(direct.rows, onward.rows),  # in the row that defines a sum, the two parts cancel
        np.append(direct.columns(), direct.columns()[direct_entry]),
        np.append(direct.values, direct.values[direct_entry] * onward.values),
        row_count=model.row_count,
        column_count=len(columns),
    )


def _proportional_awards(constraints: _TieConstraints, offered_mw: Floats) -> Floats | None:
    """Minimise sum(award^2 / MW offered) within the constraints. Returns None if it does not converge.

    The method is Nesterov's accelerated ascent on the dual, restarted whenever it overshoots. At given duals, an
    offer is awarded the share sum(coefficient * dual) of its MW, held between 0 and 1.
    """
    rows, offers, coefficients, lower, upper = constraints
    row_count = len(lower)
    offer_count = len(offered_mw)
    # Gershgorin's bound on each row's curvature makes every step safe.
    magnitudes = np.abs(coefficients)
    offer_weights = offered_mw * sum_by_group(offers, magnitudes, offer_count)
    curvature = sum_by_group(rows, magnitudes * offer_weights[offers], row_count)

    previous_duals = np.zeros(row_count)
    trial_duals = np.zeros(row_count)
    steps_since_restart = 0
    for _ in range(MAX_ITERATIONS):
        shares = sum_by_group(offers, coefficients * trial_duals[rows], offer_count).clip(0, 1)
        awarded_mw: Floats = offered_mw * shares
        row_mw = sum_by_group(rows, coefficients * awarded_mw[offers], row_count)
        # Each row gets the dual that would bring it within its bounds, from where it would be without one.
        unconstrained_mw = row_mw - trial_duals * curvature
        duals = (unconstrained_mw.clip(lower, upper) - unconstrained_mw) / curvature
        correction_mw = (duals - trial_duals) * curvature
        if np.abs(correction_mw).max(initial=0) < CONVERGED_MW:
            return awarded_mw
        step = duals - previous_duals
        is_ascending = np.sum(correction_mw * step) > 0
        steps_since_restart = steps_since_restart + 1 if is_ascending else 0
        momentum = steps_since_restart / (steps_since_restart + 3)
        previous_duals = duals
        trial_duals = duals + step * momentum
    return None
