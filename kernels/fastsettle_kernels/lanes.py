"""Compares LANES offers at once and gives the outcome as bits. LLVM does not find this form by itself.

The fast forms reach into Numba's code generator. Where that has changed, the plain loops are compiled instead.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from fastsettle_kernels.jit import INLINED_OPTIONS
from fastsettle_kernels.types import I32

LANES = 32


def lanes_between(price_cents: I32, kw: I32, first: int, low: int, high: int) -> int:
    """Bit i says that offer `first + i` has some kW, at a price from `low` to `high`."""
    lanes = 0
    for lane in range(LANES):
        if kw[first + lane] > 0 and low <= price_cents[first + lane] <= high:
            lanes |= 1 << lane
    return lanes


def first_lane(lanes: int) -> int:
    """The place of the lowest bit that is set. There must be one."""
    lane = 0
    while not (lanes >> lane) & 1:
        lane += 1
    return lane


@intrinsic  # type: ignore[untyped-decorator]
def _compare(_: Any, prices: Any, kws: Any, first: Any, low: Any, high: Any) -> Any:
    vector = ir.VectorType(ir.IntType(32), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def load(at: int) -> Any:
            start = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            return builder.load(builder.bitcast(builder.gep(start, [arguments[2]]), vector.as_pointer()), align=4)

        def spread(at: int) -> Any:
            one = builder.insert_element(vector(None), arguments[at], ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, vector(None))

        within = builder.and_(
            builder.icmp_signed(">=", load(0), spread(3)), builder.icmp_signed("<=", load(0), spread(4))
        )
        chosen = builder.and_(within, builder.icmp_signed(">", load(1), vector(None)))
        return builder.zext(builder.bitcast(chosen, ir.IntType(LANES)), ir.IntType(64))

    fits = all(array.dtype == numba.int32 and array.layout == "C" for array in (prices, kws))
    return (numba.int64(prices, kws, numba.int64, numba.int32, numba.int32), generate) if fits else None


@intrinsic  # type: ignore[untyped-decorator]
def _trailing_zeros(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return numba.int64(numba.int64), generate


@cache
def has_fast_forms() -> bool:
    """Whether this Numba compiles the fast forms, to the plain ones' answer. Asked only while a kernel is compiled."""

    def fast(price_cents: I32, kw: I32) -> tuple[int, int]:
        lanes = _compare(price_cents, kw, 1, 5, 20)
        return lanes, _trailing_zeros(lanes)

    price_cents = np.arange(LANES + 1, dtype=np.int32)
    kw = price_cents % 3
    lanes = lanes_between(price_cents, kw, 1, 5, 20)
    try:
        return bool(numba.njit(fast)(price_cents, kw) == (lanes, first_lane(lanes)))
    except Exception:
        return False


@overload(lanes_between, jit_options=INLINED_OPTIONS, strict=False)  # type: ignore[untyped-decorator]
def _lanes_between(price_cents: Any, kw: Any, first: Any, low: Any, high: Any) -> Any:
    if not has_fast_forms():
        return lanes_between
    return lambda price_cents, kw, first, low, high: _compare(price_cents, kw, first, low, high)


@overload(first_lane, jit_options=INLINED_OPTIONS, strict=False)  # type: ignore[untyped-decorator]
def _first_lane(lanes: Any) -> Any:
    if not has_fast_forms():
        return first_lane
    return lambda lanes: _trailing_zeros(lanes)
