"""Charges for day-ahead ancillary services: DARRAMT and its kin (Nodal Protocols 4.6.4.2)."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import SETTLED, total_of
from fastsettle_kernels.sharing import Bill, Obligations, SharingScratch, share_by_obligation
from fastsettle_kernels.types import F64, I64, U8, Flags

WATTS_PER_KW = 1000.0


class ChargeTerms(NamedTuple):
    """What the cost is shared by."""

    first_account: I64  # by auction, and one more, where the last auction ends
    total_load: F64  # by auction; NaN without load or obligations, and then nothing is charged
    assigned: Flags  # by auction: its accounts' `load` is their obligation in watts
    balanced: Flags  # by auction
    given: Flags  # by auction: the market's totals came with the case
    load: F64  # by account
    self_arranged_kw: F64  # by account


class Charges(NamedTuple):
    """The charges of all auctions. `charge_auction` fills in those of the accounts, and the totals unless `given`."""

    total_payment_cents: I64  # by auction, such as PCRRAMTTOT
    total_kw: F64  # by auction: awarded and self-arranged
    net_kw: F64  # by auction: the sum of the quantities, such as DARRQTOT
    charge_cents: I64  # by account
    quantity_kw: F64  # by account, such as DARRQ


@inlined
def obligation_basis(assigned: bool, total_load: float, total_kw: float) -> tuple[float, float]:
    """The total load and the kW by which load / total load * kW is a QSE's obligation."""
    return (WATTS_PER_KW, 1.0) if assigned else (total_load, total_kw)


@helper
def charge_auction(
    auction: int, payment_cents: int, awarded_kw: int, terms: ChargeTerms, charges: Charges, scratch: SharingScratch
) -> int:
    """charge = -sum(payment) * quantity / sum(quantity), given the sums over the case's own QSEs."""
    first = terms.first_account[auction]
    stop = terms.first_account[auction + 1]
    self_arranged_kw = terms.self_arranged_kw[first:stop]
    if not terms.given[auction]:
        charges.total_payment_cents[auction] = payment_cents
        charges.total_kw[auction] = awarded_kw + total_of(self_arranged_kw)
        charges.net_kw[auction] = np.nan

    charge_cents = charges.charge_cents[first:stop]
    quantity_kw = charges.quantity_kw[first:stop]
    total_load = terms.total_load[auction]
    base_kw = charges.total_kw[auction]
    if np.isnan(total_load):
        charge_cents[:] = 0
        quantity_kw[:] = np.nan
        return SETTLED
    total_load, base_kw = obligation_basis(terms.assigned[auction], total_load, base_kw)
    bill = Bill(
        cost_cents=-int(charges.total_payment_cents[auction]),
        balanced=terms.balanced[auction],
        charge_cents=charge_cents,
        remainders=scratch.remainders[: stop - first],
        keys=scratch.keys,
    )
    obligations = Obligations(
        load=terms.load[first:stop],
        total_load=total_load,
        base_kw=base_kw,
        self_supplied_kw=self_arranged_kw,
        never_negative=False,
        net_kw=charges.net_kw[auction],
    )
    outcome, charges.net_kw[auction] = share_by_obligation(bill, obligations, quantity_kw)
    return outcome


@kernel
def charge_auctions(
    first: int,
    stop: int,
    payment_cents: I64,
    awarded_kw: I64,
    terms: ChargeTerms,
    charges: Charges,
    scratch: SharingScratch,
    outcomes: U8,
) -> None:
    for auction in range(first, stop):
        outcomes[auction] = charge_auction(
            auction, payment_cents[auction], awarded_kw[auction], terms, charges, scratch
        )
