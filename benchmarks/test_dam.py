"""Co-optimising the day-ahead market"""

from time import perf_counter

import highspy
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from benchmarks.harness import Baseline
from benchmarks.harness.results import duration
from fastsettle.case import sources_of
from fastsettle.markets.dam.clearing import build_day
from fastsettle.markets.dam.days import prepare
from fastsettle.markets.dam.inputs import days_of
from fastsettle.solver.highs import Solver
from fastsettle.solver.search import clear
from fastsettle.support.threads import thread_count
from fastsettle.tables.checks import check_all
from tests.markets.dam import nodal

DAY = "ercot/dam-disclosure-2025-01-30"


@pytest.fixture
def highs_seconds(monkeypatch):
    """The time of each call to HiGHS's own solver."""
    seconds, run = [], highspy.Highs.run

    def timed(highs):
        start = perf_counter()
        status = run(highs)
        seconds.append(perf_counter() - start)
        return status

    monkeypatch.setattr(highspy.Highs, "run", timed)
    return seconds


def build_against_solve(job, case, highs_seconds, record):
    """Building runs from the checked tables to a model inside HiGHS."""
    tables, builds = check_all(sources_of(case), 1), []
    for _ in range(3):
        start = perf_counter()
        (day,) = days_of(prepare(tables, 1)[1])
        built = build_day(day, "energy_prices" in tables)
        Solver(built.model)
        builds.append(perf_counter() - start)
    outcome = clear(built.model, case.rules.max_gap, case.rules.time_limit_seconds)
    bought = built.model.matrix.times(outcome.values, len(outcome.prices))[built.need_rows]
    assert bought == pytest.approx(day["plan"]["need_mw"].to_numpy())
    ours, theirs = min(builds), sum(highs_seconds)
    record(
        job, "HiGHS solving it", ours / theirs, "x the time", at_most=1, ours=duration(ours), theirs=duration(theirs)
    )


def test_building_a_real_day(shared, highs_seconds, record):
    build_against_solve("Build the model of a real day", fs.replay_case(shared / DAY), highs_seconds, record)


def test_building_a_day_with_a_network(highs_seconds, record):
    case = nodal.case({"max_gap": 1e-4}, **nodal.random_tables(0, buses=30, units=20, hours=24, trades=20))
    build_against_solve("Build the model of 20 units on 30 buses", case, highs_seconds, record)


def test_replaying_a_real_day(shared, benchmark, record):
    result = benchmark.pedantic(lambda: fs.settle(fs.replay_case(shared / DAY)), rounds=3, warmup_rounds=1)
    assert result.auctions.filter(pl.col("price") == pl.col("published_price")).height >= 84
    record("Replay a real day, from its files", "none", benchmark.stats.stats.min, " s", at_most=10)


def test_days_in_parallel(shared, race):
    if thread_count(None) < 2:
        pytest.skip("needs two cores")
    day = fs.replay_case(shared / DAY)
    both = {
        name: pl.concat(day.table(name).with_columns(pl.col("hour") + pl.duration(days=later)) for later in range(2))
        for name in day.tables
    }

    def settled(threads):
        """The case is new each time, since one that has been settled remembers its clearing."""
        return fs.settle(fs.Case(day.rules, **both), threads=threads)

    one_thread = Baseline(
        "one thread",
        lambda: settled(1),
        check=lambda ours, theirs: assert_frame_equal(ours.awards, theirs.awards, check_exact=True),
        at_least=1.3,
    )
    race("Clear two real days on two threads", lambda: settled(2), one_thread, rounds=3)
