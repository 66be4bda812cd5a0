"""EILS payments, net obligations and charges (Zonal Protocols 6.8.6 and 6.9.4.4)."""

from typing import Any, NamedTuple

import numpy as np

from fastsettle_kernels.deliveries import COMPETITIVE_SLOT, SELF_PROVIDED_SLOT, Awards, add_kw, add_products, awards_in
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import MAX_MILLICENTS, SETTLED, TOO_LARGE, cents_of, first_known, snapped, sum_of
from fastsettle_kernels.sharing import Bill, Obligations, SharingScratch, share_by_obligation
from fastsettle_kernels.types import F64, I64, U8, Flags


class EilsPayments(NamedTuple):
    """The payments of all periods. `pay_period` fills in all but `first_account` and `hours`."""

    first_account: I64  # by period, and one more, where the last period ends
    hours: I64  # by period
    payment_cents: I64  # by account: QSE_EIL
    self_delivered_kw: F64  # by account: SP
    awarded_kw: I64  # by slot
    delivered_kw: I64  # by slot, as exact sums


class EilsCharges(NamedTuple):
    """The charges of all periods. `charge_period` fills in those of the accounts, and the totals unless `given`."""

    total_load: F64  # by period; NaN without load, and then nothing is charged
    balanced: Flags  # by period
    given: Flags  # by period: the market's totals came with the case
    load: F64  # by account
    total_payment_cents: I64  # by period
    total_kw: F64  # by period: contracted MW + sum(SP)
    net_kw: F64  # by period: sum(EILO)
    charge_cents: I64  # by account: LAEIL
    obligation_kw: F64  # by account: EILO


@inlined
def delivery_factor(availability: float, event_performance: float) -> float:
    """AvailFactor * EILFactor. Both count as given, uncapped."""
    return availability * event_performance


@kernel
def delivery_factors(availability: F64, event_performance: F64, factor: F64) -> None:
    for row in range(len(factor)):
        factor[row] = delivery_factor(availability[row], event_performance[row])


@inlined
def reported_price(highest_cents: Any, given_cents: Any) -> Any:
    """EILS has no clearing price. A period shows its highest contract, or else the price in `periods`."""
    return first_known(highest_cents, given_cents)


@helper
def pay_period(period: int, awards: Awards, payments: EilsPayments, products: I64) -> int:
    """QSE_EIL = -sum(price * mw * factors * hours). `products` is scratch, with two slots for each account."""
    first = payments.first_account[period]
    stop = payments.first_account[period + 1]
    delivered_kw = payments.delivered_kw[2 * first : 2 * stop]
    add_kw(awards, payments.awarded_kw[2 * first : 2 * stop], delivered_kw)

    has_own_hours = len(awards.hours) > 0
    common_hours = 1 if has_own_hours else int(payments.hours[period])
    products = products[: 2 * (stop - first)]
    millicents = add_products(awards, by_price=True, by_hours=has_own_hours, sums=products)
    if millicents * max(common_hours, 1) > MAX_MILLICENTS:
        return TOO_LARGE
    payment_cents = payments.payment_cents[first:stop]
    self_delivered_kw = payments.self_delivered_kw[first:stop]
    for account in range(stop - first):
        payment_cents[account] = -cents_of(products, 2 * account + COMPETITIVE_SLOT, common_hours)
        self_delivered_kw[account] = snapped(sum_of(delivered_kw, 2 * account + SELF_PROVIDED_SLOT))
    return SETTLED


@helper
def charge_period(period: int, payments: EilsPayments, charges: EilsCharges, scratch: SharingScratch) -> int:
    """EILO = max(0, LRS * (contracted MW + sum(SP)) - SP), and LAEIL = -sum(QSE_EIL) * EILO / sum(EILO)."""
    first = payments.first_account[period]
    stop = payments.first_account[period + 1]
    if not charges.given[period]:
        total_cents = 0
        total_kw = 0.0
        for account in range(first, stop):
            total_cents += int(payments.payment_cents[account])
            total_kw += payments.awarded_kw[2 * account + COMPETITIVE_SLOT] + payments.self_delivered_kw[account]
        charges.total_payment_cents[period] = total_cents
        charges.total_kw[period] = total_kw
        charges.net_kw[period] = np.nan

    charge_cents = charges.charge_cents[first:stop]
    obligation_kw = charges.obligation_kw[first:stop]
    if np.isnan(charges.total_load[period]):
        charge_cents[:] = 0
        obligation_kw[:] = np.nan
        return SETTLED
    bill = Bill(
        cost_cents=-int(charges.total_payment_cents[period]),
        balanced=charges.balanced[period],
        charge_cents=charge_cents,
        remainders=scratch.remainders[: stop - first],
        keys=scratch.keys,
    )
    obligations = Obligations(
        load=charges.load[first:stop],
        total_load=charges.total_load[period],
        base_kw=charges.total_kw[period],
        self_supplied_kw=payments.self_delivered_kw[first:stop],
        never_negative=True,
        net_kw=charges.net_kw[period],
    )
    outcome, charges.net_kw[period] = share_by_obligation(bill, obligations, obligation_kw)
    return outcome


@kernel
def pay_periods(
    first: int, stop: int, spans: Spans, awards: Awards, payments: EilsPayments, products: I64, outcomes: U8
) -> None:
    for period in range(first, stop):
        period_awards = awards_in(awards, slice(spans.starts[period], spans.stops[period]))
        outcomes[period] = pay_period(period, period_awards, payments, products)


@kernel
def charge_periods(
    first: int, stop: int, payments: EilsPayments, charges: EilsCharges, scratch: SharingScratch, outcomes: U8
) -> None:
    for period in range(first, stop):
        outcomes[period] = charge_period(period, payments, charges, scratch)
