"""Orders the few rows that need it. `keys` has one row of WIDTH integers for each, compared from the left."""

import numpy as np

from fastsettle_kernels.jit import helper, inlined
from fastsettle_kernels.types import I64

WIDTH = 4  # the low half of the last column says what the row stands for, and makes the rows distinct
_LEAST_WIDE_GAP = 12  # after a gap under this, the sort goes straight to a gap of 1

Key = tuple[int, int, int, int]


def new_keys(rows: int) -> I64:
    """Allocate keys for the worst case. The pages that are never touched cost nothing."""
    return np.empty((rows, WIDTH), np.int64)


@inlined
def packed(high: int, low: int) -> int:
    """Two 32-bit keys as one."""
    return int(high) * 2**32 + int(low)


@inlined
def item_at(keys: I64, row: int) -> int:
    """What a row of keys stands for, such as an offer's row or a QSE."""
    return int(keys[row, WIDTH - 1]) & (2**32 - 1)


@inlined
def put(keys: I64, row: int, key: Key) -> None:
    keys[row, 0], keys[row, 1], keys[row, 2], keys[row, 3] = key


@inlined
def _get(keys: I64, row: int) -> Key:
    return keys[row, 0], keys[row, 1], keys[row, 2], keys[row, 3]


@inlined
def _before(one: Key, other: Key) -> bool:
    if one[0] != other[0]:
        return one[0] < other[0]
    if one[1] != other[1]:
        return one[1] < other[1]
    return one[2] < other[2] if one[2] != other[2] else one[3] < other[3]


@helper
def sort_keys(keys: I64, count: int) -> None:
    """Shell's sort, with Gonnet's gaps: it needs no memory, and is an insertion sort for a handful of rows."""
    gap = count
    while gap > 1:
        gap = 1 if gap < _LEAST_WIDE_GAP else (5 * gap - 1) // 11
        for row in range(gap, count):
            key = _get(keys, row)
            place = row
            while place >= gap and _before(key, _get(keys, place - gap)):
                put(keys, place, _get(keys, place - gap))
                place -= gap
            put(keys, place, key)


@helper
def select_keys(keys: I64, count: int, wanted: int) -> None:
    """Quickselect: moves the `wanted` lowest rows to the front, with the highest of them last."""
    low = 0
    high = count - 1
    random_state = count
    while low < high and wanted > 0:
        # A varying pivot keeps ordered input from taking quadratic time. The constants are those of C's sample `rand`.
        random_state = (random_state * 1103515245 + 12345) % 2**31
        chosen = low + (random_state >> 8) % (high - low + 1)
        pivot = _get(keys, chosen)
        put(keys, chosen, _get(keys, high))
        split = low
        for row in range(low, high):
            key = _get(keys, row)
            put(keys, row, _get(keys, split))  # always swapping spares a branch that cannot be predicted
            put(keys, split, key)
            split += int(_before(key, pivot))
        put(keys, high, _get(keys, split))
        put(keys, split, pivot)
        if split >= wanted - 1:
            high = split - 1
        if split <= wanted - 1:
            low = split + 1
