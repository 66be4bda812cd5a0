"""The loads and the charges of a bundle, and the sums by QSE that it adds to.

A charge is only estimated here, in floats. The estimate stands where it is so far from a half cent that the exact
share must round to the same cent. A lane with any other charge is left to the rule itself.
"""

from typing import Any, NamedTuple

import numpy as np

from fastsettle_kernels.jit import helper
from fastsettle_kernels.money import TOLERANCE
from fastsettle_kernels.risk.bundle import NO_LANES, Bundle, has_lane, lane_if, new_by_lane
from fastsettle_kernels.risk.bundled.conversions import as_integer
from fastsettle_kernels.risk.loads import DrawnLoads, drawn_units
from fastsettle_kernels.types import F64, FLOAT_NOISE, I32, I64

# Under $500 million, a float holds a whole number of millicents exactly, and TOLERANCE is less than one of them. So
# `rounded_cents` gives what `whole_cents` does. An auction that pays more in some draw is settled plainly in that one.
MOST_BUNDLED_CENTS = 5e10


class BundledTally(NamedTuple):
    """What the bundles add to the `Tally`. Each array is by QSE and draw, and starts at zero."""

    payment_cents: I64
    charge_cents: I64


class BundleBill(NamedTuple):
    """One auction's loads and cost, in each lane."""

    load: F64  # by account and lane
    total_load: F64
    cost_cents: F64  # 0 in a lane that is not to be charged here
    total_weight: F64  # what the accounts' weights are shares of
    magnified: F64  # how many times float noise is magnified, where weights of both signs cancel out
    qse_load: F64  # scratch, by QSE and lane
    cents_per_weight: F64  # scratch
    doubt_cents: F64  # scratch


def new_bundled_tally(qses: int, draws: int) -> BundledTally:
    payment_cents, charge_cents = np.zeros((2, qses, draws), np.int64)
    return BundledTally(payment_cents=payment_cents, charge_cents=charge_cents)


def new_bundle_bill(most_accounts: int, qses: int) -> BundleBill:
    total_load, cost_cents, total_weight, magnified, cents_per_weight, doubt_cents = new_by_lane(6)
    return BundleBill(
        load=new_by_lane(most_accounts),
        total_load=total_load,
        cost_cents=cost_cents,
        total_weight=total_weight,
        magnified=magnified,
        qse_load=new_by_lane(qses),
        cents_per_weight=cents_per_weight,
        doubt_cents=doubt_cents,
    )


@helper
def repeat_loads(load: F64, total_load: float, bundle: Bundle, bill: BundleBill) -> None:
    """Give every lane the loads of an auction that no draw moves."""
    for account in range(len(load)):
        bill.load[account, : bundle.size] = load[account]
    bill.total_load[:] = total_load


@helper
def draw_bundle_loads(loads: DrawnLoads, auction: int, account_qse: I32, bundle: Bundle, bill: BundleBill) -> None:
    """`draw_loads`, for each lane."""
    row = loads.row[auction]
    total_load = bill.total_load
    scale_back = bill.doubt_cents
    for lane in range(bundle.size):
        total_load[lane] = 0.0
        scale_back[lane] = loads.scale_back[bundle.first + lane, row] if len(loads.scale_back) else 1.0
    for qse in range(len(bill.qse_load)):
        base_units = loads.units[row, qse]
        units = bill.qse_load[qse]
        factors = loads.factors[bundle.first :]
        for lane in range(bundle.size):  # the look-up goes apart, so that the other loop vectorises
            units[lane] = factors[lane, qse]
        for lane in range(bundle.size):
            units[lane] = drawn_units(loads, base_units, units[lane], scale_back[lane])
            total_load[lane] += units[lane]
    for lane in range(bundle.size):
        total_load[lane] = loads.fixed_total[auction] + (total_load[lane] if loads.adds_up else 0.0)
    for account in range(len(account_qse)):
        units = bill.qse_load[account_qse[account]]
        load = bill.load[account]
        for lane in range(bundle.size):
            load[lane] = units[lane]


@helper
def add_estimated_charges(bill: BundleBill, weights: F64, account_qse: I32, bundle: Bundle, charge_cents: I64) -> Any:
    """Add cost * weight / total weight to each QSE's charges, and return the lanes that are in doubt and got none.

    `weights` is by account and lane, and `charge_cents` by QSE and draw.
    """
    cents_per_weight = bill.cents_per_weight
    doubt_cents = bill.doubt_cents  # the furthest that a share may be from its estimate's cent
    magnified = bill.magnified
    doubtful = NO_LANES
    for lane in range(bundle.size):
        cost_cents = bill.cost_cents[lane]
        rate = cost_cents / bill.total_weight[lane]
        is_usable = np.isfinite(rate) & (abs(cost_cents) * magnified[lane] < MOST_BUNDLED_CENTS)
        doubtful |= lane_if((cost_cents != 0) & (not is_usable), lane)
        cents_per_weight[lane] = rate if is_usable else 0.0
        magnified[lane] = magnified[lane] if is_usable else 0.0
        doubt_cents[lane] = 0.0

    noise = 2 * TOLERANCE + len(account_qse) * FLOAT_NOISE  # the rule's own tolerance, and the error of a sum
    for account in range(len(account_qse)):
        weight = weights[account]
        qse_cents = charge_cents[account_qse[account], bundle.first :]
        for lane in range(bundle.size):
            cents = weight[lane] * cents_per_weight[lane]
            whole = np.rint(cents)
            qse_cents[lane] += as_integer(whole)
            doubt_cents[lane] = max(doubt_cents[lane], abs(cents - whole) + abs(cents) * noise * magnified[lane])

    for lane in range(bundle.size):
        weight_noise_cents = abs(bill.cost_cents[lane]) * 4 * FLOAT_NOISE * magnified[lane]
        doubtful |= lane_if(doubt_cents[lane] + weight_noise_cents >= 0.5, lane)
        for account in range(len(account_qse) if has_lane(doubtful, lane) else 0):
            whole = np.rint(weights[account, lane] * cents_per_weight[lane])
            charge_cents[account_qse[account], bundle.first + lane] -= as_integer(whole)
    return doubtful
