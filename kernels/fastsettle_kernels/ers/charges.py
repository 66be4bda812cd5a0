"""The ERS charge, LAERSAMT (Nodal Protocols 6.6.11.2)."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.ers.payments import ErsPeriods, ErsPools
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import SETTLED
from fastsettle_kernels.sharing import Bill, SharingScratch, share_by_weight
from fastsettle_kernels.types import F64, I64, U8, Flags


class ErsCharges(NamedTuple):
    """The charges of all periods, and the load that they go by."""

    balanced: Flags  # by period
    load: F64  # by account
    charge_cents: I64  # by account, filled in


@helper
def charge_period(
    period: int, periods: ErsPeriods, pools: ErsPools, charges: ErsCharges, scratch: SharingScratch
) -> int:
    """LAERSAMT = -ERSLRS * ERSPAMTTOT, for each service type of the period."""
    outcome = SETTLED
    for pool in range(periods.first_pool[period], periods.first_pool[period + 1]):
        outcome = max(outcome, charge_pool(period, pool, periods, pools, charges, scratch))
    return outcome


@inlined
def charge_pool(
    period: int, pool: int, periods: ErsPeriods, pools: ErsPools, charges: ErsCharges, scratch: SharingScratch
) -> int:
    total_load = periods.total_load[period]
    first = pools.first_account[pool]
    stop = pools.first_account[pool + 1]
    bill = Bill(
        cost_cents=0 if np.isnan(total_load) else -int(pools.payment_cents[pool]),
        balanced=charges.balanced[period],
        charge_cents=charges.charge_cents[first:stop],
        remainders=scratch.remainders[: stop - first],
        keys=scratch.keys,
    )
    return share_by_weight(bill, charges.load[first:stop], total_load)


@kernel
def charge_periods(
    first: int,
    stop: int,
    periods: ErsPeriods,
    pools: ErsPools,
    charges: ErsCharges,
    scratch: SharingScratch,
    outcomes: U8,
) -> None:
    for period in range(first, stop):
        outcomes[period] = charge_period(period, periods, pools, charges, scratch)
