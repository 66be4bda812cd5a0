"""Ancillary services: harder input, growth and memory."""

from datetime import datetime
from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import fastsettle as fs
from benchmarks import markets
from benchmarks.harness import Baseline

RULES = fs.AncillaryRules()
KEY = ["hour", "service"]
EPSILON = 1e-6
each_id_type = pytest.mark.parametrize("ids", ["text", "enum"])


def settling(tables):
    return partial(markets.settled, RULES, tables)


def cleared(tables, answer):
    """The offers beside their awards, and the plan beside the sums of those; checks what holds in any auction."""
    offers = tables["offers"].with_columns(answer[1]["awarded_mw"])
    laar_mw = pl.col("awarded_mw") * (pl.col("laar") if "laar" in offers.columns else 0)
    sums = offers.group_by(KEY).agg(pl.col("awarded_mw").sum(), laar_mw=laar_mw.sum())
    plan = tables["plan"].join(sums, on=KEY)
    assert offers.select(pl.col("awarded_mw").is_between(0, "mw").all()).item()
    assert (plan["awarded_mw"] <= plan["mw"] + EPSILON).all()
    assert (plan["awarded_mw"] >= plan["mw"] - EPSILON).mean() > 0.95
    assert answer[0]["residual"].abs().max() <= 0.5  # half a cent for each QSE
    return offers, plan


@each_id_type
def test_blocks_links_and_a_binding_laar_limit(race, ids):
    tables = markets.ancillary(ids=ids, blocks=0.1, links=0.3, laar=0.2)
    plain_tables = markets.ancillary(ids=ids)

    def check(ours, plain):
        cleared(plain_tables, plain)
        offers, plan = cleared(tables, ours)
        rrs, blocks = plan.filter(service="rrs"), offers.filter("block", pl.col("awarded_mw") > 0)
        assert (rrs["laar_mw"] <= rrs["laar_limit_mw"] + EPSILON).all()
        assert (rrs["laar_mw"] >= rrs["laar_limit_mw"] - EPSILON).mean() > 0.9
        assert blocks.height > 10_000
        assert_allclose(blocks["awarded_mw"], blocks["mw"])
        links = offers.drop_nulls("link").group_by("hour", "resource").agg(pl.sum("awarded_mw"), pl.max("mw"))
        assert (links["awarded_mw"] <= links["mw"] + EPSILON).all()

    job = f"10% blocks, 30% linked, a binding LaaR limit; {ids} ids"
    baseline = Baseline("Plain offers", settling(plain_tables), check=check, at_most=3)
    race(job, settling(tables), baseline, limit=markets.memory_limit(tables, settling(tables)()))


@each_id_type
def test_shuffled_rows(race, ids):
    tables = markets.ancillary(ids=ids)
    order = np.random.default_rng(0).permutation(tables["offers"].height)
    shuffled = tables | {"offers": tables["offers"][order]}

    def check(ours, grouped):
        for mine, theirs in zip(ours, (grouped[0], grouped[1][order], *grouped[2:]), strict=True):
            assert_frame_equal(markets.plain(mine), markets.plain(theirs))

    baseline = Baseline("Grouped rows", settling(tables), check=check, at_most=3)
    race(
        f"Rows shuffled; {ids} ids",
        settling(shuffled),
        baseline,
        limit=markets.memory_limit(tables, settling(tables)()),
    )


def one_price(offers, blocks):
    """One auction, whose need is half of what is offered. Every second offer is a block, if `blocks`."""
    random, number = np.random.default_rng(0), pl.int_range(offers)
    auction = pl.DataFrame({"hour": [datetime(2025, 1, 1)], "service": "rrs"})
    rows = pl.DataFrame({"resource": random.permutation(offers), "mw": random.integers(1, 1000, offers) / 10})
    rows = rows.with_columns(
        resource=pl.format("R{}", "resource"), qse=pl.format("Q{}", number % 100), price=5.0, block=number % 2 < blocks
    )
    need = round(rows["mw"].sum() * (0.25 if blocks else 0.5), 1)
    return {"offers": auction.join(rows, how="cross"), "plan": auction.with_columns(mw=need)}


@pytest.mark.parametrize("blocks", [False, True])
def test_a_million_offers_at_one_price(race, blocks):
    large, small = one_price(1_000_000, blocks), one_price(100_000, blocks)

    def check(*answers):
        for tables, (auctions, awards, *_) in zip((large, small), answers, strict=True):
            offers, need = tables["offers"].with_columns(awards["awarded_mw"]), tables["plan"]["mw"].item()
            assert auctions["price"].item() == 5
            assert offers["awarded_mw"].sum() == pytest.approx(need, abs=1e-4)
            whole, divisible = offers.filter("block", pl.col("awarded_mw") > 0), offers.filter(~pl.col("block"))
            assert_allclose(whole["awarded_mw"], whole["mw"])
            share = (need - whole["mw"].sum()) / divisible["mw"].sum()
            assert_allclose(divisible["awarded_mw"], divisible["mw"] * share, rtol=0, atol=0.001)

    # A sort that outgrows the cache comes to about 20, and a quadratic walk to 100.
    baseline = Baseline("A tenth of them", settling(small), check=check, at_most=30)
    race(
        f"A million offers at one price{', half of them blocks' if blocks else ''}", settling(large), baseline, rounds=3
    )


def test_ten_times_the_hours(race):
    tenth = markets.a_tenth(RULES, markets.ancillary(markets.HOURS // 10))
    race("4 million offers", settling(markets.ancillary()), tenth, rounds=10)


@each_id_type
def test_peak_memory(record, ids):
    added, input_bytes = markets.memory_used(RULES, markets.ancillary, markets.HOURS, ids)
    tenth, _ = markets.memory_used(RULES, markets.ancillary, markets.HOURS // 10, ids)
    job = f"Memory added by 4 million offers, {ids} ids"
    # Enum ids make the input small and the result no smaller. Their bound guards the 2.43 measured when it was set.
    most = 2 if ids == "text" else 2.6
    record(job, "The input", added / input_bytes, "x the memory", at_most=most, **markets.megabytes(added, input_bytes))
    record(job, "A tenth of them", added / tenth, "x the memory", at_most=12, **markets.megabytes(added, tenth))
