"""Finds the kernels that are not yet on disk, and compiles them in several processes.

No list of kernels or of their types is kept. The rehearsals run as plain Python, and what they call is what is built.
Numba compiles one thing at a time in a process, so threads would not help.
"""

import math
import multiprocessing
import signal
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from importlib import import_module
from typing import Any, NamedTuple

import numba

from fastsettle.compiling.rehearsals import REHEARSALS
from fastsettle.errors import InputError, InputWarning
from fastsettle.support.threads import thread_count
from fastsettle_kernels.cache import is_on_disk
from fastsettle_kernels.first_calls import FIRST_CALLS


class Build(NamedTuple):
    """A kernel to compile for one set of argument types. It is named, so that another process can find it."""

    module: str
    name: str
    signature: tuple[Any, ...]


def build_kernels(processes: int | None, report: Callable[[int, int], None]) -> int:
    """Compile into the cache all that it lacks, and return how much that was. Calls `report(done, total)`."""
    if processes is not None and processes < 1:
        raise InputError(f"processes is {processes}, but must be at least 1.")
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, so nothing can be compiled.")
    pool = ProcessPoolExecutor(thread_count(processes), multiprocessing.get_context("spawn"), _end_quietly_on_ctrl_c)
    try:
        builds = _missing_builds(pool)
        futures = [pool.submit(_compile, batch) for batch in _batches(builds)]
        done = 0
        for future in as_completed(futures):
            done += future.result()
            report(done, len(builds))
    except BrokenExecutor:
        raise InputError("A compiling process has died, perhaps for lack of memory. Try fewer --processes.") from None
    finally:
        pool.shutdown(cancel_futures=True)
    return len(builds)


def _end_quietly_on_ctrl_c() -> None:
    """An entry of the cache is written whole or not at all, so a process may end at any moment."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _missing_builds(pool: Executor) -> list[Build]:
    """What the jobs need and the cache lacks. The pool's processes must be new, with no kernel in memory.

    Kernels with the most arguments take longest. They come first, so that no process is left with one at the end.
    """
    builds = dict.fromkeys(build for found in pool.map(_rehearse, REHEARSALS) for build in found)
    return sorted(builds, key=lambda build: _argument_count(build.signature), reverse=True)


def _rehearse(rehearsal: Callable[[], None]) -> list[Build]:
    """Run some jobs as plain Python. Returns the kernels that this process has had to run so."""
    FIRST_CALLS.allowance.lines = math.inf
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        rehearsal()
    return [Build(kernel.__module__, kernel.__name__, signature) for kernel, signature in FIRST_CALLS.put_off]


def _argument_count(types: Any) -> int:
    return sum(_argument_count(member) if isinstance(member, numba.types.BaseTuple) else 1 for member in types)


def _batches(builds: list[Build]) -> list[list[Build]]:
    """Put each kernel with the first whose module uses its own.

    A process compiles a helper only once. So after a market's simulation, its other kernels cost next to nothing there.
    """
    batches: list[list[Build]] = []
    batch_by_module: dict[str, list[Build]] = {}
    for build in builds:
        if build.module not in batch_by_module:
            batch: list[Build] = []
            batches.append(batch)
            for member in vars(import_module(build.module)).values():
                batch_by_module.setdefault(getattr(member, "__module__", build.module), batch)
        batch_by_module[build.module].append(build)
    return batches


def _compile(batch: list[Build]) -> int:
    """Compile some kernels into the cache, and return their number."""
    for build in batch:
        kernel = getattr(import_module(build.module), build.name)
        kernel.compile(build.signature)
        if not is_on_disk(kernel, build.signature):
            raise InputError("The kernels cannot be saved. Set NUMBA_CACHE_DIR to a writable folder that has room.")
    return len(batch)
