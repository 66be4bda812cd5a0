"""Goes up one auction's prices until the need is met (Zonal Protocols 6.6.3.1), without sorting the stack."""

import numpy as np

from fastsettle_kernels.ancillary.level import clear_level
from fastsettle_kernels.ancillary.offers import Offers, StackScratch
from fastsettle_kernels.jit import helper
from fastsettle_kernels.ordering import item_at, put, sort_keys
from fastsettle_kernels.supply import MAX_INT32, TOP_PRICE, any_set, price_reaching, rows_between
from fastsettle_kernels.types import EMPTY, I32, I64

ROUNDS_BEFORE_SORTING = 8  # each skipped block can cost a round over all offers, which would be quadratic


@helper
def walk_stack(
    offers: Offers, kw: I32, need_kw: int, laar_room_kw: int, awarded_kw: I32, scratch: StackScratch
) -> tuple[int, int, int]:
    """Award offers from the cheapest up, where `kw` is what each has to sell.

    Returns the need and the room under the LaaR limit that are left, and the last price reached.

    Each round finds the first price at which the need or the LaaR limit binds. All that is cheaper is awarded whole.
    """
    price_cents = offers.price_cents
    open_kw = scratch.open_kw[: len(kw)]
    laar_kw = scratch.laar_kw[: len(kw)]
    awarded_kw[:] = 0
    reached_cents = EMPTY
    rounds = 0
    while need_kw > 0 and reached_cents < TOP_PRICE:
        has_laar = _open_offers(offers, kw, reached_cents, need_kw, laar_room_kw, open_kw, laar_kw)
        level_cents = price_reaching(price_cents, open_kw, need_kw)
        if has_laar:
            level_cents = min(level_cents, price_reaching(price_cents, laar_kw, laar_room_kw + 1))
        need_kw -= _take_below(price_cents, open_kw, level_cents, awarded_kw)
        if has_laar:
            laar_room_kw -= _take_below(price_cents, laar_kw, level_cents, awarded_kw)

        # The offers at that price are cleared one by one. After many rounds, so are all that are left.
        rounds += 1
        reached_cents = level_cents if rounds < ROUNDS_BEFORE_SORTING else TOP_PRICE
        count = rows_between(price_cents, open_kw, level_cents, reached_cents, scratch.rows)
        rows = scratch.rows[:count]
        if reached_cents > level_cents:
            _sort_by_price(price_cents, rows, scratch.keys)
        first = 0
        while first < len(rows) and need_kw > 0:
            level_cents = int(price_cents[rows[first]])
            stop = first + 1
            while stop < len(rows) and price_cents[rows[stop]] == level_cents:
                stop += 1
            need_kw, laar_room_kw = clear_level(
                offers, kw, rows[first:stop], need_kw, laar_room_kw, awarded_kw, scratch.keys
            )
            first = stop
        if need_kw == 0:
            reached_cents = level_cents
    return need_kw, laar_room_kw, reached_cents


@helper
def _open_offers(
    offers: Offers, kw: I32, reached_cents: int, need_kw: int, laar_room_kw: int, open_kw: I32, laar_kw: I32
) -> bool:
    """Fill `open_kw` with what can still be awarded above a price, and `laar_kw` with the LaaR part of that.

    Returns whether the stack has any LaaR. If it has none, `laar_kw` is left alone.
    """
    price_cents = offers.price_cents
    is_laar = offers.laar
    is_block = offers.block
    floor_cents = np.int32(reached_cents)
    most_block_kw = np.int32(min(need_kw, MAX_INT32))
    most_laar_kw = np.int32(min(laar_room_kw, MAX_INT32))
    has_laar = any_set(is_laar)
    for row in range(len(kw)):  # three short loops, since most auctions need only the first
        offer_kw = kw[row]
        open_kw[row] = max(offer_kw, np.int32(0)) if price_cents[row] > floor_cents else np.int32(0)
    for row in range(len(kw) if any_set(is_block) else 0):
        offer_kw = open_kw[row]
        open_kw[row] = np.int32(0) if is_block[row] & (offer_kw > most_block_kw) else offer_kw
    for row in range(len(kw) if has_laar else 0):
        offer_kw = open_kw[row]
        laar = is_laar[row]
        least_award_kw = offer_kw if is_block[row] else np.int32(1)
        offer_kw = np.int32(0) if laar & (least_award_kw > most_laar_kw) else offer_kw
        open_kw[row] = offer_kw
        laar_kw[row] = offer_kw if laar else np.int32(0)
    return has_laar


@helper
def _take_below(price_cents: I32, kw: I32, level_cents: int, awarded_kw: I32) -> int:
    """Award in full every offer under a price, and return their kW."""
    total_kw = 0
    top_cents = np.int32(level_cents)
    for row in range(len(kw)):
        taken_kw = np.int32(kw[row] * (price_cents[row] < top_cents))
        awarded_kw[row] = max(awarded_kw[row], taken_kw)
        total_kw += int(taken_kw)
    return total_kw


@helper
def _sort_by_price(price_cents: I32, rows: I32, keys: I64) -> None:
    for place in range(len(rows)):
        put(keys, place, (int(price_cents[rows[place]]), 0, 0, int(rows[place])))
    sort_keys(keys, len(rows))
    for place in range(len(rows)):
        rows[place] = item_at(keys, place)
