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
    if _is_forking_pool(executor):
        warn(
            "Polars hangs in a forked process, so the work runs on threads here instead of in the given pool. "
            'Use ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
        threads = worker_count(executor)
        executor = None
    worker_jobs = map(_WorkerJob, jobs)
    outcomes = _run_here(worker_jobs, threads) if executor is None else _run_on(worker_jobs, executor)
    warned: set[str] = set()
    for answer, messages in outcomes:
        for message in messages:
            if message not in warned:
                warned.add(message)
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
class _WorkerJob(Generic[T]):
    """A job as a worker runs it: it checks the worker's version, and returns its warnings beside its answer."""

    job: Callable[[], T]
    version: str = __version__

    def __call__(self) -> tuple[T, list[str]]:
        if self.version != __version__:
            raise InputError(f"A worker has fastsettle {__version__}, but the caller has {self.version}. Install one.")
        with held_warnings() as messages:
            return self.job(), messages


def _run_here(jobs: Iterable[Callable[[], T]], threads: int) -> Generator[T, None, None]:
    if threads == 1:
        yield from (job() for job in jobs)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from _run_on(jobs, pool)


def _run_on(jobs: Iterable[Callable[[], T]], executor: Any) -> Generator[T, None, None]:
    """Yield the jobs' answers in order, with only a few jobs for each worker submitted at a time."""
    submit = partial(executor.submit, pure=False) if _is_dask(executor) else executor.submit
    pending: deque[Any] = deque()
    most_pending = JOBS_PER_WORKER * worker_count(executor)
    try:
        for job in jobs:
            pending.append(submit(job))
            while len(pending) >= most_pending:
                yield pending[0].result()
                pending.popleft()
                most_pending = JOBS_PER_WORKER * worker_count(executor)  # a cluster may grow or shrink
        while pending:
            yield pending[0].result()
            pending.popleft()
    finally:
        running = []
        for future in pending:
            is_cancelled = future.cancel()
            if not is_cancelled and isinstance(future, Future):  # Dask's futures cannot be waited for here
                running.append(future)
        wait(running)


def _is_dask(executor: object) -> bool:
    """Whether this is a Dask client, told without importing Dask."""
    return any(kind.__name__ == "Client" and kind.__module__ == "distributed.client" for kind in type(executor).__mro__)


def _is_forking_pool(executor: object) -> bool:
    context = getattr(executor, "_mp_context", None)
    return isinstance(executor, ProcessPoolExecutor) and context is not None and context.get_start_method() == "fork"
