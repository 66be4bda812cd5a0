import time

import numpy as np
import polars as pl
import pytest

from fastsettle.support import memory
from fastsettle.tables.arrow import money

ROWS = 300_000


@pytest.fixture(autouse=True)
def pool(monkeypatch):
    monkeypatch.setattr(memory, "_POOL", memory._BlockPool())
    return memory._POOL


def test_freed_memory_serves_the_next_array():
    address = memory.new_array(ROWS).ctypes.data
    assert address % memory.HUGE_PAGE_BYTES == 0
    assert memory.new_array((2, ROWS // 2 + 1), np.int64).ctypes.data == address


@pytest.mark.parametrize("hold", [lambda values: values[5:], pl.Series, money], ids=["view", "series", "decimal"])
def test_memory_is_not_lent_again_while_anything_uses_it(hold):
    values = memory.new_array(ROWS, np.int64)
    values[:] = 100
    held = hold(values)
    before = held.sum()
    del values
    others = [memory.new_array(rows, np.int64) for rows in (ROWS, ROWS, 2 * ROWS)]
    for other in others:
        other[:] = 0
    assert held.sum() == before > 0


def test_memory_goes_back_to_the_system_after_the_last_call(pool, monkeypatch):
    monkeypatch.setattr(memory, "KEPT_SECONDS", 0.2)
    kept = memory.new_array(ROWS)
    memory.new_array(ROWS)
    deadline = time.monotonic() + 30
    while pool.open_until and time.monotonic() < deadline:
        time.sleep(0.05)
    del kept
    assert not any(pool.blocks.values())
