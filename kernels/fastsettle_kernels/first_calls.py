"""Chooses between plain Python and the compiler, for a call that has no compiled code in memory or on disk.

Compiling a job's kernels takes many seconds, and a small case needs a fraction of one as plain Python. So a process
starts with an allowance of lines. Once that is spent, or a call is large, the process compiles from then on.

Numba asks here only when it has no code for the arguments' types, so a call of compiled code pays nothing. No lock is
held, so a fork can leave none locked.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from fastsettle_kernels.cache import is_on_disk
from fastsettle_kernels.interpreting import Allowance, UnfinishedError, arrays_in, interpret

PLAIN_LINES = 2_000_000  # about a second; a real day of ancillary services takes 1,250,000
LINES_PER_CALL = 1000  # about what it costs to find the arguments' types and to copy them
MAX_PLAIN_BYTES = 2**23  # of one call's arrays; more are not worth copying for a try


class Version(NamedTuple):
    """One kernel, for one set of argument types. Each is compiled and cached by itself."""

    kernel: Any  # Numba's dispatcher
    signature: tuple[Any, ...]


@dataclass
class FirstCalls:
    """What a process may still run as plain Python, and what it has run so."""

    allowance: Allowance
    put_off: set[Version] = field(default_factory=set)

    def code_for(self, kernel: Any, compile_for: Callable[..., Any], *arguments: Any) -> Any:
        """The function that is to make this call. `compile_for` is Numba's own answer, which loads or compiles."""
        try:
            version = Version(kernel, tuple(map(kernel.typeof_pyval, arguments)))
        except Exception:  # the name is private to Numba
            return compile_for(*arguments)
        if is_on_disk(*version):
            return compile_for(*arguments)
        return partial(self._call, version, compile_for)

    def _call(self, version: Version, compile_for: Callable[..., Any], *arguments: Any) -> Any:
        self.allowance.lines -= LINES_PER_CALL
        if self.allowance.lines > 0 and sum(array.nbytes for array in arrays_in(arguments)) <= MAX_PLAIN_BYTES:
            with suppress(UnfinishedError):
                answer = interpret(version.kernel.py_func, arguments, self.allowance)
                self.put_off.add(version)
                return answer
        self.stop_interpreting()
        return compile_for(*arguments)(*arguments)

    def stop_interpreting(self) -> None:
        """Compile from now on, beginning with what was put off. Else each later run of the job would start slowly."""
        self.allowance.lines = float("-inf")
        while True:
            try:
                version = self.put_off.pop()
            except KeyError:  # asking first would not do, since another thread may take the last
                return
            version.kernel.compile(version.signature)


FIRST_CALLS = FirstCalls(Allowance(PLAIN_LINES))


def interpret_at_first(kernel: Any, first_calls: FirstCalls = FIRST_CALLS) -> None:
    """Let a kernel start as plain Python, if this Numba allows it."""
    with suppress(AttributeError):
        kernel._compile_for_args = partial(first_calls.code_for, kernel, kernel._compile_for_args)
