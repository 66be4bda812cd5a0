"""A frame that may be larger than memory, some rows at a time."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl


def in_batches(frame: pl.DataFrame | pl.LazyFrame, rows: int) -> Iterator[pl.DataFrame]:
    if isinstance(frame, pl.LazyFrame):
        with suppress(AttributeError, TypeError):  # Polars calls this unstable, and to do without only takes memory
            return frame.collect_batches(chunk_size=rows)
        frame = frame.collect()
    return frame.iter_slices(rows)
