"""What each ancillary award earns. Only the table `awards` shows it, so it is worked out apart from the payments."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.ancillary.payments import Prices, Sales, prices_paid
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import inlined, kernel
from fastsettle_kernels.money import MILLI
from fastsettle_kernels.types import F64

MILLICENTS_PER_DOLLAR = 100 * MILLI


class Earned(NamedTuple):
    """Each award's MW, and its unrounded share of its QSE's payment."""

    mw: F64
    dollars: F64


@kernel
def value_auctions(first: int, stop: int, spans: Spans, sales: Sales, prices: Prices, earned: Earned) -> None:
    """Give each award of some auctions its MW, and its unrounded share of its QSE's payment."""
    for auction in range(first, stop):
        rows = slice(spans.starts[auction], spans.stops[auction])
        auction_sales = Sales(account=sales.account[rows], laar=sales.laar[rows], kw=sales.kw[rows])
        auction_earned = Earned(mw=earned.mw[rows], dollars=earned.dollars[rows])
        price_cents, laar_price_cents = prices_paid(prices, auction)
        # The prices become floats here, since few processors convert 64-bit integers in vectors.
        _value_sales(auction_sales, float(price_cents), float(laar_price_cents), auction_earned)


@inlined
def _value_sales(sales: Sales, price_cents: float, laar_price_cents: float, earned: Earned) -> None:
    for row in range(len(earned.mw)):
        kw = np.float64(sales.kw[row])
        paid_cents = laar_price_cents if sales.laar[row] else price_cents
        earned.mw[row] = kw / MILLI
        earned.dollars[row] = (0.0 - kw * paid_cents) / MILLICENTS_PER_DOLLAR
