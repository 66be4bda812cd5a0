"""Makes the writers of a folder take turns, on one machine or on several."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from fastsettle.storage.in_use import patiently

LOCK_FILE = ".fastsettle-lock"
_MARKER_FILE = ".fastsettle-writing"  # stands in for the locks where the system has neither
_NO_LOCK_ERRORS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}
_READ_AND_WRITE = 0o666


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder against other writers. The lock ends with the process.

    Only the lock on a file reaches other machines. The folder is locked too, since that is all that fastsettle 0.1
    locks on Linux and macOS.
    """
    from filelock import SoftFileLock

    with ExitStack() as stack:
        has_folder_lock = stack.enter_context(_folder_lock(folder))
        has_file_lock = stack.enter_context(_file_lock(folder / LOCK_FILE))
        if not (has_folder_lock or has_file_lock):
            stack.enter_context(SoftFileLock(folder / _MARKER_FILE))
        yield


@contextmanager
def _folder_lock(folder: Path) -> Iterator[bool]:
    """Lock the folder itself, and yield whether the system could."""
    with ExitStack() as stack:
        is_held = False
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked child would keep it past the close
                is_held = True
        yield is_held


@contextmanager
def _file_lock(path: Path) -> Iterator[bool]:
    """Lock a file, and yield whether the system could. The file is there only while some writer needs it."""
    from filelock import unlock_descriptor

    descriptor = _take(path)
    with ExitStack() as stack:
        # Windows removes a file only once nobody has it open. Elsewhere it must go while it is still locked.
        if sys.platform == "win32":
            stack.callback(_remove, path)
        if descriptor is not None:
            stack.callback(os.close, descriptor)
            stack.callback(unlock_descriptor, descriptor)
        if sys.platform != "win32":
            stack.callback(_remove, path)
        yield descriptor is not None


def _take(path: Path) -> int | None:
    """Wait for the lock, and return the descriptor that holds it; or None where files cannot be locked."""
    from filelock import lock_descriptor

    while True:
        with ExitStack() as stack:
            descriptor = patiently(partial(_open, path))
            stack.callback(os.close, descriptor)
            try:
                lock_descriptor(descriptor)
                # The writer before may have removed the file meanwhile, and a lock on that keeps nobody out.
                is_current = os.path.samestat(os.fstat(descriptor), path.stat())
            except OSError as error:
                if error.errno in _NO_LOCK_ERRORS:
                    return None
                if error.errno not in {errno.ENOENT, errno.ESTALE}:
                    raise
                is_current = False
            if is_current:
                stack.pop_all()
                return descriptor


def _open(path: Path) -> int:
    """Open the lock file so that whoever may write to the folder may take it, whatever its maker's umask."""
    mode = path.parent.stat().st_mode & _READ_AND_WRITE
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), mode)
    if sys.platform != "win32":
        with suppress(OSError):  # it is another user's
            os.fchmod(descriptor, mode)
    return descriptor


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
