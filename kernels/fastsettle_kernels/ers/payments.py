"""ERS payments (Nodal Protocols 6.6.11.1). A pool is one service type in one period, and is settled apart."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.deliveries import Awards, add_kw, add_products, awards_in
from fastsettle_kernels.ers.self_provision import Providers, solve_total
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import MAX_MILLICENTS, MILLI, SETTLED, TOO_LARGE, cents_of, nearest_cent, sum_of
from fastsettle_kernels.types import EMPTY, F64, I64, U8, Flags


class ErsPeriods(NamedTuple):
    """An entry for each period."""

    first_pool: I64  # and one more, where the last period ends
    hours: I64
    total_load: F64  # NaN without load, and then nothing is charged
    as_bid: Flags
    most_passes: I64


class ErsPools(NamedTuple):
    """An entry for each pool. Where `given`, the last three are the market's totals; else they are filled in."""

    first_account: I64  # and one more
    given: Flags
    competitive_kw: F64  # C
    payment_cents: I64  # ERSPAMTTOT
    total_kw: F64  # T
    self_price_cents: F64


class ErsAccounts(NamedTuple):
    """An entry for each pool and QSE. All but `load` are filled in."""

    load: F64
    competitive_cents: I64  # COMPAMT
    self_provision_cents: I64  # SPAMT
    self_delivered_kw: F64  # SPDELMW
    limit_kw: F64  # SPCUL; NaN for a QSE that does not self-provide
    awarded_kw: I64  # two slots for each
    delivered_kw: I64  # two slots for each, as exact sums


class ErsScratch(NamedTuple):
    """Each as long as the most accounts of a period; `products` has two slots for each."""

    products: I64
    provider_load: F64


@inlined
def delivery_factor(
    test_factor: float, availability_weight: float, availability: float, event_performance: float
) -> float:
    """ERSTESTPF * (ERSAFWT * min(ERSAFCOMB, 1) + (1 - ERSAFWT) * min(ERSEPF, 1))."""
    available, performed = np.minimum(availability, 1.0), np.minimum(event_performance, 1.0)
    # A weight written as 0.95 is not 0.95 in binary, and 1 - weight would magnify the gap.
    rest = np.rint((1 - availability_weight) * 1e15) / 1e15
    return float(
        test_factor * (available if available == performed else availability_weight * available + rest * performed)
    )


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
    work: ErsScratch,
) -> int:
    """Fills in the period's pools and accounts. `awards` are its own; `price_cents` is its price or EMPTY."""
    first_pool, stop_pool = periods.first_pool[period], periods.first_pool[period + 1]
    first, stop = pools.first_account[first_pool], pools.first_account[stop_pool]
    slots, as_bid, own_hours = slice(2 * first, 2 * stop), periods.as_bid[period], len(awards.hours) > 0
    delivered, products = book.delivered_kw[slots], work.products[: 2 * (stop - first)]
    add_kw(awards, book.awarded_kw[slots], delivered)

    # What is owed to a slot is its entry in `sums`, times the hours and the price that all awards have in common.
    price, hours = 0 if price_cents == EMPTY else int(price_cents), 1 if own_hours else int(periods.hours[period])
    sums = products if as_bid or own_hours else delivered
    if as_bid and add_products(awards, True, False, products) > MAX_MILLICENTS:
        return TOO_LARGE
    for pool in range(first_pool, stop_pool):
        accounts = range(pools.first_account[pool] - first, pools.first_account[pool + 1] - first)
        _value_self_provision(
            pool, price, as_bid, _competitive(delivered, accounts), _competitive(sums, accounts), pools
        )
    if own_hours and add_products(awards, as_bid, True, products) > MAX_MILLICENTS:
        return TOO_LARGE

    for pool in range(first_pool, stop_pool):
        own = accounts_in(book, pools.first_account[pool], pools.first_account[pool + 1])
        own_sums = sums[2 * (pools.first_account[pool] - first) : 2 * (pools.first_account[pool + 1] - first)]
        _limit_self_provision(pool, periods.total_load[period], periods.most_passes[period], pools, own, work)
        outcome, payment_cents = _pay_pool(own, own_sums, hours, 1 if as_bid else price, pools.self_price_cents[pool])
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
def _competitive(sums: I64, accounts: range) -> float:
    total = 0.0
    for account in accounts:
        total += sum_of(sums, 2 * account)
    return total


@inlined
def _value_self_provision(
    pool: int, price_cents: int, as_bid: bool, delivered_kw: float, bid_millicents: float, pools: ErsPools
) -> None:
    """At the clearing price; or, paid as bid, at the mean competitive price weighted by delivered MW."""
    pools.competitive_kw[pool] = delivered_kw
    if not as_bid:
        pools.self_price_cents[pool] = price_cents
    elif not pools.given[pool]:
        pools.self_price_cents[pool] = bid_millicents / delivered_kw if delivered_kw > 0 else 0.0


@helper
def _limit_self_provision(
    pool: int, total_load: float, most_passes: int, pools: ErsPools, own: ErsAccounts, work: ErsScratch
) -> None:
    provider_load, providers = work.provider_load[: len(own.load)], 0
    for qse in range(len(own.load)):
        provides = own.awarded_kw[2 * qse + 1] > 0
        providers += int(provides)
        provider_load[qse] = own.load[qse] if provides else 0.0
        own.self_delivered_kw[qse] = sum_of(own.delivered_kw, 2 * qse + 1)
    if not pools.given[pool]:
        total_kw = pools.competitive_kw[pool]
        if providers > 0:
            total_kw, _ = solve_total(
                total_kw, Providers(provider_load, own.self_delivered_kw), total_load, most_passes
            )
        pools.total_kw[pool] = total_kw
    per_load = pools.total_kw[pool] / total_load if pools.total_kw[pool] != 0 else 0.0  # the load may be unknown
    for qse in range(len(own.load)):
        own.limit_kw[qse] = own.load[qse] * per_load if own.awarded_kw[2 * qse + 1] > 0 else np.nan


@inlined
def paid_part(limit_kw: float, delivered_kw: float) -> float:
    """min(1, SPCUL / SPDELMW)."""
    return limit_kw / delivered_kw if limit_kw < delivered_kw else 1.0


@helper
def _pay_pool(own: ErsAccounts, sums: I64, hours: int, price_cents: int, self_price_cents: float) -> tuple[int, int]:
    """COMPAMT = -sum(price * delivered * hours); SPAMT = -price * min(SPCUL, SPDELMW) * hours.

    Returns the outcome, and the sum of both over the QSEs.
    """
    payment, size = 0, 0.0
    for qse in range(len(own.load)):
        size += sum_of(sums, 2 * qse) * price_cents * hours
        if size > MAX_MILLICENTS:
            return TOO_LARGE, 0
        competitive, self_provision = cents_of(sums, 2 * qse, price_cents * hours), 0
        if own.self_delivered_kw[qse] > 0:
            part = paid_part(own.limit_kw[qse], own.self_delivered_kw[qse])
            millicents = sum_of(sums, 2 * qse + 1) * hours * self_price_cents * part
            size += millicents
            if not size <= MAX_MILLICENTS:
                return TOO_LARGE, 0
            if part == 1 and self_price_cents == np.floor(self_price_cents):
                self_provision = cents_of(sums, 2 * qse + 1, int(self_price_cents) * hours)
            else:
                self_provision = nearest_cent(millicents / MILLI)
        own.competitive_cents[qse], own.self_provision_cents[qse] = -competitive, -self_provision
        payment -= competitive + self_provision
    return SETTLED, payment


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
    work: ErsScratch,
    outcomes: U8,
) -> None:
    for period in range(first, stop):
        own = awards_in(awards, slice(spans.starts[period], spans.stops[period]))
        outcomes[period] = pay_period(period, price_cents[period], own, periods, pools, book, work)


@kernel
def slot_prices(pools: ErsPools, book: ErsAccounts, cents: F64) -> None:
    """What each slot's awards were paid for a delivered MW and hour, unless as bid."""
    for pool in range(len(pools.given)):
        price = pools.self_price_cents[pool]
        for account in range(pools.first_account[pool], pools.first_account[pool + 1]):
            cents[2 * account] = price
            cents[2 * account + 1] = price * paid_part(book.limit_kw[account], book.self_delivered_kw[account])
