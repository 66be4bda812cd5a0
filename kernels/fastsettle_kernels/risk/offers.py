"""Draws the price and the MW of each row. A row is an offer, or a given award."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.risk.streams import draw_bits, exp2, happens, high_half, log_tail_of, normal_from_log_tail
from fastsettle_kernels.types import F64, I32, U64

MAX_UNITS = 1e8  # where a drawn value stops: $1,000,000 in cents, and 100,000 MW in kW


class BaseRows(NamedTuple):
    """Each row as the case gives it, and the random streams that move it."""

    price_cents: I32
    kw: I32
    stream: U64
    outage_stream: U64  # may be absent, and then `stream` decides outages too
    factor_column: I32  # the row's column of `price_factors` and `mw_factors` in RowShocks


class RowShocks(NamedTuple):
    """What moves the rows in a batch of draws. An array that moves nothing is empty."""

    first_draw: int  # the number of the batch's first draw
    price_sigma_log2: np.float32  # price_sigma * log2(e), so that exp2 can stand for exp
    outage_threshold: int  # from `chance_threshold`
    market_price_factor: F64  # by draw
    price_factors: F64  # by draw and factor column
    mw_factors: F64  # by draw and factor column


class DrawnRows(NamedTuple):
    """Where `draw_rows` writes. Each array is at least as long as the rows that are drawn at once."""

    price_cents: I32
    kw: I32
    z: NDArray[np.float32]  # scratch, for the rows' normal numbers


def new_drawn_rows(most_rows: int) -> DrawnRows:
    return DrawnRows(
        price_cents=np.empty(most_rows, np.int32), kw=np.empty(most_rows, np.int32), z=np.empty(most_rows, np.float32)
    )


@inlined
def rows_in(rows: BaseRows, span: slice) -> BaseRows:
    return BaseRows(
        price_cents=rows.price_cents[span],
        kw=rows.kw[span],
        stream=rows.stream[span],
        outage_stream=rows.outage_stream[span],
        factor_column=rows.factor_column[span],
    )


@inlined
def market_factor_in(shocks: RowShocks, draw: int) -> float:
    return float(shocks.market_price_factor[draw]) if len(shocks.market_price_factor) else 1.0


@helper
def draw_rows(rows: BaseRows, first: int, stop: int, shocks: RowShocks, draw: int, out: DrawnRows) -> tuple[I32, I32]:
    """The prices and kW of rows `first` to `stop` in one draw. `draw` is counted within the batch.

    price = round(round(base price * market factor * exp(sigma * Z)) * price factor)
    kW = 0 in an outage, or else round(base kW * MW factor)

    The work is cut into short loops, which keep more rows in flight than one long loop would.
    """
    draw_number = shocks.first_draw + draw
    base_cents = rows.price_cents[first:stop]
    base_kw = rows.kw[first:stop]
    price_cents = out.price_cents[: stop - first]
    kw = out.kw[: stop - first]
    normal_bits = price_cents  # the random bits wait in the prices' place until the prices are drawn

    stream = rows.stream[first:stop]
    for row in range(len(kw)):
        bits = draw_bits(stream[row], draw_number)
        offered_kw = base_kw[row]  # read whether or not it is used, so that the choice needs no branch
        normal_bits[row] = high_half(bits)
        kw[row] = 0 if happens(bits, shocks.outage_threshold) else offered_kw
    outage_stream = rows.outage_stream[first:stop]
    for row in range(len(outage_stream)):
        offered_kw = base_kw[row]
        kw[row] = 0 if happens(draw_bits(outage_stream[row], draw_number), shocks.outage_threshold) else offered_kw

    market_factor = market_factor_in(shocks, draw)
    if shocks.price_sigma_log2 > 0:
        sigma_log2 = shocks.price_sigma_log2
        market_factor_32 = np.float32(market_factor)
        max_cents = np.float32(MAX_UNITS)
        z = out.z[: stop - first]
        for row in range(len(kw)):
            z[row] = log_tail_of(normal_bits[row])
        for row in range(len(kw)):
            z[row] = normal_from_log_tail(z[row], normal_bits[row])
        for row in range(len(kw)):
            cents = np.float32(base_cents[row]) * market_factor_32 * exp2(sigma_log2 * z[row])
            price_cents[row] = np.int32(np.rint(max(-max_cents, min(cents, max_cents))))
    else:
        for row in range(len(kw)):
            price_cents[row] = _rounded_product(base_cents[row], market_factor)

    if len(shocks.price_factors):
        _apply_factors(price_cents, rows.factor_column[first:stop], shocks.price_factors[draw])
    if len(shocks.mw_factors):
        _apply_factors(kw, rows.factor_column[first:stop], shocks.mw_factors[draw])
    return price_cents, kw


@inlined
def _rounded_product(units: int, factor: float) -> np.int32:
    """Whole cents or kW times a factor, rounded to a whole number again."""
    return np.int32(np.rint(max(-MAX_UNITS, min(units * factor, MAX_UNITS))))


@helper
def _apply_factors(units: I32, factor_column: I32, factors: F64) -> None:
    for row in range(len(units)):
        column = np.uint32(factor_column[row])  # an unsigned index needs no check for a negative one
        units[row] = _rounded_product(units[row], factors[column])


@kernel
def draw_all_rows(rows: BaseRows, shocks: RowShocks, out: DrawnRows) -> None:
    """Draw every row in the batch's first draw."""
    zero = np.int64(0)  # Numba would compile `draw_rows` anew for a literal 0
    draw_rows(rows, zero, len(rows.kw), shocks, zero, out)  # type: ignore[arg-type]
