"""The Numba options, in one place.

Kernels are serial and release the GIL, so the caller's threads run them side by side. They allocate nothing: with
Numba's reference counting off, a slice or a call costs no atomic operation.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from fastsettle_kernels.cache import cache_on_disk
from fastsettle_kernels.first_calls import interpret_at_first

F = TypeVar("F", bound=Callable[..., Any])

_PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}  # for speed alone


def _known_private_options() -> dict[str, bool]:
    """Numba refuses to compile with an option that it does not know."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in _PRIVATE_OPTIONS.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS = {"error_model": "numpy", **_known_private_options()}
INLINED_OPTIONS = {"forceinline": True, **_OPTIONS}


def kernel(function: F) -> F:
    """An entry point for Python. It is compiled once there is work enough, and cached where some folder is writable."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # as in compiled code, hashes wrap and 1 / 0 is infinite
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    cache_on_disk(dispatcher, function)
    interpret_at_first(dispatcher)
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """A function that kernels call. It stays plain Python for any other caller."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """A helper that runs once for each row, where a call would cost more than the work."""
    return cast(F, register_jitable(**INLINED_OPTIONS)(function))
