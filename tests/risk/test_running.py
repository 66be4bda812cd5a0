"""How the work is cut up and where it runs changes nothing; the statistics are exact; bad options are refused."""

import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from fastsettle.risk import draws, jobs, spool, statistics
from tests.risk.drawing import amounts, assert_draw_settles, assert_same, every_risk, small_case, two_sellers

every_market = pytest.mark.parametrize("market", ["ers", "eils", "ancillary"])


def stressed(market, **options):
    case = small_case(market)
    risk = every_risk(case, scenarios={"gone": {"defaults": ["QSE_002"], "chance": 0.3}})
    return fs.simulate(case, risk, **{"draws": 40, "seed": 5} | options)


@every_market
@pytest.mark.large
def test_threads_batches_and_spilling_change_no_bit(market, monkeypatch):
    whole = stressed(market, threads=1)
    monkeypatch.setattr(jobs, "BATCH_VALUES", 10_000)
    monkeypatch.setattr(jobs, "JOBS_PER_WORKER", 2)
    monkeypatch.setattr(draws, "CHUNK_ROWS", 45)
    monkeypatch.setattr(spool, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(statistics, "GROUP_VALUES", 200)
    assert_same(whole, stressed(market, threads=3))


@every_market
def test_a_longer_run_begins_with_the_shorter_and_another_seed_does_not(market):
    short = stressed(market, draws=7).draws.collect()
    assert_frame_equal(short, stressed(market).draws.filter(pl.col("draw") < 7).collect())
    assert (short["net"] != stressed(market, draws=7, seed=6).draws.collect()["net"]).mean() > 0.9


@every_market
def test_a_dask_cluster_gives_the_local_result(market, dask_client, monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "SENT_JOB_VALUES", 30_000)
    assert_same(stressed(market), stressed(market, executor=dask_client, out=tmp_path))


def test_a_process_pool_gets_the_tables_and_its_share_of_the_users_draws(monkeypatch):
    monkeypatch.setattr(jobs, "SENT_JOB_VALUES", 10_000)
    own = pl.DataFrame({"draw": range(40), "qse": "QSE_001", "price": np.linspace(0.5, 2, 40)})
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(stressed("ers", draws=own), stressed("ers", draws=own, executor=pool))


def test_statistics_follow_their_definitions():
    """B is paid $30,000 times the factor, so its nets are -$30, -$60, ..., -$7,500, in a shuffled order."""
    factors = np.random.default_rng(0).permutation(np.arange(1, 251)) / 1000
    sim = fs.simulate(two_sellers(), draws={"availability": factors}, quantiles=[0.999, 0.1])
    figures = {name: float(value) for name, value in sim.qses.filter(qse="B").drop("qse").row(0, named=True).items()}
    std = 30 * math.sqrt(250 * 251 / 12)
    assert figures == pytest.approx(
        {"base": -30_000, "mean": -3765, "std": std, "std_error": std / math.sqrt(250), "min": -7500, "max": -30}
        | {"p01": -7440, "p05": -7140, "p10": -6780, "p50": -3780, "p95": -390, "p99": -90, "p99.9": -30}
        | {"es95": -(30 * 78 + 390 / 2) / 12.5, "es99": -(30 + 60 + 90 / 2) / 2.5, "es99.9": -30}
        | {"worst_draw": factors.argmin(), "mean_payment": -3765, "mean_charge": 0},
        rel=1e-12,
    )


@pytest.mark.large
def test_quantiles_are_those_of_the_draws():
    sim = stressed("ers", draws=333)
    for row in sim.qses.iter_rows(named=True):
        nets = amounts(sim, row["qse"])
        expected = np.quantile(nets, [0.01, 0.05, 0.5, 0.95, 0.99], method="inverted_cdf")
        assert [float(row[name]) for name in ("p01", "p05", "p50", "p95", "p99")] == expected.tolist()
        assert (row["mean"], row["std"]) == pytest.approx((nets.mean(), nets.std(ddof=1)))
        assert fs.settle(sim.case(row["worst_draw"])).statement.filter(qse=row["qse"])["net"].item() == row["max"]


def test_one_draw_has_no_standard_deviation():
    qses = fs.simulate(two_sellers(), draws=1).qses
    assert qses.select("mean", "std", "std_error", "es99").row(0) == (-22_500, None, None, -22_500)


def test_two_rule_sets_compare_draw_by_draw():
    """Paid as bid, A loses $5 a MW exactly where both offers stand, and gets back a quarter of that as load."""
    risk = fs.Risk(outage_rate=0.2)
    cleared, as_bid = (
        fs.simulate(case, risk, draws=500) for case in (two_sellers(), two_sellers(pricing="pay-as-bid"))
    )
    both = (amounts(cleared, "A", "payment") == -40_000).mean()
    changes = cleared.compare(as_bid)
    assert changes["base"].to_list() == [15_000, 0, -15_000]
    assert changes["mean"].to_list() == pytest.approx([15_000 * both, 0, -15_000 * both])
    assert changes.select("worse_chance", "better_chance").rows() == [(both, 0), (0, 0), (0, both)]
    assert changes["max"].to_list() == [Decimal(15_000), 0, 0]


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [(two_sellers, {"seed": 1}, "same seed"), (two_sellers, {"draws": 3}, "same seed"), (None, {}, "only one")],
)
def test_draws_that_do_not_pair_are_not_compared(case, options, message):
    other = fs.simulate(case() if case else small_case("ers"), **{"draws": 2} | options)
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(two_sellers(), draws=2).compare(other)


def test_progress_rises_to_the_total(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_ANSWER_VALUES", 100)
    calls = []
    fs.simulate(two_sellers(), draws=25, progress=lambda *call: calls.append(call))
    assert calls == [(0, 25), (10, 25), (20, 25), (25, 25)]


def test_a_simulation_prints_its_risks_and_pickles():
    sim = fs.simulate(two_sellers(), fs.Risk(outage_rate=0.5), draws=1e3, seed=4)
    assert "1,000 draws of 1 auction and 3 QSEs, on seed 4." in repr(sim)
    assert "outage_rate=0.5" in sim._repr_html_()
    assert_draw_settles(sim, 1)
    assert_draw_settles(pickle.loads(pickle.dumps(sim)), 999)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"price_sigma": -0.1}, "'price_sigma' is -0.1, but must be a number from 0 to 5"),
        ({"price_sigma": math.nan}, "must be a number"),
        ({"price_sigma": True}, "must be a number"),
        ({"outage_rate": 5}, "from 0 to 1"),
        ({"shuffle_ties": 0.5}, "true or false"),
        ({"price_sigm": 1}, "Did you mean 'price_sigma'"),
        ({"scenarios": {"price": 3}}, r"\[risk.scenarios.NAME\]"),
        ({"scenarios": {"x": {"prices": 3}}}, "Scenario 'x'.*Did you mean 'price'"),
        ({"scenarios": {"x": {"price": {"A": -1}}}}, "'price.A' is -1"),
        ({"scenarios": {"x": {"defaults": True}}}, "list of QSEs"),
        ({"scenarios": {"x": {"chance": 0.5}}}, "moves nothing"),
    ],
)
def test_a_bad_risk_is_refused(values, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Risk(**values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws is 0"),
        ({"draws": 2.5}, "whole number"),
        ({"draws": True}, "whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"seed": None}, "seed is None"),
        ({"threads": 0}, "threads is 0"),
        ({"quantiles": [95]}, "quantiles"),
        ({"executor": "cluster"}, "Executor"),
        ({"progress": True}, "function"),
        ({"risk": {"price_sigma": 1}}, "Wrap it"),
        ({"scenario": "storm"}, "no scenario 'storm'"),
        ({"out": "draws.parquet"}, "Name a folder"),
    ],
)
def test_a_bad_option_is_refused_before_the_case_is_read(options, message, tmp_path):
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(two_sellers().with_tables(offers=tmp_path / "absent.csv"), **options)


@pytest.mark.parametrize(
    ("market", "risk", "message"),
    [
        ("ers", {"plan_sigma": 0.1}, "'plan_sigma' cannot apply"),
        ("eils", {"deployment_rate": 0.1}, "no availability weight"),
        ("eils", {"shuffle_ties": True}, "given, not cleared"),
        ("ancillary", {"budget_sigma": 0.1}, "not a budget"),
        ("ancillary", {"scenarios": {"x": {"availability": 0.5}}}, "Scenario 'x'.*only ERS and EILS"),
        ("ers", {"scenarios": {"x": {"defaults": ["QSE_01"]}}}, "Scenario 'x'.*no such qse.*Did you mean 'QSE_001'"),
        ("ers", {"scenarios": {"x": {"load": 0}}}, "Scenario 'x' cannot be settled"),
    ],
)
def test_a_risk_that_the_case_cannot_have_is_refused_before_any_draw(market, risk, message):
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(small_case(market), fs.Risk(**risk), progress=lambda *_: pytest.fail("work began"))


def test_an_offer_that_only_a_draw_would_award_needs_its_factors():
    case = two_sellers(limit=30_000).with_tables(performance=pl.DataFrame({"qse": ["A"], "availability": [0.9]}))
    assert_draw_settles(fs.simulate(case, draws=1), 0)
    with pytest.raises(fs.InputError, match=r"any offer may be awarded.*B"):
        fs.simulate(case, fs.Risk(outage_rate=0.1))


def test_markets_that_need_a_solver_are_refused():
    with pytest.raises(fs.InputError, match="stack"):
        fs.simulate(small_case("ancillary").with_rules(method="simultaneous"))


def test_more_draws_than_memory_holds_need_a_folder():
    with pytest.raises(fs.InputError, match="out="):
        fs.simulate(small_case("ers", qses=2000), draws=2 * 10**9)


@pytest.mark.parametrize("draw", [-1, 2, 0.5, "0"])
def test_a_draw_that_was_not_made_is_refused(draw):
    with pytest.raises(fs.InputError, match="from 0 to 1"):
        fs.simulate(two_sellers(), draws=2).case(draw)
