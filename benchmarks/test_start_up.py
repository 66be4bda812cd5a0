"""Start-up."""

import os
import subprocess
import sys
from functools import partial

import pytest

from benchmarks.harness import Baseline
from benchmarks.harness.results import duration
from benchmarks.harness.timing import seconds


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode, as the baseline's do
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_demo(race, record, tmp_path):
    demo = partial(python, "-m", "fastsettle", "demo", NUMBA_CACHE_DIR=str(tmp_path))
    first = []
    taken = seconds(lambda: first.append(demo()))
    assert "Compiling" in first[0].stderr
    record("`fastsettle demo`, first run, with compiling", "", taken, " s", at_most=30, ours=duration(taken))

    def check(ours, _):
        assert ours.stdout.partition("\n\n")[0] == first[0].stdout.partition("\n\n")[0] != ""
        assert "Compiling" not in demo().stderr

    imports = Baseline("`import numba, polars`", partial(python, "-c", "import numba, polars"), check=check, at_most=3)
    race("`fastsettle demo`, later runs", demo, imports, rounds=8)


@pytest.mark.parametrize("name", ["ERS in 2025", "a real day"])
def test_small_case_with_nothing_compiled(race, shared, tmp_path, name):
    case = shared / "cases/ers-2025"
    if name == "a real day":
        case = tmp_path / "day"
        python("-m", "fastsettle", "import", shared / "ercot/dam-disclosure-2025-01-30", "-o", case)
    settle = partial(python, "-m", "fastsettle", "settle", case, "--all")
    python("-m", "fastsettle", "compile")

    def check(first, warm):
        assert (first.stdout, first.stderr) == (warm.stdout, warm.stderr)

    warm = Baseline("The same with compiled kernels", settle, check=check, at_most=2.5)
    race(f"`fastsettle settle` of {name}, first run", partial(settle, NUMBA_CACHE_DIR=str(tmp_path / "cache")), warm)
    assert not list(tmp_path.rglob("*.nbc"))  # so every round was a first run


def test_loop_of_small_calls(record, tmp_path):
    loop = """
import time
import fastsettle as fs
from numba.core import event
start = time.perf_counter()
with event.install_recorder("numba:compile") as compiles:
    while not compiles.buffer:
        waited = time.perf_counter() - start
        assert fs.arrays.clear_stacks([0, 2], [500, 300], [40, 30], [50])[0].tolist() == [500]
print(waited)
"""
    waited = float(python("-c", loop, NUMBA_CACHE_DIR=str(tmp_path)).stdout)
    record("A loop of small `clear_stacks`, until it compiles", "", waited, " s", at_most=5, ours=duration(waited))


def test_compile(record, tmp_path):
    run = partial(python, "-m", "fastsettle", NUMBA_CACHE_DIR=str(tmp_path))
    taken = seconds(partial(run, "compile"))
    assert "Compiling" not in run("demo").stderr
    record("`fastsettle compile`, from an empty cache", "", taken, " s", ours=duration(taken))
