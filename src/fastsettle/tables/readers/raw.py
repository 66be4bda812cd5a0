"""Reads any member or frame as it came, before a schema gives its columns a meaning."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from fastsettle.errors import InputError
from fastsettle.tables.header import column_names
from fastsettle.tables.readers.body import without_empty_rows
from fastsettle.tables.readers.delimited import layout_of, read_delimited
from fastsettle.tables.readers.frames import check_index, to_polars
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.stored import scan_stored
from fastsettle.tables.table import Raw

__all__ = ["Raw", "peek", "raw_of", "read_raw", "scan_raw"]


def peek(member: Member, known: Collection[str] = ()) -> list[str]:
    """The column names, from as little of the file as will do. An empty sheet, or what is no table, has none.

    `known` holds the `header_key` of names to expect, which tell the header from a title above it.
    """
    with reading(member.name):
        if member.format == "csv":
            names = layout_of(member, known).names
        elif member.format == "excel":
            from fastsettle.tables.readers.sheets import sheet_header

            names = sheet_header(member, known)
        elif member.format == "other":
            names = []
        else:
            types = scan_raw(member).collect_schema()
            check_index(member, types.items(), known, member.name)
            names = column_names(types.names(), known, member.name)
    return [name for name in names if name]


def read_raw(
    member: Member,
    known: Collection[str] = (),
    columns: Collection[str] | None = None,
    *,
    types: Mapping[str, pl.DataType] | None = None,
) -> Raw:
    """The table, or those of its `columns` that `peek` named. `types`, by `header_key`, speed up a clean CSV file."""
    with reading(member.name):
        if member.format == "csv":
            raw = read_delimited(member, known, types or {})
        elif member.format == "excel":
            from fastsettle.tables.readers.sheets import read_sheet

            raw = read_sheet(member, known)
        elif member.format == "other":
            raise InputError(f"{member.name} is not a table. Give CSV, Parquet, Arrow, Excel or a zip of those.")
        else:
            raw = _read_stored(member, known, columns)
    if columns is None:
        return raw
    return replace(raw, frame=pl.DataFrame([column for column in raw.frame if column.name in columns]))


def _read_stored(member: Member, known: Collection[str], columns: Collection[str] | None) -> Raw:
    stored = scan_raw(member)
    if columns is not None:
        names = column_names(stored.collect_schema().names(), known, member.name)
        stored = stored.select(pl.nth([at for at, name in enumerate(names) if name in columns]))
    return raw_of(stored.collect(), member.name, known)


def raw_of(data: object, name: str, known: Collection[str] = ()) -> Raw:
    """A Polars, pandas or Arrow frame. Its columns are shared, not copied."""
    names, columns = to_polars(data, name)
    check_index(data, zip(names, (column.dtype for column in columns), strict=True), known, name)
    named = zip(column_names(names, known, name), columns, strict=True)
    frame = pl.DataFrame([column.alias(column_name) for column_name, column in named if column_name])
    return without_empty_rows(Raw(frame, name))


def scan_raw(member: Member) -> pl.LazyFrame:
    """A Parquet or Arrow file, lazily."""
    return scan_stored(member)
