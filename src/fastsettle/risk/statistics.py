"""Exact statistics of series of whole numbers. None depends on how the draws were cut into batches."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsettle.risk.spool import Spool
from fastsettle.rules import parsed
from fastsettle.support.executors import run_jobs
from fastsettle_kernels.types import EMPTY, F64, I64

QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
GROUP_VALUES = 2**19  # are sorted at once, or else one series

Figures = dict[str, NDArray[Any]]


def quantile_levels(further: Iterable[object]) -> tuple[float, ...]:
    further = further if isinstance(further, Iterable) and not isinstance(further, str) else [further]
    bounds = {"low": 0.000001, "high": 0.999999}
    return tuple(sorted({*QUANTILES, *(parsed("quantiles", level, float, bounds, "Option") for level in further)}))


def percent(level: float) -> str:
    """As in a column's name: 05, 95, 99.9."""
    whole, _, decimals = f"{level * 100:.10f}".rstrip("0").partition(".")
    return f"{whole:0>2}.{decimals}".rstrip(".")


def described(spool: Spool, describe: Callable[[I64], Figures], threads: int) -> Figures:
    """`describe` of every series, a few at a time."""
    size = max(1, GROUP_VALUES // spool.draws)

    def job(first: int) -> Figures:
        return describe(spool.read(first, min(first + size, spool.series)))

    firsts = range(0, max(spool.series, 1), size)
    with closing(run_jobs((partial(job, first) for first in firsts), threads=min(threads, len(firsts)))) as answers:
        parts = list(answers)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def of_amounts(levels: Sequence[float], cents: I64) -> Figures:
    """A high net is a bad one. Of equally bad draws, the first is the worst."""
    draws, worst_draw = cents.shape[1], cents.argmax(axis=1)
    cents.sort(axis=1)
    figures = _spread(levels, cents) | {"worst_draw": worst_draw}
    figures["std_error"] = figures["std"] / math.sqrt(draws)
    for level in levels:
        if level > 0.5:  # the mean of the worst 1 - level of the draws, with the draw at the edge counted in part
            rank, edge = _rank(level, draws), figures[f"p{percent(level)}"]
            excess = (cents[:, rank:] - edge[:, None]).sum(axis=1, dtype=np.float64)
            figures[f"es{percent(level)}"] = edge + excess / float((1 - Fraction(str(level))) * draws)
    return figures


def of_known(levels: Sequence[float], units: I64) -> Figures:
    """Leaves out the draws in which a series is EMPTY, and counts the others as `known`."""
    units.sort(axis=1)
    figures, known = _spread(levels, units), np.count_nonzero(units != EMPTY, axis=1)
    for series in np.flatnonzero(known < units.shape[1]):
        if known[series]:
            for name, values in _spread(levels, units[series : series + 1, -known[series] :]).items():
                figures[name][series] = values[0]
    figures["mean"][known == 0] = figures["std"][known == 0] = np.nan
    return figures | {"known": known}


class Total:
    """Sums of whole numbers, which may pass 64 bits."""

    def __init__(self, series: int) -> None:
        self._high, self._low = np.zeros((2, series), np.int64)

    def add(self, block: I64) -> None:
        self._high += (block >> 32).sum(axis=1)
        self._low += (block & (2**32 - 1)).sum(axis=1)

    def over(self, divisor: int) -> F64:
        pairs = zip(self._high.tolist(), self._low.tolist(), strict=True)
        return np.array([((high << 32) + low) / divisor for high, low in pairs], np.float64)


def _spread(levels: Sequence[float], ordered: I64) -> Figures:
    draws = ordered.shape[1]
    middle = ordered[:, draws // 2]
    deviations = (ordered - middle[:, None]).astype(np.float64)  # so that a series that never moves is exact
    shift = deviations.mean(axis=1)
    deviations -= shift[:, None]
    std = np.sqrt(np.square(deviations, out=deviations).sum(axis=1) / (draws - 1 or np.nan))
    places = {"min": 0, **{f"p{percent(level)}": _rank(level, draws) - 1 for level in levels}, "max": draws - 1}
    return {"mean": middle + shift, "std": std} | {name: ordered[:, place].copy() for name, place in places.items()}


def _rank(level: float, draws: int) -> int:
    """A quantile is the lowest value that at least `level` of the draws do not exceed."""
    return math.ceil(Fraction(str(level)) * draws)
