"""What goes to standard error: notes, warnings and progress."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fastsettle.errors import InputWarning
from fastsettle.support.display import printable


def printable_lines(text: str) -> str:
    return "\n".join(printable(line) for line in text.split("\n"))


def note(text: str) -> None:
    print(printable_lines(text), file=sys.stderr, flush=True)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, without the line of source that raised it."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


@contextmanager
def compile_notice(job: str) -> Iterator[None]:
    """Say so when a kernel is compiled, since that makes the first run of a job slow."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        is_shown = False

        def on_start(self, _: object) -> None:
            if not self.is_shown:
                self.is_shown = True
                note(f"Compiling the kernels for `{job}`. `fastsettle compile` builds those of every job ahead.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int, int], None]]:
    """Yields `report(done, total)`, which draws a bar with the time left, if standard error is a terminal."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        "left",
    )
    with bars.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda done, total: bar.update(task, completed=done, total=total)
