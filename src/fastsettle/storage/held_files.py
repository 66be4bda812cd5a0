"""Keeps the files of an open result as they were, however they are replaced later.

A file is held open, and read only when it is needed. But a process may hold only so many, and Windows cannot replace a
file that is held. Then its bytes are read at once instead.
"""

import mmap
import os
import sys
from pathlib import Path
from typing import BinaryIO

import polars as pl

from fastsettle.errors import InputError
from fastsettle.tables.readers.limits import reading

LARGE_BYTES = 2**20
# How many descriptors the process may have in use, for one more file to be held. A small one costs little to read.
MOST_DESCRIPTORS_FOR_SMALL = 48
MOST_DESCRIPTORS_FOR_LARGE = 512


class HeldFiles:
    """The files of one result."""

    def __init__(self) -> None:
        self._opened: dict[Path, os.stat_result] = {}  # each file's state when it was opened
        self._held: set[Path] = set()  # the files that are kept open

    def content(self, path: Path) -> bytes | mmap.mmap:
        """A file's bytes, mapped if it can be held, and otherwise read."""
        with reading(str(path)), path.open("rb") as file:
            if self._hold(path, file):
                return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            return file.read()

    def parquet(self, path: Path) -> pl.LazyFrame:
        with reading(str(path)), path.open("rb") as file:
            return pl.scan_parquet(file if self._hold(path, file) else file.read())  # Polars keeps a file open

    def check_unchanged(self, path: Path) -> None:
        """Refuse a held file that has been written over in place, as an editor may do.

        Polars would panic, or read other amounts than were opened.
        """
        if path not in self._held:
            return
        before = self._opened[path]
        try:
            now = path.stat()
        except OSError:  # removed, and so beyond an editor's reach
            return
        if os.path.samestat(before, now) and (before.st_size, before.st_mtime_ns) != (now.st_size, now.st_mtime_ns):
            raise _changed_error(path)

    def are_in_place(self) -> bool:
        """Whether each path still leads to the file that was opened there."""
        try:
            return all(os.path.samestat(status, path.stat()) for path, status in self._opened.items())
        except OSError:
            return False

    def _hold(self, path: Path, file: BinaryIO) -> bool:
        """Note the file's state, and say whether there is room to keep it open."""
        status = os.fstat(file.fileno())
        self._opened[path.absolute()] = status
        has_room = _has_room(file, status.st_size)
        if has_room:
            self._held.add(path.absolute())
        return has_room


def bytes_of(content: bytes | mmap.mmap, name: str) -> bytes:
    """Copy what `content` gave. A resized file is refused, since to read a mapping past its end kills the process."""
    if isinstance(content, mmap.mmap) and content.size() != len(content):
        raise _changed_error(name)
    return content[:]


def _changed_error(name: object) -> InputError:
    return InputError(f"{name} has been changed since the result was opened. Open the result again.")


def _has_room(file: BinaryIO, size_bytes: int) -> bool:
    """Whether one more file may be held. Half of the process's limit is always left to the rest of the program."""
    if sys.platform == "win32":
        return False
    import resource

    most = MOST_DESCRIPTORS_FOR_LARGE if size_bytes >= LARGE_BYTES else MOST_DESCRIPTORS_FOR_SMALL
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit != resource.RLIM_INFINITY:
        most = min(most, limit // 2)
    try:
        lowest_free = os.dup(file.fileno())  # so every descriptor below it is in use
    except OSError:
        return False
    os.close(lowest_free)
    return lowest_free < most
