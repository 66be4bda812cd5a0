"""The one error and the one warning that bad input gets."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

FAULTS_SHOWN = 8

# What takes this thread's warnings in place of Python's own machinery, if anything does.
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("warning_listener", default=None)


class InputError(ValueError):
    """Input that cannot be settled. The message names the place and the cause."""


class InputWarning(UserWarning):
    """Input that was used, but may not mean what its author intended."""


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collects this thread's warnings instead of giving them, for work that runs away from its caller."""
    messages: list[str] = []
    token = _listener.set(messages.append)
    try:
        yield messages
    finally:
        _listener.reset(token)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Gives this thread's warnings as usual, and notes them too, for work whose outcome is used again."""
    messages: list[str] = []
    give = _listener.get() or _warn_user

    def note_and_give(message: str) -> None:
        messages.append(message)
        give(message)

    token = _listener.set(note_and_give)
    try:
        yield messages
    finally:
        _listener.reset(token)


def warn_again(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


def warn(message: str) -> None:
    """Warn at the line of the user's own code that made the call."""
    give = _listener.get() or _warn_user
    give(message)


def _warn_user(message: str) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "fastsettle":
        frame = frame.f_back
        level += 1
    warnings.warn(message, InputWarning, stacklevel=level)


def refusal(faults: Sequence[str], total: int | None = None) -> InputError:
    """One error for the first several of `total` faults."""
    total = len(faults) if total is None else total
    if total == 1:
        return InputError(faults[0])
    shown = list(faults[:FAULTS_SHOWN])
    if total > len(shown):
        shown.append(f"and {total - len(shown):,} more")
    return InputError("\n  ".join([f"{total:,} faults:", *shown]))


def listing(items: Sequence[object], total: int | None = None) -> str:
    """The first several of `total` items, for a message."""
    shown = [str(item) for item in items[:FAULTS_SHOWN]]
    total = len(items) if total is None else total
    if total > len(shown):
        return f"{'; '.join(shown)}; and {total - len(shown):,} more"
    return "; ".join(shown)


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` is most likely a typo of."""
    matches = difflib.get_close_matches(name, list(known), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`."""
    names = list(known)
    guess = nearest(str(name), names)
    hint = f" Did you mean {guess!r}?" if guess else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(names)}.")
