"""Tells that a table's files have not changed, without reading them."""

import os
import time
from collections.abc import Sequence
from typing import NamedTuple

from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.parts import Part

# A file system's clock moves in ticks, so a file that was written a moment ago can change again and keep its times.
_NS_PER_SECOND = 10**9
FINE_TICK_NS = _NS_PER_SECOND // 10
COARSE_TICK_NS = 3 * _NS_PER_SECOND  # where times are whole seconds


class Stamp(NamedTuple):
    """What the file system says of a table's file."""

    member: Member
    device: int
    inode: int
    size_bytes: int
    modified_ns: int
    changed_ns: int  # unlike the time of modification, no program can set this back


def stamps_of(parts: Sequence[Part]) -> list[Stamp] | None:
    """Stamps that any later change to the parts would alter, or None if there are no such. Take them before reading."""
    stamps = []
    for part in parts:
        stamp = _stamp(part) if isinstance(part, Member) else None
        if stamp is None:
            return None
        stamps.append(stamp)
    return stamps


def _stamp(member: Member) -> Stamp | None:
    # Windows keeps no time of change. An Arrow file may be written through a memory map, which need not move it.
    if os.name != "posix" or member.format == "ipc":
        return None
    try:
        with member.path.open("rb") as file:  # opening makes a network file system ask its server
            status = os.fstat(file.fileno())
    except OSError:  # reading it will say why
        return None
    tick_ns = FINE_TICK_NS if status.st_ctime_ns % _NS_PER_SECOND else COARSE_TICK_NS
    if time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns) < tick_ns:
        return None
    return Stamp(
        member=member,
        device=status.st_dev,
        inode=status.st_ino,
        size_bytes=status.st_size,
        modified_ns=status.st_mtime_ns,
        changed_ns=status.st_ctime_ns,
    )
