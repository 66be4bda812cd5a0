"""Hourly load by weather zone: the yearly Native Load workbooks, and the daily report NP6-345-CD."""

from dataclasses import replace

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import ENDINGS, INDEX_COLUMN, STARTS, Header, has_any
from fastsettle.ercot.gridstatus import yearly_load_moves
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.sheet import Report, Sheet
from fastsettle.ercot.times import AnotherReportError

ZONES = {  # today's name, and every spelling
    "COAST": ("coast",),
    "EAST": ("east",),
    "FWEST": ("fwest", "farwest"),
    "NCENT": ("ncent", "northc", "northcentral"),
    "NORTH": ("north",),
    "SCENT": ("scent", "southc", "southcentral"),
    "SOUTH": ("south", "southern"),
    "WEST": ("west",),
}
_TOTALS = ("ercot", "total", "systemtotal")
_GRIDSTATUS_YEARLY = {"farwest", "northcentral", "south", "southcentral", "ercot"}  # no other source names them so
_HOTTEST_F = 150  # every zone's load in MW is several times this
_BLANK_HOURS = "Hours in which a zone's load is blank were left out, for every zone, on: {}."


def _read_load(sheet: Sheet) -> Parts:
    loads = pl.DataFrame({zone: sheet.numbers(*names) for zone, names in ZONES.items()})
    if not sheet.has(*_TOTALS) and _could_be_temperatures(loads):
        raise AnotherReportError(
            f"{sheet.raw.name} has no column of total load and no zone above {_HOTTEST_F}, so it holds temperatures."
        )
    wide = loads.with_columns(hour=sheet.hours)
    # Kept without one zone, the hour would share that zone's cost among the others.
    blank = pl.any_horizontal(pl.col(*ZONES).is_null())
    sheet.notes.add_days(_BLANK_HOURS, wide.filter(blank))
    return {parts.LOAD: wide.filter(~blank).unpivot(index="hour", variable_name="qse", value_name="mwh")}


def _could_be_temperatures(zones: pl.DataFrame) -> bool:
    is_too_hot = pl.any_horizontal(pl.all() > _HOTTEST_F)
    return not zones.select(is_too_hot.any()).item()


def _is_load(header: Header) -> bool:
    is_forecast = {"deliverydate", "systemtotal"} <= header  # ERCOT's own file of it, which has no mark
    zone_count = sum(has_any(header, *names) for names in ZONES.values())
    return zone_count > len(ZONES) // 2 and has_any(header, *STARTS, *ENDINGS) and not is_forecast


def _is_gridstatus_yearly_load(header: Header) -> bool:
    return _is_load(header) and header >= _GRIDSTATUS_YEARLY


_NEITHER_INDEX_NOR_TOTAL = f"(?!({INDEX_COLUMN}|{'|'.join(_TOTALS)})$).*"
_LOAD = Report(name="load by weather zone", matches=_is_load, read=_read_load, warned_columns=_NEITHER_INDEX_NOR_TOTAL)
REPORTS = (replace(_LOAD, matches=_is_gridstatus_yearly_load, gridstatus_moves=yearly_load_moves), _LOAD)
