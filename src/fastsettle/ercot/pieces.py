"""Reads a long Parquet or Arrow file a few operating days at a time, since one file may hold a year."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import polars as pl

from fastsettle.ercot.columns import DATES, STARTS
from fastsettle.ercot.times import instants
from fastsettle.tables.dates import dates
from fastsettle.tables.header import header_key
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.raw import Raw, raw_of, read_raw, scan_raw

PIECE_ROWS = 100_000  # about three days of the longest report


def pieces(member: Member, known: Collection[str], types: Mapping[str, pl.DataType]) -> Iterator[Raw]:
    """The file's rows, in pieces that split no day and keep their row numbers."""
    if member.format not in ("parquet", "ipc"):
        yield read_raw(member, known, types=types)
        return
    with reading(member.name):
        stored = scan_raw(member)
        height = stored.select(pl.len()).collect().item()
        columns = {header_key(column): column for column in stored.collect_schema().names()}
    column = next((columns[name] for name in (*STARTS, *DATES) if name in columns), None)
    if height <= PIECE_ROWS or column is None:
        yield read_raw(member, known)
        return
    for times, first, last in _runs(_times(member, stored, column)):
        with reading(member.name):
            span = stored.slice(first, last - first + 1).with_row_index(" row", first + 1)
            rows = span.filter(pl.col(column).is_in(times.implode(), nulls_equal=True)).collect(engine="streaming")
        raw = raw_of(rows.drop(" row"), member.name, known)
        kept = rows[" row"] if isinstance(raw.rows, int) else rows[" row"].gather(raw.rows - 1)
        yield replace(raw, rows=kept)


def _times(member: Member, stored: pl.LazyFrame, column: str) -> pl.DataFrame:
    """Each distinct `time` of the column, with its `day`, its `count` of rows, and the `first` and `last` of them."""
    row = pl.col("row")
    with reading(member.name):
        numbered = stored.select(time=column).with_row_index("row").group_by("time")
        times = numbered.agg(count=pl.len(), first=row.min(), last=row.max()).sort("first").collect(engine="streaming")
    raw = Raw(times.select(pl.col("time").alias(column)), member.name, times["first"] + 1)
    days = instants(raw, column).dt.date() if header_key(column) in STARTS else dates(raw, column)
    return times.with_columns(day=days)


def _runs(times: pl.DataFrame) -> Iterator[tuple[pl.Series, int, int]]:
    days = times.group_by("day").agg(pl.sum("count")).sort("day")
    runs = days.select("day", run=(pl.col("count").cum_sum() - pl.col("count")) // PIECE_ROWS)
    for run in times.join(runs, on="day", nulls_equal=True).sort("run").partition_by("run"):
        first, last = run.select(pl.min("first"), pl.max("last")).row(0)
        yield run["time"], first, last
