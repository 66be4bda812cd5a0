"""Monte Carlo.

An ERS year of 24 periods, or a day of ancillary services: 1,000 offers an auction and 100 QSEs. Or a real day.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from time import perf_counter

import numba
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import fastsettle as fs
from benchmarks import markets
from benchmarks.baselines import simulation as in_numpy
from benchmarks.harness import Baseline, peak_memory
from benchmarks.harness.results import duration
from benchmarks.harness.timing import seconds
from fastsettle.markets.simulation import bundling
from fastsettle_kernels.risk.streams import draw_bits

RISK = fs.Risk(price_sigma=0.2, outage_rate=0.05)
MILLION = 1_000_000
MARKETS = {  # the name, the rules, the tables, the baseline and our draws
    "ers": ("ERS", fs.ErsRules(), partial(markets.ers, 24), in_numpy.Ers, 5_000),
    "ancillary": ("Ancillary", fs.AncillaryRules(), partial(markets.ancillary, 24), in_numpy.Ancillary, 2_000),
}
FEWER = 5  # NumPy makes a fifth of the draws, so that its turns are about as long as ours
BATCHES = (1, 2, 4, 8, 16)


def simulated(rules, tables, draws, threads, risk=RISK, **options):
    """Frames in to summaries out. The case is new each time, so that reading and checking it are timed too."""
    return fs.simulate(fs.Case(rules, **tables), risk, draws=draws, seed=1, threads=threads, **options)


@numba.njit(nogil=True)
def generate(streams, draws):
    """Every stream's bits in every draw. They are folded into one number, so that none can be skipped."""
    folded = np.uint64(0)
    for stream in streams:
        for draw in range(draws):
            folded ^= draw_bits(stream, draw)
    return folded


def generator_alone(numbers, draws, threads=2):
    """The limit: the random bits of so many things in each draw, and nothing else."""
    parts = np.array_split(np.arange(numbers, dtype=np.uint64), threads)
    pool = ThreadPoolExecutor(threads)
    return lambda: list(pool.map(partial(generate, draws=draws), parts))


def check_alike(sim, nets):
    """The two have their own random numbers, so they agree as samples do, but for NumPy's simpler marginal offer."""
    mean, std = (sim.qses[name].to_numpy() for name in ("mean", "std"))
    error = std * np.sqrt(1 / len(sim) + 1 / nets.shape[1])
    assert (np.abs(nets.mean(axis=1) - mean) < 5 * error + 0.005 * np.abs(mean)).all()
    assert abs(np.median(nets.std(axis=1) / std) - 1) < 0.1


def check_audit(sim, draw):
    assert_frame_equal(sim.draws.filter(draw=draw).drop("draw").collect(), fs.settle(sim.case(draw)).statement)


@pytest.mark.parametrize("market", MARKETS)
def test_against_numpy(record, market):
    name, rules, make, baseline, draws = MARKETS[market]
    tables, few = make(), draws // FEWER
    theirs = partial(in_numpy.simulate, baseline(tables), RISK)
    sim = simulated(rules, tables, draws, 2)
    check_audit(sim, draws - 1)
    check_alike(sim, theirs(few, 4, 2))
    for threads in (1, 2):
        batch = min(BATCHES, key=lambda batch: seconds(partial(theirs, few // 8, batch, threads)))
        jobs = partial(simulated, rules, tables, draws, threads), partial(theirs, few, batch, threads)
        ours, numpy = np.array([draws, few]) / np.min([[seconds(job) for job in jobs] for _ in range(3)], axis=0)
        limit = generator_alone(tables["offers"].height, draws, threads)
        from_limit = draws / ours / min(seconds(limit) for _ in range(4))
        rates = {"ours": f"{ours:,.0f} draws/s", "theirs": f"{numpy:,.0f} draws/s"}
        job = f"{name}, {draws:,} draws, {'one thread' if threads == 1 else 'two threads'}"
        record(job, "Batched NumPy, as many threads", ours / numpy, "x as fast", at_least=8, passes=from_limit, **rates)


def plainly(job):
    """A job with every draw settled one at a time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bundling, "LEAST_BUNDLED_VALUES", float("inf"))
        return job()


def check_same(one, other):
    assert_frame_equal(one.qses, other.qses, check_exact=True)
    assert_frame_equal(one.auctions, other.auctions, check_exact=True)
    assert_frame_equal(one.draws.collect(), other.draws.collect())


def real_day(request):
    tables = fs.read_ercot(request.getfixturevalue("shared") / "ercot/dam-disclosure-2025-01-30")
    return {name: tables[name] for name in ("offers", "plan")}


MARKET_SHOCK = replace(RISK, market_price_sigma=0.3)
FACTORS = fs.Risk(availability_sigma=0.1, event_performance_sigma=0.2, deployment_rate=0.3, load_sigma=0.1)
WILD = fs.Risk(price_sigma=2, market_price_sigma=2, plan_sigma=2)
# The name, the market, the risk, the draws, and how many times as fast as the plain path it has to be.
JOBS = {
    "ers": ("ERS, prices and outages", "ers", RISK, 10_000, 2.5),
    "ancillary": ("Ancillary, prices and outages", "ancillary", RISK, 4_000, 2.5),
    "market shock": ("Ancillary, with a market-wide shock too", "ancillary", MARKET_SHOCK, 4_000, 2),
    "real day": ("The offers of 2025-01-30", "real day", RISK, 4_000, 1.5),
    "factors": ("ERS, only factors, deployments and load", "ers", FACTORS, 10_000, 4),
    "wild": ("Ancillary, with sigmas of 2 on prices and the plan", "ancillary", WILD, 2_000, 0.9),
}


@pytest.mark.parametrize("key", JOBS)
def test_against_the_plain_path(race, request, key):
    name, market, risk, draws, target = JOBS[key]
    rules = fs.ErsRules() if market == "ers" else fs.AncillaryRules()
    tables = real_day(request) if market == "real day" else MARKETS[market][2]()
    job = partial(simulated, rules, tables, draws, 2, risk)
    plain_job = job
    random_numbers = tables["offers"].height
    if risk is FACTORS:  # a factor of 1 on prices has the plain path clear every draw anew
        plain_job = partial(job.func, rules, tables, {"price": np.ones(draws)}, 2, risk)
        random_numbers = 2 * tables["performance"].height + tables["load"]["qse"].n_unique()
    plain = Baseline("One draw at a time", partial(plainly, plain_job), check=check_same, at_least=target)
    sim = race(f"{name}, {draws:,} draws", job, plain, limit=generator_alone(random_numbers, draws), rounds=4)
    check_audit(sim, draws - 1)


@pytest.mark.parametrize("market", MARKETS)
def test_two_threads(race, market):
    name, rules, make, _, draws = MARKETS[market]
    job = partial(simulated, rules, make(), 2 * draws)
    one = Baseline("One thread", partial(job, 1), check=check_same, at_least=1.7)
    race(f"{name}, {2 * draws:,} draws, two threads", partial(job, 2), one, rounds=3)


def prepare(folder):
    job = partial(simulated, fs.ErsRules(), markets.ers(24), threads=None, out=folder)
    job(1000)

    def run():
        start = perf_counter()
        job(MILLION)
        return perf_counter() - start

    return run


def test_a_million_draws_stream_with_exact_quantiles(record, tmp_path):
    memory = peak_memory(prepare, tmp_path)
    sim = fs.load_simulation(tmp_path)
    stored = sim.draws.select(pl.col("net").to_physical().cast(pl.Int64)).collect(engine="streaming")
    cents = stored.to_series().to_numpy().reshape(MILLION, sim.qses.height)
    for nets, figures in zip(cents.T, sim.qses.iter_rows(named=True), strict=True):
        ordered = np.sort(nets)
        for percent in (1, 5, 50, 95, 99):
            assert figures[f"p{percent:02}"] * 100 == int(ordered[MILLION * percent // 100 - 1])
        assert nets[figures["worst_draw"]] == ordered[-1]
        assert_allclose(figures["es99"] * 100, ordered[-MILLION // 100 :].mean(), rtol=1e-12)
    check_audit(sim, sim.qses["worst_draw"][0])
    size = sum(path.stat().st_size for path in tmp_path.rglob("*.parquet"))
    job = "ERS, a million draws to Parquet, exact quantiles: peak memory"
    record(
        job,
        "",
        memory.peak_bytes / 1e9,
        " GB",
        at_most=1,
        ours=f"{duration(memory.answer)}, {size / 1e9:.1f} GB on disk",
    )
