"""Exact arithmetic on money. A cent times a kW is a millicent, since prices are per MW.

An exact sum is a row of two integers, its WHOLE part and its FRACTION. Unlike a float sum, it does not depend on the
order of its terms.
"""

from typing import Any

import numpy as np

from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.types import EMPTY, F64, FLOAT_NOISE, I32, I64

MILLI = 1000
MAX_CENTS = 10**14  # $1,000,000,000,000, the most that is settled
MAX_MILLICENTS = MAX_CENTS * MILLI
TOLERANCE = 1e-14  # a float this near to a half cent, relatively, is that half
MAX_TOLERANCE_CENTS = 0.25  # however large the amount
MAX_DIVISOR = 2**61  # up to here, the remainders of `scaled` fit in 64 bits

# The outcomes of settling an auction.
SETTLED, NOBODY_TO_CHARGE, UNPRICED, TOO_LARGE = range(4)

WHOLE, FRACTION = range(2)  # the columns of an exact sum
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
    is_half_or_more = size - whole >= 0.5 - np.minimum(TOLERANCE * size, MAX_TOLERANCE_CENTS)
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
    """Whether a float is a whole number, and small enough to be exact."""
    return bool((value == np.floor(value)) & (abs(value) < 2.0**53))


@inlined
def snapped(value: float) -> float:
    """The whole number that a scaled decimal stands for, if it is one but for float noise."""
    whole = np.rint(value)
    return float(whole) if abs(value - whole) <= FLOAT_NOISE * abs(whole) else value


@kernel
def scale_up(values: F64, scale: float, units: F64) -> None:
    """Put decimals in finer units, so that those with few digits become whole and are shared out exactly."""
    for row in range(len(values)):
        units[row] = snapped(values[row] * scale)


@inlined
def exact_parts(value: float) -> tuple[int, int]:
    """A value's whole part and its fraction, as a term of an exact sum."""
    whole = int(value)
    return whole, int((value - whole) * 2.0**_FRACTION_BITS)


@inlined
def exact_sum(whole: int, fraction: int, more_whole: int, more_fraction: int) -> tuple[int, int]:
    """The parts of the sum of two exact terms."""
    fractions = int(fraction) + more_fraction
    return int(whole) + more_whole + (fractions >> _FRACTION_BITS), fractions & (2**_FRACTION_BITS - 1)


@inlined
def as_float(whole: int, fraction: int) -> float:
    return float(whole) + float(fraction) * 2.0**-_FRACTION_BITS


@inlined
def add_exactly(sums: I64, slot: np.uint64, value: float) -> None:
    """Add a value to an exact sum."""
    whole, fraction = exact_parts(value)
    sums[slot, WHOLE], sums[slot, FRACTION] = exact_sum(sums[slot, WHOLE], sums[slot, FRACTION], whole, fraction)


@inlined
def sum_of(sums: I64, slot: int) -> float:
    """An exact sum as a float."""
    return as_float(sums[slot, WHOLE], sums[slot, FRACTION])


@inlined
def cents_in_floats(millicents: float, multiplier: float) -> Any:
    """Millicents times a multiplier, to the nearest cent."""
    return rounded_cents(millicents * multiplier / MILLI)


@inlined
def cents_of(sums: I64, slot: int, multiplier: int) -> int:
    """An exact sum of millicents times a multiplier, to the nearest cent. A whole sum never touches a float."""
    if sums[slot, FRACTION] == 0:
        return whole_cents(int(sums[slot, WHOLE]) * multiplier)
    return int(cents_in_floats(sum_of(sums, slot), multiplier))


@helper
def total_of(values: F64) -> float:
    """The sum of the values, added in order, so that a zero more or less changes no bit."""
    total = 0.0
    for value in values:
        total += value
    return total


@kernel
def add_rows(values: F64, totals: F64) -> None:
    """Fill `totals` with the sum of each row of a table."""
    for row in range(len(totals)):
        totals[row] = total_of(values[row])


@kernel
def slot_values(sums: I64, first_slot: int, scale: float, values: F64) -> None:
    """Fill `values` with one of each account's two exact sums, divided by `scale`."""
    for row in range(len(values)):
        values[row] = sum_of(sums, 2 * row + first_slot) / scale


@kernel
def widen(cents: I64, words: I64) -> None:
    """Write cents as the 128-bit integers of a decimal column, low word first."""
    for row in range(len(cents)):
        amount_cents = cents[row]
        words[2 * row] = amount_cents
        words[2 * row + 1] = amount_cents >> 63  # the sign, in every bit


@kernel
def add_by_code(codes: I32, cents: I64, totals: I64) -> float:
    """Add each amount to its code's total. Returns about sum(abs(cents)), which tells whether one may have wrapped."""
    size = 0
    for row in range(len(codes)):
        totals[np.uint32(codes[row])] += cents[row]
        size += abs(int(cents[row])) >> 16  # in coarser units, so that this sum does not wrap itself
    return size * 2.0**16
