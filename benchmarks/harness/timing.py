"""Times a job and its baselines by turns, so that a slow spell of the machine falls on all of them."""

import gc
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import KW_ONLY, dataclass
from time import perf_counter
from typing import Any

import numpy as np
import polars as pl

from fastsettle.support.threads import thread_count

Job = Callable[[], Any]

CONTENDER = 1.5  # a way that is this much slower than the best one in the first timed round is not run again
SECONDS_PER_BASELINE = 8.0  # a baseline gets no more rounds once it has used this much


@dataclass(frozen=True)
class Baseline:
    """Another way to do the job, or several, of which the fastest counts.

    `check(our_answer, its_answer)` asserts that both are right. The target is that ours is `at_least` so many times
    as fast, or takes `at_most` so many times as long.
    """

    name: str
    ways: Job | Sequence[Job]
    _: KW_ONLY
    check: Callable[[Any, Any], None]
    at_least: float | None = None
    at_most: float | None = None


class Entrant:
    """A baseline's ways, with the best time of each."""

    def __init__(self, ways: Job | Sequence[Job], check: Callable[[Any], None]) -> None:
        self._best = dict.fromkeys([ways] if callable(ways) else ways, np.inf)
        self._spent = 0.0
        for way in self._best:
            check(way())

    @property
    def seconds(self) -> float:
        return min(self._best.values())

    def run(self) -> None:
        if self._spent > SECONDS_PER_BASELINE:
            return
        for way in [way for way, best in self._best.items() if best <= CONTENDER * self.seconds]:
            taken = seconds(way)
            self._best[way] = min(self._best[way], taken)
            self._spent += taken


def seconds(job: Job) -> float:
    gc.collect(0)
    start = perf_counter()
    job()
    return perf_counter() - start


def size_bytes(*data: np.ndarray | pl.DataFrame) -> int:
    return sum(item.nbytes if isinstance(item, np.ndarray) else sum(map(_column_bytes, item)) for item in data)


def _column_bytes(column: pl.Series) -> int:
    """Polars keeps 16 bytes for each text, which its own estimate leaves out."""
    return int(max(column.estimated_size(), 16 * len(column) if column.dtype == pl.String else 0))


def one_pass(*data: np.ndarray | pl.DataFrame, writes: int = 0) -> Job:
    """The memory limit: all cores read as many bytes as `data` holds, and write `writes` bytes."""
    threads = thread_count(None)
    sources = np.array_split(np.ones(size_bytes(*data) // 8, np.uint64), threads)
    targets = np.array_split(np.ones(writes, np.uint8), threads)
    pool = ThreadPoolExecutor(threads)  # kept between passes; its threads end when the job is dropped

    def part(source: np.ndarray, target: np.ndarray) -> None:
        source.max()  # a vectorised loop that releases the GIL
        target.fill(1)

    def run() -> None:
        others = pool.map(part, sources[1:], targets[1:])
        part(sources[0], targets[0])
        list(others)

    return run
