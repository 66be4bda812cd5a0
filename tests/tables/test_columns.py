"""Columns that change what the others mean: a zone, a unit, an interval, or a twin."""

from datetime import datetime

import polars as pl
import pytest

import fastsettle as fs
from fastsettle import InputError
from fastsettle.errors import held_warnings
from fastsettle.tables.checks import check
from fastsettle.tables.schema import HOUR, QSE, Schema
from fastsettle.tables.source import Source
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


ERS_ROW = {"contract_period": "2025-06", "time_period": "TP4", "qse": "A", "resource": "R"}
OFFER = {"hour": FOUR_PM, **AWARD, "price": 5}


@pytest.fixture
def without_hints():
    with held_warnings():
        yield


@pytest.mark.usefixtures("without_hints")
@pytest.mark.parametrize(
    ("market", "table", "row", "name", "costly", "harmless"),
    [
        ("ers", "performance", ERS_ROW, "Availability Factor", 0.5, 1),
        ("ers", "performance", ERS_ROW, "availability (%)", "95%", "100%"),
        ("ers", "awards", {**ERS_ROW, "mw": 1}, "Self Provision", "Y", "N"),
        ("ancillary", "awards", OFFER, "is_laar", True, False),
        ("ancillary", "offers", {**OFFER, "block_id": 1}, "Block Indicator", "F", "V"),
        ("ancillary", "offers", OFFER, "Link ID", "a", ""),
    ],
)
def test_a_near_miss_is_refused_only_where_it_could_change_an_amount(
    tmp_path, market, table, row, name, costly, harmless
):
    assert read(pl.DataFrame({**row, name: [harmless]}), table, market).height == 1
    frame = pl.DataFrame({**row, name: [costly]})
    frame.write_parquet(tmp_path / "a.parquet")
    for job in lambda: read(tmp_path, table, market), source(frame.lazy(), table, market).scan:
        with pytest.raises(InputError, match="leaving it out could change an amount"):
            job()


@pytest.mark.usefixtures("without_hints")
def test_labels_and_remarks_that_are_named_like_a_column_pass_through():
    offers = pl.DataFrame({**OFFER, "block_id": [1], "web_link": "x", "laar_mw": 7})
    assert read(offers, "offers", "ancillary").columns == offers.columns
    awards = pl.DataFrame({**ERS_ROW, "mw": [1], "price_note": "12"})
    assert read(awards, "awards").columns == awards.columns


@pytest.mark.parametrize("ends", [["16:15", "17:00"], [1615, 1700], ["2024-07-01T16:15-05:00", None]], ids=str)
def test_awards_with_the_ends_of_intervals_are_not_paid_an_hour_each(ends):
    with pytest.raises(InputError, match="each row counts for a whole hour"):
        read(pl.DataFrame({"hour": FOUR_PM, **AWARD, "Interval Ending": ends}), "awards", "ancillary")


def test_a_real_time_price_is_no_price_of_the_hour():
    def scanned(end, market="DAM"):
        frame = pl.DataFrame({"Interval Start": [FOUR_PM], "Interval End": end, "AS Type": "RRS", "price": 5})
        frame = frame.with_columns(pl.col(pl.Datetime).dt.replace_time_zone("US/Central"))
        frame = frame.with_columns(MarketType=pl.lit(market)) if market else frame
        return source(frame.lazy(), "prices", "ancillary").scan().collect()["price"].item()

    five_pm = FOUR_PM.replace(hour=17)
    assert scanned(five_pm) == scanned(five_pm, None) == scanned(FOUR_PM.replace(minute=59)) == 5
    with pytest.raises(InputError, match="each row counts for a whole hour"):
        scanned(FOUR_PM.replace(minute=15), None)
    with pytest.raises(InputError, match="MarketType is 'RTM'"):
        scanned(five_pm, "RTM")


@pytest.mark.parametrize(
    ("columns", "hour"),
    [
        ({"source_timezone": "UTC"}, 11),
        ({"hour_tz": "UTC"}, 11),
        ({"hour_tz": "2024-07-01T16:00-05:00", "hertz": 0}, 16),
        ({"site_timezone": "US/Central"}, 16),
        ({"site_timezone": "US/Mountain", "tz": "US/Central"}, 16),
    ],
    ids=str,
)
def test_a_zone_counts_under_a_longer_name(columns, hour):
    assert read(prices(hour=FOUR_PM, **columns), "prices", "ancillary")["hour"].item().hour == hour


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"site_timezone": "US/Mountain"}, "Add a column time_zone"),
        ({"timezone": "Central Standard Time"}, "Write America/Chicago if .* or -06:00"),
    ],
)
def test_a_zone_with_two_meanings_is_refused_with_advice(columns, advice):
    with pytest.raises(InputError, match=advice):
        read(prices(hour=FOUR_PM, **columns), "prices", "ancillary")


def test_a_unit_does_not_matter_to_shares():
    assert read(pl.DataFrame({**ERS_ROW, "lrs": [0.25], "meter_unit": "kWh"}), "load")["lrs"].item() == 0.25


def test_float32_holds_whole_mwh_until_every_value_looks_whole():
    def load(mwh):
        return read(pl.DataFrame({**ERS_ROW, "mwh": pl.Series([mwh], dtype=pl.Float32)}), "load")["mwh"].item()

    assert load(25_000) == 25_000
    with pytest.raises(InputError, match="Float32 cannot hold"):
        load(12_345_678.9)


def test_a_time_within_an_hour_is_refused_among_empty_hours_too():
    schema = Schema("lines", "", (HOUR.optional(may_be_empty=True), QSE))
    frame = pl.DataFrame({"hour": [None, "2024-07-01 13:00", "2024-07-01 13:20"], "qse": "A"})
    assert check(Source.of(frame.head(2), schema).read()).frame.height == 2
    with pytest.raises(InputError, match=r"row 3.*must be the start of an hour"):
        check(Source.of(frame, schema).read())
