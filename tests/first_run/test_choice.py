"""Which calls run as plain Python, and which are compiled."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
import pytest

from fastsettle_kernels.cache import cache_on_disk
from fastsettle_kernels.first_calls import LINES_PER_CALL, MAX_PLAIN_BYTES, FirstCalls, interpret_at_first
from fastsettle_kernels.interpreting import Allowance

pytestmark = pytest.mark.filterwarnings("error")

CALLS = 20  # that the allowance of these tests is good for


@pytest.fixture
def kernel():
    """Makes kernels as in a new process with nothing on disk."""
    first_calls = FirstCalls(Allowance(CALLS * LINES_PER_CALL))

    def make(function):
        dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
        interpret_at_first(dispatcher, first_calls)
        return dispatcher

    return make


def add_ones(totals, times):
    for _ in range(times):
        totals[0] += 1
    return totals[0], totals[0] > 0


def test_small_call_compiles_nothing_and_returns_pythons_own_types(kernel):
    add = kernel(add_ones)
    totals = np.zeros(1, np.int32)
    assert repr(add(totals, times=3)) == "(3, True)"
    assert totals.tolist() == [3]
    assert add.signatures == []


def test_long_loop_over_a_small_input_is_compiled_and_counts_once(kernel):
    add = kernel(add_ones)
    totals = np.zeros(1, np.int64)
    add(totals, 10**9)
    assert totals.tolist() == [10**9]


def test_large_input_is_compiled(kernel):
    add = kernel(add_ones)
    add(np.zeros(MAX_PLAIN_BYTES + 1, np.uint8), 1)
    assert len(add.signatures) == 1


def test_loop_of_small_calls_gets_compiled_code_as_do_the_kernels_before_it(kernel):
    earlier = kernel(lambda: 1)
    add = kernel(add_ones)
    totals = np.zeros(1, np.int64)
    earlier()
    for _ in range(CALLS):
        add(totals, 1)
    assert totals.tolist() == [CALLS]
    assert (len(earlier.signatures), len(add.signatures)) == (1, 1)


def test_kernel_on_disk_is_loaded_for_the_smallest_call(kernel, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    built, later = numba.njit(add_ones), kernel(add_ones)
    for dispatcher in (built, later):
        cache_on_disk(dispatcher, add_ones)
        dispatcher(np.zeros(1, np.int64), 1)
    assert len(later.stats.cache_hits) == 1


@pytest.mark.parametrize(
    ("function", "values", "answer"),
    [
        (lambda kw: kw[0] * kw[1], np.array([100_000, 100_000], np.int32), 10**10),
        (lambda kw: kw[0] + 2**40, np.array([1], np.int32), 2**40 + 1),
        (lambda mw: float(mw[0]) / float(mw[1]), np.array([1.0, 0.0]), np.inf),
    ],
)
def test_arithmetic_that_python_does_otherwise_is_left_to_compiled_code(kernel, function, values, answer):
    assert kernel(function)(values) == answer


def test_hash_wraps_without_a_warning_or_a_compile(kernel):
    doubled = kernel(lambda bits: bits[0] * np.uint64(2))
    assert doubled(np.array([2**63 + 1], np.uint64)) == 2
    assert doubled.signatures == []


class Overlapping(NamedTuple):
    written: np.ndarray
    read: np.ndarray


def test_arrays_that_share_memory_still_do(kernel):
    @kernel
    def count_up(arrays):
        for row in range(len(arrays.written)):
            arrays.written[row] = arrays.read[row] + 1

    values = np.zeros(4)
    read = values[:-1]
    read.flags.writeable = False
    count_up(Overlapping(written=values[1:], read=read))
    assert (values.tolist(), count_up.signatures) == ([0, 1, 2, 3], [])


def test_what_another_thread_writes_meanwhile_is_kept(kernel):
    shared = np.array([0.0, np.nan])

    @kernel
    def fill_first(values):
        values[0] = -0.0
        shared[1] = 7  # as another thread would, behind the kernel's back

    fill_first(shared)
    assert repr(shared.tolist()) == "[-0.0, 7.0]"


def test_threads_that_share_an_array_lose_nothing_as_the_allowance_runs_out(kernel):
    @kernel
    def add_to_row(totals, row):
        for _ in range(300):
            totals[row] += 1

    totals = np.zeros(10 * CALLS, np.int64)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda row: add_to_row(totals, row), range(len(totals))))
    assert set(totals) == {300}
    assert len(add_to_row.signatures) == 1


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of forking a process that has threads
def test_forked_child_compiles_without_its_parent(kernel):
    add = kernel(add_ones)
    add(np.zeros(1, np.int64), 1)
    child = multiprocessing.get_context("fork").Process(target=add, args=(np.zeros(1, np.int64), 10**9))
    child.start()
    child.join()
    assert child.exitcode == 0
    assert add(np.zeros(1, np.int64), 2) == (2, True)
    assert add.signatures == []


def test_debugger_and_numpys_settings_are_left_as_they_were(kernel):
    def debugger(*_):
        return None

    earlier = sys.gettrace()
    sys.settrace(debugger)
    try:
        with np.errstate(all="raise"):
            assert kernel(lambda mw: mw[0] / mw[1])(np.array([1.0, 0.0])) == np.inf
            assert set(np.geterr().values()) == {"raise"}
        assert sys.gettrace() is debugger
    finally:
        sys.settrace(earlier)
