"""The fixtures `race` and `record`. A missed target fails its test, and still gets its row in the table."""

from collections import defaultdict
from functools import partial

import pytest

from benchmarks.harness import results
from benchmarks.harness.results import Row, duration
from benchmarks.harness.timing import Entrant
from tests.conftest import shared  # noqa: F401

PENDING = pytest.StashKey[list[Row]]()
MEASURED = defaultdict(dict)  # rows by module and test


def pytest_addoption(parser):
    parser.addoption("--update-docs", action="store_true", help="write the results into docs/performance.md")


@pytest.fixture
def record(request):
    """`record(job, baseline, value, unit, at_most=...)` adds a row for a figure that is not a race: see `Row`."""
    rows = request.node.stash.setdefault(PENDING, [])
    return lambda *cells, **named: rows.append(Row(*cells, **named))


@pytest.fixture
def race(benchmark, record):
    """`race(job, ours, *baselines)` times them by turns, adds a row for each baseline, and returns our answer.

    Everything runs once untimed, which warms it and gives the answers to check. `limit` is a job that none
    could beat, such as a `one_pass`.
    """

    def run(job, ours, *baselines, limit=None, rounds=5):
        answer = ours()
        entrants = [Entrant(baseline.ways, partial(baseline.check, answer)) for baseline in baselines]
        floor = [Entrant(limit, lambda _: None)] if limit else []

        def run_the_others():
            for entrant in (*entrants, *floor):
                entrant.run()

        benchmark.pedantic(ours, setup=run_the_others, rounds=rounds)
        our_seconds = benchmark.stats.stats.min
        passes = our_seconds / floor[0].seconds if floor else None
        for baseline, entrant in zip(baselines, entrants, strict=True):
            benchmark.extra_info[f"{baseline.name} seconds"] = entrant.seconds
            speed = entrant.seconds / our_seconds
            ratio = (speed, "x as fast") if baseline.at_most is None else (1 / speed, "x the time")
            times = duration(our_seconds), duration(entrant.seconds)
            record(job, baseline.name, *ratio, baseline.at_least, baseline.at_most, *times, passes)
        return answer

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    MEASURED[item.module][item.name] = []  # a test that finds a wrong answer loses its old rows too
    try:
        outcome = yield
    except pytest.skip.Exception:
        del MEASURED[item.module][item.name]
        raise
    rows = MEASURED[item.module][item.name] = item.stash.get(PENDING, [])
    if missed := [row for row in rows if row.missed]:
        pytest.fail(f"missed a target\n{results.markdown(missed)}", pytrace=False)
    return outcome


def pytest_terminal_summary(terminalreporter, config):
    if rows := [row for tests in MEASURED.values() for rows in tests.values() for row in rows]:
        terminalreporter.section("ratios")
        terminalreporter.line(results.markdown(rows))
    if config.getoption("--update-docs"):
        machine = results.hardware()
        for module, tests in MEASURED.items():
            if tests:
                results.store(module, tests, machine)
        results.write_page()
