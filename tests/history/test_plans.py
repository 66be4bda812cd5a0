"""Polars' wording of a plan decides only how quickly a lazy frame is cut."""

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.history import cuts
from fastsettle.markets.registry import get_market
from fastsettle.tables.readers.parts import Frame
from tests.history.stores import at, resettled

HOURS = [at(month, day) for month in (1, 2, 3) for day in (1, 2)]
AWARDS = pl.DataFrame({"hour": HOURS, "service": "rrs", "qse": "A", "resource": "R", "mw": range(1, 7)})
PRICES = pl.DataFrame({"hour": HOURS, "service": "rrs", "price": 5})


@pytest.fixture(autouse=True)
def fresh_trial():
    cuts._plans_tell_queries_apart.cache_clear()
    yield
    cuts._plans_tell_queries_apart.cache_clear()


def test_only_a_plain_scan_is_cut_in_place(tmp_path):
    AWARDS.write_parquet(tmp_path / "a.parquet")
    scan = pl.scan_parquet(tmp_path / "a.parquet")
    assert cuts.is_quick_to_cut(Frame(scan, "awards"))
    assert not cuts.is_quick_to_cut(Frame(scan.unique(), "awards"))


@pytest.mark.parametrize("plan", ["Parquet SCAN\nSLICE: 1", "DF [", "reworded"])
def test_any_wording_gives_the_result_of_settle(tmp_path, monkeypatch, plan):
    monkeypatch.setattr(pl.LazyFrame, "explain", lambda frame: plan)
    query = AWARDS.lazy().sort("mw")
    assert not cuts.is_quick_to_cut(Frame(query, "awards"))
    result = resettled(fs.Case(fs.AncillaryRules(), prices=PRICES, awards=query), tmp_path)
    assert result.statement["payment"].sum() == -105


def test_rows_that_moved_since_the_survey_are_refused():
    schema = get_market("ancillary").schema("awards")
    months = cuts.SurveyedMonths("hour", frozenset({"2025-01"}))
    cut = cuts.Cut(Frame(AWARDS.reverse().lazy(), "awards"), skip=0, rows=2, months=months)
    with pytest.raises(fs.InputError, match="gave other rows"):
        cut.read(schema, pl.String())
