"""Builds a mixed-integer program of least cost, in MW and dollars.

    minimise     sum(cost of each column's value)
    subject to   row_lower <= sum(entry * column's value) <= row_upper     for each row
                 lower <= column's value <= upper                          for each column

A column is something to decide, such as an award. A row is a constraint, and its dual is its shadow price. Columns and
rows reach HiGHS in the order in which they were added, and that order decides ties among blocks and commitments.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsettle.solver.arrays import NONE, Flags, Floats, Ints, scatter
from fastsettle.solver.sparse import SparseMatrix


class Role(IntEnum):
    """What a column stands for, which decides whether it can set a price."""

    DIVISIBLE = 0  # MW that set prices, and share ties in proportion
    BINARY = 1  # 0 or 1, such as a block or a commitment; it is fixed before pricing
    PRICE_TAKER = 2  # continuous, such as a time block or a start; it too is fixed before pricing
    SLACK = 3  # zero unless nothing else is feasible; its cost is how badly it is to be avoided
    SUM = 4  # stands for a sum of other columns


@dataclass(frozen=True, kw_only=True)
class Model:
    """A finished program."""

    # By column:
    role: Ints
    cost: Floats  # of the first unit
    rise: Floats  # how much more the last unit costs than the first
    lower: Floats
    upper: Floats
    # By row:
    row_lower: Floats
    row_upper: Floats
    nudge: Floats  # above zero for a row that has a price: its weight when the lowest prices are chosen
    is_loose: Flags  # the row may be missed by what rounding to kW does
    sum_column: Ints  # the SUM column that the row defines, or NONE

    matrix: SparseMatrix

    @property
    def column_count(self) -> int:
        return len(self.role)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)


class Program:
    """A program that is being built, a whole array of columns, rows or entries at a time.

    A number may stand in place of an array. A method that adds columns or rows returns their indexes.
    """

    def __init__(self) -> None:
        self._columns = _GrowingArrays(
            role=np.intp, cost=np.float64, rise=np.float64, lower=np.float64, upper=np.float64
        )
        self._rows = _GrowingArrays(
            row_lower=np.float64, row_upper=np.float64, nudge=np.float64, is_loose=np.bool_, sum_column=np.intp
        )
        self._entries = _GrowingArrays(row=np.intp, column=np.intp, value=np.float64)

    def add_columns(
        self, role: ArrayLike, *, cost: ArrayLike, upper: ArrayLike, lower: ArrayLike = 0.0, rise: ArrayLike = 0.0
    ) -> Ints:
        """Add columns with lower <= value <= upper."""
        return self._columns.add(role=role, cost=cost, rise=rise, lower=lower, upper=upper)

    def add_rows(self, *, lower: ArrayLike, upper: ArrayLike, nudge: ArrayLike = 0.0, is_loose: bool = False) -> Ints:
        """Add rows with lower <= sum of the row's terms <= upper."""
        return self._rows.add(row_lower=lower, row_upper=upper, nudge=nudge, is_loose=is_loose, sum_column=NONE)

    def add_caps(self, upper: Floats, *, where: Flags) -> Ints:
        """Add a row with sum of its terms <= upper for each place that is marked. The other places get NONE."""
        return scatter(self.add_rows(lower=-np.inf, upper=upper[where]), where)

    def add_terms(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add coefficient * column to each row. A term whose row or column is NONE is left out."""
        self._entries.add(row=rows, column=columns, value=coefficients)

    def add_slack(self, rows: Ints, *, sign: float, weight: ArrayLike) -> Ints:
        """Add sign * slack to each row, with slack >= 0, to make up what the row cannot otherwise reach."""
        columns = self.add_columns(Role.SLACK, cost=weight, upper=np.full(len(rows), np.inf))
        self.add_terms(rows, columns, sign)
        return columns

    def add_sums(self, count: int) -> tuple[Ints, Ints]:
        """Add rows and columns such that each column equals the sum of the terms that are added to its row."""
        columns = self.add_columns(Role.SUM, cost=0.0, lower=-np.inf, upper=np.full(count, np.inf))
        rows = self._rows.add(row_lower=0.0, row_upper=0.0, nudge=0.0, is_loose=True, sum_column=columns)
        self.add_terms(rows, columns, -1.0)
        return rows, columns

    def model(self) -> Model:
        entries = self._entries.arrays()
        is_kept = (entries["row"] != NONE) & (entries["column"] != NONE)
        matrix = SparseMatrix.from_entries(
            entries["row"][is_kept],
            entries["column"][is_kept],
            entries["value"][is_kept],
            row_count=self._rows.length,
            column_count=self._columns.length,
        )
        return Model(**self._columns.arrays(), **self._rows.arrays(), matrix=matrix)


class _GrowingArrays:
    """Named arrays of one length that grow together."""

    def __init__(self, **types: type[np.generic]) -> None:
        self._types = types
        self._chunks = {name: [np.empty(0, dtype)] for name, dtype in types.items()}
        self.length = 0

    def add(self, **values: ArrayLike) -> Ints:
        """Broadcast the values against each other, append them, and return the indexes that they got."""
        chunks = np.broadcast_arrays(*values.values())
        for name, chunk in zip(values, chunks, strict=True):
            self._chunks[name].append(chunk.astype(self._types[name]).ravel())
        first = self.length
        self.length += chunks[0].size
        return np.arange(first, self.length)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: np.concatenate(chunks) for name, chunks in self._chunks.items()}
