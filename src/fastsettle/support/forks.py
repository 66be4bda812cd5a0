"""Refuses a job that would never end: one in a process that was forked after Polars had started its threads.

A fork copies none of those threads, and Polars waits for them for good. It does not tell whether they are there, and
anything in the parent may have started them. So a forked process tries one small query, on a thread that can be left
behind. A process that was not forked pays nothing.
"""

import io
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from fastsettle.errors import InputError

POLL_SECONDS = 0.03
IDLE_POLLS = 10  # in a row, with every other thread asleep: then nothing is left to answer the query
MOST_SECONDS = 5.0  # where the system does not show its threads, or others are busy

_THREADS = Path("/proc/self/task")
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among Linux's flags of a process
# The fields of a `stat` file, counted from after the name.
_STATE_FIELD = 0
_FLAGS_FIELD = 6
_SLEEPING = b"S"

P = ParamSpec("P")
T = TypeVar("T")


class ForkError(InputError, RuntimeError):
    """A job was started in a forked process, in which Polars cannot work."""


class _Process:
    """What is known of this process."""

    def __init__(self, is_forked: bool) -> None:
        self.is_forked = is_forked
        self.trial: threading.Thread | None = None

    def note_fork(self) -> None:
        self.is_forked = True
        self.trial = None


def check_fork() -> None:
    """Refuse to go on in a forked process in which Polars hangs. Call this before a job first uses Polars."""
    if not _PROCESS.is_forked:
        return
    if _PROCESS.trial is None:
        import polars  # noqa: F401  (loading it is no part of the trial's time)

        trial = threading.Thread(target=_try_polars, name="fastsettle-fork-trial", daemon=True)
        trial.start()
        _PROCESS.trial = trial
    if not _ends_in_time(_PROCESS.trial):
        raise ForkError(
            "This process was forked after its parent had used Polars, which would hang here. Start it with spawn: "
            'multiprocessing.get_context("spawn"), which a ProcessPoolExecutor takes as mp_context.'
        )


def fork_checked(job: Callable[P, T]) -> Callable[P, T]:
    @wraps(job)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        check_fork()
        return job(*arguments, **options)

    return checked


def _try_polars() -> None:
    """Uses each of Polars' pools of threads: for frames, for streams and for files."""
    import polars as pl

    with suppress(Exception):  # any answer will do
        pl.DataFrame({"number": [2, 3, 1]}).sort("number").lazy().sink_parquet(io.BytesIO())


def _ends_in_time(trial: threading.Thread) -> bool:
    deadline = time.monotonic() + MOST_SECONDS
    idle_polls = 0
    while trial.is_alive() and idle_polls < IDLE_POLLS and time.monotonic() < deadline:
        trial.join(POLL_SECONDS)
        is_idle = trial.is_alive() and _other_threads_sleep()
        idle_polls = idle_polls + 1 if is_idle else 0
    return not trial.is_alive()


def _other_threads_sleep() -> bool:
    """Whether every thread but this one is asleep. It is False where the system does not tell."""
    try:
        others = [thread for thread in _THREADS.iterdir() if thread.name != str(threading.get_native_id())]
        return all(_stat_fields(thread)[_STATE_FIELD] == _SLEEPING for thread in others)
    except (OSError, IndexError):
        return False


def _was_forked_before_import() -> bool:
    """Only Linux tells, and only there does `multiprocessing` fork unasked."""
    try:
        return bool(int(_stat_fields(_THREADS.parent)[_FLAGS_FIELD]) & _FORKED_WITHOUT_EXEC)
    except (OSError, IndexError, ValueError):
        return False


def _stat_fields(task: Path) -> list[bytes]:
    return (task / "stat").read_bytes().rpartition(b")")[2].split()


_PROCESS = _Process(is_forked=_was_forked_before_import())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_PROCESS.note_fork)
