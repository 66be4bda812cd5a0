"""Puts the rows of each auction in the order in which the draws go through them quickest."""

import numpy as np

from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import helper, kernel
from fastsettle_kernels.types import I32, I64

SPREAD_STEPS = 256
_PRICE_STEP_SHIFT = 21  # leaves a float32 its exponent and two more bits: four steps for each doubling
_ONE_CENT_STEP = int(np.float32(1).view(np.int32)) >> _PRICE_STEP_SHIFT


@kernel
def order_rows(
    spans: Spans, account: I32, price_cents: I32, scratch: I32, counts: I64, order: I32, by_account: I32
) -> None:
    """Order each auction's rows roughly by price, and then with each account's rows spread evenly.

    Offers at like prices are classed alike by a band, so the processor can foresee the branches. And as a plain draw
    adds each row to its account's sum, no addition has to wait for the one just before it.

    `order` gets the rows in that order, and `by_account` their places in it, in the order of their accounts. Both
    count from the auction's first row, and have the auctions in their own order, which the `spans` need not.
    `price_cents` may be absent. `scratch` has four rows as long as the largest auction, and
    `counts` is longer than both SPREAD_STEPS and the most accounts of an auction.
    """
    first_place = 0
    for auction in range(len(spans.starts)):
        rows = slice(spans.starts[auction], spans.stops[auction])
        row_account = account[rows]
        row_cents = price_cents[rows]
        size = len(row_account)
        key = scratch[0, :size]
        unsorted = scratch[1, :size]
        spread = scratch[2, :size]
        account_order = scratch[3, :size]
        for row in range(size):
            unsorted[row] = row
            key[row] = row_account[row]
        _sort_by_key(unsorted, key, counts, account_order)
        for place in range(size):
            row = account_order[place]
            first = counts[row_account[row] - 1] if row_account[row] else 0
            key[row] = (place - first + 0.5) / (counts[row_account[row]] - first) * SPREAD_STEPS
        _sort_by_key(account_order, key, counts, spread)
        key[:] = 0
        for row in range(len(row_cents)):
            key[row] = (np.float32(max(row_cents[row], 1)).view(np.int32) >> _PRICE_STEP_SHIFT) - _ONE_CENT_STEP
        auction_order = order[first_place : first_place + size]
        _sort_by_key(spread, key, counts, auction_order)

        place_of_row = unsorted
        for place in range(size):
            place_of_row[auction_order[place]] = place
        for place in range(size):
            by_account[first_place + place] = place_of_row[account_order[place]]
        first_place += size


@helper
def _sort_by_key(rows: I32, key: I32, counts: I64, ordered: I32) -> None:
    """A stable counting sort. `key` is by row. It leaves in `counts` where each key's rows end."""
    key_count = 0
    for row in range(len(key)):
        key_count = max(key_count, key[row] + 1)
    counts[:key_count] = 0
    for row in range(len(key)):
        counts[np.uint32(key[row])] += 1
    place = 0
    for value in range(key_count):
        count = counts[value]
        counts[value] = place
        place += count
    for row in rows:
        row_key = np.uint32(key[np.uint32(row)])
        ordered[np.uint64(counts[row_key])] = row
        counts[row_key] += 1
