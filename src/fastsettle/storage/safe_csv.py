"""CSV that a spreadsheet can open without running anything in it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from fastsettle.storage.as_text import check_flat, spelled
from fastsettle.tables.faults import is_text
from fastsettle.tables.formulas import guarded

_BATCH_ROWS = 500_000


def write_csv(frame: pl.DataFrame | pl.LazyFrame, path: Path) -> None:
    """Text that starts like a formula gets an apostrophe in front, which our readers take off. Numbers stay numbers."""
    schema = frame.collect_schema()
    check_flat(schema, path.stem)
    with path.open("wb") as file:
        pl.DataFrame(schema=dict.fromkeys(guarded(pl.Series(schema.names(), dtype=pl.String)), pl.String)).write_csv(
            file
        )
        for batch in _batches(frame):
            columns = [guarded(spelled(cells)) if is_text(cells.dtype) else spelled(cells) for cells in batch]
            pl.DataFrame(columns).write_csv(file, include_header=False)


def _batches(frame: pl.DataFrame | pl.LazyFrame) -> Iterator[pl.DataFrame]:
    if isinstance(frame, pl.LazyFrame):
        with suppress(AttributeError, TypeError):  # Polars calls this unstable, and to do without only takes memory
            return frame.collect_batches(chunk_size=_BATCH_ROWS)
        frame = frame.collect()
    return frame.iter_slices(_BATCH_ROWS)
