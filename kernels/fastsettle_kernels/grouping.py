"""Brings together the rows that share a key. A key is a pair of codes, a major and a minor one."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastsettle_kernels.hashing import home_slot
from fastsettle_kernels.jit import inlined, kernel
from fastsettle_kernels.types import F64, I32, I64, NO_CODE, U8, Flags

TOO_MANY_RUNS = -1

# So many rows or bytes are compared at once, to skip those that lie within one run.
_BLOCK_ROWS = 64
_BYTES_AT_ONCE = 512


class Spans(NamedTuple):
    """Where each group's rows lie."""

    starts: I64
    stops: I64


class PairTable(NamedTuple):
    """A hash table whose size is a power of two; or, without keys, a grid with a slot for each pair in a range."""

    keys: I64
    rows: I32  # NO_CODE in a free slot, as the last of a grid always is
    grid: tuple[int, int, int, int]  # the lowest major and minor code, and the number of each


@kernel
def find_runs(major: I32, minor: I32, starts: I64) -> int:
    """Find where each run of equal keys starts. Returns their count, or TOO_MANY_RUNS if `starts` cannot hold them."""
    count = 0
    for first in range(0, len(major), _BLOCK_ROWS):
        majors = major[first : first + _BLOCK_ROWS]
        minors = minor[first : first + _BLOCK_ROWS]
        before = max(first - 1, 0)
        changes = np.int32(first == 0)
        for row in range(len(majors)):  # vectorised, to skip the blocks that lie within one run
            changes = np.int32(changes | (majors[row] ^ major[before]) | (minors[row] ^ minor[before]))
        if changes == 0:
            continue
        for row in range(first, first + len(majors)):
            if row == 0 or major[row] != major[row - 1] or minor[row] != minor[row - 1]:
                if count == len(starts):
                    return TOO_MANY_RUNS
                starts[count] = row
                count += 1
    return count


@kernel
def find_changes(data: U8, width: int, starts: I64) -> int:
    """Do as `find_runs` does, for keys that are rows of `width` bytes."""
    starts[0] = 0
    count = 1
    byte = width
    while byte < len(data):
        if not _differ(data[byte : byte + _BYTES_AT_ONCE], data[byte - width :]):
            byte += _BYTES_AT_ONCE
            continue
        while data[np.uint64(byte)] == data[np.uint64(byte - width)]:
            byte += 1
        if count == len(starts):
            return TOO_MANY_RUNS
        starts[count] = byte // width
        count += 1
        byte = (byte // width + 1) * width  # the start of the next row
    return count


@inlined
def _differ(data: U8, other: U8) -> bool:
    changes = np.uint8(0)
    for byte in range(len(data)):
        changes = np.uint8(changes | (data[byte] ^ other[byte]))
    return bool(changes != 0)


@kernel
def fill_spans(bounds: I64, values: NDArray[Any], filled: NDArray[Any]) -> None:
    """Repeat each value from its bound to the next, as `np.repeat` would, but into a given array."""
    for span in range(len(values)):
        stretch = filled[bounds[span] : bounds[span + 1]]
        value = values[span]
        for row in range(len(stretch)):
            stretch[row] = value


@kernel
def repeats_within(spans: Spans, first: int, stop: int, codes: I32, last_group: I64) -> bool:
    """Whether a code comes twice in one group. `last_group` has an entry for NO_CODE and then one for each code."""
    for group in range(first, stop):
        for code in codes[spans.starts[group] : spans.stops[group]]:
            entry = np.uint64(int(code) + 1)
            if last_group[entry] == group:
                return True
            last_group[entry] = group
    return False


@inlined
def _key(major: int, minor: int) -> int:
    return int(major) * 2**32 + int(minor)


@inlined
def _slot(table: PairTable, key: int) -> np.uint64:
    """The slot of a hash table that holds a key, or else the free slot where it belongs."""
    mask = len(table.rows) - 1
    slot = home_slot(np.uint64(np.int64(key)), mask)
    while table.keys[np.uint64(slot)] != key and table.rows[np.uint64(slot)] != NO_CODE:
        slot = (slot + 1) & mask
    return np.uint64(slot)


@inlined
def _cell(table: PairTable, major: int, minor: int) -> np.uint64:
    """The slot of a grid for a pair. Any pair outside the grid's range gets the last one."""
    low_major, low_minor, majors, minors = table.grid
    line = int(major) - low_major
    column = int(minor) - low_minor
    inside = (line >= 0) & (line < majors) & (column >= 0) & (column < minors)
    return np.uint64(line * minors + column if inside else majors * minors)


@kernel
def enter_pairs(major: I32, minor: I32, table: PairTable, first_rows: I32) -> None:
    """Fills the table, and gives each row the first row that has its key."""
    for row in range(len(major)):
        key = _key(major[row], minor[row])
        slot = _slot(table, key) if len(table.keys) else _cell(table, major[row], minor[row])
        if table.rows[slot] == NO_CODE:
            table.rows[slot] = row
            if len(table.keys):
                table.keys[slot] = key
        first_rows[row] = table.rows[slot]


@kernel
def find_pairs(major: I32, minor: I32, table: PairTable, rows: I32) -> None:
    """Give each pair the first row that was entered with it, or NO_CODE."""
    if len(table.keys):
        for row in range(len(major)):
            rows[row] = table.rows[_slot(table, _key(major[row], minor[row]))]
    else:
        for row in range(len(major)):
            rows[row] = table.rows[_cell(table, major[row], minor[row])]


@kernel
def count_rows(groups: I32, counts: I64) -> None:
    for group in groups:
        counts[group] += 1


@kernel
def place_rows(groups: I32, next_place: I64, places: I32) -> None:
    """The step of a counting sort that gives each row its place."""
    for row in range(len(groups)):
        places[row] = next_place[groups[row]]
        next_place[groups[row]] += 1


@kernel
def scatter(values: NDArray[Any], places: I32, placed: NDArray[Any]) -> None:
    for row in range(len(values)):
        placed[np.uint32(places[row])] = values[row]


@kernel
def fill_cells(values: F64, rows: I32, columns: I32, table: F64, present: Flags) -> None:
    """Sets `table[row, column]` and `present` there, for each value that has a row."""
    for entry in range(len(values)):
        if rows[entry] != NO_CODE:
            row = np.uint32(rows[entry])
            column = np.uint32(columns[entry])
            value = values[entry]
            table[row, column] = value
            present[row, column] = True


@kernel
def mark_codes(spans: Spans, first: int, stop: int, codes: I32, present: Flags) -> None:
    """Sets `present[group, code]` for every row."""
    for group in range(first, stop):
        marks = present[group]
        for code in codes[spans.starts[group] : spans.stops[group]]:
            marks[np.uint32(code)] = True


@kernel
def rank_codes(spans: Spans, first: int, stop: int, codes: I32, present: Flags, ranks: I32, ranked: I32) -> None:
    """Gives each row the rank of its code among those present in its group. `ranks` is scratch."""
    for group in range(first, stop):
        count = 0
        for code in range(len(ranks)):
            ranks[code] = count
            count += int(present[group, code])
        rows = slice(spans.starts[group], spans.stops[group])
        group_codes = codes[rows]
        group_ranked = ranked[rows]
        for row in range(len(group_codes)):
            group_ranked[row] = ranks[np.uint32(group_codes[row])]


@kernel
def sum_spans(spans: Spans, first: int, stop: int, values: I32, sums: I64) -> None:
    for group in range(first, stop):
        group_values = values[spans.starts[group] : spans.stops[group]]
        total = 0
        for row in range(len(group_values)):
            total += int(group_values[row])
        sums[group] = total
