"""What each ancillary award earns. Only the table `awards` shows it, so it is worked out apart from the payments."""

from fastsettle_kernels.ancillary.payments import Earned, Prices, Sales, _prices_paid, _value_sales
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import kernel


@kernel
def value_auctions(first: int, stop: int, spans: Spans, sales: Sales, prices: Prices, earned: Earned) -> None:
    """Give each award of some auctions its MW, and its unrounded share of its QSE's payment."""
    for auction in range(first, stop):
        rows = slice(spans.starts[auction], spans.stops[auction])
        auction_sales = Sales(account=sales.account[rows], laar=sales.laar[rows], kw=sales.kw[rows])
        auction_earned = Earned(mw=earned.mw[rows], dollars=earned.dollars[rows])
        price_cents, laar_price_cents = _prices_paid(prices, auction)
        _value_sales(auction_sales, float(price_cents), float(laar_price_cents), auction_earned)
