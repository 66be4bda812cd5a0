"""Shares a cost among QSEs, to the cent."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastsettle_kernels.jit import helper, inlined
from fastsettle_kernels.money import (
    MAX_CENTS,
    MAX_DIVISOR,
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

_ONE = 2**52  # a whole cent, among the remainders of shares that are not exact


class Bill(NamedTuple):
    """A cost, and where its shares go. The arrays have an entry for each QSE, in name order."""

    cost_cents: int
    balanced: bool
    charge_cents: I64
    remainders: I64  # scratch
    keys: I64  # scratch


class SharingScratch(NamedTuple):
    """Each as long as the most accounts of an auction."""

    remainders: I64
    keys: I64


def new_sharing_scratch(most_accounts: int) -> SharingScratch:
    return SharingScratch(remainders=np.empty(most_accounts, np.int64), keys=new_keys(most_accounts))


class Obligations(NamedTuple):
    """Each QSE's quantity is `load / total_load * base_kw - own_kw`."""

    load: F64
    total_load: float
    base_kw: float
    own_kw: F64
    never_negative: bool
    net_kw: float  # the sum of the quantities, where some QSEs are left out; else NaN


@helper
def share_by_weight(bill: Bill, weights: F64, total_weight: float) -> int:
    """charge = cost * weight / total_weight. A balanced bill has to add up, so it goes by the weights' own sum."""
    if bill.balanced:
        total_weight = total_of(weights)
    whole, fits = is_whole(total_weight), True
    for weight in weights:
        whole &= is_whole(weight)
        fits &= abs(bill.cost_cents * weight) <= MAX_CENTS * abs(total_weight)
    if bill.cost_cents == 0 or total_weight == 0 or not fits:
        bill.charge_cents[:] = 0
        return SETTLED if bill.cost_cents == 0 else NOBODY_TO_CHARGE if total_weight == 0 else TOO_LARGE
    if whole:
        for qse in range(len(weights)):
            bill.remainders[qse] = int(weights[qse])
        _share_exactly(bill, int(total_weight))
    else:
        _share_nearly(bill, weights, total_weight)
    return SETTLED


@helper
def share_by_obligation(bill: Bill, basis: Obligations, quantity_kw: F64) -> tuple[int, float]:
    """charge = cost * quantity / sum(quantity). Fills `quantity_kw`, and returns the outcome and that sum."""
    load, total_load, base_kw, own_kw, never_negative, net_kw = basis
    own_total = 0.0
    for kw in own_kw:
        own_total += abs(kw)
    if own_total == 0 and (np.isnan(net_kw) or net_kw == base_kw) and base_kw > 0:  # the quantities go as the loads
        load_sum = total_of(load) if np.isnan(net_kw) else total_load
        for qse in range(len(load)):
            quantity_kw[qse] = load[qse] * base_kw / total_load
        return share_by_weight(bill, load, load_sum), base_kw * (load_sum / total_load)

    # Quantities times the total load are whole wherever their parts are.
    whole = is_whole(total_load) and is_whole(base_kw) and (np.isnan(net_kw) or is_whole(net_kw))
    whole &= 2 * (base_kw + own_total) * total_load < MAX_DIVISOR and not abs(net_kw) > base_kw + own_total
    for qse in range(len(load)):
        whole &= is_whole(load[qse]) & is_whole(own_kw[qse])
    if whole:
        outcome, net = _share_whole_quantities(bill, basis, quantity_kw)
    else:
        for qse in range(len(load)):
            quantity_kw[qse] = _floored(load[qse] * base_kw - own_kw[qse] * total_load, never_negative)
        net = total_of(quantity_kw) if np.isnan(net_kw) else snapped(net_kw * total_load)
        outcome = share_by_weight(bill, quantity_kw, net)
    for qse in range(len(load)):
        quantity_kw[qse] /= total_load
    return outcome, snapped(net / total_load)


@inlined
def _floored(quantity: Any, never_negative: bool) -> Any:
    return quantity * (quantity > 0 or not never_negative)


@helper
def _share_whole_quantities(bill: Bill, basis: Obligations, quantities: F64) -> tuple[int, float]:
    total_load, base_kw, net, largest = int(basis.total_load), int(basis.base_kw), 0, 0
    for qse in range(len(quantities)):
        quantity = _floored(int(basis.load[qse]) * base_kw - int(basis.own_kw[qse]) * total_load, basis.never_negative)
        quantities[qse] = bill.remainders[qse] = quantity
        net, largest = net + quantity, max(largest, abs(quantity))
    if not np.isnan(basis.net_kw):
        net = int(basis.net_kw) * total_load
    if net == 0 or abs(float(bill.cost_cents)) * largest > float(MAX_CENTS) * abs(net):
        return share_by_weight(bill, quantities, float(net)), float(net)
    _share_exactly(bill, net)
    return SETTLED, float(net)


@helper
def _share_exactly(bill: Bill, total_weight: int) -> None:
    """The weights come in `bill.remainders`."""
    cost, divisor = int(bill.cost_cents), abs(total_weight)
    charges, remainders, flipped = bill.charge_cents, bill.remainders, (cost < 0) != (total_weight < 0)
    for qse in range(len(charges)):
        weight = int(remainders[qse])
        cents, remainder = scaled(abs(cost), abs(weight), divisor)
        negative = (weight < 0) != flipped
        further = (negative & (remainder > 0)) if bill.balanced else 2 * remainder >= divisor
        charges[qse] = -(cents + int(further)) if negative else cents + int(further)
        remainders[qse] = divisor - remainder if negative & (remainder > 0) else remainder
    if bill.balanced:
        _balance(bill, 0)


@helper
def _share_nearly(bill: Bill, weights: NDArray[Any], total_weight: float) -> None:
    largest = 0.0
    for qse in range(len(weights)):
        cents = bill.cost_cents * weights[qse] / total_weight
        bill.charge_cents[qse] = int(np.floor(cents)) if bill.balanced else nearest_cent(cents)
        bill.remainders[qse] = int((cents - np.floor(cents)) * _ONE)
        largest = max(largest, abs(cents))
    if bill.balanced:
        _balance(bill, int(min(TOLERANCE * largest, 0.25) * _ONE))


@helper
def _balance(bill: Bill, tolerance: int) -> None:
    """Gives a cent more to the largest remainders until the charges add up. Equal remainders go by name."""
    charges, remainders, keys, missing = bill.charge_cents, bill.remainders, bill.keys, int(bill.cost_cents)
    for qse in range(len(charges)):
        missing -= int(charges[qse])
        put(keys, qse, (-int(remainders[qse]), 0, 0, qse))
    if missing <= 0:
        return
    select_keys(keys, len(charges), min(missing, len(charges)))
    edge = int(remainders[item_at(keys, min(missing, len(charges)) - 1)])
    for qse in range(len(charges)):
        charges[qse] += int(remainders[qse] > edge + tolerance)
        missing -= int(remainders[qse] > edge + tolerance)
    for qse in range(len(charges)):
        if missing > 0 and abs(remainders[qse] - edge) <= tolerance:
            charges[qse] += 1
            missing -= 1
