"""A table as read: standard names and types, and the way back from a row to where it came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import polars as pl

from fastsettle.tables.schema import Schema


@dataclass(frozen=True)
class Table:
    """A table with standard names, whose values are not yet checked.

    Each declared column has the type of its `Kind`, and an empty cell is null.
    """

    schema: Schema
    frame: pl.DataFrame
    locate: Callable[[int], str]  # from a row's index to its place as the user sees it: "offers.csv, row 12"

    @classmethod
    def in_memory(cls, schema: Schema, frame: pl.DataFrame) -> "Table":
        return cls(schema, frame, lambda index: f"{schema.name}, row {index + 1}")


@dataclass(frozen=True)
class Raw:
    """A table as it came: its own column names, trimmed, and no empty rows. Cells of CSV and Excel are text."""

    frame: pl.DataFrame
    name: str
    rows: int | pl.Series = 1  # the number that the user sees for the first row, or for each
    separator: str = ""  # of a text file; it hints at how numbers and dates are written
    is_sheet: bool = False
    dates_from_1904: bool = False  # a workbook's setting, which moves the day that each serial number stands for

    @property
    def has_cells(self) -> bool:
        """Whether it is a text file or a sheet, and not a frame with types and nulls of its own."""
        return self.is_sheet or bool(self.separator)

    def locate(self, index: int) -> str:
        return place(self.name, self.rows, index)

    def filter(self, keep: pl.Series) -> "Raw":
        """Some of the rows, under their old numbers."""
        if keep.all(ignore_nulls=False):
            return self
        rows = keep.arg_true().cast(pl.Int64) + self.rows if isinstance(self.rows, int) else self.rows.filter(keep)
        return replace(self, frame=self.frame.filter(keep), rows=rows)


def place(name: str, rows: int | pl.Series, index: int) -> str:
    """A row's place as the user sees it. `rows` is the number of the first row, or of each."""
    number = rows + index if isinstance(rows, int) else rows[int(index)]
    return f"{name}, row {number}"
