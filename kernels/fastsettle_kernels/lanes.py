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
    """`lanes_between`, written as LLVM's vector instructions."""
    vector = ir.VectorType(ir.IntType(32), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prices_type, kws_type = signature.args[:2]
        prices, kws, first, low, high = arguments

        def load(array: Any, array_type: Any) -> Any:
            start = context.make_array(array_type)(context, builder, array).data
            return builder.load(builder.bitcast(builder.gep(start, [first]), vector.as_pointer()), align=4)

        def in_every_lane(value: Any) -> Any:
            in_first_lane = builder.insert_element(vector(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(in_first_lane, in_first_lane, vector(None))

        from_low = builder.icmp_signed(">=", load(prices, prices_type), in_every_lane(low))
        up_to_high = builder.icmp_signed("<=", load(prices, prices_type), in_every_lane(high))
        in_range = builder.and_(from_low, up_to_high)
        has_kw = builder.icmp_signed(">", load(kws, kws_type), vector(None))
        chosen = builder.and_(in_range, has_kw)
        return builder.zext(builder.bitcast(chosen, ir.IntType(LANES)), ir.IntType(64))

    fits = all(array.dtype == numba.int32 and array.layout == "C" for array in (prices, kws))
    return (numba.int64(prices, kws, numba.int64, numba.int32, numba.int32), generate) if fits else None


@intrinsic  # type: ignore[untyped-decorator]
def _trailing_zeros(_: Any, lanes: Any) -> Any:
    """`first_lane`, as one instruction."""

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
