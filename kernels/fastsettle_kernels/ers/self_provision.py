"""The self-provision limit, SPCUL = LRS * T (Nodal Protocols 6.6.11.1).

T is the competitive MW delivered, C, and all the self-provision that is paid. That depends on the limits in turn, so T
is found in passes. A provider is short if what it delivered, D, is under its limit. C, D and T share any one unit.
"""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import TOLERANCE, total_of
from fastsettle_kernels.types import F64

MOST_PASSES = {"fixed-point": 2**31, "two-pass": 2}
ALL_THE_LOAD = 1e-12  # shares that come this near to 1 are all of it
_MOST_SHARES = 1 + 1e-6  # shares that were rounded may add up to this much
NOT_COUNTED = -1  # in place of the short providers of the pass before the first


class Providers(NamedTuple):
    """Each QSE's load and self-provision."""

    load: F64  # 0 for a QSE that does not self-provide
    delivered: F64  # SPDELMW


@helper
def solve_total(competitive: float, providers: Providers, total_load: float, most_passes: int) -> tuple[float, int]:
    """Returns T, and how many passes it took.

    Pass 1 takes every provider at its limit. Each later one takes those that fall short of it at what they delivered:
    T = (C + sum of D over the short) / (1 - sum of LRS over the others).
    """
    return _solve(competitive, providers, total_load, total_of(providers.load), most_passes)


@helper
def _solve(
    competitive: float, providers: Providers, total_load: float, provider_load: float, most_passes: int
) -> tuple[float, int]:
    if competitive <= 0:
        return 0.0, 1
    passes = 1
    short_before = NOT_COUNTED
    other_load, per_load = first_pass(competitive, total_load, provider_load)
    while passes < most_passes:
        least_per_load = short_under(per_load)
        short = _count_short(providers, least_per_load)  # vectorised, unlike the sums, which the last pass is spared
        if is_last_pass(short, short_before):
            break
        short_delivered, short_load = _sum_short(providers, least_per_load)
        per_load = later_pass(competitive, other_load, short_delivered, short_load)
        passes += 1
        short_before = short
    return per_load * total_load, passes


@inlined
def first_pass(competitive: float, total_load: float, provider_load: float) -> tuple[float, float]:
    """The load of the QSEs that do not self-provide, and T / total_load with every provider at its limit."""
    other_load = total_load - provider_load
    other_load = other_load if other_load > ALL_THE_LOAD * total_load else 0.0
    return other_load, competitive / other_load if other_load > 0 else np.inf


@inlined
def later_pass(competitive: float, other_load: float, short_delivered: float, short_load: float) -> float:
    """T / total_load, with the short providers at what they delivered."""
    return (competitive + short_delivered) / (other_load + short_load)


@inlined
def is_last_pass(short: int, short_before: int) -> bool:
    """The passes end when no provider is short, or no fewer are than before."""
    return short == 0 or (short_before != NOT_COUNTED and short >= short_before)


@inlined
def short_under(per_load: float) -> float:
    """A provider exactly at its limit is not short, even if floats put it a hair under."""
    return per_load * (1 - TOLERANCE)


@inlined
def is_short(load: float, delivered: float, per_load: float) -> bool:
    return (load > 0) & (delivered < load * per_load)


@helper
def _count_short(providers: Providers, per_load: float) -> int:
    load = providers.load
    delivered = providers.delivered
    count = 0
    for qse in range(len(load)):
        count += int(is_short(load[qse], delivered[qse], per_load))
    return count


@helper
def _sum_short(providers: Providers, per_load: float) -> tuple[float, float]:
    """What the short providers delivered, and their load."""
    load = providers.load
    delivered = providers.delivered
    short_delivered = 0.0
    short_load = 0.0
    for qse in range(len(load)):
        short = is_short(load[qse], delivered[qse], per_load)
        short_delivered += delivered[qse] * short  # a branch here could not be predicted
        short_load += load[qse] * short
    return short_delivered, short_load


@kernel
def solve_limits(competitive_mw: F64, delivered_mw: F64, lrs: F64, most_passes: int, limit_mw: F64) -> bool:
    """Fill in SPCUL, with a row for each period and a column for each provider. False if a value is out of range."""
    for period in range(len(competitive_mw)):
        providers = Providers(load=lrs[period], delivered=delivered_mw[period])
        period_limit_mw = limit_mw[period]
        provider_lrs = total_of(providers.load)  # once: a float sum cannot be vectorised, so it is the slowest pass
        total_mw, _ = _solve(competitive_mw[period], providers, 1.0, provider_lrs, most_passes)
        in_range = 0 <= competitive_mw[period] < np.inf and provider_lrs <= _MOST_SHARES
        for qse in range(len(period_limit_mw)):
            share = providers.load[qse]
            delivered = providers.delivered[qse]
            in_range &= (share >= 0) & (delivered >= 0) & (delivered < np.inf)
            period_limit_mw[qse] = share * total_mw
        if not in_range:
            return False
    return True


class Pass(NamedTuple):
    """One pass of `solve_total`, for an explanation."""

    total: float  # T
    short: list[int]  # the providers that it takes at what they delivered


def passes_made(competitive: float, providers: Providers, total_load: float, most_passes: int) -> list[Pass]:
    """Each pass of `solve_total`, found by stopping it there. For one explanation, so it is not compiled."""
    passes: list[Pass] = []
    with np.errstate(invalid="ignore"):  # no load times an unbounded T
        _, pass_count = solve_total(competitive, providers, total_load, most_passes)
        for last_pass in range(1, pass_count + 1):
            per_load = short_under(passes[-1].total / total_load) if passes else 0.0
            qses = range(len(providers.load))
            short = [qse for qse in qses if is_short(providers.load[qse], providers.delivered[qse], per_load)]
            total, _ = solve_total(competitive, providers, total_load, last_pass)
            passes.append(Pass(total=total, short=short))
    return passes
