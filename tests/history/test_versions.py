"""What a partition owes to the libraries that made it."""

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.markets.ancillary import simultaneous
from fastsettle.solver import highs
from tests.history.stores import assert_same, computed, months, resettled
from tests.markets.dam import nodal

ALL = ["2024-10", "2024-11", "2024-12"]


@pytest.fixture(scope="module")
def case():
    return months()


def test_a_new_highs_computes_again_only_the_months_that_it_clears(case, tmp_path, monkeypatch):
    dated = case.with_rules(changes={"2024-12-02": {"method": "simultaneous"}})
    fs.resettle(dated, tmp_path)
    fs.resettle(dated, tmp_path)
    assert computed(tmp_path) == []
    monkeypatch.setattr(highs, "solver_version", lambda: "HiGHS 99")
    fs.resettle(dated, tmp_path)
    assert computed(tmp_path) == ["2024-12"]


def test_a_new_highs_computes_the_nodal_market_again(tmp_path, monkeypatch):
    market = nodal.case({}, **nodal.random_tables(3, units=3, hours=2))
    fs.resettle(market, tmp_path)
    fs.resettle(market, tmp_path)
    monkeypatch.setattr(highs, "solver_version", lambda: "HiGHS 99")
    fs.resettle(market, tmp_path)
    assert fs.list_runs(tmp_path)["computed"].to_list() == [1, 0, 1]


def test_a_nodal_search_that_ran_out_of_time_is_made_again_and_its_run_is_kept(tmp_path):
    market = nodal.case({"time_limit_seconds": 0, "max_gap": 0}, **nodal.random_tables(3, units=12, hours=6))
    runs = []
    for _ in range(2):
        with pytest.warns(fs.InputWarning, match="time limit"):
            runs.append(fs.resettle(market, tmp_path))
    assert fs.list_runs(tmp_path)["computed"].to_list() == [1, 1]
    assert fs.load_result(tmp_path, run=1).table("days")["status"].to_list() == ["time-limit"]
    assert runs[0].partitions != runs[1].partitions


def test_an_ancillary_search_that_ran_out_of_time_is_made_again(case, tmp_path, monkeypatch):
    dated = case.with_rules(changes={"2024-12-02": {"method": "simultaneous"}})
    clear = simultaneous._HourOffers.clear
    with monkeypatch.context() as patch:
        patch.setattr(simultaneous._HourOffers, "clear", lambda *arguments: (clear(*arguments)[0], 0.01))
        with pytest.warns(fs.InputWarning, match="time limit of 60 seconds"):
            fs.resettle(dated, tmp_path)
    resettled(dated, tmp_path)
    assert computed(tmp_path) == ["2024-12"]


@pytest.mark.parametrize("name", ["Categories.random", "read_parquet_metadata"])
def test_a_polars_without_an_unstable_name_stores_the_same_run(case, tmp_path, monkeypatch, name):
    case.write(tmp_path / "case")
    stored = fs.load_case(tmp_path / "case")
    with monkeypatch.context() as patch:
        patch.delattr(f"{pl.__name__}.{name}")
        run = fs.resettle(stored, tmp_path / "store")
    assert computed(tmp_path / "store") == ALL
    assert_same(run, fs.settle(stored))
