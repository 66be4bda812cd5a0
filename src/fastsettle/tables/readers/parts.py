"""The frames, files and sheets that make up one table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from fastsettle.tables.columns import fits, known_keys, matched
from fastsettle.tables.header import header_key
from fastsettle.tables.readers.body import without_empty_rows, without_side_notes
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member, members
from fastsettle.tables.readers.raw import peek, raw_of, read_raw
from fastsettle.tables.schema import Schema
from fastsettle.tables.standard import csv_types, is_standard, standard
from fastsettle.tables.table import Raw

_NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"  # how a folder's name gives an empty value


@dataclass(frozen=True)
class Location:
    """A path that still holds after a change of directory, or in another process."""

    absolute: Path
    given: Path

    def members(self) -> list[Member]:
        # Messages show the path as it was given, as long as that leads to the same place.
        path = self.given if self.given.absolute() == self.absolute else self.absolute
        return list(members(path))


@dataclass(frozen=True, eq=False)
class Frame:
    """A Polars, pandas or Arrow frame that the user gave, and its name in messages."""

    data: Any
    name: str


Part = Member | Frame


def read_part(part: Part, schema: Schema) -> Raw:
    """A part with standard names and types."""
    known = known_keys(schema)
    if isinstance(part, Frame) and is_standard(part.data, schema):
        match = matched(schema, part.data.columns, part.name)
        if not match.time:  # else it gives its times in two ways, which must agree
            return without_empty_rows(Raw(part.data.clone(), part.name))
    if isinstance(part, Frame):
        raw = raw_of(part.data, part.name, known)
        match = matched(schema, raw.frame.columns, raw.name)
    elif part.format == "excel":  # its header costs as much as all of it
        raw = read_raw(part, known)
        if from_folders := folder_columns(part, raw.frame.columns, schema):
            raw = replace(raw, frame=raw.frame.with_columns(**from_folders))
        match = matched(schema, raw.frame.columns, raw.name)
    else:
        header = peek(part, known)
        from_folders = folder_columns(part, header, schema)
        match = matched(schema, [*header, *from_folders], part.name)
        used = None if schema.passes_through or part.format == "csv" else match.used
        raw = read_raw(part, known, used, types=csv_types(schema))
        raw = replace(raw, frame=raw.frame.with_columns(**from_folders))
    if raw.has_cells:
        raw = without_side_notes(raw, match.used)
    with reading(raw.name):  # such as a time beyond the calendar
        return Raw(standard(raw, schema, match), raw.name, raw.rows)


def folder_columns(member: Member, header: Iterable[str], schema: Schema) -> dict[str, pl.Expr]:
    """The table's columns that a file lacks and its folders supply.

    Spark, Dask and pyarrow move a column out of the files and into folder names: `service=rrs/part-0.parquet`.
    """
    if not member.column_folders:
        return {}
    names = list(header)
    wanted = known_keys(schema) - set(map(header_key, names))
    return {
        name: value
        for name, value in folder_values(member).items()
        if header_key(name) in wanted and not _has_by_another_name(names, name, schema)
    }


def folder_values(member: Member) -> dict[str, pl.Expr]:
    """The value that each folder such as `service=rrs` gives, by the name before its equals sign."""
    pairs = (folder.partition("=") for folder in member.column_folders)
    values = {unquote(name): unquote(value) for name, _, value in pairs}
    return {name: pl.lit(None if value == _NULL_FOLDER else value, pl.String) for name, value in values.items()}


def _has_by_another_name(header: Sequence[str], name: str, schema: Schema) -> bool:
    """Whether the header has the column `name` in another spelling.

    A file with `Interval Start` has its hours, so the folder `hour=15` only sorts it.
    """
    one_column_schemas = (replace(schema, columns=(column,)) for column in schema.columns)
    return any(fits(single, [name]) and fits(single, header) for single in one_column_schemas)


def common_types(schemas: Sequence[pl.Schema]) -> dict[str, pl.DataType]:
    """Every column of any part. Where parts differ in a column's type it is text, or a number if all are numbers."""
    types_by_name: dict[str, list[pl.DataType]] = {}
    for schema in schemas:
        for name, dtype in schema.items():
            types_by_name.setdefault(name, []).append(dtype)
    return {name: _common_type(dtypes) for name, dtypes in types_by_name.items()}


def _common_type(dtypes: Sequence[pl.DataType]) -> pl.DataType:
    dtypes = [dtype for dtype in dtypes if dtype != pl.Null] or dtypes
    if all(dtype == dtypes[0] for dtype in dtypes):
        return dtypes[0]
    if all(dtype.is_numeric() for dtype in dtypes):
        return pl.Int64() if all(dtype.is_integer() for dtype in dtypes) else pl.Float64()
    return pl.String()
