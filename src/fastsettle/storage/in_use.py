"""Copes with files that another program has open, which Windows and its shares let nobody replace, move or remove."""

import errno
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from fastsettle.errors import InputError

PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8)  # a virus scanner or an indexer lets go within these; Excel does not

T = TypeVar("T")


class FileInUse(PermissionError, InputError):
    """A PermissionError to a program, and bad input to the command line."""


def patiently(step: Callable[[], T]) -> T:
    """Run a step, and try it again, for a moment, while the system says that its file is in use."""
    for seconds in PAUSES_SECONDS:
        try:
            return step()
        except OSError as error:
            if not _is_in_use(error):
                raise
        time.sleep(seconds)
    return step()


@contextmanager
def replacing(path: Path) -> Iterator[None]:
    """Wrap the steps that replace or remove `path`, so that a file in use gets an error that says what to do."""
    try:
        yield
    except OSError as error:
        if not _is_in_use(error):
            raise
        raise FileInUse(
            f"Cannot replace {path}: it is open in another program, such as Excel, or is protected "
            f"({error.strerror or error}). Close it, and try again."
        ) from error


def refuse_if_in_use(paths: Iterable[Path]) -> None:
    """Refuse a writable file that cannot be opened for writing, since another program holds it. None is changed."""
    for path in paths:
        if path.is_file() and not path.is_symlink() and os.access(path, os.W_OK):
            with suppress(FileNotFoundError), replacing(path):
                patiently(partial(path.open, "rb+")).close()


def _is_in_use(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY
