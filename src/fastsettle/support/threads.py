"""Runs serial kernels side by side. Unlike Numba's own threading, this is safe under forks and the caller's threads."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise
from numbers import Integral
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastsettle.errors import InputError

MIN_ROWS_PER_THREAD = 50_000  # below this, waking a thread costs more than it saves
ROWS_PER_SPARE_PART = 800_000
MOST_PARTS_PER_THREAD = 4
MOST_HELPERS = 1024  # over all of the callers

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


class _Helpers:
    """Threads that wait for work. To start one for each piece of work would cost more than many a kernel does."""

    def __init__(self) -> None:
        self.start_afresh()

    def start_afresh(self) -> None:
        """The pool starts a thread only when none is idle. A forked child has none of its parent's."""
        self.pool = ThreadPoolExecutor(MOST_HELPERS, thread_name_prefix="fastsettle")

    def start(self, work: Callable[[], None], count: int) -> list[Future[None]]:
        """Give the work to `count` threads, or to none once the main thread has ended.

        Python then closes every pool, while an `atexit` function or another thread may yet ask a result for a table.
        """
        futures = []
        try:
            for _ in range(count):
                futures.append(self.pool.submit(work))
        except RuntimeError as error:
            if "shutdown" not in str(error):  # work that found no thread stays queued, and might start unawaited
                raise
        return futures


_HELPERS = _Helpers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_HELPERS.start_afresh)


def in_threads(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """Each job's result, in order, or else the error of the first that fails.

    This thread is one of the `threads`. It runs the first job, which may therefore warn.
    """
    if threads == 1 or len(jobs) < 2:
        return [job() for job in jobs]
    waiting = deque(range(1, len(jobs)))
    results: dict[int, T] = {}
    errors: dict[int, BaseException] = {}

    def run(place: int) -> None:
        try:
            results[place] = jobs[place]()
        except BaseException as error:
            errors[place] = error

    def work() -> None:
        with suppress(IndexError):  # no job is left
            while not errors:
                run(waiting.popleft())

    helpers = _HELPERS.start(work, count=min(threads, len(jobs)) - 1)
    run(0)
    work()
    for helper in helpers:
        if not helper.cancel():  # one that has not started is not waited for, so jobs may run jobs of their own
            helper.result()
    if errors:
        raise errors[min(errors)]
    return [results.pop(place) for place in range(len(jobs))]  # a helper may hold on to `results` for a while


def once(job: Callable[[], T]) -> Callable[[], T]:
    """A job that several others need. The first to ask runs it, and the rest wait for its result."""
    lock = Lock()
    cached = cache(job)

    def result() -> T:
        with lock:
            return cached()

    return result


def useful_threads(rows: int, threads: int) -> int:
    return max(1, min(threads, rows // MIN_ROWS_PER_THREAD))


def over_rows(job: Callable[[int, int], T], rows: int, threads: int) -> list[T]:
    """`job(first, stop)` for equal parts of `range(rows)`, one for each thread."""
    parts = useful_threads(rows, threads)
    if parts == 1:
        return [job(0, rows)]
    return in_threads(_between(job, [rows * part // parts for part in range(parts + 1)]), parts)


def over_items(job: Callable[[int, int], T], sizes: NDArray[Any], threads: int) -> list[T]:
    """`job(first, stop)` for runs of items of about the same total size."""
    total = int(sizes.sum())
    threads = useful_threads(total, threads)
    if threads == 1:
        return [job(0, len(sizes))]
    # With several parts for each thread, one that is held up leaves its share to the others.
    parts = threads * min(max(total // (threads * ROWS_PER_SPARE_PART), 1), MOST_PARTS_PER_THREAD)
    cuts = np.searchsorted(np.cumsum(sizes), [total * part // parts for part in range(1, parts)], side="right")
    return in_threads(_between(job, sorted({0, *cuts.tolist(), len(sizes)})), threads)


def _between(job: Callable[[int, int], T], cuts: Sequence[int]) -> list[Callable[[], T]]:
    return [partial(job, first, stop) for first, stop in pairwise(cuts)]
