"""Questions about an unsorted offer stack, each one pass that LLVM vectorises. An offer of 0 kW is not in the stack."""

import numpy as np

from fastsettle_kernels.jit import helper, inlined
from fastsettle_kernels.lanes import LANES, first_lane, lanes_between
from fastsettle_kernels.types import EMPTY, I32, Flags

MAX_INT32 = 2**31 - 1
TOP_PRICE = MAX_INT32  # above any offer
_CHEAP_CENTS = 64  # added to the low end of a range of prices, so that one from $0 has a ratio too

# What an offer that does not count stands at, in a search for the highest or the lowest price. With the extreme
# integers themselves, LLVM rewrites the search into a form that it then cannot vectorise.
_UNDER_ANY_CENTS = np.int32(EMPTY + 1)
_OVER_ANY_CENTS = np.int32(TOP_PRICE - 1)


@inlined
def higher_if(counts: bool, price_cents: np.int32, highest_cents: np.int32) -> np.int32:
    """One step of a search for the highest price among the offers that count. It ends with `price_found`."""
    return max(highest_cents, price_cents if counts else _UNDER_ANY_CENTS)


@inlined
def lower_if(counts: bool, price_cents: np.int32, lowest_cents: np.int32) -> np.int32:
    """One step of a search for the lowest price among the offers that count."""
    return min(lowest_cents, price_cents if counts else _OVER_ANY_CENTS)


@inlined
def price_found(highest_cents: np.int32) -> int:
    """What a search with `higher_if` came to, or EMPTY if no offer counted."""
    return int(highest_cents) if highest_cents > _UNDER_ANY_CENTS else EMPTY


@helper
def any_set(flags: Flags) -> bool:
    any_so_far = False
    for row in range(len(flags)):
        any_so_far |= flags[row]
    return any_so_far


@helper
def extent(price_cents: I32, kw: I32) -> tuple[int, int, int]:
    """The total kW, and the lowest and highest price (EMPTY for an empty stack)."""
    total_kw = 0
    lowest = np.int32(TOP_PRICE)
    highest = np.int32(EMPTY)
    for row in range(len(kw)):
        price = price_cents[row]
        total_kw += int(kw[row])
        lowest = lower_if(kw[row] > 0, price, lowest)
        highest = higher_if(kw[row] > 0, price, highest)
    return total_kw, int(lowest), price_found(highest)


@inlined
def kw_up_to(price_cents: I32, kw: I32, level_cents: int, total_kw: int) -> int:
    """The kW offered at or under a price. `total_kw` is that of the whole stack."""
    top_cents = np.int32(level_cents)
    if total_kw <= MAX_INT32:  # 32-bit sums take twice the offers per instruction
        narrow_kw = np.int32(0)
        for row in range(len(kw)):
            narrow_kw = np.int32(narrow_kw + kw[row] * (price_cents[row] <= top_cents))
        return int(narrow_kw)
    wide_kw = 0
    for row in range(len(kw)):
        wide_kw += int(kw[row]) * int(price_cents[row] <= top_cents)
    return wide_kw


@inlined
def middle_price(low: int, high: int) -> int:
    """A price from `low` to under `high`. A few offers lie far above the rest, so a wide range is halved by ratio."""
    if low < 0 or high < 4 * (low + _CHEAP_CENTS):
        return -1 if low < 0 <= high else (low + high) >> 1
    return int(np.sqrt(float(low + _CHEAP_CENTS) * high))


@helper
def price_reaching(price_cents: I32, kw: I32, need_kw: int) -> int:
    """The lowest price at which the stack holds `need_kw`, by bisection; TOP_PRICE if it never does."""
    total_kw, low, high = extent(price_cents, kw)
    if total_kw < need_kw:
        return TOP_PRICE
    while low < high:
        middle = middle_price(low, high)
        if kw_up_to(price_cents, kw, middle, total_kw) >= need_kw:
            high = middle
        else:
            low = middle + 1
    return low


@helper
def rows_between(price_cents: I32, kw: I32, low: int, high: int, rows: I32) -> int:
    """Lists the offers priced from `low` to `high`, and returns their count."""
    count = 0
    in_full_lanes = len(kw) - len(kw) % LANES
    for first in range(0, in_full_lanes, LANES):
        lanes = lanes_between(price_cents, kw, first, low, high)
        while lanes:
            rows[count] = first + first_lane(lanes)
            count += 1
            lanes &= lanes - 1  # clears the lowest bit
    for row in range(in_full_lanes, len(kw)):
        rows[count] = row
        count += int((kw[row] > 0) & (price_cents[row] >= low) & (price_cents[row] <= high))
    return count
