from datetime import date
from decimal import Decimal

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.cli import main
from tests.ercot.reports import assert_same, disclosure, native_load

pytestmark = pytest.mark.filterwarnings("error")

HEADER = [
    "service",
    "term_start",
    "term_end",
    "time_period",
    "hours",
    "mw_procured",
    "clearing_price",
    "projected_cost",
]
RESULTS = pl.DataFrame(
    [
        ("NWS ERS-30", "2026-06-01", "2026-09-30", 4, 255, 100.5, 10.0, 256_275.0),
        ("WS ERS-30", "2026-06-01", "2026-09-30", 4, 200, 2.0, 10.0, 4_000.0),
        ("NWS ERS-10", "2026-06-01", "2026-09-30", 4, 255, 0.0, None, 0.0),
        ("NWS ERS-30", "2026-10-01", "2026-11-30", 8, 568, 0.455, 0.1, 25.84),
    ],
    HEADER,
    orient="row",
)


def test_results_import_as_an_ers_case_that_pays_their_cost_once(tmp_path):
    for name in ("results.csv", "results (1).csv"):
        RESULTS.write_csv(tmp_path / name)
    assert main(["import", str(tmp_path / "results*.csv"), "-o", str(tmp_path / "case")]) == 0
    case = fs.load_case(tmp_path / "case")
    assert case.table("periods").select("contract_period", "time_period", "hours", "end").rows() == [
        ("2026-06", "TP4", 255, date(2026, 9, 30)),
        ("2026-10", "TP8", 568, date(2026, 11, 30)),
    ]
    assert fs.settle(case).statement["payment"].to_list() == [Decimal("-260300.84")]


def test_term_that_ended_early_for_one_service_type_is_a_contract_period_of_its_own():
    results = RESULTS[:2].with_columns(term_end=pl.Series(["2026-09-30", "2026-08-15"]))
    assert fs.read_ercot(results)["periods"]["contract_period"].to_list() == ["2026-06", "2026-06 to 2026-08-15"]


@pytest.mark.parametrize("spelling", ["Time Period {}", "tp{}", "{}.0"])
def test_time_periods_may_be_named(spelling):
    named = RESULTS.with_columns(time_period=pl.format(spelling, "time_period"))
    assert_same(fs.read_ercot(named), fs.read_ercot(RESULTS))


def test_load_joins_the_results_and_ancillary_reports_do_not():
    assert fs.read_ercot(RESULTS, native_load(["06/01/2026 17:00"])).keys() == {"periods", "awards", "load"}
    with pytest.warns(fs.InputWarning, match="ERS results were passed over.*frame 1"):
        tables = fs.read_ercot(RESULTS, disclosure())
    assert_same(tables, fs.read_ercot(disclosure()))
    assert tables.files["report"][0] is None


@pytest.mark.parametrize(
    ("column", "value"),
    [("projected_cost", 1.0), ("hours", None), ("mw_procured", None), ("clearing_price", None), ("term_end", None)],
)
def test_result_that_is_incomplete_or_does_not_add_up_is_refused(column, value):
    results = RESULTS.clone()
    results[1, column] = value
    with pytest.raises(fs.InputError, match=f"row 2: {column} is"):
        fs.read_ercot(results)


def test_two_results_for_one_period_are_refused():
    with pytest.raises(fs.InputError, match="differ for NWS ERS-30 TP4 in the term from 2026-06-01"):
        fs.read_ercot(RESULTS, RESULTS[0].drop("projected_cost").with_columns(mw_procured=9.0))
