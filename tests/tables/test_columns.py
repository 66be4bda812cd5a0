"""Columns that change what the others mean: a zone, a unit, an interval, or a twin."""

from datetime import datetime

import polars as pl
import pytest

import fastsettle as fs
from fastsettle import InputError
from tests.tables.reading import checked, read, saved, source

pytestmark = pytest.mark.filterwarnings("error")
AWARD = {"service": "rrs", "qse": "A", "resource": "R", "mw": 10}
FOUR_PM = datetime(2024, 7, 1, 16)


def prices(**times):
    return pl.DataFrame({**times, "service": "rrs", "price": 5})


@pytest.mark.parametrize(
    "times",
    [
        *({"hour": FOUR_PM, name: "US/Eastern"} for name in ("time_zone", "TZ", "Timezone")),
        *({"hour": FOUR_PM, "utc_offset": offset} for offset in ("-04:00", "-0400", "UTC-4", -4, -4.0)),
        *({"hour": "2024-07-01 16:00", "tz": zone} for zone in ("EDT", "ET", "America/Toronto")),
        *({"hour": "2024-07-01 15:00", "tz": zone} for zone in ("CPT", "CDT", "America/Chicago", None)),
        *({name: "2024-07-01 20:00"} for name in ("hour (UTC)", "hour_utc", "Interval Start GMT")),
        {"hour": "2024-07-01T20:00Z", "time_zone": "US/Pacific"},
        {"hour": "2024-07-01 15:00", "hour_utc": "2024-07-01 20:00"},
        {"delivery_date": "2024-07-01", "hour_ending": 17, "time_zone": "US/Eastern"},
        {"Date": "2024-07-01", "Hour Ending (UTC)": 21},
    ],
    ids=str,
)
def test_a_time_is_in_the_zone_that_its_table_states(tmp_path, times):
    frame = prices(**times)
    frame.write_parquet(tmp_path / "prices.parquet")
    for given in (frame, tmp_path / "prices.parquet", saved(tmp_path, frame.write_csv())):
        table = source(given, "prices", "ancillary")
        for found in (table.read().frame, table.scan().collect()):
            assert found["hour"].item().isoformat() == "2024-07-01T15:00:00-05:00"


def test_a_zone_beside_each_row_tells_the_repeated_hours_apart():
    hours = read(prices(hour="2024-11-03 01:00", tz=["CDT", "CST"]), "prices", "ancillary")["hour"]
    assert hours.dt.convert_time_zone("UTC").dt.hour().to_list() == [6, 7]


@pytest.mark.parametrize(
    "times",
    [
        *({"hour": FOUR_PM, "tz": zone} for zone in ("Mars", "EST", "6", -300, ["UTC", None])),
        {"hour": "2024-11-03 01:00", "tz": "US/Eastern"},
        {"hour_utc": FOUR_PM, "tz": "US/Central"},
    ],
    ids=str,
)
def test_a_zone_that_leaves_the_time_in_doubt_is_refused(times):
    with pytest.raises(InputError, match=r"row \d: .*\btz\b"):
        read(prices(**times), "prices", "ancillary")


def test_resettling_reads_the_stated_zone(tmp_path):
    pl.DataFrame({"hour": FOUR_PM, "time_zone": "US/Eastern", **AWARD}).write_parquet(tmp_path / "awards.parquet")
    both = prices(hour=[datetime(2024, 7, 1, 15), FOUR_PM]).with_columns(price=pl.Series([5, 50]))
    case = fs.Case(fs.AncillaryRules(), awards=tmp_path / "awards.parquet", prices=both)
    assert fs.resettle(case, tmp_path / "store").statement["payment"].to_list() == [-50]


@pytest.mark.parametrize(("name", "unit"), [("unit", "kW"), ("UOM", "kWh"), ("Price Unit", "$/kW"), ("units", "cents")])
def test_a_column_that_states_another_unit_is_refused(name, unit):
    frame = pl.DataFrame({"hour": FOUR_PM, **AWARD, name: ["MW", "Unit 2", unit]})
    frame = frame.with_columns(pl.col("hour").dt.replace_time_zone("UTC"))
    assert read(frame.head(2), "awards", "ancillary")["mw"].to_list() == [10, 10]
    with pytest.raises(InputError, match=f"row 3: {name} is .* read as MW, MWh and dollars"):
        source(frame.lazy(), "awards", "ancillary").scan().collect()


@pytest.mark.parametrize(
    "times", [{"hour": FOUR_PM, "Interval": [1, 2]}, {"hour": [FOUR_PM, FOUR_PM.replace(minute=15)]}]
)
def test_load_by_interval_is_refused_with_the_advice_to_add_it_up(times):
    with pytest.raises(InputError, match=r"(?i)add up the.* MWh"):
        checked(pl.DataFrame({**times, "qse": "A", "mwh": [10, 20]}), "load", "ancillary")


def test_awards_by_interval_are_not_paid_an_hour_each():
    frame = pl.DataFrame({"hour": FOUR_PM, **AWARD, "Interval": [1, 1, 2]})
    assert read(frame.head(2), "awards", "ancillary").height == 2
    with pytest.raises(InputError, match="Interval is '1', but each row counts for a whole hour"):
        read(frame, "awards", "ancillary")


@pytest.mark.parametrize("twin", ["REGUP ", "regup", "REGUP.1", "REGUP_duplicated_0"])
def test_twin_columns_of_a_report_are_refused_by_both_names(tmp_path, twin):
    text = f"Delivery Date,Hour Ending,Repeated Hour Flag,REGDN,REGUP,{twin},RRS\n07/01/2024,16:00,N,1,2,9,5\n"
    with pytest.raises(InputError, match=f"'REGUP' and '{twin}'"):
        fs.read_ercot(saved(tmp_path, text))


def test_twin_columns_of_a_table_are_refused_only_if_they_would_be_read(tmp_path):
    text = "hour,service,price,{},{}\n2024-07-01 15:00,rrs,5,7,9\n"
    assert read(saved(tmp_path, text.format("note", "note")), "prices", "ancillary")["price"].item() == 5
    with pytest.raises(InputError, match=r"'price' and 'price\.1'"):
        read(saved(tmp_path, text.format("note", "price.1")), "prices", "ancillary")
