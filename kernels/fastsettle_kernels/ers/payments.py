"""ERS payments (Nodal Protocols 6.6.11.1). A pool is one service type in one period, and is settled apart."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.deliveries import COMPETITIVE_SLOT, SELF_PROVIDED_SLOT, Awards, add_kw, add_products, awards_in
from fastsettle_kernels.ers.self_provision import Providers, solve_total
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import MAX_MILLICENTS, MILLI, SETTLED, TOO_LARGE, cents_of, nearest_cent, sum_of
from fastsettle_kernels.types import EMPTY, F64, I64, U8, Flags


class ErsPeriods(NamedTuple):
    """What each period's payments go by."""

    first_pool: I64  # and one more, where the last period ends
    hours: I64
    total_load: F64  # NaN without load, and then nothing is charged
    as_bid: Flags
    most_passes: I64


class ErsPools(NamedTuple):
    """Each pool's sums over all QSEs. `pay_period` fills them in, but for those that are `given`."""

    first_account: I64  # and one more
    given: Flags  # the market's `payment_cents`, `total_kw` and mean price came with the case
    competitive_kw: F64  # COMPDELMWTOT
    payment_cents: I64  # ERSPAMTTOT
    total_kw: F64  # T, of which a QSE's self-provision limit is its share
    self_price_cents: F64  # the price at which self-provision is valued


class ErsAccounts(NamedTuple):
    """An account for each pool and QSE. `pay_period` fills in all but `load`."""

    load: F64
    competitive_cents: I64  # COMPAMT
    self_provision_cents: I64  # SPAMT
    self_delivered_kw: F64  # SPDELMW
    limit_kw: F64  # SPCUL; NaN for a QSE that does not self-provide
    awarded_kw: I64  # two slots for each
    delivered_kw: I64  # two slots for each, as exact sums


class ErsScratch(NamedTuple):
    """Scratch for a period. Each array is as long as its accounts can be, and `products` has two slots for each."""

    products: I64
    provider_load: F64


@inlined
def delivery_factor(
    test_factor: float, availability_weight: float, availability: float, event_performance: float
) -> float:
    """ERSTESTPF * (ERSAFWT * min(ERSAFCOMB, 1) + (1 - ERSAFWT) * min(ERSEPF, 1))."""
    available = np.minimum(availability, 1.0)
    performed = np.minimum(event_performance, 1.0)
    # A weight written as 0.95 is not 0.95 in binary, and 1 - weight would magnify the gap.
    event_weight = np.rint((1 - availability_weight) * 1e15) / 1e15
    weighted = available if available == performed else availability_weight * available + event_weight * performed
    return float(test_factor * weighted)


@kernel
def delivery_factors(test_factor: F64, weight: F64, availability: F64, event_performance: F64, factor: F64) -> None:
    for row in range(len(factor)):
        factor[row] = delivery_factor(test_factor[row], weight[row], availability[row], event_performance[row])


@helper
def pay_period(
    period: int,
    price_cents: int,
    awards: Awards,
    periods: ErsPeriods,
    pools: ErsPools,
    book: ErsAccounts,
    scratch: ErsScratch,
) -> int:
    """Fills in the period's pools and accounts. `awards` are its own; `price_cents` is its price or EMPTY."""
    first_pool = periods.first_pool[period]
    stop_pool = periods.first_pool[period + 1]
    first = pools.first_account[first_pool]
    stop = pools.first_account[stop_pool]
    slots = slice(2 * first, 2 * stop)
    as_bid = periods.as_bid[period]
    has_own_hours = len(awards.hours) > 0
    delivered_kw = book.delivered_kw[slots]
    products = scratch.products[: 2 * (stop - first)]
    add_kw(awards, book.awarded_kw[slots], delivered_kw)

    # What is owed to a slot is its entry in `sums`, times the hours and the price that all awards have in common.
    period_cents = 0 if price_cents == EMPTY else int(price_cents)
    common_cents = 1 if as_bid else period_cents
    common_hours = 1 if has_own_hours else int(periods.hours[period])
    sums = products if as_bid or has_own_hours else delivered_kw
    if as_bid and add_products(awards, by_price=True, by_hours=False, sums=products) > MAX_MILLICENTS:
        return TOO_LARGE
    for pool in range(first_pool, stop_pool):
        accounts = range(pools.first_account[pool] - first, pools.first_account[pool + 1] - first)
        competitive_kw = _competitive_sum(delivered_kw, accounts)
        bid_millicents = _competitive_sum(sums, accounts)  # read only where awards are paid as bid
        _value_self_provision(pool, period_cents, as_bid, competitive_kw, bid_millicents, pools)
    if has_own_hours and add_products(awards, by_price=as_bid, by_hours=True, sums=products) > MAX_MILLICENTS:
        return TOO_LARGE

    for pool in range(first_pool, stop_pool):
        first_of_pool = pools.first_account[pool]
        stop_of_pool = pools.first_account[pool + 1]
        pool_book = accounts_in(book, first_of_pool, stop_of_pool)
        pool_sums = sums[2 * (first_of_pool - first) : 2 * (stop_of_pool - first)]
        _limit_self_provision(pool, periods.total_load[period], periods.most_passes[period], pools, pool_book, scratch)
        self_price_cents = pools.self_price_cents[pool]
        outcome, payment_cents = _pay_pool(pool_book, pool_sums, common_hours, common_cents, self_price_cents)
        if outcome != SETTLED:
            return outcome
        if not pools.given[pool]:
            pools.payment_cents[pool] = payment_cents
    return SETTLED


@inlined
def accounts_in(book: ErsAccounts, first: int, stop: int) -> ErsAccounts:
    return ErsAccounts(
        load=book.load[first:stop],
        competitive_cents=book.competitive_cents[first:stop],
        self_provision_cents=book.self_provision_cents[first:stop],
        self_delivered_kw=book.self_delivered_kw[first:stop],
        limit_kw=book.limit_kw[first:stop],
        awarded_kw=book.awarded_kw[2 * first : 2 * stop],
        delivered_kw=book.delivered_kw[2 * first : 2 * stop],
    )


@helper
def _competitive_sum(sums: I64, accounts: range) -> float:
    total = 0.0
    for account in accounts:
        total += sum_of(sums, 2 * account + COMPETITIVE_SLOT)
    return total


@inlined
def _value_self_provision(
    pool: int, price_cents: int, as_bid: bool, delivered_kw: float, bid_millicents: float, pools: ErsPools
) -> None:
    """Value self-provision at the clearing price or, if paid as bid, at the mean competitive price by delivered MW."""
    pools.competitive_kw[pool] = delivered_kw
    if not as_bid:
        pools.self_price_cents[pool] = price_cents
    elif not pools.given[pool]:
        pools.self_price_cents[pool] = bid_millicents / delivered_kw if delivered_kw > 0 else 0.0


@helper
def _limit_self_provision(
    pool: int, total_load: float, most_passes: int, pools: ErsPools, book: ErsAccounts, scratch: ErsScratch
) -> None:
    """Fill in a pool's SPDELMW and SPCUL = LRS * T. `book` holds the pool's own accounts."""
    provider_load = scratch.provider_load[: len(book.load)]
    provider_count = 0
    for qse in range(len(book.load)):
        provides = book.awarded_kw[2 * qse + SELF_PROVIDED_SLOT] > 0
        provider_count += int(provides)
        provider_load[qse] = book.load[qse] if provides else 0.0
        book.self_delivered_kw[qse] = sum_of(book.delivered_kw, 2 * qse + SELF_PROVIDED_SLOT)
    if not pools.given[pool]:
        total_kw = pools.competitive_kw[pool]
        if provider_count > 0:
            providers = Providers(load=provider_load, delivered=book.self_delivered_kw)
            total_kw, _ = solve_total(total_kw, providers, total_load, most_passes)
        pools.total_kw[pool] = total_kw
    kw_per_load = limit_per_load(pools.total_kw[pool], total_load)
    for qse in range(len(book.load)):
        provides = book.awarded_kw[2 * qse + SELF_PROVIDED_SLOT] > 0
        book.limit_kw[qse] = book.load[qse] * kw_per_load if provides else np.nan


@inlined
def limit_per_load(total_kw: float, total_load: float) -> float:
    """SPCUL for each unit of a QSE's load. Where T is 0, the load may be unknown."""
    return total_kw / total_load if total_kw != 0 else 0.0


@inlined
def limited_millicents(delivered_kw: float, hours: float, price_cents: float, part: float) -> float:
    """What self-provision earns, where only a part of it is paid."""
    return delivered_kw * hours * price_cents * part


@inlined
def paid_part(limit_kw: float, delivered_kw: float) -> float:
    """The part of a QSE's self-provision that is paid: min(1, SPCUL / SPDELMW)."""
    return limit_kw / delivered_kw if limit_kw < delivered_kw else 1.0


@helper
def _pay_pool(book: ErsAccounts, sums: I64, hours: int, price_cents: int, self_price_cents: float) -> tuple[int, int]:
    """COMPAMT = -sum(price * delivered * hours); SPAMT = -price * min(SPCUL, SPDELMW) * hours.

    Returns the outcome, and the sum of both over the QSEs.
    """
    payment_cents = 0
    pool_millicents = 0.0  # in floats, to see an overflow before it happens
    for qse in range(len(book.load)):
        competitive_slot = 2 * qse + COMPETITIVE_SLOT
        self_provided_slot = 2 * qse + SELF_PROVIDED_SLOT
        pool_millicents += sum_of(sums, competitive_slot) * price_cents * hours
        if pool_millicents > MAX_MILLICENTS:
            return TOO_LARGE, 0
        competitive_cents = cents_of(sums, competitive_slot, price_cents * hours)
        self_provision_cents = 0
        if book.self_delivered_kw[qse] > 0:
            part = paid_part(book.limit_kw[qse], book.self_delivered_kw[qse])
            millicents = limited_millicents(sum_of(sums, self_provided_slot), hours, self_price_cents, part)
            pool_millicents += millicents
            if not pool_millicents <= MAX_MILLICENTS:  # NaN too
                return TOO_LARGE, 0
            if part == 1 and self_price_cents == np.floor(self_price_cents):  # integers can do it exactly
                self_provision_cents = cents_of(sums, self_provided_slot, int(self_price_cents) * hours)
            else:
                self_provision_cents = nearest_cent(millicents / MILLI)
        book.competitive_cents[qse] = -competitive_cents
        book.self_provision_cents[qse] = -self_provision_cents
        payment_cents -= competitive_cents + self_provision_cents
    return SETTLED, payment_cents


@kernel
def pay_periods(
    first: int,
    stop: int,
    spans: Spans,
    price_cents: I64,
    awards: Awards,
    periods: ErsPeriods,
    pools: ErsPools,
    book: ErsAccounts,
    scratch: ErsScratch,
    outcomes: U8,
) -> None:
    for period in range(first, stop):
        period_awards = awards_in(awards, slice(spans.starts[period], spans.stops[period]))
        outcomes[period] = pay_period(period, price_cents[period], period_awards, periods, pools, book, scratch)


@kernel
def slot_prices(pools: ErsPools, book: ErsAccounts, cents: F64) -> None:
    """Fill `cents` with what each slot's awards were paid for a delivered MW and hour, unless they were paid as bid."""
    for pool in range(len(pools.given)):
        price_cents = pools.self_price_cents[pool]
        for account in range(pools.first_account[pool], pools.first_account[pool + 1]):
            cents[2 * account + COMPETITIVE_SLOT] = price_cents
            part = paid_part(book.limit_kw[account], book.self_delivered_kw[account])
            cents[2 * account + SELF_PROVIDED_SLOT] = price_cents * part
