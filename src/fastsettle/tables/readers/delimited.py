"""Reads CSV and its relatives. Polars takes a regular file; Python's parser takes the rest, and says what is wrong."""

import csv
import io
import mmap
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from fastsettle.errors import FAULTS_SHOWN, InputError, refusal
from fastsettle.tables.header import check_title, column_names, filled, find_header, header_key, trimmed
from fastsettle.tables.readers.body import is_note, under_header
from fastsettle.tables.readers.encoding import decode, decode_start, encoding_of
from fastsettle.tables.readers.formulas import unguarded
from fastsettle.tables.readers.limits import MAX_COLUMNS, MAX_NAME_CHARACTERS, MAX_TITLE_ROWS
from fastsettle.tables.readers.long_cells import has_long_line, refuse_endless_cell, refuse_long_cells, too_long
from fastsettle.tables.readers.members import Member, not_a_table
from fastsettle.tables.table import Raw

_SAMPLE_BYTES = 2**17
_BATCH_ROWS = 50_000
_BLOCK_BYTES = 2**18  # searched within the processor's cache


@dataclass(frozen=True)
class TextLayout:
    """What a file's first rows tell."""

    separator: str
    title: list[list[str]]
    names: list[str]
    sample: list[list[str]]
    utf8: bool
    regular: bool  # Polars would split its rows and cells as Python does
    padded: bool

    @property
    def width(self) -> int:
        """The number of cells up to the last named one."""
        return max((position for position, name in enumerate(self.names, 1) if name), default=0)


def layout_of(member: Member, known: Collection[str]) -> TextLayout:
    start = member.content(_SAMPLE_BYTES)
    text = decode_start(start)
    if problem := not_a_table(start[:512]) or not_a_table(text[:512].encode()):
        raise InputError(f"{member.name} {problem}.")
    declared = re.match(r'"?sep=(.)', text)
    separators = declared[1] if declared else [mark for mark in ",;\t|" if mark in text] or ","
    choices = []
    for separator in separators:
        rows: list[list[str]] = []
        with suppress(csv.Error):  # the whole file is parsed strictly later
            rows.extend(islice(_parser(text, separator, strict=False), MAX_TITLE_ROWS + 1))
        rows = [[] if declared else rows[0], *rows[1:]] if rows else [[]]
        index, matches = find_header(rows, known)
        choices.append(((matches, filled(rows[index])), separator, rows, index))
    _, separator, rows, index = max(choices, key=lambda choice: choice[0])
    if len(rows[index]) > MAX_COLUMNS:
        raise InputError(f"{member.name} has over {MAX_COLUMNS:,} columns, which is the limit.")
    if any(len(cell) > MAX_NAME_CHARACTERS for cell in rows[index]):
        raise InputError(
            f"{member.name}, row {index + 1}: a column's name has over {MAX_NAME_CHARACTERS:,} characters, which is "
            "the limit. Is a quotation mark not closed?"
        )
    header = unguarded(pl.Series(rows[index], dtype=pl.String)).to_list()
    return TextLayout(
        separator,
        title=rows[:index],
        names=column_names(header, known, member.name),
        sample=rows[index + 1 :],
        utf8=encoding_of(start) == "utf-8-sig",
        regular=not re.search(r'\r[^\n]|[ =]"', text) and not any("\n" in "".join(row) for row in rows[: index + 1]),
        padded=any(mark in text for mark in (f" {separator}", f"{separator} ", "\n ", " \n", " \r")),
    )


def read_delimited(member: Member, known: Collection[str], types: Mapping[str, pl.DataType]) -> Raw:
    """Cells are text. Those of a clean file come in the `types` wanted for their `header_key`, which saves a pass."""
    layout = layout_of(member, known)
    check_title(layout.title, layout.names, member.name)
    source = member.location()
    with _mapped(source) as data:
        refuse_endless_cell(data, layout.separator, member.name)
    grid = _as_it_lies(source, layout, types, member.name) if layout.utf8 and layout.regular else None
    if grid is None:
        text = (
            decode(source if isinstance(source, bytes) else member.content(), member.name)
            .rstrip("\r\n\x1a")
            .removesuffix("\n```")
            + "\n"
        )
        grid = _as_it_lies(text.encode(), layout, {}, member.name) if layout.regular else None
        if grid is None:
            grid = trimmed(_row_by_row(text, layout, member.name))
            # ="007" is how a file asks Excel to keep an id's zeros.
            grid = _unguarded(grid.select(pl.all().str.replace(r'^="([^"]*)"$', "${1}")))
    raw = Raw(grid, member.name, len(layout.title) + 2, layout.separator)
    return under_header(raw, layout.names[: grid.width])


def _as_it_lies(
    source: Path | bytes, layout: TextLayout, types: Mapping[str, pl.DataType], name: str
) -> pl.DataFrame | None:
    """The cells below the header, or None unless every row has exactly the header's cells."""
    with _mapped(source) as data:
        rare = _held(data, (b"\0", b"'", b'"'))
        if layout.width < 2 or b"\0" in rare:
            return None
        wanted = _safe_types(layout, types)
        grid = _by_polars(source, layout, wanted) if wanted else None
        # A row with none of its numbers may be one of spaces only, which takes trimming to tell.
        clean = grid is not None and not all(grid[:, position].has_nulls() for position in wanted)
        if grid is None and (grid := _by_polars(source, layout, {})) is None:
            return None
        if b'"' in rare or has_long_line(data):  # only within quotes does a cell span lines
            refuse_long_cells(Raw(grid, name, len(layout.title) + 2))
        if grid[:, -1].has_nulls() and not _no_short_rows(data, grid, layout):
            return None
        grid = grid if clean else trimmed(grid)
        if any(column.null_count() < grid.height for column in grid.get_columns()[layout.width :]):
            return None
        return _unguarded(grid) if b"'" in rare else grid


def _held(data: bytes | mmap.mmap, marks: Sequence[bytes]) -> set[bytes]:
    """Which of some bytes a file holds, in one pass over memory."""
    held: set[bytes] = set()
    for at in range(0, len(data), _BLOCK_BYTES):
        held.update(mark for mark in marks if mark not in held and data.find(mark, at, at + _BLOCK_BYTES) >= 0)
    return held


def _safe_types(layout: TextLayout, types: Mapping[str, pl.DataType]) -> dict[int, pl.DataType]:
    if layout.separator != "," or layout.padded:  # elsewhere 1.250 may be a thousand and more
        return {}
    wanted = {}
    for position, name in enumerate(layout.names):
        dtype = types.get(header_key(name))
        seen = {row[position].lower() for row in layout.sample[:-1] if position < len(row)} - {""}
        if dtype is not None and (dtype != pl.Boolean or (seen and seen <= {"true", "false"})):
            wanted[position] = dtype
    return wanted


def _by_polars(source: Path | bytes, layout: TextLayout, types: Mapping[int, pl.DataType]) -> pl.DataFrame | None:
    with suppress(pl.exceptions.PolarsError):
        return pl.read_csv(
            source,
            has_header=False,
            separator=layout.separator,
            skip_lines=len(layout.title) + 1,
            schema={str(position): types.get(position, pl.String()) for position in range(len(layout.names))},
            null_values=[""] if any("" in row for row in layout.sample) else None,  # so that `""` is empty too
            glob=False,
        )
    return None


def _no_short_rows(data: bytes | mmap.mmap, grid: pl.DataFrame, layout: TextLayout) -> bool:
    """Polars pads a short row with nulls. It refuses a long one, so the number of separators tells."""
    start = 0
    for _ in range(len(layout.title) + 1):
        start = data.find(b"\n", start) + 1
    found = sum(
        int(np.count_nonzero(np.frombuffer(data[at : at + _BLOCK_BYTES], np.uint8) == ord(layout.separator)))
        for at in range(start, len(data), _BLOCK_BYTES)
    )
    if data.find(b'"', start) >= 0:
        quoted = grid.select(pl.col(pl.String).str.count_matches(layout.separator, literal=True).sum())
        found -= sum(column.item() for column in quoted)
    end = data[max(start, len(data) - _BLOCK_BYTES) :]
    blank_rows = max(0, end[len(end.rstrip(b"\r\n")) :].count(b"\n") - 1)
    return found == (grid.height - blank_rows) * (grid.width - 1)


def _row_by_row(text: str, layout: TextLayout, name: str) -> pl.DataFrame:
    width, done = layout.width, 0
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    batches, batch, faults, total = [], [], list[str](), 0
    below_gap = False
    try:
        for done, row in enumerate(_parser(text, layout.separator, strict=True), 1):
            if done <= len(layout.title) + 1:
                continue
            if len(row) != width:
                if filled(row[width:]) or (len(row) < width and filled(row) and not (below_gap and is_note(row))):
                    total += 1
                    if total <= FAULTS_SHOWN:
                        faults.append(f"{name}, row {done}: {_ragged(row, width, layout.separator)}")
                row = (row + [""] * width)[:width]
            below_gap = not any(row) or (below_gap and is_note(row))
            batch.append(row)
            if len(batch) == _BATCH_ROWS:
                batches.append(pl.DataFrame(batch, schema, orient="row"))
                batch = []
    except csv.Error as error:
        if "field limit" in str(error):
            raise too_long(f"{name}, row {done + 1}") from None
        raise InputError(
            f"{name}, row {done + 1}: a quotation mark is not closed, or has text after it ({error}). "
            'Within quotes, write a quotation mark as "".'
        ) from None
    if total:
        raise refusal(faults, total)
    return pl.concat([*batches, pl.DataFrame(batch, schema, orient="row")])


def _ragged(row: Sequence[str], width: int, separator: str) -> str:
    advice = (
        f"Put quotes around a value that holds {separator!r}."
        if len(row) > width
        else f"Mark each empty cell with its {separator!r}, or remove the row."
    )
    cells = f"{len(row)} cell{'s' * (len(row) != 1)}"
    return f"{separator.join(row)[:100]!r} has {cells}, but the header has {width}. {advice}"


def _parser(text: str, separator: str, *, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict)


def _unguarded(grid: pl.DataFrame) -> pl.DataFrame:
    return grid.with_columns(unguarded(column) for column in grid if column.dtype == pl.String)


@contextmanager
def _mapped(source: Path | bytes) -> Iterator[bytes | mmap.mmap]:
    if isinstance(source, bytes):
        yield source
        return
    with source.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data
