"""Emergency Response Service."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastsettle as fs
from benchmarks import markets
from benchmarks.baselines import ers_polars, self_provision
from benchmarks.baselines.ers_polars import KEY, by_packed_sort, by_price_levels
from benchmarks.baselines.stacks import in_blocks
from benchmarks.harness import Baseline, one_pass

RULES = fs.ErsRules()


@pytest.fixture(scope="module")
def tables():
    return markets.ers()


def check_clearing(ours, theirs):
    """Up to the price at which the baseline stops, the awards agree. We go on, within the limit."""
    auctions = markets.plain(ours[0]).join(theirs[0].select(*KEY, "auction", "clearing"), on=KEY, maintain_order="left")
    assert auctions.height == markets.PERIODS
    assert (auctions["price"] >= auctions["clearing"] - 1e-9).all()
    assert (auctions["price"] * auctions["hours"] * auctions["awarded_mw"] <= auctions["limit"] + 1e-6).all()
    taken = theirs[1]["awarded_mw"] > 0
    assert_allclose(ours[1]["awarded_mw"].filter(taken), theirs[1]["awarded_mw"].filter(taken))
    assert theirs[1]["awarded_mw"].sum() > 0.9 * ours[1]["awarded_mw"].sum()
    return auctions


def check(tables, ours, theirs):
    """Given our awards, the baseline's own settlement pays what we pay, but for the limit on self-provision."""
    auctions = check_clearing(ours, theirs)
    value = (auctions["price"] * auctions["hours"]).gather(np.arange(markets.PERIODS).repeat(1000))
    awards = theirs[1].with_columns(ours[1]["awarded_mw"], amount=-ours[1]["awarded_mw"] * value)
    both = markets.plain(ours[2]).join(ers_polars.settled(tables, auctions, awards), on=[*KEY, "qse"])
    assert both.height == ours[2].height == theirs[2].height
    provides = both["qse"].is_in(tables["offers"].filter("self_provided")["qse"].unique().implode())
    assert_allclose(both["payment"].filter(~provides), both["payment_right"].filter(~provides), rtol=0, atol=0.0101)
    assert (both["payment"] >= both["payment_right"] - 0.0201).all()
    expected = both.select(-pl.col("lrs_right") * pl.col("payment").sum().over("auction")).to_series()
    assert_allclose(both["charge"], expected, rtol=0, atol=0.0051)


def test_settle_against_polars(race, tables):
    ours = partial(markets.settled, RULES, tables)
    baseline = partial(Baseline, check=partial(check, tables))
    race(
        "`settle`, 4 million offers, text ids",
        ours,
        baseline("Polars, best query", ers_polars.ways(tables, by_price_levels), at_least=4),
        # This guards against a step back. It is a fifth, for noise, under the 2.66 that was measured when it was set.
        baseline("Polars, packed sort of grouped rows", ers_polars.ways(tables, by_packed_sort), at_least=2.1),
        limit=markets.memory_limit(tables, ours()),
    )


def test_ten_times_the_rows(race, tables):
    tenth = markets.a_tenth(RULES, markets.ers(markets.PERIODS // 10))
    race("`settle`, 4 million offers", partial(markets.settled, RULES, tables), tenth, rounds=10)


def test_peak_memory(record):
    added, _ = markets.memory_used(RULES, markets.ers, markets.PERIODS)
    tenth, _ = markets.memory_used(RULES, markets.ers, markets.PERIODS // 10)
    job = "Memory added by 4 million offers"
    record(job, "A tenth of them", added / tenth, "x the memory", at_most=12, **markets.megabytes(added, tenth))


def test_self_provision_limits_against_numpy(race):
    """Self-providers hold 40% of the load, and deliver around their share of the market."""
    random, shape = np.random.default_rng(0), (100_000, 200)
    lrs = random.lognormal(0, 1, shape)
    lrs *= 0.4 / lrs.sum(axis=1, keepdims=True)
    competitive_mw = random.uniform(800, 1600, shape[0])
    delivered_mw = lrs * competitive_mw[:, None] / 0.6 * random.lognormal(0, 0.5, shape)
    arrays = competitive_mw, delivered_mw, lrs

    def check(ours, theirs):
        assert_allclose(ours, np.vstack(theirs) if isinstance(theirs, list) else theirs, rtol=1e-10)
        assert_allclose(ours[:, 0] / lrs[:, 0], competitive_mw + np.minimum(delivered_mw, ours).sum(axis=1), rtol=1e-10)

    whole = [partial(way, *arrays) for way in (self_provision.by_passes, self_provision.by_open_periods)]
    blocks = [partial(in_blocks, self_provision.by_passes, rows, *arrays) for rows in (256, 1024)]
    race(
        "`self_provision_limits`, 100,000 periods of 200 QSEs",
        partial(fs.arrays.self_provision_limits, *arrays),
        Baseline("NumPy, vectorised", whole, check=check, at_least=4),
        Baseline("NumPy in blocks, all cores", blocks, check=check),
        limit=one_pass(*arrays, writes=lrs.nbytes),
    )
