"""Turns checked tables into frames that have every column of their schema, and frames into arrays."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastsettle.solver.arrays import NONE, Flags, Floats, Ints
from fastsettle.tables.checks import Checked
from fastsettle.tables.ownership import own_frame
from fastsettle.tables.schema import Schema
from fastsettle.tables.standard import TYPES


def full_frame(schema: Schema, checked: Checked | None) -> pl.DataFrame:
    """A table with all the schema's columns, empty where absent, and each row's place in the input as `row`."""
    types = {column.name: TYPES[column.kind] for column in schema.columns}
    frame = pl.DataFrame(schema=types) if checked is None else own_frame(checked)
    absent = [pl.lit(None, dtype).alias(name) for name, dtype in types.items() if name not in frame]
    frame = frame.with_columns(absent).select(pl.col(name).cast(dtype) for name, dtype in types.items())
    return frame.with_columns(pl.col(pl.Boolean).fill_null(False), row=pl.int_range(pl.len()))


def floats(frame: pl.DataFrame, column: str | pl.Expr, if_empty: float = np.nan) -> Floats:
    return frame.select(column).to_series().cast(pl.Float64).fill_null(if_empty).to_numpy(writable=True)


def ints(frame: pl.DataFrame, column: str | pl.Expr) -> Ints:
    """An empty cell becomes NONE."""
    return frame.select(column).to_series().cast(pl.Int64).fill_null(NONE).to_numpy().astype(np.intp)


def flags(frame: pl.DataFrame, column: str | pl.Expr) -> Flags:
    """An empty cell becomes False."""
    return frame.select(column).to_series().fill_null(False).to_numpy(writable=True)


def matching_rows(rows: pl.DataFrame, among: pl.DataFrame, key: Sequence[str]) -> Ints:
    """For each row, the first row of `among` that has its key, or NONE. Empty cells match each other."""
    first_rows = among.select(key).with_row_index("match").unique(key, keep="first")
    matched = rows.select(key).join(first_rows, on=key, how="left", nulls_equal=True, maintain_order="left")
    return ints(matched, "match")


def has_match(rows: pl.DataFrame, among: pl.DataFrame, key: Sequence[str]) -> Flags:
    """Whether some row of `among` has each row's key."""
    is_matched: Flags = matching_rows(rows, among, key) != NONE
    return is_matched


def number_groups(frame: pl.DataFrame, key: Sequence[str]) -> tuple[Ints, Ints]:
    """Each row's group, numbered in order of appearance, and each group's first row."""
    first_of_group = matching_rows(frame, frame, key)
    is_first = first_of_group == np.arange(len(frame))
    group_of_first = np.cumsum(is_first) - 1
    return group_of_first[first_of_group], np.flatnonzero(is_first)
