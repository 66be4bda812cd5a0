"""Converts columns to the text of CSV files and sheets, and back to the same types and values."""

from typing import Any

import polars as pl

from fastsettle.errors import InputError
from fastsettle.tables.faults import distinct

_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.Int128, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64, pl.UInt128)
_FRACTIONS = (pl.Float16, pl.Float32, pl.Float64, pl.Decimal)
_TIMES = (pl.Date, pl.Time, pl.Datetime, pl.Duration)
_OTHERS = (pl.String, pl.Categorical, pl.Enum, pl.Binary, pl.Boolean, pl.Null)
# The types that can be stored as text, by name.
_FLAT_TYPES = {dtype.__name__: dtype for dtype in (*_INTEGERS, *_FRACTIONS, *_TIMES, *_OTHERS)}

_TIME_OF_DAY = "%H:%M:%S%.f"


def described(dtype: pl.DataType) -> list[Any]:
    """Describe a type as JSON: its name, then its arguments."""
    if isinstance(dtype, pl.Decimal):
        return ["Decimal", dtype.precision, dtype.scale]
    if isinstance(dtype, pl.Datetime):
        return ["Datetime", dtype.time_unit, dtype.time_zone]
    if isinstance(dtype, pl.Duration):
        return ["Duration", dtype.time_unit]
    if isinstance(dtype, pl.Enum):
        return ["Enum", dtype.categories.to_list()]
    return [type(dtype).__name__]


def dtype_from(description: list[Any]) -> pl.DataType:
    """The type that `described` gave this description of."""
    name, *arguments = description
    dtype: pl.DataType = _FLAT_TYPES[name](*arguments)
    return dtype


def check_flat(schema: pl.Schema, table: str) -> None:
    """Refuse a table with lists, structs or other values that no cell can hold."""
    for name, dtype in schema.items():
        if type(dtype).__name__ not in _FLAT_TYPES:
            raise InputError(f"Column {name!r} of {table} holds {dtype} values, which only Parquet can store.")


def as_cells(cells: pl.Series) -> pl.Series:
    """Convert a type that neither CSV nor a sheet has to text or whole numbers. A time keeps its offset from UTC."""
    dtype = cells.dtype
    if isinstance(dtype, pl.Datetime):
        values, spread = distinct(cells)
        return spread(values.dt.to_string(_datetime_format(dtype))).alias(cells.name)
    if dtype == pl.Time:
        return cells.dt.to_string(_TIME_OF_DAY)
    if dtype == pl.Binary:
        return cells.bin.encode("hex")
    if isinstance(dtype, pl.Duration):
        return cells.to_physical()
    return cells.cast(pl.String) if isinstance(dtype, pl.Enum | pl.Categorical | pl.Null) else cells


def restored(text: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Restore the column that was written as this text."""
    if isinstance(dtype, pl.Datetime):
        values, spread = distinct(text)
        times = values.str.to_datetime(_datetime_format(dtype), time_unit=dtype.time_unit, time_zone=dtype.time_zone)
        return spread(times).alias(text.name)
    if dtype == pl.Date:
        return text.str.strip_suffix(" 00:00:00").str.to_date("%Y-%m-%d")
    if dtype == pl.Time:
        return text.str.to_time(_TIME_OF_DAY)
    if dtype == pl.Binary:
        return text.str.decode("hex")
    if dtype == pl.Boolean:
        return text.str.to_lowercase().replace_strict({"true": True, "false": False}, return_dtype=pl.Boolean)
    if dtype == pl.Null:
        return pl.Series(text.name, [None] * len(text))
    return text.cast(pl.Int64).cast(dtype) if isinstance(dtype, pl.Duration) else text.cast(dtype)


def _datetime_format(dtype: pl.Datetime) -> str:
    offset = "%:z" if dtype.time_zone else ""
    return f"%Y-%m-%d {_TIME_OF_DAY}{offset}"
