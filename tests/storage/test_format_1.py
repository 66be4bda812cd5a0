"""The files in format-1/ stand for those that users keep. Never write them again: every version must open them.

January buys 100 MW: A's 60 at $5 and 40 of B's at $7. X has three quarters of the load, and Y the rest.
February buys 50 MW of A's at $6. X has half the load, and in the run `final` two thirds.
"""

import json
import shutil
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pytest

import fastsettle as fs

KEPT = Path(__file__).with_name("format-1")
JANUARY, FEBRUARY = datetime(2025, 1, 31, 20, tzinfo=UTC), datetime(2025, 2, 1, 20, tzinfo=UTC)


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(KEPT, tmp_path / "kept")


def assert_initial(result):
    assert (result.market, result.rules.allocation) == ("ancillary", "balanced")
    auctions = result.auctions["hour", "service", "price", "awarded_mw", "payment", "charge"]
    assert auctions.rows() == [(JANUARY, "rrs", 7, 100, -700, 700), (FEBRUARY, "rrs", 6, 50, -300, 300)]
    assert result.awards["resource", "awarded_mw", "status"].rows() == [
        ("A1", 60, "awarded"),
        ("B1", 40, "partial"),
        ("A1", 50, "partial"),
        ("B1", 0, "need-met"),
    ]
    charged = result.amounts.filter(qse="X")["hour", "lrs", "charge"]
    assert charged.rows() == [(JANUARY, 0.75, 525), (FEBRUARY, 0.5, 150)]
    assert result.statement.rows() == [
        ("A", -720, 0, -720),
        ("B", -280, 0, -280),
        ("X", 0, 675, 675),
        ("Y", 0, 325, 325),
    ]
    assert isinstance(result.statement["net"][0], Decimal)


def test_case_opens_and_settles(kept):
    assert_initial(fs.settle(fs.load_case(kept / "case")))


@pytest.mark.parametrize("name", ["result-parquet", "result-csv", "result-xlsx", "store@initial"])
def test_result_opens(kept, name):
    assert_initial(fs.load_result(kept / name))


def test_stores_runs_are_listed_and_compared(kept):
    runs = fs.list_runs(kept / "store")["run", "label", "partitions", "computed", "payment"]
    assert runs.rows() == [(1, "initial", 2, 2, -1000), (2, "final", 2, 1, -1000)]
    changes = fs.compare(kept / "store@initial", kept / "store")["hour", "qse", "amount", "old", "new"]
    assert changes.rows() == [(FEBRUARY, "X", "charge", 150, 200), (FEBRUARY, "Y", "charge", 150, 100)]


def test_store_takes_a_new_run_and_keeps_its_old_ones(kept):
    assert_initial(fs.resettle(fs.load_case(kept / "case"), kept / "store"))
    assert_initial(fs.load_result(kept / "store@1"))
    assert fs.load_result(kept / "store@final").statement["charge"].to_list() == [0, 0, 725, 275]
    assert fs.compare(kept / "store@initial", kept / "store").is_empty()
    assert json.loads((kept / "store" / "store.json").read_text()) == {"format_version": 2}


def test_stores_old_files_are_never_touched_and_go_only_with_their_runs(kept):
    case, store = fs.load_case(kept / "case"), kept / "store"
    old_files = {path: path.read_bytes() for path in store.glob("*/*/*")}
    fs.resettle(case, store)
    fs.resettle(case.with_rules(allocation="round-each"), store, awards=False)
    assert {path: path.read_bytes() for path in old_files} == old_files
    shutil.rmtree(store / "runs" / "0002")
    fs.resettle(case, store)
    assert sum(not path.exists() for path in old_files) == 2 + 5  # the run's own files, and its February's
    assert_initial(fs.load_result(store, run=1))


def test_refused_run_leaves_the_store_at_format_1(kept):
    case = fs.load_case(kept / "case")
    with pytest.raises(fs.InputError):
        fs.resettle(case.with_tables(plan=case.table("plan").head(1)), kept / "store")
    assert json.loads((kept / "store" / "store.json").read_text()) == {"format_version": 1}
