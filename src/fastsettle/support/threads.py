"""Runs serial kernels side by side. Unlike Numba's own threading, this is safe under forks and the caller's threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastsettle.errors import InputError

MIN_ROWS_PER_THREAD = 50_000  # below this, starting a thread costs more than it saves

T = TypeVar("T")


def thread_count(threads: int | None) -> int:
    """The number of threads that was asked for, or by default one for each core that this process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads is {threads!r}, but must be a whole number of at least 1.")
    return int(threads)


def in_threads(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """Each job's result, in order."""
    if threads == 1 or len(jobs) < 2:
        return [job() for job in jobs]
    with ThreadPoolExecutor(min(threads, len(jobs))) as pool:
        futures = [pool.submit(job) for job in jobs]
        return [future.result() for future in futures]


def useful_threads(rows: int, threads: int) -> int:
    return max(1, min(threads, rows // MIN_ROWS_PER_THREAD))


def over_rows(job: Callable[[int, int], T], rows: int, threads: int) -> list[T]:
    """`job(first, stop)` for equal parts of `range(rows)`."""
    parts = useful_threads(rows, threads)
    return _run_between(job, [rows * part // parts for part in range(parts + 1)])


def over_items(job: Callable[[int, int], T], sizes: NDArray[Any], threads: int) -> list[T]:
    """`job(first, stop)` for runs of items of about the same total size."""
    ends = np.cumsum(sizes)
    total = int(ends[-1]) if len(ends) else 0
    parts = useful_threads(total, threads)
    cuts = np.searchsorted(ends, [total * part // parts for part in range(1, parts)], side="right")
    return _run_between(job, [0, *map(int, cuts), len(sizes)])


def _run_between(job: Callable[[int, int], T], cuts: Sequence[int]) -> list[T]:
    """Run `job(first, stop)` between each two cuts: the first part on this thread, and each other on one of its own."""
    first, *others = pairwise(cuts)
    if not others:
        return [job(*first)]
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(job, *part) for part in others]
        first_result = job(*first)
        return [first_result, *(future.result() for future in futures)]
