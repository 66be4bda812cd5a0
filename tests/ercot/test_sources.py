"""The same reports as the API, gridstatus and its hosted service hand them out."""

import gzip
import json
import re
import zipfile
from datetime import UTC, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fastsettle import InputError, InputWarning, read_ercot
from fastsettle.ercot.reading import read_disclosure
from tests.ercot.reports import (
    HOSTED_ZONES,
    assert_same,
    central,
    disclosure,
    generator,
    offer,
    reply,
    report,
    spanned,
    utc_hours,
)

pytestmark = pytest.mark.filterwarnings("error")

REPORTS = disclosure() | {
    "prices": report({"AncillaryType": "REGUP", "MCPC": 2}),
    "correction": report({"ASType": "REGUP", "MCPC Original": 2, "MCPC Corrected": 3}),
    "plan": report({"AncillaryType": "REGUP", "Quantity": 40}, day="01/31/2025"),
    "curve": report({"AncillaryType": "REGUP", "Price": 1, "Quantity": 9}),
    "cleared": report({"Total Cleared AS - RegUp": 8}),
    "obligations": report({"QSE Name": "QA", "RRS Obligation": 52}),
    "load": report(dict.fromkeys(HOSTED_ZONES, 2) | {"Total": 16}),
}
PRICES = report({"AncillaryType": "RRS", "MCPC": 5}, {"AncillaryType": "REGUP", "MCPC": 2.5})
CURVE = report(*({"MW Offered": mw, "REGUP Offer Price": price} for mw, price in [(10, 1), (30, 2), (60, 3)]))


def hosted(frame, zones=("local", "utc"), *, offsets=True):
    """Names in snake case, and times as text in each of the zones."""
    start = pl.col("Delivery Date").str.to_datetime("%m/%d/%Y", time_zone="America/Chicago")
    times = {
        f"interval_{side}_{zone}": (start + timedelta(hours=hours))
        .dt.convert_time_zone("UTC" if zone == "utc" else "America/Chicago")
        .dt.strftime("%Y-%m-%dT%H:%M:%S" + "%:z" * offsets)
        for side, hours in (("start", 0), ("end", 1))
        for zone in zones
    }
    frame = frame.with_columns(**times).drop("Delivery Date", "Hour Ending")
    return frame.rename(lambda name: re.sub(r"\W+", "_", name).lower())


def pages(frame, size):
    count = -(-frame.height // size)
    meta = {"totalRecords": frame.height, "pageSize": size, "totalPages": count}
    return [
        reply(rows) | {"_meta": meta | {"currentPage": number}}
        for number, rows in enumerate(frame.iter_slices(size), 1)
    ]


@pytest.mark.parametrize(
    "handed_out",
    [
        reply,
        hosted,
        lambda frame: hosted(frame, ["utc"], offsets=False),
        lambda frame: hosted(frame, ["local"], offsets=False),
        lambda frame: {"data": hosted(frame).to_dicts(), "meta": {"page": 1, "hasNextPage": False}},
        lambda frame: {"data": [hosted(frame).columns, *map(list, hosted(frame).rows())], "meta": {}},
    ],
)
def test_each_source_gives_the_same_tables_for_every_report(handed_out):
    assert_same(read_ercot([handed_out(frame) for frame in REPORTS.values()]), read_ercot(REPORTS))


def test_utc_without_a_zone_is_not_taken_for_central_time():
    prices = pl.DataFrame(
        {"interval_start_utc": [central("2024-07-01 20:00").replace(tzinfo=None)], "rrs": 1, "ecrs": 2}
    )
    assert read_ercot(prices)["prices"]["hour"].unique().to_list() == [central("2024-07-01 15:00")]


def test_column_that_names_another_time_zone_is_refused():
    assert read_ercot(PRICES.with_columns(time_zone=pl.lit("US/Central")))["prices"].height == 2
    with pytest.raises(InputError, match="time_zone is 'US/Eastern'"):
        read_ercot(PRICES.with_columns(time_zone=pl.lit("US/Eastern")))


def test_the_apis_names_give_every_offer_and_a_loads_limits():
    row = {"qseName": "QA", "resourceName": "G", "multiHourBlock": "true", "blockIndicator1": "V", "quantityMW1": 10}
    offers = read_ercot(report(row | {"price1REGUP": 4, "price1OnlineNSPIN": 2, "price1OfflineNSPIN": 3}))["offers"]
    assert offers.select("product", "price", "multi_hour").rows() == [
        ("REGUP", 4, True),
        ("ONLINE NONSPIN", 2, True),
        ("OFFLINE NONSPIN", 3, True),
    ]
    data = {"loadResourceName": "L", "maxPowerConsumption": 9, "lowPowerConsumption": 2, "REGUPAwarded": 0}
    assert read_disclosure(report(data))["load_resources"].select("max_mw", "low_mw").rows() == [(9, 2)]


@pytest.mark.parametrize("name", ["a.json", "a.json.gz", "a.zip", "a.txt", "lines.jsonl", "records.json"])
def test_json_is_read_from_any_container(tmp_path, name):
    typed = reply(PRICES.cast({"MCPC": pl.Float64}).with_columns(DSTFlag=False))
    text = {"lines.jsonl": PRICES.write_ndjson(), "records.json": PRICES.write_json()}.get(name, json.dumps(typed))
    (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode("utf-8-sig"))
    if name.endswith(".zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("a.json", text)
    (tmp_path / "settings.json").write_text('{"colour": "red"} // not even JSON')
    assert_same(read_ercot(tmp_path), read_ercot(PRICES))


def test_reply_that_is_cut_short_or_ragged_is_refused(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(reply(PRICES))[:-9])
    with pytest.raises(InputError, match=r"a\.json, which is damaged or cut short"):
        read_ercot(tmp_path)
    with pytest.raises(InputError, match="row 1: it must be a list of 4 values"):
        read_ercot(reply(PRICES) | {"data": [["01/30/2025", 1]]})


@pytest.mark.parametrize("frame", [CURVE, report(*[offer("G", (1, {"REGUP": 1}))] * 2, offer("G", (2, {"RRS": 1})))])
def test_pages_are_joined_in_any_order_and_count_once(frame):
    first, second, third = pages(frame, 1)
    assert_same(read_ercot(third, first, first, second, third), read_ercot(frame))


def test_reply_that_lacks_a_page_or_some_records_is_refused():
    first, second, third = pages(CURVE, 1)
    with pytest.raises(InputError, match="reply of 3 pages, of which only these were given: 1; 3"):
        read_ercot(first, third)
    with pytest.raises(InputError, match="has 3 records, but its pages hold 2"):
        read_ercot(first, second, third | {"data": []})
    with pytest.raises(InputError, match="reply of several pages"):
        read_ercot({"data": hosted(PRICES).to_dicts(), "meta": {"page": 1, "hasNextPage": True}})
    assert_same(read_ercot(first | {"data": reply(CURVE)["data"]}), read_ercot(CURVE))


def test_gridstatus_curves_and_totals_read_as_ercots_files():
    hour = spanned(central("2025-01-30 00:00"))
    curve = [[10.0, 1.0], [30.0, 2.0], [60.0, 3.0]]
    totals = report({"Total Cleared AS - RegUp": 8, "Total Self-Arranged AS - RegUp": 2})
    by_row = pl.DataFrame({**hour, "AS Type": "REGUP", "Cleared": 8, "Self Arranged": 2, "Offer Curve": [curve]})
    by_column = pl.DataFrame({**hour, **totals[:, 2:].row(0, named=True), "Bid Curve - REGUP": str(curve)})
    for frame in (by_row, by_column, by_row.to_pandas()):
        assert_same(read_ercot(frame), read_ercot(CURVE, totals))
    points = pl.DataFrame(curve, ["Quantity", "Price"], orient="row").with_columns(ASType=pl.lit("REGUP"))
    assert_same(read_ercot(points.join(pl.DataFrame(hour), how="cross")), read_ercot(CURVE))


def test_cleared_service_whose_curve_gridstatus_left_out_gets_a_warning():
    with pytest.warns(InputWarning, match="cleared MW but no offer curve.*2025-01-30"):
        assert read_ercot(report({"AS Type": "NSPIN", "Cleared": 8, "Offer Curve": None}))["awards"].height == 1


def test_curve_that_was_cut_short_in_print_is_refused():
    printed = str(np.arange(2000.0).reshape(-1, 2))
    with pytest.raises(InputError, match="cut short in print"):
        read_ercot(pd.DataFrame({**spanned(central("2025-01-30 00:00")), "Bid Curve - REGUP": printed}))


def test_processed_awards_that_lost_their_rrs_are_refused():
    rows = [generator("G", None) | {"RegUp Awarded": 1}, generator("G", 4) | {"Delivery Date": "01/30/2025"}]
    with pytest.raises(InputError, match=r"RRS has an MCPC on 2014-03-02, but every RRS award is empty.*process=False"):
        read_ercot(report(*rows, day="03/02/2014"))


def test_award_of_the_single_rrs_layout_is_read_from_the_raw_rows_and_missed_in_the_processed_ones():
    raw = report({"QSE": "QA", "Resource Name": "G", "RRS Awarded": 2.5, "RRS MCPC": 3}, day="03/02/2014")
    assert read_ercot(raw)["awards"].select("service", "mw").rows() == [("rrs", 2.5)]
    todays_columns = dict.fromkeys(["RRSPFR Awarded", "RRSFFR Awarded", "RRSUFR Awarded"], np.nan)
    with pytest.raises(InputError, match="every RRS award is empty"):
        read_ercot(raw.drop("RRS Awarded").with_columns(**todays_columns).to_pandas())


def test_gridstatus_plan_with_a_column_for_each_service_may_be_revised():
    plan = pl.DataFrame(
        {
            "Interval Start": central("2025-01-30 00:00"),
            "Publish Time": [central("2025-01-29 05:00"), central("2025-01-28 05:00")],
            "REGUP": 300,
            "RRS": [2378, 1878],
        }
    )
    assert read_ercot(plan)["plan"].select("service", "mw").rows() == [("reg_up", 300), ("rrs", 2378)]


def test_offers_beside_processed_ones_do_not_pass_for_the_whole_stack():
    processed = report({"QSE": "QB", "Resource Name": "L1", "Block Indicators": "['V']"})
    with pytest.warns(InputWarning, match="process=False|got no offers at all"):
        assert "offers" not in read_ercot(disclosure()["gen_offers"], processed)
    with pytest.warns(InputWarning, match="process=False"):
        assert_same(read_ercot(disclosure(), processed), read_ercot(disclosure()))


def from_midnight(places, **columns):
    """gridstatus's frame of 2024-11-03, with a row so many hours after midnight."""
    midnight = central("2024-11-03 00:00").astimezone(UTC)
    starts = pl.Series([midnight + timedelta(hours=place) for place in places]).dt.convert_time_zone("US/Central")
    return pl.DataFrame({"Interval Start": starts, **columns})


def test_gridstatus_disclosure_has_hour_25_brought_back_from_the_next_day():
    awards = {"QSE": "QA", "Resource Name": "G", "RegUp Awarded": [1, 2, 3, 25]}
    with pytest.warns(InputWarning, match="misplaces hours.*2024-11-03"):
        tables = read_ercot(from_midnight([0, 1, 3, 25], **awards))
    assert utc_hours(tables["awards"]) == [5, 6, 7, 8]
    assert tables["awards"]["mw"].to_list() == [1, 2, 25, 3]
    assert read_ercot(from_midnight([0, 1, 2, 25], **awards))["awards"]["mw"].to_list() == [1, 2, 3, 25]
    with pytest.raises(InputError, match="no rows for the repeated hour of 2024-11-03"):
        read_ercot(from_midnight([1, 3, 25, 26], **awards))


def test_gridstatus_hour_25_does_not_clash_with_the_next_days_own_frame():
    award = {"QSE": "QA", "Resource Name": "G"}
    fall_back_day = from_midnight([1, 3, 25], **award, RegUpAwarded=[2, 3, 25])
    next_day = from_midnight([25], **award, RegUpAwarded=[100])
    with pytest.warns(InputWarning, match="misplaces hours"):
        awards = read_ercot(fall_back_day, next_day)["awards"]
    assert awards["mw"].to_list() == [2, 25, 3, 100]
    assert awards["hour"][-1] == central("2024-11-04 00:00")


def test_gridstatus_two_day_report_has_hour_25_as_the_repeated_hour():
    with pytest.warns(InputWarning, match="misplaces hours"):
        tables = read_ercot(from_midnight(range(25), ASType="REGUP", Cleared=range(1, 26)))
    assert tables["awards"]["mw"].to_list() == [1, 2, 25, *range(3, 25)]


def test_only_gridstatus_yearly_load_has_its_repeated_hours_swapped_back():
    daily = from_midnight(range(4), **dict.fromkeys(HOSTED_ZONES, range(4)), SystemTotal=0)
    assert read_ercot(daily)["load"].filter(qse="COAST")["mwh"].to_list() == [0, 1, 2, 3]
    with pytest.warns(InputWarning, match="misplaces hours"):
        yearly = read_ercot(daily.rename({"southern": "South", "SystemTotal": "ERCOT"}))
    assert yearly["load"].filter(qse="COAST")["mwh"].to_list() == [0, 2, 1, 3]
