"""A bundle is up to 64 consecutive draws that are worked out side by side, each in a lane.

With the lanes as the inner loop, every sum vectorises and keeps its order. A set of lanes is the bits of one integer.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fastsettle_kernels.jit import inlined

MOST_LANES = 64
LEAST_LANES = 16  # fewer draws are quicker one at a time
NO_LANES = np.int64(0)
_LINE_BYTES = 64
_LANE_BITS = np.int64(1) << np.arange(MOST_LANES)  # LLVM turns a look-up into fewer instructions than a shift


class Bundle(NamedTuple):
    first: int  # the draw in lane 0, counted within the batch
    size: int


def new_by_lane(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """An array with the lanes as one more axis. It starts on a cache line, so that no vector straddles two."""
    size_bytes = prod(shape) * MOST_LANES * np.dtype(dtype).itemsize
    memory = np.empty(size_bytes + _LINE_BYTES, np.uint8)
    start = -memory.__array_interface__["data"][0] % _LINE_BYTES
    return memory[start : start + size_bytes].view(dtype).reshape(*shape, MOST_LANES)


@inlined
def bundle_from(first_draw: int, draw_count: int) -> Bundle:
    """As many draws as a bundle holds, of those that a batch has left."""
    return Bundle(first=first_draw, size=min(MOST_LANES, draw_count - first_draw))


@inlined
def all_lanes(bundle: Bundle) -> Any:
    return np.int64(~np.uint64(0) >> np.uint64(MOST_LANES - bundle.size))


@inlined
def lane_if(condition: Any, lane: int) -> Any:
    """The set that holds one lane if a condition is true, and is empty otherwise."""
    bit = _LANE_BITS[np.uint32(lane)]
    return bit if condition else NO_LANES


@inlined
def has_lane(lanes: Any, lane: int) -> Any:
    return (lanes & _LANE_BITS[np.uint32(lane)]) != 0


@inlined
def lane_count(lanes: Any) -> int:
    count = 0
    for lane in range(MOST_LANES):
        count += int(has_lane(lanes, lane))
    return count
