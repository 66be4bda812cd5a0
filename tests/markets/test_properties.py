"""Random markets against the oracle, and what must hold in every one."""

import ast
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from fastsettle.support import threads
from tests import oracle
from tests.cases import amounts_by_key, assert_matches_oracle, assert_same_result, billed, keyed
from tests.random_markets import random_ancillary, random_eils, random_ers

pytestmark = pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")
every_market = pytest.mark.parametrize("build", [random_ers, random_eils, random_ancillary])


def test_oracle_imports_nothing_from_the_product():
    sources = [path.read_text() for path in Path(oracle.__file__).parent.glob("*.py")]
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports
    assert not [line for line in imports if "fastsettle" in line or "tests.cases" in line]


@every_market
@pytest.mark.parametrize("seed", range(30))
def test_random_market_matches_the_oracle(build, seed):
    assert_matches_oracle(build(seed).shuffled(seed))


@pytest.mark.parametrize(
    "build",
    [
        partial(random_ers, offers=1500, terms=1, given_awards=False),
        partial(random_ancillary, offers=1500, days=1, hours=1, given_awards=False),
    ],
    ids=["ers", "ancillary"],
)
@pytest.mark.parametrize("seed", range(3))
def test_large_auctions_match_the_oracle(build, seed):
    assert_matches_oracle(build(seed))


@every_market
@pytest.mark.parametrize("seed", range(3))
def test_shuffled_rows_change_nothing(build, seed):
    market = build(seed)
    assert_same_result(market.settle(), market.shuffled(seed).settle())


@every_market
@pytest.mark.parametrize("seed", range(2))
def test_any_number_of_threads_gives_the_same_result(build, seed, monkeypatch):
    market = build(seed).shuffled() if seed % 2 else build(seed)
    serial = market.settle(threads=1)
    monkeypatch.setattr(threads, "MIN_ROWS_PER_THREAD", 1)
    for count in (2, 8):
        assert_same_result(serial, market.settle(threads=count))


@pytest.mark.parametrize(
    ("build", "part"),
    [
        (partial(random_ers, budget=False), "contract_period"),
        (random_eils, "contract_period"),
        (partial(random_ancillary, days=1, hours=3), "hour"),
    ],
    ids=["ers", "eils", "ancillary"],
)
@pytest.mark.parametrize("seed", range(3))
def test_auctions_settle_the_same_together_or_apart(build, part, seed):
    market, apart = build(seed), {}
    for value in {row[part] for row in market.tables.get("load") or market.tables["obligations"]}:
        apart |= amounts_by_key(market.where(lambda row, value=value: row.get(part, value) == value).settle())
    assert billed(apart) == billed(amounts_by_key(market.settle()))


@every_market
@pytest.mark.parametrize("seed", range(3))
def test_balanced_charges_fund_the_payments_exactly(build, seed):
    result = build(seed).with_rules(allocation="balanced", changes={}).settle()
    assert set(result.auctions["residual"]) == {0}
    assert result.statement["net"].sum() == 0


@pytest.mark.parametrize("seed", range(10))
def test_ers_cost_never_passes_the_limit(seed):
    market = random_ers(seed, offers=40, given_awards=False)
    drawn = [{name: value for name, value in row.items() if name != "tie_order"} for row in market.tables["offers"]]
    for row in market.with_tables(offers=drawn).settle().auctions.iter_rows(named=True):
        assert Decimal(str(row["price"] or 0)) * row["hours"] * Decimal(str(row["awarded_mw"])) <= row["limit"]


@pytest.mark.parametrize("seed", range(5))
def test_ers_year_never_costs_more_than_the_annual_limit(seed):
    market = random_ers(seed, offers=40, given_awards=False, budget=True).with_rules(changes={})
    auctions = market.settle().auctions
    cost = (auctions["price"].cast(pl.Float64) * auctions["hours"] * auctions["awarded_mw"]).sum()
    assert 0 < cost <= market.rules["annual_limit"] + 1e-6


def test_full_self_provider_nets_to_zero_within_rounding():
    seen = 0
    for seed in range(12):
        market = random_ers(seed, offers=30, given_awards=False).with_rules(self_provision="fixed-point", changes={})
        # Self-providers sell nothing else here, so that their net is their self-provision's alone.
        offers = [row | {"self_provided": row["qse"] in ("Q1", "b")} for row in market.tables["offers"]]
        result = market.with_tables(offers=offers).settle()
        for row in result.amounts.filter(
            pl.col("self_provided_delivered_mw") >= pl.col("self_provision_limit_mw")
        ).to_dicts():
            assert abs(row["net"]) <= Decimal("0.04"), row  # half a cent for each of six payments, and one charge
            seen += row["payment"] != 0
    assert seen > 20


@pytest.mark.parametrize("seed", range(5))
def test_ancillary_awards_keep_within_offer_need_and_laar_limit(seed):
    market = random_ancillary(seed, offers=40, given_awards=False)
    awards = market.settle().awards.with_columns(
        offered=pl.Series(row["mw"] for row in market.tables["offers"]),
        whole=pl.Series(row["block"] for row in market.tables["offers"]),
        limited=pl.Series(row["laar"] for row in market.tables["offers"]),
    )
    mw = pl.col("awarded_mw")
    assert awards.filter((mw < 0) | (mw > pl.col("offered"))).is_empty()
    assert awards.filter("whole", mw > 0, mw != pl.col("offered")).is_empty()
    sums = keyed(awards.group_by("hour", "service").agg(mw.sum(), laar=mw.filter("limited").sum()), ("hour", "service"))
    for row in market.tables["plan"]:
        awarded = sums.get((row["hour"], row["service"]), {"awarded_mw": 0, "laar": 0})
        assert awarded["awarded_mw"] <= row["mw"] + 1e-9
        assert row["laar_limit_mw"] is None or awarded["laar"] <= row["laar_limit_mw"] + 1e-9


@pytest.mark.parametrize(
    ("market", "size"), [("ers", {"resources": 5000}), ("eils", {"resources": 20_000}), ("ancillary", {"days": 2})]
)
@pytest.mark.large
def test_large_case_settles_alike_grouped_on_threads_and_shuffled_on_one(market, size):
    """Only large tables take the paths for runs of keys, for threads and for reused memory."""
    case = fs.synthetic_case(market, **size)
    name = "awards" if market == "eils" else "offers"
    order = np.random.default_rng(0).permutation(case.table(name).height)
    assert len(order) > 100_000
    grouped = fs.settle(case, threads=3)
    shuffled = fs.settle(case.with_tables(**{name: case.table(name)[order]}), threads=1)
    assert_frame_equal(shuffled.awards, grouped.awards[order], check_exact=True)
    for table in ("auctions", "amounts", "statement"):
        assert_frame_equal(shuffled.table(table), grouped.table(table), check_exact=True)
