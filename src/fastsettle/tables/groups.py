"""Finds rows by their keys, and brings each auction's rows together. A key is a list of columns of codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_items, over_rows
from fastsettle.tables.codes import take
from fastsettle.tables.runs import Codes, Runs, expanded, values_at
from fastsettle_kernels import grouping
from fastsettle_kernels.grouping import PairTable, Spans
from fastsettle_kernels.types import I32, I64, NO_CODE

SPARSE_SLOTS = 2**16  # up to this size a hash table stays in the cache, so it may as well be sparse


class Index:
    """The rows of a table, by key."""

    def __init__(self, key: Sequence[I32]) -> None:
        self._tables: list[PairTable] = []
        self.first_rows = key[0]  # for each row, the first that has its key
        for column in key[1:] or key:
            major, self.first_rows = self.first_rows, np.empty(len(column), np.int32)
            self._tables.append(_pair_table(major, column))
            grouping.enter_pairs(major, column, self._tables[-1], self.first_rows)

    def find(self, key: Sequence[I32], threads: int = 1) -> I32:
        """For each row of another table, the first row here with its key, or NO_CODE."""
        rows = new_array(len(key[0]), np.int32)

        def find_part(first: int, stop: int) -> None:
            major = key[0][first:stop]
            for table, column in zip(self._tables, key[1:] or key, strict=True):
                grouping.find_pairs(major, column[first:stop], table, rows[first:stop])
                major = rows[first:stop]

        over_rows(find_part, len(rows), threads)
        return rows


def _pair_table(major: I32, minor: I32) -> PairTable:
    slots = 1 << max(2 * len(major), min(16 * len(major), SPARSE_SLOTS)).bit_length()
    low_major, low_minor = (int(codes.min()) if len(codes) else 0 for codes in (major, minor))
    majors, minors = (
        int(major.max(initial=low_major)) - low_major + 1,
        int(minor.max(initial=low_minor)) - low_minor + 1,
    )
    keys, rows = (0, majors * minors + 1) if majors * minors < slots else (slots, slots)
    return PairTable(np.zeros(keys, np.int64), np.full(rows, NO_CODE, np.int32), (low_major, low_minor, majors, minors))


@dataclass(frozen=True)
class Groups:
    """Each group's rows, in input order, as one span of the grouped order."""

    spans: Spans
    places: I32 | None  # each input row's place in the grouped order; None where the input is already grouped
    threads: int

    @property
    def sizes(self) -> I64:
        return self.spans.stops - self.spans.starts

    def grouped(self, column: NDArray[Any]) -> NDArray[Any]:
        """A column, from input order to grouped order."""
        places = self.places
        if places is None or not len(column):
            return column
        placed = new_array(len(column), column.dtype)
        over_rows(
            lambda first, stop: grouping.scatter(column[first:stop], places[first:stop], placed),
            len(column),
            self.threads,
        )
        return placed

    def ungrouped(self, column: NDArray[Any]) -> NDArray[Any]:
        """A column, from grouped order back to input order."""
        return column if self.places is None or not len(column) else take(column, self.places, self.threads)

    def totals(self, column: I32) -> I64:
        """The sum of each group's values, from grouped order."""
        sums = np.empty(len(self.sizes), np.int64)
        over_items(
            lambda first, stop: grouping.sum_spans(self.spans, first, stop, column, sums), self.sizes, self.threads
        )
        return sums

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each group's value on each of its rows, in grouped order."""
        order = np.argsort(self.spans.starts, kind="stable")
        return repeated(values[order], self.sizes[order])


def repeated(values: NDArray[Any], sizes: I64) -> NDArray[Any]:
    """`np.repeat`, which is slow to fill fresh memory."""
    bounds = np.append(0, np.cumsum(sizes))
    filled = new_array(bounds[-1], values.dtype)
    as_bits = f"i{values.itemsize}"  # one compiled form serves all types of a width
    grouping.fill_spans(bounds, np.array(values).view(as_bits), filled.view(as_bits))
    return filled


def group_rows(major: Codes, minor: Codes, index: Index, count: int, threads: int) -> Groups | I64:
    """Groups rows by the row of `index` that has their key. If some have none, returns those rows instead."""
    runs = _runs(major, minor, count)
    if runs is not None:
        groups = index.find([values_at(major, runs.starts), values_at(minor, runs.starts)])
        if (groups != NO_CODE).all() and np.bincount(groups).max(initial=0) <= 1:
            spans = Spans(np.zeros(count, np.int64), np.zeros(count, np.int64))
            spans.starts[groups], spans.stops[groups] = runs
            return Groups(spans, None, threads)
    groups = index.find([expanded(major), expanded(minor)], threads)
    return np.flatnonzero(groups == NO_CODE) if groups.min() == NO_CODE else _sorted_into(groups, count, threads)


def _sorted_into(groups: I32, count: int, threads: int) -> Groups:
    def count_part(first: int, stop: int) -> tuple[int, I64]:
        counts = np.zeros(count, np.int64)
        grouping.count_rows(groups[first:stop], counts)
        return first, counts

    parts = dict(over_rows(count_part, len(groups), threads))
    sizes = np.sum(list(parts.values()), axis=0)
    stops = np.cumsum(sizes)
    next_places, taken = {}, stops - sizes
    for first, counts in parts.items():
        next_places[first], taken = taken, taken + counts
    places = new_array(len(groups), np.int32)
    over_rows(
        lambda first, stop: grouping.place_rows(groups[first:stop], next_places[first], places[first:stop]),
        len(groups),
        threads,
    )
    return Groups(Spans(stops - sizes, stops), places, threads)


def _runs(major: Codes, minor: Codes, most: int) -> Spans | None:
    """The runs of equal keys, unless there are more than `most`."""
    marks = None
    if isinstance(major, Runs) and isinstance(minor, Runs):
        marks = np.sort(np.concatenate([major.starts, minor.starts]))
    columns = [expanded(column) if marks is None else values_at(column, marks) for column in (major, minor)]
    starts = np.empty(most, np.int64)
    count = grouping.find_runs(columns[0], columns[1], starts)
    if count < 0:
        return None
    starts = starts[:count] if marks is None else marks[starts[:count]]
    return Spans(starts, np.append(starts, len(major))[1:])


def has_repeats(key: Sequence[Codes], threads: int) -> bool:
    """Whether two rows have the same key."""
    return len(key[0]) > 1 and not _plainly_distinct(key, threads) and _repeats_when_sorted(list(map(expanded, key)))


def _plainly_distinct(key: Sequence[Codes], threads: int) -> bool:
    """True for the usual table: runs of distinct leading keys, in each of which the last column does not repeat."""
    leading, last = key[:-1][:2], expanded(key[-1])
    runs = _runs(leading[0], leading[-1], len(last) // 8) if leading else None
    if runs is None or _repeats_when_sorted([values_at(column, runs.starts) for column in leading]):
        return False
    size = int(last.max()) + 2
    return int(last.min()) >= NO_CODE and not any(
        over_items(
            lambda first, stop: grouping.repeats_within(runs, first, stop, last, np.full(size, -1, np.int64)),
            runs.stops - runs.starts,
            threads,
        )
    )


def _repeats_when_sorted(key: Sequence[I32]) -> bool:
    combined, size = np.zeros(len(key[0]), np.int64), 1
    for column in key:
        low = int(column.min())
        width = int(column.max()) - low + 1
        size *= width
        if size >= 2**62:
            return bool((Index(key).first_rows != np.arange(len(column))).any())
        combined *= width
        combined += column
        combined -= low
    ordered = np.sort(combined.astype(np.int32) if size < 2**31 else combined)
    return bool((ordered[1:] == ordered[:-1]).any())
