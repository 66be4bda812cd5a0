"""Small reports in ERCOT's layouts, with invented rows."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

DAY = "01/30/2025"
ZONES = ["COAST", "EAST", "FWEST", "NORTH", "NCENT", "SOUTH", "SCENT", "WEST"]
HOSTED_ZONES = ["coast", "east", "far_west", "north", "north_central", "southern", "south_central", "west"]
_PRICED = ["RRSPFR", "RRSFFR", "RRSUFR", "ECRS", "OFFEC", "ONLINE NONSPIN", "REGUP", "REGDOWN", "OFFLINE NONSPIN"]


def central(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("America/Chicago"))


def report(*rows, day=DAY):
    """Rows of the first hour, unless they say otherwise, with every cell as text."""
    rows = [{"Delivery Date": day, "Hour Ending": 1} | row for row in rows]
    columns = dict.fromkeys(column for row in rows for column in row)
    cells = {column: [None if row.get(column) is None else str(row[column]) for row in rows] for column in columns}
    return pl.DataFrame(cells, schema=dict.fromkeys(columns, pl.String))


def offer(resource, *blocks, kind="Generation", qse="QA", hour=1):
    """A row of offers. A block is (MW, prices by product) or (MW, prices, indicator)."""
    row = {"Hour Ending": hour, "QSE": qse, f"{kind} Resource Name": resource, "Multi-Hour Block Flag": "N"}
    for number in range(1, 6):
        mw, prices, indicator = (*blocks[number - 1], "V")[:3] if number <= len(blocks) else (None, {}, None)
        row[f"BLOCK INDICATOR{number}"] = indicator
        row |= {f"PRICE{number} {product}": prices.get(product) for product in [*_PRICED, *prices]}
        row[f"QUANTITY MW{number}"] = mw
    return row


def generator(resource, rrs, price=5, qse="QA", hour=1):
    return {"Hour Ending": hour, "QSE": qse, "Resource Name": resource, "RRSPFR Awarded": rrs, "RRS MCPC": price}


def load_resource(resource, rrs, price=5, hour=1):
    return {"Hour Ending": hour, "Load Resource Name": resource, "RRSUFR Awarded": rrs, "RRS MCPC": price}


def disclosure(day=DAY):
    """One hour of RRS at $5: G is awarded 30 MW, L1 and L2 share a limit of 15 MW, and QC arranges 7 MW itself."""
    return {
        "gen_offers": report(offer("G", (50, {"RRSPFR": 5})), day=day),
        "load_offers": report(
            offer("L1", (10, {"RRSUFR": 0}), kind="Load", qse="QB"),
            offer("L2", (20, {"RRSUFR": 0}), kind="Load", qse="QB"),
            day=day,
        ),
        "gen_data": report(generator("G", 30), day=day),
        "load_data": report(load_resource("L1", 5), load_resource("L2", 10), day=day),
        "self": report({"QSE": "QC", "Total Self-Arranged AS RRSPFR": 3, "Total Self-Arranged AS RRSUFR": 4}, day=day),
    }


def native_load(stamps, column="Hour Ending"):
    """Every zone's load is the row's number."""
    loads = [float(row) for row in range(1, len(stamps) + 1)]
    return pl.DataFrame({column: stamps, **dict.fromkeys(ZONES, loads), "ERCOT": [8 * load for load in loads]})


def spanned(start, minutes=60):
    """gridstatus's columns of time, for one row."""
    return {"Interval Start": [start], "Interval End": [start + timedelta(minutes=minutes)]}


def reply(frame):
    """A report as ERCOT's API gives it."""
    return {"fields": [{"name": name} for name in frame.columns], "data": [list(row) for row in frame.rows()]}


def assert_same(tables, expected):
    assert tables.keys() == expected.keys()
    for name, table in tables.items():
        assert table.equals(expected[name]), name


def utc_hours(table):
    return table["hour"].dt.convert_time_zone("UTC").dt.hour().to_list()
