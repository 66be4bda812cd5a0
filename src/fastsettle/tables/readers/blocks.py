"""Reads a text file that is larger than memory a block of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fastsettle.errors import InputError
from fastsettle.tables.columns import known_keys
from fastsettle.tables.readers.delimited import layout_of
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.parts import read_part
from fastsettle.tables.schema import Schema
from fastsettle.tables.table import Raw

BLOCK_BYTES = 2**26


@dataclass(frozen=True)
class _Block(Member):
    """The file's header and some of its rows, as if they were a file."""

    data: bytes = field(default=b"", repr=False)

    def content(self, size: int | None = None) -> bytes:
        return self.data[:size]

    def location(self) -> Path | bytes:
        return self.data


def read_blocks(member: Member, schema: Schema) -> Iterator[Raw]:
    """The rows of `read_part`. Only UTF-8 with commas is split: elsewhere it may take all rows to tell 1.250."""
    with reading(member.name):
        is_large = member.format == "csv" and not member.inside and member.path.stat().st_size > BLOCK_BYTES
        layout = layout_of(member, known_keys(schema)) if is_large and isinstance(member.location(), Path) else None
    if layout is None or not (layout.utf8 and layout.regular and layout.separator == ","):
        yield read_part(member, schema)
        return
    done = 0
    with reading(member.name), member.path.open("rb") as file:
        top = b"".join(file.readline() for _ in range(len(layout.title) + 1))
        while rows := _next_rows(file):
            block = _Block(member.path, member.file_name, member.parts, format="csv", data=top + rows)
            try:
                raw = read_part(block, schema)
            except InputError as error:
                hint = f"\nAdd {done:,} to each row's number, since the file is read in blocks." if done else ""
                raise InputError(f"{error}{hint}") from None
            yield replace(raw, rows=raw.rows + done)
            done += _count_rows(rows)


def _next_rows(file: BinaryIO) -> bytes:
    lines = [file.read(BLOCK_BYTES) + file.readline()]
    quotes = lines[0].count(b'"')
    while quotes % 2 and (line := file.readline()):  # a line break within quotes does not end a row
        lines.append(line)
        quotes += line.count(b'"')
    return b"".join(lines)


def _count_rows(rows: bytes) -> int:
    letters = np.frombuffer(rows, np.uint8)
    quotes_before = np.searchsorted(np.flatnonzero(letters == ord('"')), np.flatnonzero(letters == ord("\n")))
    return int(np.count_nonzero(quotes_before % 2 == 0))
