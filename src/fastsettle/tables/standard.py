"""Gives a raw table the names and types of its schema."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from fastsettle.errors import refusal
from fastsettle.tables.cells import flags, numbers, texts
from fastsettle.tables.columns import DAY, ENDING, REPEATED, Match
from fastsettle.tables.dates import dates
from fastsettle.tables.faults import CellError, is_text, refuse
from fastsettle.tables.header import header_key
from fastsettle.tables.hours import hours, hours_ending, last_hours
from fastsettle.tables.schema import HOUR_TYPE, KW_PER_MW, Column, Kind, Schema
from fastsettle.tables.table import Raw
from fastsettle.tables.units import refuse_intervals, refuse_other_units

TYPES: Mapping[Kind, pl.DataType] = {
    Kind.TEXT: pl.String(),
    Kind.NUMBER: pl.Float64(),
    Kind.FLAG: pl.Boolean(),
    Kind.DATE: pl.Date(),
    Kind.HOUR: HOUR_TYPE,
    Kind.LAST_HOUR: HOUR_TYPE,
}
_NOTHING = r"(?i)^\s*(?:na|n/a|null|none)\s*$"  # how R, SQL and Python write an empty cell
_NO_NAME = ["NA", "N/A", "n/a", "NULL", "null", "None"]


def csv_types(schema: Schema) -> dict[str, pl.DataType]:
    """The types that Polars reads from CSV just as we do."""
    kinds = (Kind.NUMBER, Kind.FLAG)
    return {header_key(column.name): TYPES[column.kind] for column in schema.columns if column.kind in kinds}


def standard(raw: Raw, schema: Schema, match: Match) -> pl.DataFrame:
    """The columns in the order given. One that has its type already is shared, and none of its rows is looked at."""
    refuse_other_units(raw, match.stating)
    columns: dict[str, pl.Series] = {}
    faults: list[str] = []
    total = 0
    for name, given in match.declared.items():
        try:
            columns[given] = _typed(raw, schema[name], match).alias(name)
        except CellError as error:
            faults, total = [*faults, *error.faults], total + error.total
    if total:
        raise refusal(faults, total)
    if "hour" in match.declared and "mw" in match.declared and not schema.key:
        identity = [cells for cells in columns.values() if cells.name == "hour" or schema[cells.name].kind is Kind.TEXT]
        refuse_intervals(raw, match.stating, identity)
    if schema.passes_through:
        columns |= {given: raw.frame[given] for given in match.others}
    return pl.DataFrame([columns[given] for given in raw.frame.columns if given in columns])


def _typed(raw: Raw, column: Column, match: Match) -> pl.Series:
    given = match.declared[column.name]
    if column.kind is Kind.TEXT:
        names = texts(raw, given)
        return _without_nothings(names) if column.may_be_empty and raw.has_cells else names
    if column.kind is Kind.HOUR:
        return _hour(raw, given, match)
    if column.may_be_empty and is_text(raw.frame[given].dtype):
        cells = pl.col(given).cast(pl.String)
        raw = replace(raw, frame=raw.frame.with_columns(pl.when(~cells.str.contains(_NOTHING)).then(cells)))
    if column.kind is Kind.NUMBER:
        return numbers(raw, given, percent=column.scale is None, scale=_finest_step(column))
    if column.kind is Kind.FLAG:
        return flags(raw, given)
    return dates(raw, given) if column.kind is Kind.DATE else last_hours(raw, given)


def _finest_step(column: Column) -> int:
    """How many steps of a unit the column's type must tell apart. MW and MWh count to the kW even where not rounded."""
    return column.scale or (KW_PER_MW if column.name.endswith(("mw", "mwh")) else 1)


def _without_nothings(cells: pl.Series) -> pl.Series:
    """Else every offer whose `link` R wrote as NA would be linked."""
    nothing = cells.is_in(_NO_NAME)
    return cells.set(nothing.fill_null(False), None) if nothing.any() else cells


def _hour(raw: Raw, given: str, match: Match) -> pl.Series:
    day, ending, repeated = map(match.time.get, (DAY, ENDING, REPEATED))
    identity = [own for name, own in match.declared.items() if name in {"service", "qse", "resource", "determinant"}]
    if given == ending:
        return hours_ending(raw, day, given, repeated, identity=identity)
    start = hours(raw, given, repeated, identity=identity)
    if ending is not None and day is not None:
        _refuse_disagreement(raw, given, start, day, ending)
    return start


def _refuse_disagreement(raw: Raw, given: str, start: pl.Series, day: str, ending: str) -> None:
    """A table that gives its hours both ways may have taken `hour` for the hour's end."""
    # The days on which the clocks change are numbered in too many ways to tell.
    date = dates(raw, day)
    ordinary = ~(date.dt.month().is_in([3, 4, 10, 11]) & (date.dt.weekday() == 7))
    rows = raw.filter(ordinary.fill_null(False))
    # A stated zone is that of `hour`. Beside it, an operating day and its hours are ERCOT's own.
    in_central = replace(rows, frame=rows.frame[[day, ending]])
    differ = hours_ending(in_central, day, ending) != start.filter(ordinary)
    refuse(rows, given, differ, f"but must be the start of the hour that {day} and {ending} name")
