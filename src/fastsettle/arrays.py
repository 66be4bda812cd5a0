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
    stacks = _checked_stacks(offsets, price_cents, kw, need_kw)
    offer_counts = np.diff(stacks.offsets)
    clearing_cents = np.empty(len(stacks.need_kw), np.int64)
    awarded_kw = new_array(len(stacks.kw), stacks.kw.dtype)

    def clear(first: int, stop: int) -> bool:
        most_offers = int(offer_counts[first:stop].max(initial=0))
        room = _room_for_offers(most_offers)
        won_kw = np.zeros(most_offers, np.int32)
        scratch = new_stack_scratch(most_offers)
        return clear_plain(first, stop, stacks, room, won_kw, scratch, clearing_cents, awarded_kw)

    # The kernel checks the range of the offers as it goes, so they are searched for the fault only if it met one.
    is_in_range = all(over_items(clear, offer_counts, thread_count(threads)))
    if not is_in_range:
        _refuse_outside("price_cents", stacks.price_cents, -MAX_UNITS, MAX_UNITS)
        _refuse_outside("kw", stacks.kw, 0, MAX_UNITS)
    return clearing_cents.astype(stacks.price_cents.dtype), awarded_kw


def _checked_stacks(offsets: ArrayLike, price_cents: ArrayLike, kw: ArrayLike, need_kw: ArrayLike) -> Stacks:
    bounds = _integers("offsets", offsets).values.astype(np.int64)
    needs = _integers("need_kw", need_kw).values.astype(np.int64)
    offer_prices = _integers("price_cents", price_cents)
    offer_kw = _integers("kw", kw)
    _check_paired({"price_cents": offer_prices, "kw": offer_kw})
    stacks = Stacks(
        offsets=bounds, price_cents=read_only(offer_prices.values), kw=read_only(offer_kw.values), need_kw=needs
    )
    if len(stacks.kw) != len(stacks.price_cents) or len(bounds) != len(needs) + 1:
        raise InputError(
            f"price_cents and kw must be equally long, and offsets one longer than need_kw. Their lengths are "
            f"{len(stacks.price_cents):,}, {len(stacks.kw):,}, {len(bounds):,} and {len(needs):,}."
        )
    if bounds[0] != 0 or bounds[-1] != len(stacks.kw) or (np.diff(bounds) < 0).any():
        raise InputError(f"offsets must rise from 0 to the number of offers, {len(stacks.kw):,}.")
    _refuse_outside("need_kw", needs, 0, np.inf)
    return stacks


def _room_for_offers(count: int) -> Offers:
    """Arrays for the kernel to copy one auction's offers into: no LaaR, blocks or links, and ties go by position."""
    never = np.zeros(count, np.bool_)
    absent = np.zeros(0, np.int32)
    return Offers(
        price_cents=np.zeros(count, np.int32),
        kw=np.zeros(count, np.int32),
        laar=never,
        block=never,
        resource=np.arange(count, dtype=np.int32),
        qse=np.zeros(count, np.int32),
        link=absent,
        capacity=absent,
    )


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
    arguments = {
        "competitive_mw": _reals("competitive_mw", competitive_mw),
        "delivered_mw": _reals("delivered_mw", delivered_mw),
        "lrs": _reals("lrs", lrs),
    }
    arrays = {name: read_only(argument.values) for name, argument in arguments.items()}
    competitive, delivered, shares = arrays.values()
    if competitive.ndim != 1 or shares.ndim != 2 or delivered.shape != shares.shape or len(shares) != len(competitive):
        shapes = ", ".join(str(array.shape) for array in arrays.values())
        raise InputError(
            f"competitive_mw, delivered_mw and lrs must be shaped (n,), (n, q) and (n, q), and not {shapes}."
        )
    _check_paired(arguments)
    _refuse_lost_kw("competitive_mw", arguments["competitive_mw"])
    _refuse_lost_kw("delivered_mw", arguments["delivered_mw"])
    limit_mw = new_array(shares.shape)
    passes = MOST_PASSES[self_provision]

    def solve(first: int, stop: int) -> bool:
        return solve_limits(
            competitive[first:stop], delivered[first:stop], shares[first:stop], passes, limit_mw[first:stop]
        )

    qse_counts = np.full(len(shares), shares.shape[1])
    is_in_range = all(over_items(solve, qse_counts, thread_count(threads)))
    if not is_in_range:
        for name, array in arrays.items():
            _refuse_outside(name, array, 0, np.finfo(np.float64).max)
        raise InputError(f"lrs[{np.argmax(shares.sum(axis=1))}] adds up to more than 1.")
    return limit_mw


def _integers(name: str, values: ArrayLike) -> Labelled:
    wanted = f"{name} must be a flat array of int32 or int64"
    try:
        argument = labelled(values, name)
    except ValueError:
        raise InputError(f"{wanted}, and not lists of uneven length.") from None
    except TypeError as error:
        raise InputError(f"{wanted}, but {error}.") from None
    _refuse_gap(name, argument)
    array = argument.values
    fits_int64 = array.dtype.kind in "iu" and np.can_cast(array.dtype, np.int64)
    if array.ndim != 1 or (array.size and not fits_int64):  # an empty list comes as floats
        dtype = argument.narrow[0].dtype if argument.narrow else array.dtype
        raise InputError(f"{wanted}, and not {dtype} shaped {array.shape}.")
    return argument if array.dtype in (np.int32, np.int64) else replace(argument, values=array.astype(np.int64))


def _reals(name: str, values: ArrayLike) -> Labelled:
    try:
        argument = labelled(values, name)
        array = np.asarray(argument.values, np.float64)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from None
    _refuse_gap(name, argument)
    return replace(argument, values=array)


def _refuse_gap(name: str, argument: Labelled) -> None:
    if argument.gap is not None:
        raise InputError(f"{name}{list(argument.gap)} is masked or empty, but needs a value.")


def _refuse_lost_kw(name: str, argument: Labelled) -> None:
    """Refuse MW that came in a float so narrow that its steps, at their size, are over a kW."""
    for mw in argument.narrow:
        largest = np.abs(mw).max(initial=0)
        if np.isfinite(largest) and np.spacing(largest) > 1 / KW_PER_MW:
            raise InputError(
                f"{name} has {largest} as {mw.dtype.name.title()}, which cannot hold that to the kW. "
                "Give Float64, from the source of the numbers."
            )


def _check_paired(arrays: Mapping[str, Labelled]) -> None:
    """Refuse arrays whose labels stand in different orders, since the kernels pair them by position."""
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
