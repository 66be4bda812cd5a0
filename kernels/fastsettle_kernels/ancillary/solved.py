"""Prices and reasons for awards that a solver made, by the same LaaR options as the stack's."""

from fastsettle_kernels.ancillary.clearing import Cleared, Plan, Won, apply_laar_options, give_reasons, highest_accepted
from fastsettle_kernels.ancillary.offers import Offers, StackScratch, offers_in
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import kernel
from fastsettle_kernels.supply import TOP_PRICE
from fastsettle_kernels.types import EMPTY, I32, I64, Flags


@kernel
def conclude_auctions(
    auctions: I64,
    by_shadow: Flags,
    spans: Spans,
    offers: Offers,
    open_kw: I32,
    plan: Plan,
    won: Won,
    cleared: Cleared,
    scratch: StackScratch,
) -> None:
    """Fill in the prices, shortfalls and statuses of the given auctions.

    `open_kw` is what each offer's link leaves it to sell. Where `by_shadow`, the price in `cleared` stands.
    """
    for auction in auctions:
        rows = slice(spans.starts[auction], spans.stops[auction])
        stack = offers_in(offers, rows)
        kw = open_kw[rows]
        awarded_kw = won.awarded_kw[rows]
        unmet_kw = int(plan.need_kw[auction])
        laar_room_kw = int(plan.laar_limit_kw[auction])
        for row in range(len(kw)):
            unmet_kw -= int(awarded_kw[row])
            laar_room_kw -= int(awarded_kw[row]) * int(stack.laar[row])

        at_laar_limit = laar_room_kw <= 0 and plan.laar_limit_kw[auction] > 0
        price_cents = int(cleared.price_cents[auction])
        laar_price_cents = EMPTY
        if not by_shadow[auction]:
            blocks_count = plan.blocks_set_price[auction]
            price_cents = highest_accepted(stack, awarded_kw, blocks_count=blocks_count, laar_only=False)
        if at_laar_limit:
            laar_price_cents = apply_laar_options(stack, kw, auction, plan, price_cents, awarded_kw, scratch)
        cleared.price_cents[auction] = price_cents
        cleared.laar_price_cents[auction] = laar_price_cents
        cleared.shortfall_kw[auction] = max(unmet_kw, 0)

        reached_cents = TOP_PRICE
        if unmet_kw <= 0:
            reached_cents = max(price_cents, highest_accepted(stack, awarded_kw, blocks_count=True, laar_only=False))
        give_reasons(stack, kw, min(reached_cents, TOP_PRICE), laar_room_kw, awarded_kw, won.status[rows])
