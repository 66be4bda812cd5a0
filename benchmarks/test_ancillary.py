"""Ancillary services, frames in to frames out."""

from functools import partial

import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastsettle as fs
from benchmarks import markets
from benchmarks.baselines import ancillary_duckdb, ancillary_polars
from benchmarks.baselines.ancillary_polars import by_packed_sort, by_price_levels, by_sorted_groups
from benchmarks.harness import Baseline

KEY = ["hour", "service"]
KW = 0.001


def beside(ours, theirs, key):
    ours, theirs = markets.plain(ours), markets.plain(theirs)
    if "hour" in key:
        theirs = theirs.with_columns(pl.col("hour").dt.convert_time_zone("America/Chicago"))
    both = ours.join(theirs, on=key, validate="1:1")
    assert both.height == ours.height == theirs.height
    return both


def check(ours, theirs):
    """The baselines share ties in floats, and we in whole kW, so a tied offer may differ by under a kW."""
    auctions = beside(ours[0], theirs[0], KEY)
    assert_allclose(auctions["price"], auctions["price_right"], rtol=1e-12)
    awards = theirs[1].sort("row") if "row" in theirs[1].columns else theirs[1]
    assert_allclose(ours[1]["awarded_mw"], awards["awarded_mw"], rtol=0, atol=KW)
    assert_allclose(ours[1]["amount"], awards["amount"], rtol=0, atol=KW * auctions["price"].max())
    amounts = beside(ours[2], theirs[2], [*KEY, "qse"])
    statement = beside(ours[3], theirs[3], ["qse"])
    for money in ("payment", "charge"):
        assert_allclose(amounts[money], amounts[f"{money}_right"], rtol=0, atol=0.10)
        assert_allclose(statement[money], statement[f"{money}_right"], rtol=1e-4, atol=1)


# The least speed against each baseline. For the packed sort and for Enum ids, these only guard against a step back:
# each is a fifth, for noise, under what was measured when it was set (4.18; and 8.14, 5.07 and 7.22).
TARGETS = {"text": {"best": 6, "packed": 3.3, "duckdb": 6}, "enum": {"best": 6.5, "packed": 4, "duckdb": 5.8}}


@pytest.mark.parametrize("ids", TARGETS)
def test_settle_against_queries(race, ids):
    tables = markets.ancillary(ids=ids)
    ours = partial(markets.settled, fs.AncillaryRules(), tables)
    baseline = partial(Baseline, check=check)
    target = TARGETS[ids]
    best = ancillary_polars.ways(tables, by_price_levels, by_sorted_groups)
    packed = ancillary_polars.ways(tables, by_packed_sort)
    race(
        f"`settle`, 4 million offers, {ids} ids",
        ours,
        baseline("Polars, best query", best, at_least=target["best"]),
        baseline("Polars, packed sort of grouped rows", packed, at_least=target["packed"]),
        baseline("DuckDB, best query", ancillary_duckdb.ways(tables), at_least=target["duckdb"]),
        limit=markets.memory_limit(tables, ours()),
    )
