"""Memory for large arrays. The first write to a fresh page costs more than most kernels do, so there are few of them.

Arrays are aligned to huge pages, which NumPy asks for but does not align to. And while calls follow one another, as
over the months of a history, one call's freed memory serves the next. It goes back to the system soon after the last.
"""

import threading
import time
from collections import defaultdict
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

HUGE_PAGE_BYTES = 2**21
MOST_KEPT_BYTES = 2**28  # of one array
KEPT_SECONDS = 5.0

Block = NDArray[np.uint8]


class _BlockPool:
    """Freed blocks, by size. It takes no lock, since a block comes back whenever its last view is dropped."""

    def __init__(self) -> None:
        self.blocks: defaultdict[int, list[Block]] = defaultdict(list)
        self.open_until = 0.0  # by `time.monotonic`; 0 while the pool keeps nothing
        self._sweeper = threading.Thread()

    def take(self, size_bytes: int) -> Block:
        self.open_until = time.monotonic() + KEPT_SECONDS
        if not self._sweeper.is_alive():
            sweeper = threading.Thread(target=self._empty_when_idle, name="fastsettle-memory", daemon=True)
            self._sweeper = sweeper
            with suppress(RuntimeError):  # the interpreter is shutting down
                sweeper.start()
        try:
            return self.blocks[size_bytes].pop()
        except IndexError:
            return _aligned(size_bytes)

    def give_back(self, block: Block) -> None:
        if self.open_until:
            self.blocks[len(block)].append(block)

    def _empty_when_idle(self) -> None:
        while (seconds := self.open_until - time.monotonic()) > 0:
            time.sleep(seconds)
        self.open_until = 0.0
        self.blocks = defaultdict(list)


class _Loan:
    """The owner of an array's memory, as NumPy sees it. It gives its block back when the last view is dropped."""

    def __init__(self, pool: _BlockPool, size_bytes: int) -> None:
        power_of_two_bytes = 1 << (size_bytes - 1).bit_length()  # untouched pages cost nothing
        self._pool = pool
        self._block = pool.take(power_of_two_bytes)
        self.__array_interface__ = self._block[:size_bytes].__array_interface__

    def __del__(self) -> None:
        with suppress(AttributeError):  # there was no memory to take
            self._pool.give_back(self._block)


_POOL = _BlockPool()


def new_array(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """An array with nothing written to it, as `np.empty` gives. A large one is aligned, and may reuse freed memory."""
    count = prod(shape) if isinstance(shape, tuple) else shape
    size_bytes = int(count) * np.dtype(dtype).itemsize
    if size_bytes < HUGE_PAGE_BYTES // 2:
        return np.empty(shape, dtype)
    block = np.asarray(_Loan(_POOL, size_bytes)) if size_bytes <= MOST_KEPT_BYTES else _aligned(size_bytes)
    return block.view(dtype).reshape(shape)


def _aligned(size_bytes: int) -> Block:
    padded = np.empty(size_bytes + 2 * HUGE_PAGE_BYTES, np.uint8)
    start = -padded.ctypes.data % HUGE_PAGE_BYTES
    return padded[start : start + size_bytes]


def divided(values: NDArray[Any], by: NDArray[Any] | float) -> NDArray[np.float64]:
    quotient: NDArray[np.float64] = np.divide(values, by, out=new_array(len(values)))
    return quotient


def added(values: NDArray[Any], others: NDArray[Any]) -> NDArray[Any]:
    total: NDArray[Any] = np.add(values, others, out=new_array(len(values), values.dtype))
    return total
