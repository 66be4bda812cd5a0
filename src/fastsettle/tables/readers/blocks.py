"""Reads a text file that is larger than memory a block of rows at a time."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fastsettle.errors import InputError
from fastsettle.tables.columns import known_keys
from fastsettle.tables.readers.delimited import TextLayout, layout_of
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
    """The rows of `read_part`, in several blocks if the file is large and can be split."""
    layout = _layout_to_split(member, schema)
    if layout is None:
        yield read_part(member, schema)
        return
    rows_done = 0
    with reading(member.name), member.path.open("rb") as file:
        top = b"".join(file.readline() for _ in range(layout.header_row))
        while rows := _next_rows(file):
            block = _Block(**asdict(member), data=top + rows)
            try:
                raw = read_part(block, schema)
            except InputError as error:
                hint = f"\nAdd {rows_done:,} to each row's number, since the file is read in blocks."
                raise InputError(f"{error}{hint}" if rows_done else str(error)) from None
            yield replace(raw, rows=raw.rows + rows_done)
            rows_done += _count_rows(rows)


def _layout_to_split(member: Member, schema: Schema) -> TextLayout | None:
    """The layout of a large UTF-8 file with commas, or None. In any other, it may take all rows to tell 1.250."""
    with reading(member.name):
        is_large = member.format == "csv" and not member.inside and member.path.stat().st_size > BLOCK_BYTES
        if not is_large or not isinstance(member.location(), Path):
            return None
        layout = layout_of(member, known_keys(schema))
    return layout if layout.is_utf8 and layout.is_regular and layout.separator == "," else None


def _next_rows(file: BinaryIO) -> bytes:
    lines = [file.read(BLOCK_BYTES) + file.readline()]
    quotes = lines[0].count(b'"')
    while quotes % 2 and (line := file.readline()):  # a line break within quotes does not end a row
        lines.append(line)
        quotes += line.count(b'"')
    return b"".join(lines)


def _count_rows(rows: bytes) -> int:
    """The number of line breaks that are not within quotes."""
    characters = np.frombuffer(rows, np.uint8)
    quotes = np.flatnonzero(characters == ord('"'))
    line_breaks = np.flatnonzero(characters == ord("\n"))
    quotes_before = np.searchsorted(quotes, line_breaks)
    return int(np.count_nonzero(quotes_before % 2 == 0))
