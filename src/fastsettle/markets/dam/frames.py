"""Checked tables as frames that have every column of their schema, and the ways from a frame to arrays."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastsettle.solver.program import NONE, Flags, Floats, Ints
from fastsettle.tables.checks import Checked
from fastsettle.tables.schema import HOUR_TYPE, Kind, Schema

_TYPES = {Kind.TEXT: pl.String(), Kind.NUMBER: pl.Float64(), Kind.FLAG: pl.Boolean(), Kind.HOUR: HOUR_TYPE}


def full_frame(schema: Schema, checked: Checked | None) -> pl.DataFrame:
    """The schema's columns, empty where absent, and each row's place in the input as `row`."""
    types = {column.name: _TYPES[column.kind] for column in schema.columns}
    given = pl.DataFrame(schema=types) if checked is None else checked.frame
    frame = given.with_columns(pl.lit(None, kind).alias(name) for name, kind in types.items() if name not in given)
    frame = frame.select(pl.col(name).cast(kind) for name, kind in types.items())
    return frame.with_columns(pl.col(pl.Boolean).fill_null(False), row=pl.int_range(pl.len()))


def floats(frame: pl.DataFrame, column: str | pl.Expr, empty: float = np.nan) -> Floats:
    return frame.select(column).to_series().cast(pl.Float64).fill_null(empty).to_numpy(writable=True)


def ints(frame: pl.DataFrame, column: str | pl.Expr) -> Ints:
    return frame.select(column).to_series().cast(pl.Int64).fill_null(NONE).to_numpy().astype(np.intp)


def flags(frame: pl.DataFrame, column: str | pl.Expr) -> Flags:
    return frame.select(column).to_series().fill_null(False).to_numpy(writable=True)


def places(rows: pl.DataFrame, among: pl.DataFrame, key: Sequence[str]) -> Ints:
    """Where each row's key first stands in another frame, or NONE. Empty cells match each other."""
    index = among.select(key).with_row_index("place").unique(key, keep="first")
    return ints(rows.select(key).join(index, on=key, how="left", nulls_equal=True, maintain_order="left"), "place")


def groups(frame: pl.DataFrame, key: Sequence[str]) -> tuple[Ints, Ints]:
    """Each row's group, numbered in order of appearance, and each group's first row."""
    first = places(frame, frame, key)
    is_first = first == np.arange(len(first))
    return (np.cumsum(is_first) - 1)[first], np.flatnonzero(is_first)
