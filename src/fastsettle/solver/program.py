"""A program of least cost, in MW and dollars, built a whole array of columns, rows or entries at a time."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

NONE = -1  # in place of a row or a column: entries that name it are left out


class Role(IntEnum):
    OFFER = 0  # divisible MW: sets prices, and shares ties
    WHOLE = 1  # 0 or 1, and fixed for pricing
    HELD = 2  # continuous, and fixed for pricing
    SLACK = 3  # zero unless nothing else is feasible; its cost is how badly it is to be avoided
    SUM = 4  # stands for a sum of other columns


class Sparse(NamedTuple):
    """A matrix by columns."""

    starts: Ints
    rows: Ints
    values: Floats

    @classmethod
    def of(cls, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> "Sparse":
        """Entries at the same place add up."""
        height = max(shape[0], 1)
        places, place = np.unique(columns * height + rows, return_inverse=True)
        sums = totals(place, values, len(places))
        places, sums = places[sums != 0], sums[sums != 0]
        return cls(np.searchsorted(places, np.arange(shape[1] + 1) * height), places % height, sums)

    def take(self, columns: Ints) -> "Sparse":
        counts = np.diff(self.starts)[columns]
        entries = np.repeat(self.starts[columns], counts) + positions(counts)
        return Sparse(np.concatenate([[0], np.cumsum(counts)]), self.rows[entries], self.values[entries])

    def columns(self) -> Ints:
        """The column of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def times(self, x: Floats, height: int) -> Floats:
        return totals(self.rows, self.values * x[self.columns()], height)


@dataclass(frozen=True)
class Model:
    role: Ints
    cost: Floats  # of the first unit
    rise: Floats  # how much more the last unit costs
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    nudge: Floats  # above zero for a row that has a price: its weight when the lowest prices are chosen
    loose: Flags  # the row may be missed by what rounding to kW does
    defines: Ints  # the SUM column that the row defines, or NONE
    matrix: Sparse


class Program:
    """Each method takes arrays, or numbers in place of some, and returns the indexes of what it added."""

    def __init__(self) -> None:
        self._columns = _Fields(np.intp, np.float64, np.float64, np.float64, np.float64)
        self._rows = _Fields(np.float64, np.float64, np.float64, np.bool_, np.intp)
        self._entries = _Fields(np.intp, np.intp, np.float64)

    def columns(
        self, role: ArrayLike, cost: ArrayLike, upper: ArrayLike, *, lower: ArrayLike = 0.0, rise: ArrayLike = 0.0
    ) -> Ints:
        return self._columns.add(role, cost, rise, lower, upper)

    def rows(self, lower: ArrayLike, upper: ArrayLike, *, nudge: ArrayLike = 0.0, loose: bool = False) -> Ints:
        return self._rows.add(lower, upper, nudge, loose, NONE)

    def caps(self, upper: Floats, where: Flags) -> Ints:
        """Rows with an upper bound alone, and NONE in place of those that are not wanted."""
        return spread(self.rows(-np.inf, upper[where]), where)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        self._entries.add(rows, columns, values)

    def slack(self, rows: Ints, sign: float, weight: ArrayLike) -> Ints:
        """A column for each row, to make up what it cannot otherwise reach."""
        columns = self.columns(Role.SLACK, weight, np.full(len(rows), np.inf))
        self.put(rows, columns, sign)
        return columns

    def sums(self, count: int) -> tuple[Ints, Ints]:
        """Rows and columns: each column equals the sum of what is put in its row."""
        columns = self.columns(Role.SUM, 0.0, np.full(count, np.inf), lower=-np.inf)
        rows = self._rows.add(0.0, 0.0, 0.0, True, columns)
        self.put(rows, columns, -1.0)
        return rows, columns

    def model(self) -> Model:
        role, cost, rise, lower, upper = self._columns.arrays()
        row_lower, row_upper, nudge, loose, defines = self._rows.arrays()
        rows, columns, values = self._entries.arrays()
        kept = (rows != NONE) & (columns != NONE)
        matrix = Sparse.of(rows[kept], columns[kept], values[kept], (len(nudge), len(role)))
        return Model(role, cost, rise, lower, upper, row_lower, row_upper, nudge, loose, defines, matrix)


class _Fields:
    """Arrays of one length that grow together."""

    def __init__(self, *types: type[np.generic]) -> None:
        self._parts = [[np.empty(0, kind)] for kind in types]
        self._count = 0

    def add(self, *values: ArrayLike) -> Ints:
        for parts, value in zip(self._parts, np.broadcast_arrays(*values), strict=True):
            parts.append(value.astype(parts[0].dtype).ravel())
        first, self._count = self._count, self._count + len(self._parts[0][-1])
        return np.arange(first, self._count)

    def arrays(self) -> list[NDArray[Any]]:
        return [np.concatenate(parts) for parts in self._parts]


def totals(group: Ints, values: ArrayLike, groups: int) -> Floats:
    return np.bincount(group, np.asarray(values, np.float64), groups).astype(np.float64, copy=False)


def largest(group: Ints, values: Floats, groups: int) -> Floats:
    """The largest value of each group; minus infinity for an empty one."""
    result = np.full(groups, -np.inf)
    np.maximum.at(result, group, values)
    return result


def positions(counts: Ints) -> Ints:
    """0 to count - 1 for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def spread(indexes: Ints, where: Flags) -> Ints:
    """The indexes at the places marked, and NONE at the others."""
    result = np.full(where.shape, NONE)
    result[where] = indexes
    return result


def pick(indexes: Ints, at: Ints) -> Ints:
    """`indexes[at]`, with NONE for NONE."""
    return np.append(indexes, NONE)[at]
