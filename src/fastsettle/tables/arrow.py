"""Moves columns between Polars and NumPy through Arrow's buffers, where Polars' own conversions cost a pass or more."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import nanoarrow as na
import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.support.memory import new_array
from fastsettle_kernels.money import widen
from fastsettle_kernels.types import EMPTY, F64, I64, U64, Flags

MIN_ROWS_PER_CHUNK = 2000  # with smaller chunks, one copy costs less than a kernel call for each
_LABELS_AT_ONCE = 250_000
_VALIDITY_BUFFER = 0  # says which rows are not null
_VALUES_BUFFER = 1
_STRING_VIEW = "vu"  # Arrow's name for the layout of Polars' String
_MONEY_TYPE = na.c_schema(na.decimal128(38, 2))
_REAL_TYPE = na.c_schema(na.float64())
_PHYSICAL = {pl.String, pl.Float64, pl.Int64, pl.Int32, pl.UInt32, pl.UInt16, pl.UInt8}
_STORED_AS: dict[object, type[pl.DataType]] = {pl.Datetime: pl.Int64, pl.Date: pl.Int32}


def chunks(series: pl.Series, first: int, stop: int) -> Iterator[tuple[slice, pl.Series]]:
    """The contiguous pieces of some rows of a column, and where each lies."""
    part = series.slice(first, stop - first)
    chunk_count = part.n_chunks()
    if chunk_count == 1 and 0 < len(part) == stop - first:
        yield slice(first, stop), part
        return
    if chunk_count > 1 + len(part) // MIN_ROWS_PER_CHUNK:
        part = part.rechunk()
    for chunk in part.get_chunks():
        if len(chunk):
            yield slice(first, first + len(chunk)), chunk
            first += len(chunk)


def physical(series: pl.Series) -> pl.Series:
    """Does as `to_physical`, which plans a query, while a cast does not."""
    kind = series.dtype.base_type()
    if kind in _PHYSICAL:
        return series
    return series.cast(_STORED_AS[kind]) if kind in _STORED_AS else series.to_physical()


def values_of(chunk: pl.Series) -> NDArray[Any]:
    """The values of one chunk as they lie in memory, whatever lies under its nulls. A text is a view of two words."""
    chunk = physical(chunk)
    if chunk.dtype.is_numeric() and not chunk.has_nulls():
        return read_only(chunk.to_numpy())
    (array,) = na.c_array_stream(chunk)
    if array.schema.format == _STRING_VIEW:
        return view_words(array)
    values = np.asarray(array.view().buffer(_VALUES_BUFFER))
    return read_only(values[array.offset : array.offset + array.length])


def view_words(array: Any) -> U64:
    """The two words of each text of an Arrow array."""
    words = np.frombuffer(array.view().buffer(_VALUES_BUFFER), np.uint64)
    return read_only(words[2 * array.offset : 2 * (array.offset + array.length)])


def filled_rows(chunk: pl.Series) -> Flags:
    """Which rows of one chunk are not null; empty if all."""
    if not chunk.has_nulls():
        return np.zeros(0, np.bool_)
    (array,) = na.c_array_stream(physical(chunk))
    return _unpacked(array, _VALIDITY_BUFFER)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written to.

    Numba compiles once for writable arrays and once for others, so a kernel that meets both gets only these.
    """
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def to_flags(series: pl.Series) -> Flags:
    """Booleans, with null as false."""
    if series.is_empty():
        return np.zeros(0, np.bool_)
    (array,) = na.c_array_stream(series.rechunk())
    flags = _unpacked(array, _VALUES_BUFFER)
    if series.has_nulls():
        flags &= _unpacked(array, _VALIDITY_BUFFER)
    return flags


def _unpacked(array: Any, buffer: int) -> Flags:
    """A buffer that has a bit for each row of an Arrow array."""
    bits = np.frombuffer(array.view().buffer(buffer), np.uint8)
    unpacked = np.unpackbits(bits, count=array.offset + array.length, bitorder="little")
    return unpacked[array.offset :].view(np.bool_)


def money(cents: I64, known: Flags | None = None) -> pl.Series:
    """Whole cents as a Decimal with two places; null where they are not `known`."""
    if not len(cents):
        return pl.Series(dtype=pl.Decimal(38, 2))
    words = new_array(2 * len(cents), np.int64)
    widen(read_only(cents), words)
    validity = None if known is None else _bits(known)
    return pl.Series(na.c_array_from_buffers(_MONEY_TYPE, len(cents), [validity, words]))


def reals(values: F64) -> pl.Series:
    """Floats, with NaN as null."""
    if not np.isnan(values.min(initial=0.0)):
        return pl.Series(values)
    validity = _bits(~np.isnan(values))
    return pl.Series(na.c_array_from_buffers(_REAL_TYPE, len(values), [validity, np.ascontiguousarray(values)]))


def scaled_down(units: NDArray[Any], scale: int) -> pl.Series:
    """Whole cents or kW as dollars or MW, with EMPTY as null."""
    return reals(np.where(units == EMPTY, np.nan, units / scale))


def labels(codes: NDArray[np.uint8], names: tuple[str, ...]) -> pl.Series:
    """Codes as an Enum. Polars takes them in 32 bits, so they are widened a block at a time, within the cache."""
    enum = _enum(names)
    if len(codes) <= _LABELS_AT_ONCE:
        return picked(enum, codes)
    blocks = [picked(enum, codes[first : first + _LABELS_AT_ONCE]) for first in range(0, len(codes), _LABELS_AT_ONCE)]
    return pl.concat(blocks, rechunk=True)


def picked(series: pl.Series, rows: NDArray[Any]) -> pl.Series:
    """Does as `series.gather(rows)`, which would plan a query and convert the rows in fresh memory."""
    if rows.itemsize != 4:
        narrowed = new_array(len(rows), np.uint32)
        narrowed[:] = rows
        rows = narrowed
    return series[pl.Series(rows.view(np.uint32))]


def side_by_side(columns: Mapping[str, pl.Series]) -> pl.DataFrame:
    """Does as `pl.DataFrame(columns)`, in a third of the time."""
    return pl.DataFrame([column.alias(name) for name, column in columns.items()])


@cache
def _enum(names: tuple[str, ...]) -> pl.Series:
    return pl.Series(names, dtype=pl.Enum(names))


def _bits(flags: Flags) -> NDArray[np.uint8]:
    return np.packbits(flags, bitorder="little")
