"""Runs jobs here, on a `concurrent.futures.Executor`, or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from fastsettle.errors import InputError, held_warnings, warn
from fastsettle.support.threads import thread_count
from fastsettle.version import __version__

JOBS_PER_WORKER = 2  # one to run and one waiting, so that no worker idles

T = TypeVar("T")


def run_jobs(jobs: Iterable[Callable[[], T]], executor: object = None, *, threads: int = 1) -> Generator[T, None, None]:
    """Each job's answer, in the jobs' order. Without an executor they run here, `threads` at a time.

    Jobs are taken from `jobs` only as workers come free. Each must pickle, and must be safe to run twice, as Dask does
    when a worker dies. Their warnings are given here, each text once. The first failure in order is raised, and
    cancels the rest.
    """
    check_executor(executor)
    if _forks(executor):
        warn(
            "Polars hangs in a forked process, so the work runs on threads here instead of in the given pool. "
            'Use ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
        executor, threads = None, worker_count(executor)
    sent, given = map(_Sent, jobs), set[str]()
    for answer, messages in _here(sent, threads) if executor is None else _in_order(sent, executor):
        for message in messages:
            if message not in given:
                given.add(message)
                warn(message)
        yield answer


def check_executor(executor: object) -> None:
    if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
        hint = " For an address, pass distributed.Client(address)." if isinstance(executor, str) else ""
        raise InputError(f"executor is {executor!r}, but must be a concurrent.futures.Executor or a Dask client.{hint}")
    if getattr(executor, "asynchronous", False):
        raise InputError("executor is an asynchronous Dask client. Give one made without asynchronous=True.")


def worker_count(executor: Any) -> int:
    """How many jobs the executor can run at once, as far as it tells."""
    client = getattr(executor, "_client", executor)  # what `Client.get_executor` wraps
    if _is_dask(client):
        return max(1, sum(client.nthreads().values()))
    return int(getattr(executor, "_max_workers", None) or thread_count(None))


@dataclass(frozen=True)
class _Sent(Generic[T]):
    job: Callable[[], T]
    version: str = __version__

    def __call__(self) -> tuple[T, list[str]]:
        if self.version != __version__:
            raise InputError(f"A worker has fastsettle {__version__}, but the caller has {self.version}. Install one.")
        with held_warnings() as messages:
            return self.job(), messages


def _here(jobs: Iterable[Callable[[], T]], threads: int) -> Generator[T, None, None]:
    if threads == 1:
        yield from (job() for job in jobs)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from _in_order(jobs, pool)


def _in_order(jobs: Iterable[Callable[[], T]], executor: Any) -> Generator[T, None, None]:
    submit = partial(executor.submit, pure=False) if _is_dask(executor) else executor.submit
    flying: deque[Any] = deque()
    room = JOBS_PER_WORKER * worker_count(executor)
    try:
        for job in jobs:
            flying.append(submit(job))
            while len(flying) >= room:
                yield flying[0].result()
                flying.popleft()
                room = JOBS_PER_WORKER * worker_count(executor)  # a cluster may grow or shrink
        while flying:
            yield flying[0].result()
            flying.popleft()
    finally:
        wait([future for future in flying if not future.cancel() and isinstance(future, Future)])


def _is_dask(executor: object) -> bool:
    """Told without importing Dask."""
    return any(kind.__name__ == "Client" and kind.__module__ == "distributed.client" for kind in type(executor).__mro__)


def _forks(executor: object) -> bool:
    context = getattr(executor, "_mp_context", None)
    return isinstance(executor, ProcessPoolExecutor) and context is not None and context.get_start_method() == "fork"
