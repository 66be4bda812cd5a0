"""Writes a frame as a Parquet file with LZ4 compression."""

import io
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import polars as pl

from fastsettle.stores.parquet.headers import ColumnChunk, Physical, WrittenChunk, footer, physical_type
from fastsettle.stores.parquet.pages import ColumnEncoder
from fastsettle.tables.arrow import values_of

ROW_GROUP_ROWS = 2**20
MIN_ROWS = 50_000  # a smaller table is not worth compiling a kernel for
MOST_TEXT_BYTES = 2**30  # of a column, so that its dictionary fits in one page

_MARK = b"PAR1"
_FOOTER_LENGTH_BYTES = 4


def write_parquet(frame: pl.DataFrame, path: Path, schema: pl.Schema) -> None:
    """Write a frame that is to be read back with the types of `schema`.

    Those may differ from the frame's in two ways: plain text for a Categorical, and fewer digits for a Decimal.
    """
    physical_types = {
        name: physical for name, dtype in schema.items() if (physical := physical_type(dtype)) is not None
    }
    is_usual = len(physical_types) == frame.width and sys.byteorder == "little"
    metadata = _polars_metadata(schema) if is_usual and frame.height >= MIN_ROWS and _texts_fit(frame) else None
    if metadata:
        _write_columns(frame, path, schema, physical_types, metadata)
        return
    changed = [frame[name].cast(dtype) for name, dtype in schema.items() if dtype != frame[name].dtype]
    frame = frame.with_columns(changed) if changed else frame
    frame.write_parquet(path, compression="lz4", row_group_size=ROW_GROUP_ROWS)


def _texts_fit(frame: pl.DataFrame) -> bool:
    return all(column.estimated_size() < MOST_TEXT_BYTES for column in frame if column.dtype == pl.String)


def _polars_metadata(schema: pl.Schema) -> dict[str, str] | None:
    """What Polars notes in a file of these types, such as a time zone and the values of an Enum."""
    empty = io.BytesIO()
    schema.to_frame().write_parquet(empty)
    try:
        return pl.read_parquet_metadata(empty.getvalue())
    except (AttributeError, TypeError):  # Polars calls this unstable
        return None


def _write_columns(
    frame: pl.DataFrame,
    path: Path,
    schema: pl.Schema,
    physical_types: Mapping[str, Physical],
    metadata: Mapping[str, str],
) -> None:
    with path.open("wb") as file:
        file.write(_MARK)
        row_groups = [
            _write_row_group(file, rows, schema, physical_types) for rows in frame.iter_slices(ROW_GROUP_ROWS)
        ]
        end = footer(schema, row_groups, metadata)
        file.write(end + len(end).to_bytes(_FOOTER_LENGTH_BYTES, "little") + _MARK)


def _write_row_group(
    file: BinaryIO, rows: pl.DataFrame, schema: pl.Schema, physical_types: Mapping[str, Physical]
) -> list[WrittenChunk]:
    """Columns that share their memory, as several of `amounts` often do, are encoded once."""
    identities = [_identity(column) for column in rows]
    uses = Counter(identities)
    shared: dict[int | str, ColumnChunk] = {}
    written = []
    for column, identity in zip(rows, identities, strict=True):
        name = column.name
        chunk = shared.get(identity) or ColumnEncoder(column, schema[name], physical_types[name]).encode()
        if uses[identity] > 1:
            shared[identity] = chunk
        written.append(WrittenChunk(name=name, start=file.tell(), chunk=replace(chunk, pages=())))
        file.writelines(chunk.pages)
    return written


def _identity(column: pl.Series) -> int | str:
    """The address of a column of floats that lies in one piece and has no nulls. Any other goes by its name."""
    if column.dtype == pl.Float64 and column.n_chunks() == 1 and not column.has_nulls():
        return values_of(column).ctypes.data
    return column.name
