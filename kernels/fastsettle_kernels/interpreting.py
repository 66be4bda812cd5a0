"""Runs one call of a kernel as plain Python, with the outcome of the compiled code or with none.

The size of a kernel's arguments does not tell how long it will loop. So its lines are counted as it runs, and it is
stopped when they run out. It works on copies of its arrays, so a call that is stopped has changed nothing, and the
compiled code can make it again from the start.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray

Array = NDArray[Any]


class UnfinishedError(Exception):
    """Plain Python gave up on a call, and has left its arguments as they were."""


@dataclass
class Allowance:
    """How many more lines of kernels may run. Threads share it without a lock: a lost count changes no answer."""

    lines: float


def interpret(function: Callable[..., Any], arguments: tuple[Any, ...], allowance: Allowance) -> Any:
    """Do as the compiled `function(*arguments)` does, or raise UnfinishedError."""
    originals = {id(array): array for array in arrays_in(arguments) if array.size}
    copies = _copies(originals)
    at_start = {key: copy.copy() for key, copy in copies.items() if copy.flags.writeable}
    copied_arguments = _replaced(arguments, lambda value: copies.get(id(value), value))
    try:
        with np.errstate(all="ignore", over="call", call=_on_overflow), _lines_counted(function, allowance):
            answer = function(*copied_arguments)
    except Exception as error:  # where Python raises, as for int(nan), compiled code may well go on
        raise UnfinishedError(f"{function.__name__}: {error}") from error
    for key, old in at_start.items():
        # Other threads may be filling other parts of the same array, so only what changed is written.
        np.copyto(originals[key], copies[key], where=_bits(copies[key]) != _bits(old))
    return _replaced(answer, lambda value: value.item() if isinstance(value, np.generic) else value)


def arrays_in(value: object) -> Iterator[Array]:
    """The arrays among some arguments, at any depth of tuples."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for member in value:
            yield from arrays_in(member)


def _replaced(value: Any, replace: Callable[[Any], Any]) -> Any:
    """The same tuples and named tuples, with each thing in them replaced."""
    if not isinstance(value, tuple):
        return replace(value)
    members = [_replaced(member, replace) for member in value]
    return type(value)(*members) if hasattr(value, "_fields") else tuple(members)


def _copies(arrays: dict[int, Array]) -> dict[int, Array]:
    """A copy of each array. Copies share memory just as the arrays do, since a kernel may rely on that."""
    copies = {}
    for low, high, keys in _stretches(arrays):
        memory = np.empty(high - low, np.uint8)
        for key in keys:
            array = arrays[key]
            copy: Array = np.ndarray(array.shape, array.dtype, memory, array.ctypes.data - low, array.strides)
            copy[...] = array
            copy.flags.writeable = array.flags.writeable
            copies[key] = copy
    return copies


def _stretches(arrays: dict[int, Array]) -> list[tuple[int, int, list[int]]]:
    """Each stretch of memory that overlapping arrays cover: where it starts, where it stops, and their keys."""
    stretches: list[tuple[int, int, list[int]]] = []
    for (low, high), key in sorted((byte_bounds(array), key) for key, array in arrays.items()):
        if stretches and low < stretches[-1][1]:
            earlier_low, earlier_high, earlier_keys = stretches.pop()
            stretches.append((earlier_low, max(high, earlier_high), [*earlier_keys, key]))
        else:
            stretches.append((low, high, [key]))
    return stretches


def _bits(array: Array) -> Array:
    """The values as integers, among which NaN equals itself and -0.0 differs from 0.0."""
    return array.view(f"u{array.itemsize}")


def _on_overflow(*_: object) -> None:
    """Give up, since NumPy wraps a sum of 32-bit numbers that Numba would have widened to 64 bits.

    Hashes and remainders wrap on purpose, and alike in both. They do it in uint64. NumPy does not tell which type has
    overflowed, so a function that names that one may go on.
    """
    culprit = sys._getframe(1).f_code
    if "uint64" not in culprit.co_names:
        raise OverflowError(f"a number has overflowed in {culprit.co_name}")


@contextmanager
def _lines_counted(function: Callable[..., Any], allowance: Allowance) -> Iterator[None]:
    """Take each line that this thread runs of a kernel from the allowance, and raise when that is spent."""

    def on_line(frame: FrameType, event: str, argument: object) -> Any:
        allowance.lines -= 1
        if allowance.lines < 0:
            raise TimeoutError("it has run for too long")
        return on_line

    def on_call(frame: FrameType, event: str, argument: object) -> Any:
        module = frame.f_globals.get("__name__", "")
        is_kernel_code = module == function.__module__ or module.startswith("fastsettle_kernels.")
        return on_line if is_kernel_code and module != __name__ else None

    debugger = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(debugger)
