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
from typing import NamedTuple

import numpy as np
import polars as pl

from fastsettle.errors import FAULTS_SHOWN, InputError, refusal
from fastsettle.tables.header import check_title, column_names, filled, find_header, header_key, trimmed
from fastsettle.tables.readers.body import is_note, under_header
from fastsettle.tables.readers.encoding import decode, decode_start, encoding_of
from fastsettle.tables.readers.formulas import unguarded
from fastsettle.tables.readers.limits import MAX_COLUMNS, MAX_NAME_CHARACTERS, MAX_TITLE_ROWS
from fastsettle.tables.readers.long_cells import has_long_line, refuse_endless_cell, refuse_long_cells, too_long
from fastsettle.tables.readers.members import FORMAT_BYTES, Member, not_a_table
from fastsettle.tables.table import Raw

_SAMPLE_BYTES = 2**17
_BATCH_ROWS = 50_000
_BLOCK_BYTES = 2**18  # searched within the processor's cache
_SEPARATORS = ",;\t|"
_LONE_RETURN_OR_LOOSE_QUOTE = re.compile(r'\r[^\n]|[ =]"')  # at which Polars and Python split a file differently


@dataclass(frozen=True)
class TextLayout:
    """What a file's first rows tell."""

    separator: str
    title: list[list[str]]  # the rows above the header
    names: list[str]
    sample: list[list[str]]  # the first rows below it, the last of which may be cut short
    is_utf8: bool
    is_regular: bool  # Polars would split its rows and cells as Python does
    is_padded: bool  # some cells have spaces around them

    @property
    def header_row(self) -> int:
        """The header's number as the user sees it, and so how many rows stand above the data."""
        return len(self.title) + 1

    @property
    def width(self) -> int:
        """The number of cells up to the last named one."""
        return max((position for position, name in enumerate(self.names, 1) if name), default=0)


class _Split(NamedTuple):
    """A file's first rows, as one separator would split them."""

    separator: str
    rows: list[list[str]]
    header_index: int
    known_names: int

    @property
    def header(self) -> list[str]:
        return self.rows[self.header_index]


def layout_of(member: Member, known: Collection[str]) -> TextLayout:
    """Finds a text file's separator and header from its first bytes. `known` has the keys of the names to expect."""
    start = member.content(_SAMPLE_BYTES)
    text = decode_start(start)
    if problem := not_a_table(start[:FORMAT_BYTES]) or not_a_table(text[:FORMAT_BYTES].encode()):
        raise InputError(f"{member.name} {problem}.")
    split = _best_split(text, known)
    _refuse_huge_header(split, member.name)
    header = unguarded(pl.Series(split.header, dtype=pl.String)).to_list()
    title = split.rows[: split.header_index]
    top_has_line_break = any("\n" in "".join(row) for row in (*title, split.header))
    padding = (f" {split.separator}", f"{split.separator} ", "\n ", " \n", " \r")
    return TextLayout(
        separator=split.separator,
        title=title,
        names=column_names(header, known, member.name),
        sample=split.rows[split.header_index + 1 :],
        is_utf8=encoding_of(start) == "utf-8-sig",
        is_regular=not top_has_line_break and not _LONE_RETURN_OR_LOOSE_QUOTE.search(text),
        is_padded=any(mark in text for mark in padding),
    )


def _best_split(text: str, known: Collection[str]) -> _Split:
    """Splits by the separator that gives a header with the most known names, and then with the most cells."""
    declaration = re.match(r'"?sep=(.)', text)  # a first line by which Excel is told the separator
    separators = [declaration[1]] if declaration else [mark for mark in _SEPARATORS if mark in text]
    splits = []
    for separator in separators or [","]:
        rows: list[list[str]] = []
        with suppress(csv.Error):  # the whole file is parsed strictly later
            rows.extend(islice(_parser(text, separator, strict=False), MAX_TITLE_ROWS + 1))
        if declaration or not rows:
            rows = [[], *rows[1:]]
        header_index, known_names = find_header(rows, known)
        splits.append(_Split(separator=separator, rows=rows, header_index=header_index, known_names=known_names))
    return max(splits, key=lambda split: (split.known_names, filled(split.header)))


def _refuse_huge_header(split: _Split, name: str) -> None:
    if len(split.header) > MAX_COLUMNS:
        raise InputError(f"{name} has over {MAX_COLUMNS:,} columns, which is the limit.")
    if any(len(cell) > MAX_NAME_CHARACTERS for cell in split.header):
        raise InputError(
            f"{name}, row {split.header_index + 1}: a column's name has over {MAX_NAME_CHARACTERS:,} characters, "
            "which is the limit. Is a quotation mark not closed?"
        )


def read_delimited(member: Member, known: Collection[str], types: Mapping[str, pl.DataType]) -> Raw:
    """Reads a text file's cells as text.

    Those of a clean file come in the `types` wanted for their `header_key`, which saves a pass.
    """
    layout = layout_of(member, known)
    check_title(layout.title, layout.names, member.name)
    source = member.location()
    with _mapped(source) as data:
        refuse_endless_cell(data, layout.separator, member.name)
    grid = _regular_grid(source, layout, types, member.name) if layout.is_utf8 and layout.is_regular else None
    if grid is None:
        grid = _decoded_grid(source if isinstance(source, bytes) else member.content(), layout, member.name)
    raw = Raw(grid, member.name, rows=layout.header_row + 1, separator=layout.separator)
    return under_header(raw, layout.names[: grid.width])


def _decoded_grid(data: bytes, layout: TextLayout, name: str) -> pl.DataFrame:
    """The cells below the header, of a file that Polars could not take as it was."""
    text = decode(data, name).rstrip("\r\n\x1a")  # the last is how DOS ends a file
    text = text.removesuffix("\n```") + "\n"  # and this is how Markdown ends a block of code
    grid = _regular_grid(text.encode(), layout, {}, name) if layout.is_regular else None
    if grid is not None:
        return grid
    grid = trimmed(_row_by_row(text, layout, name))
    # ="007" is how a file asks Excel to keep an id's zeros.
    return _unguarded(grid.select(pl.all().str.replace(r'^="([^"]*)"$', "${1}")))


def _regular_grid(
    source: Path | bytes, layout: TextLayout, types: Mapping[str, pl.DataType], name: str
) -> pl.DataFrame | None:
    """The cells below the header, by Polars; or None unless every row has exactly the header's cells."""
    with _mapped(source) as data:
        rare_bytes = _bytes_present(data, (b"\0", b"'", b'"'))
        if layout.width < 2 or b"\0" in rare_bytes:
            return None
        typed_columns = _safe_types(layout, types)
        grid = _by_polars(source, layout, typed_columns) if typed_columns else None
        # A row with none of its numbers may be one of spaces only, which takes trimming to tell.
        needs_trimming = grid is None or all(grid[:, position].has_nulls() for position in typed_columns)
        if grid is None:
            grid = _by_polars(source, layout, {})
        if grid is None:
            return None
        if b'"' in rare_bytes or has_long_line(data):  # only within quotes does a cell span lines
            refuse_long_cells(Raw(grid, name, rows=layout.header_row + 1))
        if grid[:, -1].has_nulls() and not _no_short_rows(data, grid, layout):
            return None
        if needs_trimming:
            grid = trimmed(grid)
        beyond_header = grid.get_columns()[layout.width :]
        if any(column.null_count() < grid.height for column in beyond_header):
            return None
        return _unguarded(grid) if b"'" in rare_bytes else grid


def _bytes_present(data: bytes | mmap.mmap, marks: Sequence[bytes]) -> set[bytes]:
    """Which of some bytes a file holds, in one pass over memory."""
    present: set[bytes] = set()
    for at in range(0, len(data), _BLOCK_BYTES):
        present.update(mark for mark in marks if mark not in present and data.find(mark, at, at + _BLOCK_BYTES) >= 0)
    return present


def _safe_types(layout: TextLayout, types: Mapping[str, pl.DataType]) -> dict[int, pl.DataType]:
    """By position, those of the wanted types that Polars would read from this file just as we do."""
    if layout.separator != "," or layout.is_padded:  # elsewhere 1.250 may be a thousand and more
        return {}
    safe = {}
    for position, name in enumerate(layout.names):
        dtype = types.get(header_key(name))
        if dtype is not None and (dtype != pl.Boolean or _is_true_or_false(layout, position)):
            safe[position] = dtype
    return safe


def _is_true_or_false(layout: TextLayout, position: int) -> bool:
    """Whether a column's first cells spell yes and no in the one way that Polars reads."""
    cells = {row[position].lower() for row in layout.sample[:-1] if position < len(row)} - {""}
    return bool(cells) and cells <= {"true", "false"}


def _by_polars(source: Path | bytes, layout: TextLayout, types: Mapping[int, pl.DataType]) -> pl.DataFrame | None:
    with suppress(pl.exceptions.PolarsError):
        return pl.read_csv(
            source,
            has_header=False,
            separator=layout.separator,
            skip_lines=layout.header_row,
            schema={str(position): types.get(position, pl.String()) for position in range(len(layout.names))},
            null_values=[""] if any("" in row for row in layout.sample) else None,  # so that `""` is empty too
            glob=False,
        )
    return None


def _no_short_rows(data: bytes | mmap.mmap, grid: pl.DataFrame, layout: TextLayout) -> bool:
    """Whether every row has all its cells.

    Polars pads a short row with nulls. It refuses a long one, so the number of separators tells.
    """
    start = 0
    for _ in range(layout.header_row):
        start = data.find(b"\n", start) + 1
    separator_count = 0
    for at in range(start, len(data), _BLOCK_BYTES):
        block = np.frombuffer(data[at : at + _BLOCK_BYTES], np.uint8)
        separator_count += int(np.count_nonzero(block == ord(layout.separator)))
    if data.find(b'"', start) >= 0:
        within_cells = grid.select(pl.col(pl.String).str.count_matches(layout.separator, literal=True).sum())
        separator_count -= sum(column.item() for column in within_cells)
    last_block = data[max(start, len(data) - _BLOCK_BYTES) :]
    closing_line_ends = last_block[len(last_block.rstrip(b"\r\n")) :]
    blank_rows = max(0, closing_line_ends.count(b"\n") - 1)
    return separator_count == (grid.height - blank_rows) * (grid.width - 1)


def _row_by_row(text: str, layout: TextLayout, name: str) -> pl.DataFrame:
    """The cells below the header, by Python's parser. A row with too many or too few cells is refused."""
    width = layout.width
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    batches = []
    batch = []
    faults = []
    fault_count = 0
    is_below_gap = False  # below an empty row, with nothing but remarks since
    for number, row in islice(_numbered_rows(text, layout.separator, name), layout.header_row, None):
        if len(row) != width:
            if _is_ragged(row, width, is_below_gap):
                fault_count += 1
                if fault_count <= FAULTS_SHOWN:
                    faults.append(f"{name}, row {number}: {_ragged_fault(row, width, layout.separator)}")
            row = (row + [""] * width)[:width]
        is_below_gap = not any(row) or (is_below_gap and is_note(row))
        batch.append(row)
        if len(batch) == _BATCH_ROWS:
            batches.append(pl.DataFrame(batch, schema, orient="row"))
            batch = []
    if fault_count:
        raise refusal(faults, fault_count)
    return pl.concat([*batches, pl.DataFrame(batch, schema, orient="row")])


def _numbered_rows(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its number, parsed strictly."""
    number = 0
    try:
        for number, row in enumerate(_parser(text, separator, strict=True), 1):
            yield number, row
    except csv.Error as error:
        place = f"{name}, row {number + 1}"
        if "field limit" in str(error):
            raise too_long(place) from None
        raise InputError(
            f"{place}: a quotation mark is not closed, or has text after it ({error}). "
            'Within quotes, write a quotation mark as "".'
        ) from None


def _is_ragged(row: Sequence[str], width: int, is_below_gap: bool) -> bool:
    """Whether a row of the wrong width is a fault. Empty cells, and a remark below the table, are none."""
    if len(row) > width:
        return filled(row[width:]) > 0
    return filled(row) > 0 and not (is_below_gap and is_note(row))


def _ragged_fault(row: Sequence[str], width: int, separator: str) -> str:
    if len(row) > width:
        advice = f"Put quotes around a value that holds {separator!r}."
    else:
        advice = f"Mark each empty cell with its {separator!r}, or remove the row."
    cells = "1 cell" if len(row) == 1 else f"{len(row)} cells"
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
