"""Adds up the awards of ERS and EILS by account.

An account has two slots in each array of sums: `2 * account` for its competitive awards, and the next for those that
it self-provides.
"""

from typing import Any, NamedTuple

import numpy as np

from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import FRACTION, MAX_MILLICENTS, MILLI, WHOLE, add_exactly
from fastsettle_kernels.supply import extent
from fastsettle_kernels.types import EMPTY, F64, I32, I64, Flags

COMPETITIVE_SLOT, SELF_PROVIDED_SLOT = range(2)


class Awards(NamedTuple):
    """The awards of ERS or EILS, with an entry for each."""

    account: I32  # counted from the period's first
    self_provided: Flags
    kw: I32
    price_cents: I32
    factor: F64  # may be absent, for 1
    hours: I32  # may be absent, for the period's


@inlined
def awards_in(awards: Awards, rows: slice) -> Awards:
    return Awards(
        account=awards.account[rows],
        self_provided=awards.self_provided[rows],
        kw=awards.kw[rows],
        price_cents=awards.price_cents[rows],
        factor=awards.factor[rows],
        hours=awards.hours[rows],
    )


@inlined
def slot_of(awards: Awards, row: Any) -> np.uint64:
    return np.uint64(2 * int(awards.account[row]) + int(awards.self_provided[row]))


@inlined
def row_delivered_kw(kw: Any, factor: float) -> float:
    """An award's kW * factor. Only an offer that lost may lack a factor."""
    return float(kw * (0.0 if np.isnan(factor) else factor))


@helper
def add_kw(awards: Awards, awarded_kw: I64, delivered_kw: I64) -> None:
    """Add up each slot's awarded kW, and its delivered kW = sum(kW * factor) as an exact sum."""
    kw = awards.kw
    factors = awards.factor
    for slot in range(len(awarded_kw)):
        awarded_kw[slot] = delivered_kw[slot, WHOLE] = delivered_kw[slot, FRACTION] = 0
    for row in range(len(factors)):
        row_slot = slot_of(awards, row)
        row_kw = kw[row]
        factor = factors[row]
        awarded_kw[row_slot] += row_kw
        add_exactly(delivered_kw, row_slot, row_delivered_kw(row_kw, factor))
    if not len(factors):
        for row in range(len(kw)):
            awarded_kw[slot_of(awards, row)] += kw[row]
        for slot in range(len(awarded_kw)):
            delivered_kw[slot, WHOLE] = awarded_kw[slot]


@helper
def add_products(awards: Awards, by_price: bool, by_hours: bool, sums: I64) -> float:
    """Add up each slot's delivered kW, weighted by each competitive award's price and each award's hours if so asked.

    Returns the sum over all slots. The slots mean nothing if that passes MAX_MILLICENTS.
    """
    total = 0.0
    for slot in range(len(sums)):
        sums[slot, WHOLE] = sums[slot, FRACTION] = 0
    for row in range(len(awards.kw)):
        kw = int(awards.kw[row])
        factor = awards.factor[row] if len(awards.factor) else 1.0
        price = int(awards.price_cents[row]) if by_price and not awards.self_provided[row] else 1
        weight = price * int(awards.hours[row]) if by_hours else price
        product = float(kw) * weight * factor if kw > 0 else 0.0
        total += product
        if total > MAX_MILLICENTS:
            break
        if factor == 1:
            sums[slot_of(awards, row), WHOLE] += kw * weight
        else:
            add_exactly(sums, slot_of(awards, row), product)
    return total


@helper
def sum_given(awards: Awards, scratch_kw: I32) -> tuple[int, int, int]:
    """Sum a period's given awards, as clearing would report them.

    Returns the highest competitive price or EMPTY, the competitive kW and the self-provided kW.
    """
    stack_kw = scratch_kw[: len(awards.kw)]
    self_kw = 0
    for row in range(len(stack_kw)):
        self_kw += int(awards.kw[row]) * int(awards.self_provided[row])
        stack_kw[row] = awards.kw[row] * (not awards.self_provided[row])
    competitive_kw, _, highest_cents = extent(awards.price_cents, stack_kw)
    return highest_cents if competitive_kw > 0 else EMPTY, competitive_kw, self_kw


@kernel
def sum_all_given(
    spans: Spans, awards: Awards, scratch_kw: I32, price_cents: I64, competitive_kw: I64, self_provided_kw: I64
) -> None:
    """Fill the last three arrays with `sum_given` of each period."""
    for period in range(len(spans.starts)):
        period_awards = awards_in(awards, slice(spans.starts[period], spans.stops[period]))
        price_cents[period], competitive_kw[period], self_provided_kw[period] = sum_given(period_awards, scratch_kw)


class Rates(NamedTuple):
    """What an award is paid for each delivered MW and hour."""

    first_account: I64  # by period
    hours: I64  # by period
    as_bid: Flags  # by period
    cents: F64  # by slot, where an award is not paid its own price


class Delivered(NamedTuple):
    """What each award delivered and earned. `value_awards` fills it in."""

    awarded_mw: F64
    delivered_mw: F64  # may be absent
    dollars: F64


@kernel
def value_awards(first: int, stop: int, spans: Spans, awards: Awards, rates: Rates, delivered: Delivered) -> None:
    """Give each award its unrounded share of its QSE's payment: -delivered MW * price * hours."""
    for period in range(first, stop):
        rows = slice(spans.starts[period], spans.stops[period])
        period_awards = awards_in(awards, rows)
        slot_cents = rates.cents[2 * rates.first_account[period] :]
        awarded_mw = delivered.awarded_mw[rows]
        delivered_mw = delivered.delivered_mw[rows]
        dollars = delivered.dollars[rows]  # holds each award's price in cents until the last loop
        as_bid = rates.as_bid[period]
        period_hours = float(rates.hours[period])
        for row in range(len(dollars)):  # the look-up goes apart, so that the other loops vectorise
            dollars[row] = slot_cents[slot_of(period_awards, row)]
        for row in range(len(dollars) if as_bid else 0):
            slot_price_cents = dollars[row]
            bid_cents = np.float64(period_awards.price_cents[row])
            dollars[row] = slot_price_cents if period_awards.self_provided[row] else bid_cents
        for row in range(len(dollars)):
            awarded_mw[row] = period_awards.kw[row] / MILLI
        for row in range(len(period_awards.factor)):
            mw = awarded_mw[row]
            factor = period_awards.factor[row]
            delivered_mw[row] = mw * factor if mw > 0 else 0.0
        paid_mw = delivered_mw if len(period_awards.factor) else awarded_mw
        for row in range(len(dollars)):
            hours = np.float64(period_awards.hours[row]) if len(period_awards.hours) else period_hours
            dollars[row] = 0.0 - paid_mw[row] * dollars[row] * hours / 100
