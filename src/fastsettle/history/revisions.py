"""Finds which columns of `awards` a run has to store, where its payments were made again from a shared clearing."""

from collections.abc import Collection
from itertools import dropwhile, takewhile

import polars as pl

from fastsettle.stores.clearings import StoredClearing
from fastsettle.stores.partitions import Revision
from fastsettle.tables.readers.limits import reading


def revision_of(clearing: StoredClearing, paid: pl.DataFrame, paid_columns: Collection[str]) -> Revision | None:
    """How `awards` changes when `paid` takes the place of the clearing's paid columns. None if it does not."""
    stored = clearing.scan("awards")
    with reading(str(clearing.path)):
        names = stored.collect_schema().names()
        before = list(takewhile(lambda name: name not in paid_columns, names))
        # Further on, a column with the name of a paid one is the user's own.
        after = list(dropwhile(lambda name: name in paid_columns, names[len(before) :]))
        paid_before = names[len(before) : len(names) - len(after)]
        earlier = stored.select(name for name in paid_before if name in paid).collect()
    own_columns = [column.name for column in paid if column.name not in earlier or not _is_same(column, earlier)]
    columns = [*before, *paid.columns, *after]
    if columns == names and not own_columns:
        return None
    return Revision(columns=columns, own_columns=own_columns)


def _is_same(column: pl.Series, earlier: pl.DataFrame) -> bool:
    return column.equals(earlier[column.name], check_dtypes=True)
