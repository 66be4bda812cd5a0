"""Linked offers are the same capacity: what one service takes, the later services of the hour cannot have."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.ancillary.offers import Offers
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.supply import TOP_PRICE, rows_between
from fastsettle_kernels.types import I32, NO_CODE

OUTBID = -1  # in place of its kW, for an offer whose link has a cheaper one in the same service


class Links(NamedTuple):
    """Scratch for the links of an hour, which leaves `sold_kw` and `cheapest` as it found them."""

    sold_kw: I32  # by capacity: what the hour's earlier services took; zeros at first
    cheapest: I32  # by capacity: the row of its best offer in this auction; NO_CODE at first
    listed: I32  # as long as the largest hour: the capacities that were offered, and after them the auction's rows


@helper
def deduct_links(offers: Offers, links: Links, rows: I32, kw: I32) -> int:
    """Fills `kw` with what each offer has left to sell, and `rows` with the linked ones, whose count it returns."""
    for offer in range(len(kw)):
        kw[offer] = offers.kw[offer]
    # The capacities stand in for prices here, to list the offers that have one.
    count = rows_between(offers.capacity, offers.kw, 0, TOP_PRICE, rows)
    for linked in rows[:count]:
        row = np.uint32(linked)
        capacity = np.uint32(offers.capacity[row])
        sold_kw = links.sold_kw[capacity]
        rival = links.cheapest[capacity]
        kw[row] = left_to_sell(kw[row], offers.block[row], sold_kw)
        if rival == NO_CODE:
            links.cheapest[capacity] = linked if kw[row] > 0 else NO_CODE
        elif kw[row] > 0:
            wins = _rank(offers, kw, int(linked)) < _rank(offers, kw, rival)
            links.cheapest[capacity] = linked if wins else rival
            kw[rival if wins else linked] = OUTBID
    return count


@inlined
def left_to_sell(kw: int, is_block: bool, sold_kw: int) -> np.int32:
    """What a linked offer has left once its capacity has sold some kW. A block that is broken has nothing."""
    is_broken_block = is_block & (sold_kw > 0)
    return np.int32(max(np.int32(0), np.int32(kw - sold_kw)) * (not is_broken_block))


@inlined
def _rank(offers: Offers, kw: I32, row: int) -> tuple[int, int, int, int]:
    """Of a link's offers in one service, the one with the lowest rank stays in the stack."""
    kind = 2 * int(offers.laar[row]) + int(offers.block[row])
    return int(offers.price_cents[row]), kind, -int(kw[row]), int(offers.qse[row])


@helper
def record_sales(offers: Offers, rows: I32, awarded_kw: I32, links: Links) -> None:
    """Add the awards of the linked `rows` to their capacities' sales.

    Each entry of `rows` is then replaced by its capacity, which `forget_sales` reads at the end of the hour.
    """
    for place in range(len(rows)):
        row = np.uint32(rows[place])
        capacity = rows[place] = offers.capacity[row]
        links.sold_kw[np.uint32(capacity)] += awarded_kw[row]
        links.cheapest[np.uint32(capacity)] = NO_CODE


@helper
def forget_sales(links: Links, listed: int) -> None:
    for capacity in links.listed[:listed]:
        links.sold_kw[np.uint32(capacity)] = 0


@kernel
def number_capacities(resource: I32, link: I32, links: int, capacity: I32) -> None:
    """Give each pair of resource and link a number. `links` is how many links have a name."""
    for row in range(len(link)):
        number = int(link[row]) + int(resource[row]) * links
        capacity[row] = NO_CODE if link[row] == NO_CODE else number
