"""Digests of a frame's values, whatever files they came from."""

import hashlib

import numpy as np
import polars as pl

from fastsettle.storage.as_text import described
from fastsettle.storage.formats import check_storable
from fastsettle.tables.arrow import chunks, read_only, values_of
from fastsettle.tables.codes import code_text
from fastsettle_kernels.checksums import add_to_checksum

MIN_ROWS = 50_000  # the kernel is quicker than Polars' hash, but a smaller frame is not worth compiling it for


def values_digest(frame: pl.DataFrame, name: str) -> str:
    """A digest of a frame's types, values and order.

    Polars' hash of a row may change with its version, which can only cause a partition to be computed again.
    """
    check_storable(frame.schema, name)
    types = [(column, repr(dtype) if dtype.is_nested() else described(dtype)) for column, dtype in frame.schema.items()]
    digest = hashlib.sha256(repr((types, frame.height)).encode())
    left_to_polars = []
    for column in frame:
        checksum = column_checksum(column) if frame.height >= MIN_ROWS else None
        if checksum is None:
            left_to_polars.append(column)
        digest.update(repr(checksum).encode())
    if left_to_polars and frame.height:
        digest.update(pl.DataFrame(left_to_polars).hash_rows(0).to_numpy().data)
    return digest.hexdigest()


def column_checksum(column: pl.Series) -> tuple[int, bytes] | None:
    """A checksum of a column of names or of 64-bit values, and a digest of any names. None for any other."""
    checksum = np.zeros(1, np.uint64)
    names = hashlib.sha256()
    if isinstance(column.dtype, pl.Categorical | pl.Enum | pl.String):
        coded, _ = code_text(column, lambda texts: texts, 1)
        add_to_checksum(read_only(coded.codes), 0, checksum)
        names.update(coded.names.hash(0).to_numpy().data)
    elif isinstance(column.dtype, pl.Float64 | pl.Int64 | pl.Datetime) and not column.has_nulls():
        for rows, piece in chunks(column, 0, len(column)):
            add_to_checksum(values_of(piece).view(np.uint64), rows.start, checksum)
    else:
        return None
    return int(checksum[0]), names.digest()
