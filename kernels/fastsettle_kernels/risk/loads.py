"""Draws each QSE's load.

A draw is charged on the values that its own table would hold, after the same rounding and limit. So the case that is
written for a draw settles to the same cents.
"""

from typing import Any, NamedTuple

import numpy as np

from fastsettle_kernels.jit import helper, inlined
from fastsettle_kernels.money import snapped, total_of
from fastsettle_kernels.types import F64, I32, I64


class DrawnLoads(NamedTuple):
    """The table that charges go by, and what moves it in a batch of draws."""

    factors: F64  # by draw and QSE; empty if the load does not move
    scale_back: F64  # by draw and row: what keeps a fixed total; empty if the total is free
    units: F64  # by row and QSE, before any shock
    units_per_value: float
    max_value: float  # the most that the table's column may hold
    row: I64  # by auction
    fixed_total: F64  # by auction: the total load, or else 0 if it `adds_up`; NaN where it is not known
    adds_up: bool  # the total is the sum over the QSEs
    qse_units: F64  # scratch, by QSE


@inlined
def drawn_value(units: Any, factor: Any, scale_back: Any, units_per_value: float, max_value: float) -> Any:
    """A cell of the table in a draw. It takes numbers in a kernel, and whole arrays in NumPy."""
    return np.minimum(np.rint(units * factor * scale_back) / units_per_value, max_value)


@inlined
def drawn_units(loads: DrawnLoads, units: float, factor: float, scale_back: float) -> float:
    """A QSE's load in a draw, as settling reads it from the drawn table."""
    value = drawn_value(units, factor, scale_back, loads.units_per_value, loads.max_value)
    return snapped(value * loads.units_per_value)


@helper
def draw_loads(loads: DrawnLoads, auction: int, draw: int, account_qse: I32, account_load: F64) -> float:
    """Give an auction's accounts their load in one draw, and return the auction's total load."""
    row = loads.row[auction]
    base_units = loads.units[row]
    factors = loads.factors[draw]
    scale_back = loads.scale_back[draw, row] if len(loads.scale_back) else 1.0
    qse_units = loads.qse_units
    for qse in range(len(qse_units)):
        qse_units[qse] = drawn_units(loads, base_units[qse], factors[qse], scale_back)
    for account in range(len(account_load)):
        account_load[account] = qse_units[np.uint32(account_qse[account])]
    return float(loads.fixed_total[auction]) + (total_of(qse_units) if loads.adds_up else 0.0)
