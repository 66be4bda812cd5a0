"""A sparse matrix, stored column by column as HiGHS takes it."""

from typing import NamedTuple

import numpy as np

from fastsettle.solver.arrays import Floats, Ints, positions_in_groups, sum_by_group


class SparseMatrix(NamedTuple):
    """The entries of column c are those from `starts[c]` up to `starts[c + 1]`."""

    starts: Ints
    rows: Ints  # by entry
    values: Floats  # by entry

    @classmethod
    def from_entries(
        cls, rows: Ints, columns: Ints, values: Floats, *, row_count: int, column_count: int
    ) -> "SparseMatrix":
        """Entries in the same cell add up, and a cell that comes to zero is left out."""
        height = max(row_count, 1)
        cells, cell_of_entry = np.unique(columns * height + rows, return_inverse=True)
        sums = sum_by_group(cell_of_entry, values, len(cells))
        is_filled = sums != 0
        cells = cells[is_filled]
        starts = np.searchsorted(cells, np.arange(column_count + 1) * height)
        return cls(starts=starts, rows=cells % height, values=sums[is_filled])

    def take(self, columns: Ints) -> "SparseMatrix":
        """The matrix of these columns alone, in the order given."""
        sizes = np.diff(self.starts)[columns]
        entries = np.repeat(self.starts[columns], sizes) + positions_in_groups(sizes)
        starts = np.concatenate([[0], np.cumsum(sizes)])
        return SparseMatrix(starts=starts, rows=self.rows[entries], values=self.values[entries])

    def columns(self) -> Ints:
        """The column of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def times(self, column_values: Floats, row_count: int) -> Floats:
        """The product with a vector: what each row comes to when the columns have these values."""
        return sum_by_group(self.rows, self.values * column_values[self.columns()], row_count)
