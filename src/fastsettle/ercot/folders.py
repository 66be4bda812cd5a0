"""Columns of a report that Spark or pyarrow has moved into the names of folders, as in `QSE=QSE_A/part-0.parquet`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from fastsettle.ercot import load
from fastsettle.ercot.columns import DATES, DELIVERY_HOUR, ENDINGS, QSE, REPEAT_FLAGS, RESOURCE, SERVICE, has_any
from fastsettle.ercot.reports import recognise
from fastsettle.tables.header import header_key
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.parts import folder_values
from fastsettle.tables.readers.raw import Raw

# The names of each column that a folder may supply. A file that has it under any of them keeps its own.
_COLUMNS = (QSE, RESOURCE, SERVICE, DATES, (*ENDINGS, DELIVERY_HOUR), REPEAT_FLAGS)


def report_folder_columns(member: Member, header: Sequence[str]) -> dict[str, pl.Expr]:
    """The columns that a file lacks and its folders supply."""
    values = folder_values(replace(member, above=member.path.parts[:-1]))
    if not values or recognise(header) in load.REPORTS:  # load is by zone, and its hours may hold their dates
        return {}
    keys = set(map(header_key, header))
    lacking = {key for names in _COLUMNS if not has_any(keys, *names) for key in names}
    columns = {name: value for name, value in values.items() if header_key(name) in lacking}
    if recognise([*header, *columns]) is None:  # a QSE's folder may also hold reports that are no QSE's, as prices are
        return {name: value for name, value in columns.items() if header_key(name) not in (*QSE, *RESOURCE)}
    return columns


def with_columns(raws: Iterable[Raw], columns: Mapping[str, pl.Expr]) -> Iterator[Raw]:
    for raw in raws:
        yield replace(raw, frame=raw.frame.with_columns(**columns)) if columns else raw
