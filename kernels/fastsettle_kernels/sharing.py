"""Shares a cost among QSEs, to the cent.

Whole weights are shared in integers, and others in floats. Each share is then rounded to the nearest cent or, on a
balanced bill, rounded down, with a cent more for the largest remainders until the shares add up to the cost.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastsettle_kernels.jit import helper, inlined
from fastsettle_kernels.money import (
    MAX_CENTS,
    MAX_DIVISOR,
    MAX_TOLERANCE_CENTS,
    NOBODY_TO_CHARGE,
    SETTLED,
    TOLERANCE,
    TOO_LARGE,
    is_whole,
    nearest_cent,
    scaled,
    snapped,
    total_of,
)
from fastsettle_kernels.ordering import item_at, new_keys, put, select_keys
from fastsettle_kernels.types import F64, I64

_UNITS_PER_CENT = 2**52  # the remainders of shares that were worked out in floats are counted in these


class Bill(NamedTuple):
    """A cost, and where its shares go. The arrays have an entry for each QSE, in name order."""

    cost_cents: int
    balanced: bool
    charge_cents: I64
    remainders: I64  # scratch
    keys: I64  # scratch


class SharingScratch(NamedTuple):
    """Scratch for a bill. Each array is as long as the most accounts of an auction."""

    remainders: I64
    keys: I64


def new_sharing_scratch(most_accounts: int) -> SharingScratch:
    return SharingScratch(remainders=np.empty(most_accounts, np.int64), keys=new_keys(most_accounts))


class Obligations(NamedTuple):
    """What a cost is shared by: each QSE's quantity is `load / total_load * base_kw - self_supplied_kw`."""

    load: F64
    total_load: float
    base_kw: float
    self_supplied_kw: F64  # self-provided in EILS, and self-arranged in the ancillary services
    never_negative: bool
    net_kw: float  # the sum of the quantities, where some QSEs are left out; else NaN


@helper
def share_by_weight(bill: Bill, weights: F64, total_weight: float) -> int:
    """charge = cost * weight / total_weight. A balanced bill has to add up, so it goes by the weights' own sum."""
    if bill.balanced:
        total_weight = total_of(weights)
    all_whole = is_whole(total_weight)
    fits = True
    for weight in weights:
        all_whole &= is_whole(weight)
        fits &= abs(bill.cost_cents * weight) <= MAX_CENTS * abs(total_weight)
    if bill.cost_cents == 0 or total_weight == 0 or not fits:
        bill.charge_cents[:] = 0
        if bill.cost_cents == 0:
            return SETTLED
        return NOBODY_TO_CHARGE if total_weight == 0 else TOO_LARGE
    if all_whole:
        for qse in range(len(weights)):
            bill.remainders[qse] = int(weights[qse])
        _share_exactly(bill, int(total_weight))
    else:
        _share_in_floats(bill, weights, total_weight)
    return SETTLED


@helper
def share_by_obligation(bill: Bill, basis: Obligations, quantity_kw: F64) -> tuple[int, float]:
    """charge = cost * quantity / sum(quantity). Fills `quantity_kw`, and returns the outcome and that sum."""
    load = basis.load
    total_load = basis.total_load
    base_kw = basis.base_kw
    self_supplied_kw = basis.self_supplied_kw
    net_kw = basis.net_kw
    has_every_qse = np.isnan(net_kw)
    all_self_supplied_kw = 0.0
    for kw in self_supplied_kw:
        all_self_supplied_kw += abs(kw)
    if all_self_supplied_kw == 0 and (has_every_qse or net_kw == base_kw) and base_kw > 0:
        # The quantities are in proportion to the loads.
        load_sum = total_of(load) if has_every_qse else total_load
        for qse in range(len(load)):
            quantity_kw[qse] = load[qse] * base_kw / total_load
        return share_by_weight(bill, load, load_sum), base_kw * (load_sum / total_load)

    # From here on a quantity is kept times the total load, which makes it whole wherever its parts are.
    all_whole = is_whole(total_load) and is_whole(base_kw) and (has_every_qse or is_whole(net_kw))
    most_kw = base_kw + all_self_supplied_kw
    all_whole &= 2 * most_kw * total_load < MAX_DIVISOR and not abs(net_kw) > most_kw  # and they fit in 64 bits
    for qse in range(len(load)):
        all_whole &= is_whole(load[qse]) & is_whole(self_supplied_kw[qse])
    if all_whole:
        outcome, net = _share_whole_quantities(bill, basis, quantity_kw)
    else:
        for qse in range(len(load)):
            unfloored = scaled_quantity(load[qse], base_kw, self_supplied_kw[qse], total_load)
            quantity_kw[qse] = _floored(unfloored, basis.never_negative)
        net = total_of(quantity_kw) if has_every_qse else snapped(net_kw * total_load)
        outcome = share_by_weight(bill, quantity_kw, net)
    for qse in range(len(load)):
        quantity_kw[qse] /= total_load
    return outcome, snapped(net / total_load)


@inlined
def scaled_quantity(load: Any, base_kw: Any, self_supplied_kw: Any, total_load: Any) -> Any:
    """A QSE's quantity times the total load."""
    return load * base_kw - self_supplied_kw * total_load


@inlined
def _floored(quantity: Any, never_negative: bool) -> Any:
    """max(0, quantity) if `never_negative`, and else the quantity."""
    return quantity * (quantity > 0 or not never_negative)


@helper
def _share_whole_quantities(bill: Bill, basis: Obligations, quantities: F64) -> tuple[int, float]:
    """Share in integers. Fills `quantities`, each times the total load, and returns the outcome and their sum."""
    total_load = int(basis.total_load)
    base_kw = int(basis.base_kw)
    net = 0
    largest = 0
    for qse in range(len(quantities)):
        unfloored = scaled_quantity(int(basis.load[qse]), base_kw, int(basis.self_supplied_kw[qse]), total_load)
        quantity = _floored(unfloored, basis.never_negative)
        quantities[qse] = bill.remainders[qse] = quantity
        net += quantity
        largest = max(largest, abs(quantity))
    if not np.isnan(basis.net_kw):
        net = int(basis.net_kw) * total_load
    if net == 0 or abs(float(bill.cost_cents)) * largest > float(MAX_CENTS) * abs(net):
        return share_by_weight(bill, quantities, float(net)), float(net)
    _share_exactly(bill, net)
    return SETTLED, float(net)


@helper
def _share_exactly(bill: Bill, total_weight: int) -> None:
    """Share by whole weights, which come in `bill.remainders` and are replaced there by the remainders."""
    cost_cents = int(bill.cost_cents)
    divisor = abs(total_weight)
    charge_cents = bill.charge_cents
    remainders = bill.remainders
    flips_sign = (cost_cents < 0) != (total_weight < 0)
    for qse in range(len(charge_cents)):
        weight = int(remainders[qse])
        cents, remainder = scaled(abs(cost_cents), abs(weight), divisor)
        negative = (weight < 0) != flips_sign
        # A balanced bill rounds down, which is away from zero for a negative charge. Others round to the nearest.
        away_from_zero = (negative & (remainder > 0)) if bill.balanced else 2 * remainder >= divisor
        charge_cents[qse] = -(cents + int(away_from_zero)) if negative else cents + int(away_from_zero)
        remainders[qse] = divisor - remainder if negative & (remainder > 0) else remainder
    if bill.balanced:
        _balance(bill, tolerance=0)


@helper
def _share_in_floats(bill: Bill, weights: NDArray[Any], total_weight: float) -> None:
    """Share by weights that are not whole. Remainders that differ only by float noise count as equal."""
    largest_cents = 0.0
    for qse in range(len(weights)):
        cents = bill.cost_cents * weights[qse] / total_weight
        bill.charge_cents[qse] = int(np.floor(cents)) if bill.balanced else nearest_cent(cents)
        bill.remainders[qse] = int((cents - np.floor(cents)) * _UNITS_PER_CENT)
        largest_cents = max(largest_cents, abs(cents))
    if bill.balanced:
        _balance(bill, tolerance=int(min(TOLERANCE * largest_cents, MAX_TOLERANCE_CENTS) * _UNITS_PER_CENT))


@helper
def _balance(bill: Bill, tolerance: int) -> None:
    """Gives a cent more to the largest remainders until the charges add up. Equal remainders go by name."""
    charge_cents = bill.charge_cents
    remainders = bill.remainders
    keys = bill.keys
    missing_cents = int(bill.cost_cents)
    for qse in range(len(charge_cents)):
        missing_cents -= int(charge_cents[qse])
        put(keys, qse, (-int(remainders[qse]), 0, 0, qse))
    if missing_cents <= 0:
        return
    rounded_up = min(missing_cents, len(charge_cents))
    select_keys(keys, len(charge_cents), rounded_up)
    last_remainder = int(remainders[item_at(keys, rounded_up - 1)])  # the smallest that gets a cent
    for qse in range(len(charge_cents)):
        charge_cents[qse] += int(remainders[qse] > last_remainder + tolerance)
        missing_cents -= int(remainders[qse] > last_remainder + tolerance)
    for qse in range(len(charge_cents)):
        if missing_cents > 0 and abs(remainders[qse] - last_remainder) <= tolerance:
            charge_cents[qse] += 1
            missing_cents -= 1
