import polars as pl
import pytest

from fastsettle import InputError, InputWarning, read_ercot
from fastsettle.ercot.reading import read_disclosure
from tests.ercot.reports import central, disclosure, generator, load_resource, offer, report, utc_hours

pytestmark = pytest.mark.filterwarnings("error")


def test_every_priced_cell_with_mw_is_an_offer_linked_to_its_block():
    first = offer("G", (10, {"REGUP": 1, "OFFEC": 2}), (0, {"REGUP": 3}), (None, {"REGUP": 4}), (5, {"REGUP": 0}, "F"))
    offers = read_ercot(report(first, offer("G", (7, {"REGDOWN": 6}), (8, {}))))["offers"]
    assert offers.select("service", "product", "mw", "price", "link", "block").rows() == [
        ("reg_down", "REGDOWN", 7, 6, "2.1", False),
        ("reg_up", "REGUP", 10, 1, "1.1", False),
        ("reg_up", "REGUP", 5, 0, "1.4", True),
        ("ecrs", "OFFEC", 10, 2, "1.1", False),
    ]
    assert offers["hour"].unique().to_list() == [central("2025-01-30 00:00")]


def test_only_ufr_is_laar_once_rrs_is_split():
    offers = read_ercot(report(offer("L", (1, {"RRSPFR": 0}), (2, {"RRSUFR": 0}), kind="Load")))["offers"]
    assert offers.select("mw", "laar").rows() == [(1, False), (2, True)]


def test_a_load_resources_rrs_is_laar_in_the_old_layout():
    rows = [offer("G", (1, {"RRS": 0})), offer("L", (2, {"RRS": 0}), kind="Load")]
    with pytest.warns(InputWarning, match="put under UNKNOWN, on: 2025-01-30"):
        offers = read_ercot([report(row).drop("QSE") for row in rows])["offers"]
    assert offers.select("qse", "resource", "laar").rows() == [("UNKNOWN", "G", False), ("UNKNOWN", "L", True)]


def test_block_indicator_that_is_neither_v_nor_f_is_refused():
    with pytest.raises(InputError, match="row 1: BLOCK INDICATOR1 is 'X', but must be V"):
        read_ercot(report(offer("G", (1, {"REGUP": 1}, "X"))))


def test_a_day_gives_the_tables_of_a_case():
    tables = read_ercot(disclosure())
    assert tables.keys() == {"offers", "plan", "awards", "prices", "self_arranged"}
    assert tables["awards"].select("qse", "resource", "mw", "laar").rows() == [
        ("QA", "G", 30, False),
        ("QB", "L1", 5, True),
        ("QB", "L2", 10, True),
    ]
    assert tables["prices"].drop("hour").rows() == [("rrs", 5)]
    assert tables["self_arranged"].drop("hour").rows() == [("rrs", "QC", 7)]
    assert tables["plan"].drop("hour").rows() == [("rrs", 52, 15)]


@pytest.mark.parametrize(
    ("second_price", "awards", "limit"), [(0, (10, 20), None), (0, (0, 0), 0), (5, (10, 4), 14), (6, (10, 0), None)]
)
def test_laar_limit_stands_only_where_offers_at_or_under_the_mcpc_were_cut(second_price, awards, limit):
    offers = [offer("L1", (10, {"RRSUFR": 0}), kind="Load"), offer("L2", (20, {"RRSUFR": second_price}), kind="Load")]
    tables = read_ercot(report(*offers), report(load_resource("L1", awards[0]), load_resource("L2", awards[1])))
    assert tables["plan"]["laar_limit_mw"].to_list() == [limit]


def test_offers_alone_give_no_plan():
    assert read_ercot(disclosure()["gen_offers"]).keys() == {"offers"}


def test_service_with_offers_and_no_awards_has_a_plan_of_zero():
    tables = read_ercot(report(offer("G", (9, {"RRSPFR": 1, "REGUP": 8}))), report(generator("G", 9)))
    assert tables["plan"].select("service", "mw").rows() == [("reg_up", 0), ("rrs", 9)]


def test_missing_report_of_awards_gets_a_warning_and_sets_no_limit():
    with pytest.warns(InputWarning, match="in no report of awards.*2025-01-30"):
        tables = read_ercot([frame for name, frame in disclosure().items() if name != "load_data"])
    assert tables["plan"]["laar_limit_mw"].to_list() == [None]


def test_load_resource_takes_its_qse_from_its_offers_of_another_hour():
    offers = report(offer("L", (1, {"RRSUFR": 0}), kind="Load", qse="007", hour=9))
    assert read_ercot(offers, report(load_resource("L", 1)))["awards"]["qse"].to_list() == ["007"]


def test_column_that_changes_no_amount_is_left_out():
    with pytest.warns(InputWarning, match="the column 'Total Awarded' in frame 1; the column 'DRRS Awarded'"):
        awards = read_ercot(report(generator("G", 1) | {"Total Awarded": 1, "DRRS Awarded": 0}))["awards"]
    assert awards["mw"].to_list() == [1]
    assert read_ercot(report(generator("G", 1) | {"DRRS Awarded": None}))["awards"].height == 1


def test_as_only_offers_and_awards_are_named_by_qse_and_offer_id():
    key = {"QSE Name": "QA", "Offer ID": "7", "AS Type": "RRSPF"}
    cells = {"AS Only Offer MW1": 5, "AS Only Offer Price1": 1, "AS Only Offer MW2": 3, "AS Only Offer Price2": 2}
    tables = read_ercot(report(key | cells), report(key | {"Quantity1_Award": 5, "Total_Award": 5, "MCPC": 1.5}))
    assert tables["offers"].select("resource", "service", "mw", "price", "link").rows() == [
        ("QA 7", "rrs", 5, 1, None),
        ("QA 7", "rrs", 3, 2, None),
    ]
    assert tables["awards"].select("resource", "mw").rows() == [("QA 7", 5)]
    assert tables["prices"]["price"].to_list() == [1.5]
    assert read_ercot(report(key | {"Offer Curve": "{{5,1},{3,2}}"}))["offers"].equals(tables["offers"])


def test_old_self_arranged_rrs_adds_up_over_its_kinds():
    kinds = {f"Total Self-Arranged AS RRS for {kind}": mw for kind, mw in [("Gen", 0.1), ("CLR", 0.2), ("NCLR", 1)]}
    assert read_ercot(report({"QSE": "QA"} | kinds))["self_arranged"]["mw"].to_list() == [1.3]


def test_processed_gridstatus_offers_give_only_their_qses():
    start = {"Interval Start": [central("2025-01-30 00:00")], "Resource Name": "L"}
    offers = pl.DataFrame({**start, "QSE": "QB", "Block Indicators": [["V"]], "RRSUFR Offer Curve": [[[0.0, 9.0]]]})
    data = pl.DataFrame({**start, "Max Power Consumption for Load Resource": 9.0, "RRSUFR Awarded": 9.0})
    with pytest.warns(InputWarning, match="process=False"):
        tables = read_ercot(offers, data)
    assert "offers" not in tables
    assert tables["awards"].select("qse", "mw", "resource_kind").rows() == [("QB", 9, "load")]


def test_repeated_hour_is_told_by_its_flag():
    rows = [generator("G", mw, hour=2) | {"Repeated Hour Flag": flag} for mw, flag in [(1, "N"), (2, "Y")]]
    assert utc_hours(read_ercot(report(*rows, day="11/03/2024"))["awards"]) == [6, 7]


def test_repeated_hour_with_no_flag_is_refused_even_where_its_rows_agree():
    rows = [offer("G", (1, {"REGUP": 1}), hour=hour) for hour in (1, 2, 2, 3)]
    with pytest.raises(InputError, match="2024-11-03"):
        read_ercot(report(*rows, day="11/03/2024"))


def test_an_hour_that_stands_twice_in_a_file_is_read_once_but_a_lone_twin_is_an_offer():
    rows = [offer("G", (1, {"REGUP": 1}))] * 2 + [offer("H", (1, {"REGUP": 1}))]
    once = read_ercot(report(*rows))["offers"]
    assert once["resource"].to_list() == ["G", "G", "H"]
    with pytest.warns(InputWarning, match="more than once"):
        assert read_ercot(report(*rows, *rows))["offers"].equals(once)


@pytest.mark.parametrize(
    "curve",
    [
        {f"QSE submitted Curve-{n}": [v] for n, v in [("MW1", 10), ("Price1", -5), ("MW2", 90), ("Price2", 20)]},
        {"QSE submitted Curve": [[[10.0, -5.0], [90.0, 20.0]]]},
        {"QSE submitted Curve": ["[[10.0, -5.0], [90.0, 20.0]]"]},
    ],
)
def test_resource_data_gives_a_replay_its_limits_and_energy_curves(curve):
    data = report(generator("G", 1) | {"HSL": 90, "LSL": 10, "Resource Status": "ON", "Awarded Quantity": None})
    tables = read_disclosure(data.hstack(pl.DataFrame(curve)))
    assert tables["generators"].select("hsl_mw", "lsl_mw", "status", "energy_mw").rows() == [(90, 10, "ON", None)]
    assert tables["energy_curves"].select("point", "mw", "price").rows() == [(1, 10, -5), (2, 90, 20)]
