"""The kernels for callers who hold NumPy arrays.

Arrays are paired by position. Frames and Series whose labels stand in different orders are refused, as are masked or
null values, and MW in a float too narrow to hold the kW.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsettle.errors import InputError, unknown
from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_items, thread_count
from fastsettle.tables.arrow import read_only
from fastsettle.tables.labelled import Labelled, labelled, refuse_other_order
from fastsettle.tables.schema import KW_PER_MW
from fastsettle_kernels.ancillary.offers import Offers, new_stack_scratch
from fastsettle_kernels.ancillary.plain import MAX_UNITS, Stacks, clear_plain
from fastsettle_kernels.ers.self_provision import MOST_PASSES, solve_limits
from fastsettle_kernels.types import EMPTY

__all__ = ["NO_PRICE", "clear_stacks", "self_provision_limits"]

NO_PRICE = EMPTY


def clear_stacks(
    offsets: ArrayLike, price_cents: ArrayLike, kw: ArrayLike, need_kw: ArrayLike, *, threads: int | None = None
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Clear many stacks of divisible offers. Auction i has the offers from `offsets[i]` up to `offsets[i + 1]`.

    Returns each auction's highest accepted price, or NO_PRICE, and each offer's awarded kW, in the types of
    `price_cents` and `kw`. Offers at the marginal price share pro rata, by largest remainder and then by position.
    """
    bounds = _integers("offsets", offsets).values.astype(np.int64)
    needs = _integers("need_kw", need_kw).values.astype(np.int64)
    offer_prices, offer_kw = _integers("price_cents", price_cents), _integers("kw", kw)
    _check_paired({"price_cents": offer_prices, "kw": offer_kw})
    stacks = Stacks(bounds, read_only(offer_prices.values), read_only(offer_kw.values), needs)
    sizes = np.diff(bounds)
    if len(stacks.kw) != len(stacks.price_cents) or len(bounds) != len(needs) + 1:
        raise InputError(
            f"price_cents and kw must be equally long, and offsets one longer than need_kw. Their lengths are "
            f"{len(stacks.price_cents):,}, {len(stacks.kw):,}, {len(bounds):,} and {len(needs):,}."
        )
    if bounds[0] != 0 or bounds[-1] != len(stacks.kw) or (sizes < 0).any():
        raise InputError(f"offsets must rise from 0 to the number of offers, {len(stacks.kw):,}.")
    _refuse_outside("need_kw", needs, 0, np.inf)
    prices, awarded_kw = np.empty(len(needs), np.int64), new_array(len(stacks.kw), stacks.kw.dtype)

    def clear(first: int, stop: int) -> bool:
        most = int(sizes[first:stop].max(initial=0))
        price, offered, won, zeros = np.zeros((4, most), np.int32)
        never, position = np.zeros(most, np.bool_), np.arange(most, dtype=np.int32)
        room = Offers(price, offered, never, never, position, zeros, zeros[:0], zeros[:0])
        return clear_plain(first, stop, stacks, room, won, new_stack_scratch(most), prices, awarded_kw)

    if not all(over_items(clear, sizes, thread_count(threads))):
        _refuse_outside("price_cents", stacks.price_cents, -MAX_UNITS, MAX_UNITS)
        _refuse_outside("kw", stacks.kw, 0, MAX_UNITS)
    return prices.astype(stacks.price_cents.dtype), awarded_kw


def self_provision_limits(
    competitive_mw: ArrayLike,
    delivered_mw: ArrayLike,
    lrs: ArrayLike,
    *,
    self_provision: Literal["fixed-point", "two-pass"] = "fixed-point",
    threads: int | None = None,
) -> NDArray[np.float64]:
    """SPCUL = LRS * T for n periods and q self-providing QSEs, from arrays shaped (n,), (n, q) and (n, q).

    T solves T = C + sum(min(D, LRS * T)), where C is `competitive_mw` and D is `delivered_mw`.
    """
    if self_provision not in MOST_PASSES:
        raise unknown("value for self_provision:", self_provision, MOST_PASSES)
    named = {"competitive_mw": competitive_mw, "delivered_mw": delivered_mw, "lrs": lrs}
    given = {name: _reals(name, values) for name, values in named.items()}
    arrays = competitive, delivered, shares = [read_only(array.values) for array in given.values()]
    if competitive.ndim != 1 or shares.ndim != 2 or delivered.shape != shares.shape or len(shares) != len(competitive):
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(
            f"competitive_mw, delivered_mw and lrs must be shaped (n,), (n, q) and (n, q), and not {shapes}."
        )
    _check_paired(given)
    _refuse_lost_kw("competitive_mw", given["competitive_mw"])
    _refuse_lost_kw("delivered_mw", given["delivered_mw"])
    limit_mw, passes = new_array(shares.shape), MOST_PASSES[self_provision]

    def solve(first: int, stop: int) -> bool:
        return solve_limits(
            competitive[first:stop], delivered[first:stop], shares[first:stop], passes, limit_mw[first:stop]
        )

    if not all(over_items(solve, np.full(len(shares), shares.shape[1]), thread_count(threads))):
        for name, array in zip(named, arrays, strict=True):
            _refuse_outside(name, array, 0, np.finfo(np.float64).max)
        raise InputError(f"lrs[{np.argmax(shares.sum(axis=1))}] adds up to more than 1.")
    return limit_mw


def _integers(name: str, values: ArrayLike) -> Labelled:
    wanted = f"{name} must be a flat array of int32 or int64"
    try:
        given = labelled(values, name)
    except ValueError:
        raise InputError(f"{wanted}, and not lists of uneven length.") from None
    except TypeError as error:
        raise InputError(f"{wanted}, but {error}.") from None
    _refuse_gap(name, given)
    array = given.values
    if array.ndim != 1 or (array.size and not (array.dtype.kind in "iu" and np.can_cast(array.dtype, np.int64))):
        dtype = given.narrow[0].dtype if given.narrow else array.dtype
        raise InputError(f"{wanted}, and not {dtype} shaped {array.shape}.")
    return given if array.dtype in (np.int32, np.int64) else replace(given, values=array.astype(np.int64))


def _reals(name: str, values: ArrayLike) -> Labelled:
    try:
        given = labelled(values, name)
        array = np.asarray(given.values, np.float64)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from None
    _refuse_gap(name, given)
    return replace(given, values=array)


def _refuse_gap(name: str, given: Labelled) -> None:
    if given.gap is not None:
        raise InputError(f"{name}{list(given.gap)} is masked or empty, but needs a value.")


def _refuse_lost_kw(name: str, given: Labelled) -> None:
    for mw in given.narrow:
        largest = np.abs(mw).max(initial=0)
        if np.isfinite(largest) and np.spacing(largest) > 1 / KW_PER_MW:
            raise InputError(
                f"{name} has {largest} as {mw.dtype.name.title()}, which cannot hold that to the kW. "
                "Give Float64, from the source of the numbers."
            )


def _check_paired(arrays: Mapping[str, Labelled]) -> None:
    """The kernels pair arrays by position, which their labels must not contradict."""
    for (name, first), (other_name, second) in combinations(arrays.items(), 2):
        both = f"{name} and {other_name}"
        refuse_other_order(f"The rows of {both}", first.rows, second.rows)
        if first.values.ndim == second.values.ndim == 2:
            refuse_other_order(f"The columns of {both}", first.columns, second.columns)
            refuse_other_order(f"The dimensions of {both}", first.dimensions, second.dimensions)


def _refuse_outside(name: str, array: NDArray[Any], low: float, high: float) -> None:
    outside = np.argwhere(~((array >= low) & (array <= high)))
    if len(outside):
        wanted = f"from {low:,} to {high:,}" if high <= MAX_UNITS else "finite and not negative"
        raise InputError(f"{name}{outside[0].tolist()} is {array[tuple(outside[0])]}, but must be {wanted}.")
