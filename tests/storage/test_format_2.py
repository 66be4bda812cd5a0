"""The stores in format-2/ stand for those that users keep. Never write them again: every version must open them.

`store` has the runs `initial` and `final` of format-1/, which share their clearings. Its run `money` keeps no awards,
and buys only 50 MW in January, at $5.

In `ers-store`, A is paid $5 for 60 MW and 10 hours, and X self-provides 40 MW. With half the load, X is paid for all of
them. In the run `true-up` it has a quarter, which limits it to 20 MW.

The tables of `money` and of `ers-store` were written by the writer for large tables, and the others by Polars.
"""

import shutil
from pathlib import Path

import pytest

import fastsettle as fs
from tests.storage import test_format_1
from tests.storage.test_format_1 import FEBRUARY, assert_initial

KEPT = Path(__file__).with_name("format-2")


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(KEPT, tmp_path / "kept")


def test_runs_that_share_their_clearings_open(kept):
    initial, final = (fs.load_result(kept / "store", run=run) for run in ("initial", "final"))
    assert_initial(initial)
    assert final.awards.equals(initial.awards)
    changes = fs.compare(initial, final)["hour", "qse", "amount", "old", "new"]
    assert changes.rows() == [(FEBRUARY, "X", "charge", 150, 200), (FEBRUARY, "Y", "charge", 150, 100)]


def test_run_without_awards_opens(kept):
    money = fs.load_result(kept / "store@money")
    assert money.tables == ("auctions", "amounts", "statement")
    assert money.amounts.filter(qse="A")["awarded_mw", "payment"].rows() == [(50, -250), (50, -300)]
    assert fs.list_runs(kept / "store")["payment"].to_list() == [-1000, -1000, -550]


@pytest.mark.parametrize(("run", "self_provision"), [("initial", -2000), ("true-up", -1000)])
def test_awards_with_a_revised_column_open(kept, run, self_provision):
    result = fs.load_result(kept / "ers-store", run=run)
    assert result.awards["resource", "awarded_mw", "status", "amount", "offer_price"].rows() == [
        ("A1", 60, "awarded", -3000, 5),
        ("X1", 40, "self-provided", self_provision, None),
    ]
    assert result.statement["payment"].to_list() == [-3000, self_provision, 0]


def test_store_takes_a_new_run_and_keeps_its_old_ones(kept):
    assert_initial(fs.resettle(fs.load_case(test_format_1.KEPT / "case"), kept / "store"))
    assert_initial(fs.load_result(kept / "store@1"))
    assert fs.load_result(kept / "store@final").statement["charge"].to_list() == [0, 0, 725, 275]
