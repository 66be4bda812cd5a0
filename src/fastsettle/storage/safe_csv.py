"""Writes CSV that a spreadsheet can open without running anything in it."""

from pathlib import Path

import polars as pl

from fastsettle.storage.as_text import as_cells, check_flat
from fastsettle.tables.batches import in_batches
from fastsettle.tables.faults import is_text
from fastsettle.tables.readers.formulas import guarded

_BATCH_ROWS = 500_000


def write_csv(frame: pl.DataFrame | pl.LazyFrame, path: Path) -> None:
    """Text that starts like a formula gets an apostrophe in front, which our readers take off. Numbers stay numbers."""
    schema = frame.collect_schema()
    check_flat(schema, path.stem)
    header = guarded(pl.Series(schema.names(), dtype=pl.String))
    with path.open("wb") as file:
        pl.DataFrame(schema=dict.fromkeys(header, pl.String)).write_csv(file)
        for batch in in_batches(frame, _BATCH_ROWS):
            columns = [guarded(as_cells(cells)) if is_text(cells.dtype) else as_cells(cells) for cells in batch]
            pl.DataFrame(columns).write_csv(file, include_header=False)
