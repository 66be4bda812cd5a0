"""Clears bare stacks of divisible offers, for callers who hold arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastsettle_kernels.ancillary.offers import NO_LIMIT, Offers, StackScratch, offers_in
from fastsettle_kernels.ancillary.stack import walk_stack
from fastsettle_kernels.jit import helper, kernel
from fastsettle_kernels.supply import higher_if, price_found
from fastsettle_kernels.types import EMPTY, I32, I64

MAX_UNITS = 10**8  # $1,000,000 in cents, and 100,000 MW in kW


class Stacks(NamedTuple):
    """The offers of many auctions, one after another. `offsets` says where each auction starts, and the last ends."""

    offsets: I64
    price_cents: NDArray[Any]  # int32 or int64, as is `kw`
    kw: NDArray[Any]
    need_kw: I64


@kernel
def clear_plain(
    first: int,
    stop: int,
    stacks: Stacks,
    offers_scratch: Offers,
    awards_scratch: I32,
    scratch: StackScratch,
    price_cents: I64,
    awarded_kw: NDArray[Any],
) -> bool:
    """Fill in the prices and the awards of some auctions. Returns False if a value is out of range.

    Each stack is first copied into `offers_scratch`, which stays in the processor's cache.
    """
    for auction in range(first, stop):
        rows = slice(stacks.offsets[auction], stacks.offsets[auction + 1])
        size = stacks.offsets[auction + 1] - stacks.offsets[auction]
        offers = offers_in(offers_scratch, slice(0, size))
        won_kw = awards_scratch[:size]
        auction_awarded_kw = awarded_kw[rows]
        if not _copy_as_int32(stacks.price_cents[rows], stacks.kw[rows], offers):
            return False
        walk_stack(offers, offers.kw, int(stacks.need_kw[auction]), NO_LIMIT, won_kw, scratch)
        highest_cents = np.int32(EMPTY)
        for row in range(len(won_kw)):
            offer_cents = offers.price_cents[row]
            auction_awarded_kw[row] = won_kw[row]
            highest_cents = higher_if(won_kw[row] > 0, offer_cents, highest_cents)
        price_cents[auction] = price_found(highest_cents)
    return True


@helper
def _copy_as_int32(price_cents: NDArray[Any], kw: NDArray[Any], offers: Offers) -> bool:
    """Copy prices and kW into `offers`, and say whether all of them are in range."""
    in_range = True
    for row in range(len(kw)):
        offer_cents = price_cents[row]
        offer_kw = kw[row]
        in_range &= (offer_cents >= -MAX_UNITS) & (offer_cents <= MAX_UNITS) & (offer_kw >= 0) & (offer_kw <= MAX_UNITS)
        offers.price_cents[row] = np.int32(offer_cents)
        offers.kw[row] = np.int32(offer_kw)
    return in_range
