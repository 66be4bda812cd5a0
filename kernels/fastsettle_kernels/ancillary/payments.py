"""Payments for day-ahead ancillary services: PCRRAMT and its kin (Nodal Protocols 4.6.4.1)."""

from typing import Any, NamedTuple

import numpy as np

from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import MAX_MILLICENTS, SETTLED, TOO_LARGE, UNPRICED, first_known, whole_cents
from fastsettle_kernels.types import EMPTY, I32, I64, U8, Flags

NON_LAAR_SLOT, LAAR_SLOT = range(2)  # of an account's two sums of awarded kW


class Sales(NamedTuple):
    """The awards to pay for, with an entry for each."""

    account: I32  # counted from the auction's first
    laar: Flags
    kw: I32


class Prices(NamedTuple):
    """The prices that each auction pays."""

    price_cents: I64
    laar_price_cents: I64  # EMPTY where LaaR is paid the MCPC


class Payments(NamedTuple):
    """The payments of all auctions. `pay_auction` fills in all but `first_account`."""

    first_account: I64  # by auction, and one more, where the last auction ends
    awarded_kw: I64  # two slots for each account: PCRRGEN, then PCRRLUFR
    payment_cents: I64  # by account
    total_awarded_kw: I64  # by auction
    total_payment_cents: I64  # by auction


@inlined
def prices_paid(prices: Prices, auction: int) -> tuple[int, int]:
    """What all but LaaR are paid, and what LaaR is paid."""
    price_cents = int(prices.price_cents[auction])
    return price_cents, first_known(int(prices.laar_price_cents[auction]), price_cents)


@inlined
def earned_millicents(other_kw: Any, price_cents: Any, laar_kw: Any, laar_price_cents: Any) -> Any:
    """What a QSE's awards earn, before it is rounded."""
    return other_kw * price_cents + laar_kw * laar_price_cents


@inlined
def sale_slot(sales: Sales, row: Any) -> np.uint64:
    """Which of the auction's sums an award goes to. It is unsigned, so that no index can wrap."""
    return np.uint64(2 * int(sales.account[row]) + int(sales.laar[row]))


@helper
def pay_auction(auction: int, sales: Sales, prices: Prices, payments: Payments) -> int:
    """payment = -sum(awarded MW * price paid), rounded once for each QSE. `sales` are the auction's own."""
    first = payments.first_account[auction]
    stop = payments.first_account[auction + 1]
    awarded_kw = payments.awarded_kw[2 * first : 2 * stop]
    payment_cents = payments.payment_cents[first:stop]
    awarded_kw[:] = 0
    for row in range(len(sales.kw)):
        awarded_kw[sale_slot(sales, row)] += sales.kw[row]

    other_kw = laar_kw = 0
    for account in range(len(payment_cents)):
        other_kw += int(awarded_kw[2 * account + NON_LAAR_SLOT])
        laar_kw += int(awarded_kw[2 * account + LAAR_SLOT])
    price_cents, laar_price_cents = prices_paid(prices, auction)
    if (price_cents == EMPTY and other_kw > 0) or (laar_price_cents == EMPTY and laar_kw > 0):
        return UNPRICED
    if float(other_kw) * abs(price_cents) + float(laar_kw) * abs(laar_price_cents) > MAX_MILLICENTS:
        return TOO_LARGE

    total_cents = 0
    for account in range(len(payment_cents)):
        account_other_kw = int(awarded_kw[2 * account + NON_LAAR_SLOT])
        account_laar_kw = int(awarded_kw[2 * account + LAAR_SLOT])
        millicents = earned_millicents(account_other_kw, price_cents, account_laar_kw, laar_price_cents)
        payment_cents[account] = -whole_cents(millicents)
        total_cents += int(payment_cents[account])
    payments.total_awarded_kw[auction] = other_kw + laar_kw
    payments.total_payment_cents[auction] = total_cents
    return SETTLED


@kernel
def pay_auctions(
    first: int, stop: int, spans: Spans, sales: Sales, prices: Prices, payments: Payments, outcomes: U8
) -> None:
    for auction in range(first, stop):
        rows = slice(spans.starts[auction], spans.stops[auction])
        auction_sales = Sales(account=sales.account[rows], laar=sales.laar[rows], kw=sales.kw[rows])
        outcomes[auction] = pay_auction(auction, auction_sales, prices, payments)
