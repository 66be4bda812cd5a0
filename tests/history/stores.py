"""Small cases of several partitions, and what the tests ask of a store."""

import json
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl
from polars.testing import assert_frame_equal

import fastsettle as fs
from fastsettle.history.cuts import Slice

CENTRAL = ZoneInfo("America/Chicago")
MONTH = pl.col("hour").dt.month()


def months():
    """The end of October, November with its clock change, and the start of December: two hours ending a day."""
    case = fs.synthetic_case("ancillary", days=35, start=date(2024, 10, 30), qses=3, resources=8)
    return case.with_tables(**{name: case.table(name).filter(pl.col("hour").dt.hour() < 2) for name in case.tables})


def revised(case, month):
    """With more load for the first QSE in one month."""
    load = case.table("load")
    more = (month == MONTH) & (pl.col("qse") == load["qse"][0])
    return case.with_tables(load=load.with_columns(mwh=pl.when(more).then(pl.col("mwh") + 500).otherwise("mwh")))


def at(month, day, hour=14, year=2025):
    return datetime(year, month, day, hour, tzinfo=CENTRAL)


def computed(store, work="computed"):
    """The names of the partitions that the latest run computed."""
    record = json.loads(max(Path(store).glob("runs/*/run.json")).read_text("utf-8"))
    return [partition["name"] for partition in record["partitions"] if partition[work]]


def cleared(store):
    return computed(store, "cleared")


def trued_up(case):
    """With more load for the first QSE throughout."""
    load = case.table("load")
    more = pl.when(qse=load["qse"][0]).then(pl.col("mwh") * 1.5 + 1).otherwise("mwh")
    return case.with_tables(load=load.with_columns(mwh=more))


def tables_read(monkeypatch):
    """A list that gains a table's name whenever a partition's rows of it are read."""
    names, read = [], Slice.read
    monkeypatch.setattr(Slice, "read", lambda rows, text: names.append(rows.schema.name) or read(rows, text))
    return names


def assert_same(result, expected):
    """Every table, to the last bit, with the same types and in the same order."""
    assert result.tables == expected.tables
    assert result.rules == expected.rules
    for name in expected.tables:
        assert_frame_equal(result.table(name), expected.table(name), check_exact=True)


def resettled(case, store, **options):
    """The new run, once it has matched one `settle` over everything."""
    result = fs.resettle(case, store, **options)
    assert_same(result, fs.settle(case))
    return result
