"""Finds where each month, or each Contract Period, lies in one file or frame.

Rows that cannot be read from where they lie, because they are scattered or have to be parsed, are set aside in a spool.
"""

import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import polars as pl

from fastsettle.errors import held_warnings, warn
from fastsettle.history.cuts import ROW, Columns, has_columns, is_quick_to_cut
from fastsettle.markets.contract.time_axis import TimeAxis, axis_of, month_labels
from fastsettle.storage.atomic import as_os_errors
from fastsettle.storage.formats import check_storable
from fastsettle.tables.batches import in_batches
from fastsettle.tables.checks import check
from fastsettle.tables.columns import ENDING
from fastsettle.tables.faults import is_text
from fastsettle.tables.readers.blocks import read_blocks
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.parts import Part
from fastsettle.tables.schema import ZONE, Schema
from fastsettle.tables.table import Raw, Table

BATCH_ROWS = 2_000_000


class Stretch(NamedTuple):
    """The rows of one span, by the numbers that the user sees."""

    first: int
    last: int
    rows: int


@dataclass(frozen=True)
class Survey:
    types: pl.Schema
    axis: TimeAxis | None  # None where the part holds for every partition
    stretches: Mapping[str, Stretch] = field(default_factory=dict)  # by label
    spool: Mapping[str, list[Path]] = field(default_factory=dict)  # by label; empty where rows are read in place


def survey(part: Part, schema: Schema, spool: Path) -> Survey:
    with held_warnings():  # rows that are read in place give theirs when they are
        if is_quick_to_cut(part) and (found := _in_place(Columns(part, schema))):
            return found
    with held_warnings() as messages:
        found = _set_aside(_batches(part, schema), schema, spool / uuid.uuid4().hex, isinstance(part, Member))
    for message in messages if found.spool else ():
        warn(message)
    return found


def _in_place(columns: Columns) -> Survey | None:
    """None unless each span's rows lie together."""
    schema, types = columns.schema, columns.read(0, 0, pl.String()).frame.schema
    axis = axis_of(schema, types.keys())
    if axis is None:
        return Survey(types, None)
    stretches: dict[str, Stretch] = {}
    for first, keys in _keys(columns, axis):
        if keys is None or (runs := _runs(keys, axis, schema))["label"].has_nulls():
            return None
        for rows, label in runs.iter_rows():
            stretch = stretches[label] = _joined(stretches.get(label), Stretch(first, first + rows - 1, rows))
            if stretch.rows <= stretch.last - stretch.first:
                return None
            first += rows
    return Survey(types, axis, stretches)


def _keys(columns: Columns, axis: TimeAxis) -> Iterator[tuple[int, pl.Series | None]]:
    """The column in batches, each with the number of its first row; None for one that has empty rows."""
    column = axis.name
    given = columns.match.declared[column]
    dtype = columns.types[given]
    is_zoned = isinstance(dtype, pl.Datetime) and dtype.time_zone and ENDING not in columns.match.time
    is_typed = is_zoned if axis.is_clock else is_text(dtype)
    with reading(columns.name):
        for skip in range(0, columns.rows.select(pl.len()).collect().item(), BATCH_ROWS):
            batch = columns.rows.slice(skip, BATCH_ROWS)
            if is_typed:
                yield skip + 1, batch.select(pl.selectors.by_name(given)).collect().to_series().alias(column)
            else:
                raw = columns.standard(batch.collect(), skip)
                yield skip + 1, raw.frame[column] if isinstance(raw.rows, int) else None


def _runs(keys: pl.Series, axis: TimeAxis, schema: Schema) -> pl.DataFrame:
    """How many rows in a row have each label, which is null for an empty or a blank key."""
    if axis.is_clock and len(keys) and not keys.has_nulls():
        ends = pl.Series([keys.to_physical().min(), keys.to_physical().max()]).cast(keys.dtype)
        first, last = month_labels(ends.dt.convert_time_zone(ZONE))
        if first == last:  # as in a file a month
            return pl.DataFrame({"len": [len(keys)], "label": [first]})
    runs = keys.rle().struct.unnest()
    distinct = runs["value"].unique()
    if axis.is_clock:
        labels = month_labels(distinct.dt.convert_time_zone(ZONE))
    else:
        names = Schema(schema.name, "", (schema[keys.name].optional(may_be_empty=True),))
        labels = check(Table.in_memory(names, distinct.cast(pl.String).to_frame(keys.name))).frame.to_series()
    named = pl.DataFrame({"value": distinct, "label": labels})
    runs = runs.join(named, on="value", how="left", maintain_order="left")
    merged = runs.group_by(pl.col("label").rle_id().alias("run"), maintain_order=True)
    return merged.agg(pl.col("len").sum(), pl.col("label").first()).drop("run")


def _batches(part: Part, schema: Schema) -> Iterator[Raw]:
    """At least one."""
    if isinstance(part, Member) and not has_columns(part):
        yield from read_blocks(part, schema)
        return
    columns, done = Columns(part, schema), 0
    with reading(part.name):
        for batch in in_batches(columns.rows, BATCH_ROWS):
            yield columns.standard(batch, done)
            done += batch.height
    if not done:
        yield columns.read(0, 0, pl.String())


def _set_aside(batches: Iterator[Raw], schema: Schema, folder: Path, is_file: bool) -> Survey:
    first, second = next(batches), next(batches, None)
    types = first.frame.schema
    axis = axis_of(schema, types.keys())
    if axis is None:
        return Survey(types, None)
    check_storable(types, schema.name)
    stretches: dict[str, Stretch] = {}
    files: dict[str, list[Path]] = {}
    folder.mkdir()
    for raw in chain([first], [second] if second else [], batches):
        pieces = _by_span(raw, schema, axis)
        for label, piece in pieces.items():
            stretches[label] = _joined(stretches.get(label), Stretch(piece[ROW][0], piece[ROW][-1], piece.height))
            if is_file and second is None and len(pieces) == 1:  # a file of one span is read again whole
                return Survey(types, axis, stretches)
            files.setdefault(label, []).append(folder / f"{uuid.uuid4().hex}.parquet")
            with as_os_errors():
                piece.write_parquet(files[label][-1], compression="lz4", statistics=False)
    return Survey(types, axis, stretches, files)


def _by_span(raw: Raw, schema: Schema, axis: TimeAxis) -> dict[str, pl.DataFrame]:
    runs = _runs(raw.frame[axis.name], axis, schema)
    if runs["label"].has_nulls():  # refused in the usual words
        check(Table(replace(schema, key=()), raw.frame.select(axis.name), raw.locate))
    labels = runs["label"].repeat_by(runs["len"]).explode(empty_as_null=False).alias(" label")
    rows = raw.rows if isinstance(raw.rows, pl.Series) else pl.int_range(len(labels), eager=True) + raw.rows
    numbered = raw.frame.with_columns(rows.cast(pl.Int64).alias(ROW), labels)
    return {
        label: piece for (label,), piece in numbered.partition_by(" label", include_key=False, as_dict=True).items()
    }


def _joined(earlier: Stretch | None, later: Stretch) -> Stretch:
    return later if earlier is None else Stretch(earlier.first, later.last, earlier.rows + later.rows)
