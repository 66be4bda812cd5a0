"""Parquet's page headers and footer. The fields' numbers are those of the format's parquet.thrift."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import polars as pl

from fastsettle.stores.parquet.thrift import Value, binary, flag, i32, i64, list_of, struct, text
from fastsettle.version import __version__

MOST_DIGITS = 18  # of a Decimal that 64 bits hold

_FORMAT_VERSION = 2
_OPTIONAL = 1  # a column that may have nulls
_LZ4_RAW = 7
_DICTIONARY_PAGE = 2
_DATA_PAGE_V2 = 3
_NOTHING = struct({})


class Physical(IntEnum):
    BOOLEAN = 0
    INT64 = 2
    DOUBLE = 5
    BYTE_ARRAY = 6


class Encoding(IntEnum):
    PLAIN = 0
    RLE = 3
    RLE_DICTIONARY = 8


class _Converted(IntEnum):
    """The older way to say what a physical type stands for."""

    UTF8 = 0
    DECIMAL = 5
    TIMESTAMP_MICROS = 10


@dataclass(frozen=True, kw_only=True)
class ColumnChunk:
    """One column of one row group, ready to be written."""

    pages: Sequence[bytes | memoryview]  # their headers and their contents, in turn
    physical: Physical
    rows: int
    nulls: int
    bounds: tuple[bytes, bytes] | None  # the least and the greatest value, by which a reader can skip the row group
    dictionary_bytes: int  # of its first page, if that is a dictionary
    stored_bytes: int
    plain_bytes: int  # before compression


@dataclass(frozen=True, kw_only=True)
class WrittenChunk:
    name: str
    start: int  # in the file
    chunk: ColumnChunk


def physical_type(dtype: pl.DataType) -> Physical | None:
    """How a column is stored, or None for a type that is left to Polars."""
    if isinstance(dtype, pl.String | pl.Enum | pl.Categorical):
        return Physical.BYTE_ARRAY
    if isinstance(dtype, pl.Datetime):
        return Physical.INT64 if dtype.time_unit == "us" and dtype.time_zone else None
    if isinstance(dtype, pl.Decimal):
        return Physical.INT64 if dtype.precision <= MOST_DIGITS else None
    plain = {pl.Boolean: Physical.BOOLEAN, pl.Int64: Physical.INT64, pl.Float64: Physical.DOUBLE}
    return plain.get(dtype.base_type())


def dictionary_header(*, entries: int, plain_bytes: int, stored_bytes: int) -> bytes:
    dictionary = struct({1: i32(entries), 2: i32(Encoding.PLAIN)})
    return struct({1: i32(_DICTIONARY_PAGE), 2: i32(plain_bytes), 3: i32(stored_bytes), 7: dictionary}).encoded


def data_header(
    *, rows: int, nulls: int, encoding: Encoding, level_bytes: int, plain_bytes: int, stored_bytes: int
) -> bytes:
    """The page begins with its levels, which say which rows are null and are never compressed."""
    page = struct({1: i32(rows), 2: i32(nulls), 3: i32(rows), 4: i32(encoding), 5: i32(level_bytes), 6: i32(0)})
    sizes = {2: i32(level_bytes + plain_bytes), 3: i32(level_bytes + stored_bytes)}
    return struct({1: i32(_DATA_PAGE_V2), **sizes, 8: page}).encoded


def footer(schema: pl.Schema, row_groups: Sequence[Sequence[WrittenChunk]], metadata: Mapping[str, str]) -> bytes:
    root = struct({4: text("root"), 5: i32(len(schema))})
    in_order_of_type = struct({1: _NOTHING})
    fields = {
        1: i32(_FORMAT_VERSION),
        2: list_of([root, *(_schema_element(name, dtype) for name, dtype in schema.items())]),
        3: i64(sum(columns[0].chunk.rows for columns in row_groups)),
        4: list_of([_row_group(columns) for columns in row_groups]),
        5: list_of([struct({1: text(key), 2: text(value)}) for key, value in metadata.items()]),
        6: text(f"fastsettle version {__version__}"),
        7: list_of([in_order_of_type] * len(schema)),
    }
    return struct(fields).encoded


def _schema_element(name: str, dtype: pl.DataType) -> Value:
    physical = physical_type(dtype)
    meaning: dict[int, Value] = {}
    if physical is Physical.BYTE_ARRAY:
        meaning = {6: i32(_Converted.UTF8), 10: struct({1: _NOTHING})}
    elif isinstance(dtype, pl.Datetime):
        in_utc_microseconds = struct({1: flag(True), 2: struct({2: _NOTHING})})
        meaning = {6: i32(_Converted.TIMESTAMP_MICROS), 10: struct({8: in_utc_microseconds})}
    elif isinstance(dtype, pl.Decimal):
        scale = i32(dtype.scale)
        digits = i32(dtype.precision)
        meaning = {6: i32(_Converted.DECIMAL), 7: scale, 8: digits, 10: struct({5: struct({1: scale, 2: digits})})}
    return struct({1: None if physical is None else i32(physical), 3: i32(_OPTIONAL), 4: text(name), **meaning})


def _row_group(columns: Sequence[WrittenChunk]) -> Value:
    chunks = list_of([struct({2: i64(0), 3: _column_metadata(column)}) for column in columns])
    return struct(
        {1: chunks, 2: i64(sum(column.chunk.plain_bytes for column in columns)), 3: i64(columns[0].chunk.rows)}
    )


def _column_metadata(written: WrittenChunk) -> Value:
    column = written.chunk
    has_dictionary = column.dictionary_bytes > 0
    encodings = [Encoding.PLAIN, Encoding.RLE]
    if has_dictionary:
        encodings.append(Encoding.RLE_DICTIONARY)
    statistics = {3: i64(column.nulls)}
    if column.bounds is not None:
        least, greatest = column.bounds
        statistics |= {5: binary(greatest), 6: binary(least)}
    fields = {
        1: i32(column.physical),
        2: list_of([i32(encoding) for encoding in encodings]),
        3: list_of([text(written.name)]),
        4: i32(_LZ4_RAW),
        5: i64(column.rows),
        6: i64(column.plain_bytes),
        7: i64(column.stored_bytes),
        9: i64(written.start + column.dictionary_bytes),
        11: i64(written.start) if has_dictionary else None,
        12: struct(statistics),
    }
    return struct(fields)
