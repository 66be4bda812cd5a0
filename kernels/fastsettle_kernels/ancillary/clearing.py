"""Clears each hour's services in turn."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.ancillary.level import share_pro_rata
from fastsettle_kernels.ancillary.links import OUTBID, Links, deduct_links, forget_sales, record_sales
from fastsettle_kernels.ancillary.offers import Offers, StackScratch, offers_in
from fastsettle_kernels.ancillary.stack import walk_stack
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.supply import MAX_INT32, any_set, higher_if, price_found
from fastsettle_kernels.types import EMPTY, I32, I64, U8, Flags

STATUSES = ("awarded", "partial", "need-met", "block-skipped", "laar-limit", "link-sold", "link-cheaper", "zero-mw")
AWARDED, PARTIAL, NEED_MET, BLOCK_SKIPPED, LAAR_LIMIT, LINK_SOLD, LINK_CHEAPER, ZERO_MW = range(len(STATUSES))


class Plan(NamedTuple):
    """What each auction has to buy, and by which rules. Auctions are in the order of hours and then services."""

    first_auction: I64  # by hour, and one more
    need_kw: I64
    laar_limit_kw: I64
    blocks_set_price: Flags
    laar_pro_rata: Flags
    separate_prices: Flags


class Cleared(NamedTuple):
    """Each auction's prices and shortfall."""

    price_cents: I64  # the MCPC before any fallback or substitution, or EMPTY
    laar_price_cents: I64  # EMPTY where LaaR is paid the MCPC
    shortfall_kw: I64


class Won(NamedTuple):
    """Each offer's award and status."""

    awarded_kw: I32
    status: U8  # may be absent


class ClearingScratch(NamedTuple):
    stack: StackScratch
    links: Links
    left_kw: I32  # what its link leaves each offer to sell; as long as the largest auction


@helper
def clear_hour(
    hour: int, spans: Spans, offers: Offers, plan: Plan, won: Won, cleared: Cleared, scratch: ClearingScratch
) -> None:
    """Clear an hour's services in turn (Zonal Protocols 6.6.3.1). What a link sells in one is lost to the next."""
    listed = 0  # how many linked offers the hour has had so far
    for auction in range(plan.first_auction[hour], plan.first_auction[hour + 1]):
        rows = slice(spans.starts[auction], spans.stops[auction])
        auction_won = Won(awarded_kw=won.awarded_kw[rows], status=won.status[rows])
        listed += clear_auction(auction, offers_in(offers, rows), plan, auction_won, cleared, scratch, listed)
    forget_sales(scratch.links, listed)


@inlined
def clear_auction(
    auction: int, stack: Offers, plan: Plan, won: Won, cleared: Cleared, scratch: ClearingScratch, listed: int
) -> int:
    """Clear one auction's own offers, after `listed` linked ones in its hour. Returns how many of them are linked."""
    links = scratch.links
    awarded_kw = won.awarded_kw
    kw = stack.kw
    linked_count = 0
    if len(stack.capacity):
        kw = scratch.left_kw[: len(kw)]
        linked_count = deduct_links(stack, links, links.listed[listed:], kw)

    laar_limit_kw = int(plan.laar_limit_kw[auction])
    shortfall_kw, laar_room_kw, reached_cents = walk_stack(
        stack, kw, int(plan.need_kw[auction]), laar_limit_kw, awarded_kw, scratch.stack
    )
    cleared.shortfall_kw[auction] = shortfall_kw
    at_laar_limit = laar_room_kw == 0 and laar_limit_kw > 0
    price_cents = highest_accepted(stack, awarded_kw, blocks_count=plan.blocks_set_price[auction], laar_only=False)
    laar_price_cents = EMPTY
    if at_laar_limit:
        laar_price_cents = apply_laar_options(stack, kw, auction, plan, price_cents, awarded_kw, scratch.stack)
    cleared.price_cents[auction] = price_cents
    cleared.laar_price_cents[auction] = laar_price_cents
    if len(won.status):
        give_reasons(stack, kw, reached_cents, laar_room_kw, awarded_kw, won.status)
    record_sales(stack, links.listed[listed : listed + linked_count], awarded_kw, links)
    return linked_count


@helper
def apply_laar_options(
    offers: Offers, kw: I32, auction: int, plan: Plan, price_cents: int, awarded_kw: I32, scratch: StackScratch
) -> int:
    """Apply the two options for an auction whose LaaR is at its limit (PRR619, NPRR848).

    `price_cents` is the MCPC. Returns LaaR's own price, or EMPTY where it is paid the MCPC.
    """
    if plan.laar_pro_rata[auction]:
        prorate_laar(offers, kw, price_cents, awarded_kw, scratch)
    if plan.separate_prices[auction]:
        return highest_accepted(offers, awarded_kw, blocks_count=True, laar_only=True)
    return EMPTY


@helper
def highest_accepted(offers: Offers, awarded_kw: I32, blocks_count: bool, laar_only: bool) -> int:
    """The highest price among the awarded offers that count, or EMPTY if there is none."""
    price_cents = offers.price_cents
    is_laar = offers.laar
    is_block = offers.block
    highest_cents = np.int32(EMPTY)
    for row in range(len(awarded_kw)):
        offer_cents = price_cents[row]
        counts = (awarded_kw[row] > 0) & (blocks_count | (not is_block[row])) & (is_laar[row] | (not laar_only))
        highest_cents = higher_if(counts, offer_cents, highest_cents)
    return price_found(highest_cents)


@helper
def prorate_laar(offers: Offers, kw: I32, price_cents: int, awarded_kw: I32, scratch: StackScratch) -> None:
    """Shares what divisible LaaR won among all divisible LaaR offered at or under the MCPC."""
    count = won_kw = total_kw = 0
    for row in range(len(kw)):
        is_divisible_laar = offers.laar[row] & (not offers.block[row])
        takes_part = int(is_divisible_laar & (kw[row] > 0) & (offers.price_cents[row] <= price_cents))
        scratch.rows[count] = row
        count += takes_part
        won_kw += int(awarded_kw[row]) * takes_part
        total_kw += int(kw[row]) * takes_part
    if won_kw > 0:
        share_pro_rata(
            offers,
            kw,
            scratch.rows[:count],
            laar=True,
            part_kw=won_kw,
            total_kw=total_kw,
            awarded_kw=awarded_kw,
            keys=scratch.keys,
        )


@helper
def give_reasons(offers: Offers, kw: I32, reached_cents: int, laar_room_kw: int, awarded_kw: I32, status: U8) -> None:
    """Give each offer its status. That of an offer that lost names the rule that it lost to.

    `kw` is what its link left each offer to sell, and `reached_cents` is the last price that clearing came to.
    """
    top_cents = np.int32(reached_cents)
    room_kw = np.int32(min(laar_room_kw, MAX_INT32))
    offered_kw = offers.kw
    price_cents = offers.price_cents
    is_laar = offers.laar
    is_block = offers.block
    # The second loop overrules the first. Apart, they vectorise well, and plain offers need only the first.
    has_special_offers = any_set(is_laar) | any_set(is_block)
    for row in range(len(kw)):
        offer_kw = offered_kw[row]
        left_kw = kw[row]
        won_kw = awarded_kw[row]
        if won_kw == offer_kw:
            plain_status = np.uint8(AWARDED)
        elif won_kw > 0:
            plain_status = np.uint8(PARTIAL)
        else:
            plain_status = np.uint8(NEED_MET)
        status[row] = plain_status
        has_special_offers |= left_kw <= 0
    for row in range(len(kw) if has_special_offers else 0):
        left_kw = kw[row]
        block = is_block[row]
        plain_status = status[row]
        over_laar_limit = is_laar[row] & ((left_kw > room_kw) if block else (room_kw < 1))
        # Each step overrules those before it.
        if over_laar_limit:
            reason = np.uint8(LAAR_LIMIT)
        elif block:
            reason = np.uint8(BLOCK_SKIPPED)
        else:
            reason = plain_status
        reason = plain_status if price_cents[row] > top_cents else reason
        if left_kw == 0:
            reason = np.uint8(LINK_SOLD)
        elif left_kw == OUTBID:
            reason = np.uint8(LINK_CHEAPER)
        reason = reason if plain_status == np.uint8(NEED_MET) else plain_status
        status[row] = np.uint8(ZERO_MW) if offered_kw[row] == 0 else reason


@kernel
def clear_hours(
    first: int,
    stop: int,
    spans: Spans,
    offers: Offers,
    plan: Plan,
    won: Won,
    cleared: Cleared,
    scratch: ClearingScratch,
) -> None:
    for hour in range(first, stop):
        clear_hour(hour, spans, offers, plan, won, cleared, scratch)
