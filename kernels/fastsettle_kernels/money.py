"""Exact arithmetic on money. A cent times a kW is a millicent, since prices are per MW."""

from typing import Any

import numpy as np

from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.types import EMPTY, F64, I32, I64

MILLI = 1000
MAX_CENTS = 10**14
MAX_MILLICENTS = MAX_CENTS * MILLI
TOLERANCE = 1e-14  # a float this near to a half cent, relatively, is that half
MAX_DIVISOR = 2**61

# What settling an auction can come to.
SETTLED, NOBODY_TO_CHARGE, UNPRICED, TOO_LARGE = range(4)

_FRACTION_BITS = 60


@inlined
def whole_cents(millicents: int) -> int:
    """Rounds half away from zero."""
    cents = (abs(millicents) + MILLI // 2) // MILLI
    return cents if millicents >= 0 else -cents


@inlined
def rounded_cents(cents: Any) -> Any:
    """Round half away from zero an amount that floats have touched, or an array of them. NaN stays."""
    size = np.abs(cents)
    whole = np.floor(size)
    is_half_or_more = size - whole >= 0.5 - np.minimum(TOLERANCE * size, 0.25)
    return np.copysign(whole + is_half_or_more, cents)


@inlined
def nearest_cent(cents: float) -> int:
    return int(rounded_cents(cents))


@inlined
def first_known(cents: Any, fallback_cents: Any) -> Any:
    """A price, or the fallback where that is EMPTY. Both are 64-bit numbers, or arrays of them."""
    return cents + (fallback_cents - cents) * (cents == EMPTY)


@inlined
def scaled(value: int, part: int, whole: int) -> tuple[int, int]:
    """The quotient and remainder of value * part / whole, none of them negative, though the product passes 64 bits.

    Floats give the quotient to within one while it is under 2**49. The remainder is small, so wrapping does it no harm.
    """
    quotient = int(float(value) * float(part) * (1 / float(whole)))
    remainder = int(np.int64(np.uint64(value) * np.uint64(part) - np.uint64(quotient) * np.uint64(whole)))
    step = int(remainder >= whole) - int(remainder < 0)
    return quotient + step, remainder - step * whole


@inlined
def is_whole(value: float) -> bool:
    return bool((value == np.floor(value)) & (abs(value) < 2.0**53))


@inlined
def snapped(value: float) -> float:
    """The whole number that a scaled decimal stands for, if it is one but for float noise."""
    whole = np.rint(value)
    return float(whole) if abs(value - whole) <= 4.5e-16 * abs(whole) else value


@kernel
def scale_up(values: F64, scale: float, units: F64) -> None:
    """Decimals in finer units, so that those with few digits become whole and are shared out exactly."""
    for row in range(len(values)):
        units[row] = snapped(values[row] * scale)


@inlined
def add_exactly(sums: I64, slot: np.uint64, value: float) -> None:
    """Adds to a sum held as (whole, fraction). Unlike a float sum, it does not depend on the order of the rows."""
    whole = int(value)
    fraction = int(sums[slot, 1]) + int((value - whole) * 2.0**_FRACTION_BITS)
    sums[slot, 0] += whole + (fraction >> _FRACTION_BITS)
    sums[slot, 1] = fraction & (2**_FRACTION_BITS - 1)


@inlined
def sum_of(sums: I64, slot: int) -> float:
    return float(sums[slot, 0]) + float(sums[slot, 1]) * 2.0**-_FRACTION_BITS


@inlined
def cents_of(sums: I64, slot: int, multiplier: int) -> int:
    """A sum times a multiplier, from millicents to the nearest cent: in integers where the sum is whole."""
    if sums[slot, 1] == 0:
        return whole_cents(int(sums[slot, 0]) * multiplier)
    return nearest_cent(sum_of(sums, slot) * multiplier / MILLI)


@helper
def total_of(values: F64) -> float:
    """Summed in order, so that a zero more or less changes no bit."""
    total = 0.0
    for value in values:
        total += value
    return total


@kernel
def add_rows(values: F64, totals: F64) -> None:
    for row in range(len(totals)):
        totals[row] = total_of(values[row])


@kernel
def slot_values(sums: I64, first_slot: int, scale: float, values: F64) -> None:
    """Every second sum, over a scale."""
    for row in range(len(values)):
        values[row] = sum_of(sums, 2 * row + first_slot) / scale


@kernel
def widen(cents: I64, words: I64) -> None:
    """As 128-bit integers, low word first."""
    for row in range(len(cents)):
        words[2 * row], words[2 * row + 1] = cents[row], cents[row] >> 63


@kernel
def add_by_code(codes: I32, cents: I64, totals: I64) -> float:
    """Returns the sum of the sizes, which tells whether a total may have wrapped."""
    size = 0
    for row in range(len(codes)):
        totals[np.uint32(codes[row])] += cents[row]
        size += abs(int(cents[row])) >> 16
    return size * 2.0**16
