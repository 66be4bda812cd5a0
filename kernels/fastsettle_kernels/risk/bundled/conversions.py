"""Between floats and 64-bit integers, in forms that vectorise also where the processor has no instruction for it."""

from typing import Any

import numpy as np

from fastsettle_kernels.jit import inlined

_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in the lowest bits
_ROUNDER_BITS = np.float64(_ROUNDER).view(np.int64)
_HALF_BITS = 30  # the fraction of an exact sum has twice as many, which is more than a float holds


@inlined
def as_integer(whole: float) -> Any:
    """`int(whole)`, for a whole number under 2**51."""
    return np.float64(whole + _ROUNDER).view(np.int64) - _ROUNDER_BITS


@inlined
def _from_integer(whole: int) -> Any:
    """`float(whole)`, for a number under 2**51."""
    return np.int64(whole + _ROUNDER_BITS).view(np.float64) - _ROUNDER


@inlined
def lane_parts(value: float) -> tuple[int, int]:
    """`exact_parts` of a value that is not negative."""
    whole = np.floor(value)
    in_high_units = (value - whole) * 2.0**_HALF_BITS
    high = np.floor(in_high_units)
    low = np.floor((in_high_units - high) * 2.0**_HALF_BITS)
    return as_integer(whole), (as_integer(high) << _HALF_BITS) + as_integer(low)


@inlined
def lane_float(whole: int, fraction: int) -> Any:
    """`as_float`. The fraction's halves are exact, so their sum is rounded once, as the fraction itself would be."""
    high = _from_integer(fraction >> _HALF_BITS) * 2.0**-_HALF_BITS
    low = _from_integer(fraction & (2**_HALF_BITS - 1)) * 2.0 ** (-2 * _HALF_BITS)
    return _from_integer(whole) + (high + low)
