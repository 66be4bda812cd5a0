"""A row that adds up the others is no QSE and no resource."""

import random
from datetime import datetime, timedelta

import polars as pl
import pytest

import fastsettle as fs
from fastsettle import InputError, InputWarning
from fastsettle.tables.readers.last_row import without_totals
from fastsettle.tables.sums import SAMPLE_ROWS
from fastsettle.tables.table import Raw
from tests.tables.reading import checked, saved, workbook

pytestmark = pytest.mark.filterwarnings("error")
START = datetime(2024, 7, 1, 15)
AUCTION = {"hour": START, "service": "rrs"}
LABELS = [
    "All",
    "Subtotal",
    "Grand Total",
    "QSE_A Total",
    "ERCOT",
    "System",
    "Sum of MW",
    "Итого",
    "合计",
    "Yhteensä",
    "QSE_A_TOTAL",
    "Total RRS",
    "TTL",
]


def load(*hours):
    rows = [(START + timedelta(hours=at), qse, mwh) for at, hour in enumerate(hours) for qse, mwh in hour.items()]
    return pl.DataFrame(rows, {"hour": pl.Datetime, "qse": pl.String, "mwh": pl.Float64}, orient="row")


def awards(*rows):
    frame = pl.DataFrame(rows, ["qse", "resource", "mw"], orient="row")
    return frame.with_columns(hour=START, service=pl.lit("rrs"))


def case(**tables):
    given = {"awards": awards(("QSE_A", "UNIT_1", 10)), "prices": pl.DataFrame({**AUCTION, "price": 5})}
    return fs.Case(fs.AncillaryRules(), **(given | tables))


def charges(**tables):
    return dict(fs.settle(case(**tables)).statement.select("qse", "charge").rows())


def refused(frame, name, table="load", market="ancillary"):
    with pytest.raises(InputError, match=f"'{name}', with .* looks like a total .* not_a_total"):
        checked(frame, table, market)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("label", LABELS)
def test_a_sum_is_refused_whatever_its_label_and_place(label, place):
    loads, resources = [("QSE_A", 100), ("QSE_C", 300)], [("QSE_A", "UNIT_1", 4), ("QSE_A", "UNIT_2", 6)]
    loads.insert(place, (label, 400))
    resources.insert(place, ("QSE_A", label, 10))
    refused(load(dict(loads)), label)
    refused(awards(*resources, ("QSE_B", "UNIT_3", 7)), label, "awards")


@pytest.mark.parametrize(
    ("table", "market", "columns"),
    [
        ("offers", "ancillary", {**AUCTION, "resource": "R", "price": 1}),
        ("self_arranged", "ancillary", AUCTION),
        ("obligations", "ancillary", AUCTION),
        ("offers", "ers", {"contract_period": "2025-06", "time_period": "TP1", "resource": "R"}),
        ("awards", "eils", {"contract_period": "2025-06", "time_period": "TP1", "resource": "R"}),
        ("energy_bids", "dam", {"hour": START, "settlement_point": "HUB", "price": 1}),
    ],
)
def test_a_sum_is_refused_in_each_table_of_parties(table, market, columns):
    refused(pl.DataFrame({**columns, "qse": ["A", "All", "B"], "mw": [4, 10, 6]}), "All", table, market)


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        ("All", [{"A": 100, "B": 300, "All": 200}]),
        ("Total", [{"A": 100, "B": 300, "Total": 900}]),
        ("Total", [{"A": 100, "Total": 100}]),
        ("System", [{"A": 33.3, "B": 33.3, "C": 33.3, "System": 100}]),
        ("North Total", [{"A": 1, "B": 2, "North Total": 3, "C": 10, "D": 20, "South Total": 30}]),
        ("ERCOT", [{"A": 1, "B": 2}, {"A": 3, "B": 5, "ERCOT": 11}]),
        ("Together", [{"QSE_A": 1, "QSE_B": 2}, {"QSE_A": 3, "QSE_B": 5, "Together": 11}]),
        ("Texas", [{"Alfa": 123.456, "Bravo": 234.567, "Texas": 358.023}]),
        ("QSE_C", [{"QSE_A": 101 + at, "QSE_B": 307 + 2 * at, "QSE_C": 408 + 3 * at} for at in range(4)]),
    ],
    ids=["mean", "filtered", "of one", "rounded", "of a block", "of a day", "unforeseen", "digits", "every hour"],
)
def test_other_kinds_of_sum_are_refused(name, hours):
    refused(load(*hours), name)


def test_a_word_that_adds_up_each_qses_resources_is_refused():
    rows = [("A", "Mill", 4), ("A", "Kiln", 6), ("A", "Both", 10), ("B", "Pump", 1), ("B", "Fan", 2), ("B", "Both", 3)]
    refused(awards(*rows), "Both", "awards")


@pytest.mark.parametrize("order", ["hour", "qse", "mwh"])
@pytest.mark.parametrize("label", ["All", "QSE_999"])
def test_a_sum_is_found_in_a_long_table_in_any_order(label, order):
    dice = random.Random(1)
    hours = [{f"QSE_{at:03}": dice.randrange(10**5) / 100 for at in range(100)} for _ in range(SAMPLE_ROWS // 40)]
    assert checked(load(*hours), "load", "ancillary").height > 2 * SAMPLE_ROWS
    refused(load(*({**hour, label: sum(hour.values())} for hour in hours)).sort(order), label)


@pytest.mark.parametrize(
    "hours",
    [
        [{"QSE_A": 100, "QSE_B": 300, "QSE_C": 400}],
        [{"QSE_A": 100 * at, "QSE_B": 300 * at, "QSE_C": 400 * at} for at in range(1, 25)],
        [{"QSE_A": 123.456, "QSE_B": 234.567, "QSE_C": 358.023}],
        [{"Alfa": 100, "Bravo": 300, "Total Power": 400}],
        [{"QSE_A": 100, "Total Power": 100}],
        [{"QSE_A": 100, "QSE_B": 300, "Total Power": 400}, {"QSE_A": 100, "QSE_B": 300, "Total Power": 350}],
        [{"QSE_A": 100, "ERCOT": 900}],
        [{"QSE_A": 100, "QSE_B": 300, "Total Power": 400}],
        [{"QSE_A": 100, "QSE_B": 200, "OTHER": 300}],
        [{"NRG": 100, "CPS": 200, "Vistra": 300}],
    ],
)
def test_real_qses_that_may_add_up_by_chance_are_kept(hours):
    assert checked(load(*hours), "load", "ancillary").height == sum(map(len, hours))


@pytest.mark.parametrize(
    "names",
    [("UNIT_1", "UNIT_2", "UNIT_3"), ("MILL", "KILN", "PUMPS"), ("R1", "R1", "SUM_1"), ("GEN1", "GEN2", "BESS")],
)
def test_real_resources_of_4_6_and_10_mw_are_paid(names):
    rows = [("QSE_A", name, mw) for name, mw in zip(names, (4, 6, 10), strict=True)]
    assert fs.settle(case(awards=awards(*rows))).statement["payment"].to_list() == [-100]


def test_a_party_that_is_vouched_for_is_settled_and_stays_so_when_written(tmp_path):
    loads = load({"QSE_B": 100, "QSE_C": 300, "Total": 400}).with_columns(not_a_total=pl.col("qse") == "Total")
    assert charges(load=loads) == {"QSE_A": 0, "QSE_B": 6.25, "QSE_C": 18.75, "Total": 25}
    case(load=loads).write(tmp_path / "case", format="csv")
    assert fs.settle(fs.load_case(tmp_path / "case")).statement["charge"][-1] == 25


def test_resettling_and_simulating_refuse_a_sum_too(tmp_path):
    summed = case(load=load({"All": 400, "QSE_B": 100, "QSE_C": 300}).lazy())
    for job in (lambda: fs.resettle(summed, tmp_path / "store"), lambda: fs.simulate(summed, draws=2)):
        with pytest.raises(InputError, match="row 1: qse 'All'"):
            job()


STATEMENT = [["Delivery Date", "Hour Ending", "QSE", "PCRRAMT"], *(["07/01/2024", at, "QSE_A", -50] for at in (16, 17))]


@pytest.mark.parametrize("format", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "last",
    [
        ["Total", 33, None, -100],
        ["Total", 33, "QSE_A", -100],
        ["Total for July", "-", "-", -100],
        ["07/01/2024", "Total", "QSE_A", -100],
        ["07/01/2024", 17, "Grand Total", -100],
        ["All", None, None, -100],
        [None, None, None, -100],
    ],
)
def test_a_last_row_of_totals_is_left_out_of_a_statement_whichever_cells_it_fills(tmp_path, last, format):
    hours = {"hour": [START, START + timedelta(hours=1)], "service": "rrs"}
    paid = pl.DataFrame({**hours, "qse": "QSE_A", "resource": "UNIT_1", "mw": 10})
    result = fs.settle(case(awards=paid, prices=pl.DataFrame({**hours, "price": 5})))
    text = "".join(",".join(str(cell or "") for cell in row) + "\n" for row in [*STATEMENT, last])
    path = saved(tmp_path, text if format == "csv" else workbook({"S": [*STATEMENT, last]}), f"statement.{format}")
    with pytest.warns(InputWarning, match="row 4: a row of totals was left out"):
        lines = fs.reconcile(result, path).lines
    assert lines["statement"].to_list() == [-50, -50]


def test_a_last_row_of_totals_is_told_among_typed_columns():
    frame = pl.DataFrame({"hour": [START, START, None], "qse": ["A", "B", "Total"], "mwh": [1, 3, 4]})
    with pytest.warns(InputWarning, match="load, row 3: a row of totals"):
        assert without_totals(Raw(frame, "load")).frame.equals(frame.head(2))


def test_a_last_row_that_only_starts_like_a_total_is_data(tmp_path):
    text = "hour,qse,mwh,note\n2024-07-01 15:00,A,1,x\n2024-07-01 15:00,B,3,x\n2024-07-01 15:00,Total Power,4,\n"
    frame = checked(saved(tmp_path, text.replace(",A,", ",Alfa,")), "load", "ancillary")
    assert frame["qse"].to_list() == ["Alfa", "B", "Total Power"]


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ("mw,hours_available", ["11,8", "7,12", "5,all"]),
        ("mw,zone", ["10,North", "20,South", "30,All"]),
        ("mw,price,hours", ["50,2,all", "40,3,all", "17,5,all"]),
    ],
)
def test_a_last_row_with_a_name_of_its_own_is_data_whatever_its_other_cells_say(tmp_path, columns, rows):
    lines = [f"2024-07-01 15:00,rrs,A,U{number},{row}" for number, row in enumerate(rows)]
    path = saved(tmp_path, "\n".join([f"hour,service,qse,resource,{columns}", *lines]))
    assert checked(path, "awards", "ancillary")["resource"].to_list() == ["U0", "U1", "U2"]


@pytest.mark.parametrize(
    ("table", "columns"), [("awards", {"qse": "A", "resource": "U", "mw": [10, 4, 6]}), ("totals", {"payment": -1})]
)
def test_a_total_of_service_types_is_refused(table, columns):
    key = {"contract_period": "2025-06", "time_period": "TP1", "service_type": ["Total", "ERS-10", "ERS-30"]}
    with pytest.raises(InputError, match=r"row 1: .*'Total'.* total of the other service types"):
        checked(pl.DataFrame(key | columns), table, "ers")


def test_a_total_of_settlement_points_is_refused_but_not_a_hub_that_equals_its_zones():
    bids = pl.DataFrame({"hour": START, "qse": "L", "settlement_point": ["Total", "LZ_1", "LZ_2"], "mw": [10, 4, 6]})
    bids = bids.with_columns(price=100)
    refused(bids, "Total", "energy_bids", "dam")
    hub = bids.with_columns(pl.col("settlement_point").replace("Total", "Hub"))
    assert checked(hub, "energy_bids", "dam").height == 3


def test_a_draw_whose_rows_add_up_by_chance_settles_to_its_amounts():
    rows = awards(("A", "UNIT_1", 10), ("A", "UNIT_2", 20), ("A", "Battery", 30), ("A", "UNIT_3", 7))
    simulation = fs.simulate(case(awards=rows), fs.Risk(outage_rate=0.3), draws=60, seed=1)
    chance_sums = 0
    for draw, net in simulation.draws.select("draw", "net").collect().rows():
        drawn = simulation.case(draw)
        chance_sums += "not_a_total" in drawn.table("awards").columns
        assert fs.settle(drawn).statement["net"].item() == net
    assert 0 < chance_sums < 60
