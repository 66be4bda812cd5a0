"""A table as a LazyFrame, so that one larger than memory can be taken a month at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from fastsettle.tables.cells import is_narrow, widened
from fastsettle.tables.columns import DAY, ENDING, Match, known_keys, matched
from fastsettle.tables.faults import is_text
from fastsettle.tables.header import column_names
from fastsettle.tables.readers.extensions import without_extensions
from fastsettle.tables.readers.frames import check_index
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.parts import Frame, Part, folder_columns, read_part
from fastsettle.tables.readers.raw import raw_of, scan_raw
from fastsettle.tables.readers.stored import scan_stored
from fastsettle.tables.schema import HOUR_TYPE, ZONE, Kind, Schema
from fastsettle.tables.standard import TYPES, standard

BATCH_ROWS = 2_000_000
_SPLIT_BY = ("hour", "contract_period")


def scan_part(part: Part, schema: Schema, *, alone: bool) -> pl.LazyFrame:
    """Typed Parquet and Arrow columns are scanned in place. What needs parsing is parsed now, a piece at a time."""
    with reading(part.name):
        stored = _stored(part)
    if stored is None:
        if alone or isinstance(part, Frame):
            return read_part(part, schema).frame.lazy()
        return _parsed_again([_ScannedPart(part, schema)])
    with reading(part.name):
        types = stored.collect_schema()
        check_index(part, types.items(), known_keys(schema), part.name)
        if isinstance(part, Member) and part.format == "parquet" and (hours := _hours_elsewhere(types)):
            stored = scan_stored(part, in_central_time=hours)
        names = column_names(types.names(), known_keys(schema), part.name)
        stored = stored.select(pl.nth(at).alias(name) for at, name in enumerate(names) if name)
        if isinstance(part, Member):
            stored = stored.with_columns(**folder_columns(part, names, schema))
        match = matched(schema, stored.collect_schema().names(), part.name)
        columns = _expressions(stored.collect_schema(), schema, match)
        if columns is not None:
            return _without_empty_rows(stored).select(columns)
        rows = stored.select(pl.len()).collect().item()
    starts = range(0, max(rows, 1), BATCH_ROWS)
    return _parsed_again([_ScannedPart(part, schema, stored.slice(at, BATCH_ROWS), at, match) for at in starts])


def _stored(part: Part) -> pl.LazyFrame | None:
    """The part's own columns, if they can be scanned."""
    if isinstance(part, Frame):
        return without_extensions(part.data) if isinstance(part.data, pl.LazyFrame) else None
    return scan_raw(part) if part.format in {"parquet", "ipc"} else None


def _without_empty_rows(stored: pl.LazyFrame) -> pl.LazyFrame:
    """The filter needs every column of every row, so it is left off where the first column shows it to be idle."""
    if stored.select(pl.first()).filter(pl.first().is_null()).head(1).collect().is_empty():
        return stored
    return stored.filter(pl.any_horizontal(pl.all().is_not_null()))


def _hours_elsewhere(types: pl.Schema) -> list[str]:
    """The column of hours, if it has another zone than Central time."""
    return [
        name
        for name, dtype in types.items()
        if isinstance(dtype, pl.Datetime) and dtype.time_zone not in {None, ZONE} and name.strip().lower() == "hour"
    ]


def _expressions(types: pl.Schema, schema: Schema, match: Match) -> list[pl.Expr] | None:
    """The standard columns, or None if one of them has to be parsed."""
    if ENDING in match.time or DAY in match.time or match.stating:
        return None
    columns = {given: _named(given) for given in match.others if schema.passes_through}
    for name, given in match.declared.items():
        kind, dtype, cells = schema[name].kind, types[given], _named(given)
        if is_narrow(dtype):  # its values must be looked at, for digits that were lost
            return None
        if kind is Kind.NUMBER and dtype.is_numeric() and dtype != pl.Float64:
            cells = widened(cells, dtype)
        elif kind is Kind.HOUR and isinstance(dtype, pl.Datetime) and dtype.time_zone and dtype != HOUR_TYPE:
            cells = cells.dt.convert_time_zone(ZONE).dt.cast_time_unit("us")
        elif dtype == pl.Null or (kind is Kind.TEXT and dtype.is_integer()):
            cells = cells.cast(TYPES[kind])
        elif kind is Kind.LAST_HOUR or not (is_text(dtype) if kind is Kind.TEXT else dtype == TYPES[kind]):
            return None
        columns[given] = cells.alias(name)
    return [columns[given] for given in types if given in columns]


def _named(name: str) -> pl.Expr:
    return pl.selectors.by_name(name).as_expr() if name == "*" or name.startswith("^") else pl.col(name)


@dataclass(frozen=True)
class _ScannedPart:
    part: Part
    schema: Schema
    rows: pl.LazyFrame | None = None
    first: int = 0
    match: Match | None = None

    def read(self) -> pl.DataFrame:
        if self.rows is None or self.match is None:
            return read_part(self.part, self.schema).frame
        raw = raw_of(self.rows, self.part.name)
        with reading(raw.name):
            return standard(replace(raw, rows=raw.rows + self.first), self.schema, self.match)


def _parsed_again(pieces: Sequence[_ScannedPart]) -> pl.LazyFrame:
    """Parses each piece once now, to refuse bad cells and to learn which hours or periods it holds."""
    # Polars marks this function as unstable. Without it, the pieces are held in memory.
    register = getattr(getattr(pl.io, "plugins", None), "register_io_source", None)
    if register is None:
        return pl.concat([piece.read() for piece in pieces], rechunk=False).lazy()
    keys = []
    for piece in pieces:
        frame = piece.read()
        keys.append(frame.select(name for name in _SPLIT_BY if name in frame.columns).unique())
    rows: pl.LazyFrame = register(partial(_batches, pieces, keys), schema=frame.schema)
    return rows


def _batches(
    pieces: Sequence[_ScannedPart],
    keys: Sequence[pl.DataFrame],
    columns: list[str] | None,
    wanted: pl.Expr | None,
    rows: int | None,
    _batch_size: int | None,
) -> Iterator[pl.DataFrame]:
    for piece, held in zip(pieces, keys, strict=True):
        if rows == 0:
            return
        by_key = wanted is not None and rows is None and set(wanted.meta.root_names()) <= set(held.columns)
        if by_key and wanted is not None and held.width and held.filter(wanted).is_empty():
            continue
        frame = piece.read()
        if rows is not None:
            frame = frame.head(rows)
            rows -= frame.height
        frame = frame if wanted is None else frame.filter(wanted)
        yield frame if columns is None else frame[columns]
