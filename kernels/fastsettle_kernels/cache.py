"""Numba's disk cache, mended in three ways.

An entry goes stale when any kernel module that its function imports changes, and not only its own file. Each entry is
one file that is named for its content, so processes that compile at once cannot mix up a shared index. And a cache
that cannot be read or written is only a miss.

All of this rests on Numba's private names. Where one is gone or has changed, kernels are compiled in each process.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

try:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
except ImportError:
    FunctionCache = IndexDataCacheFile = object  # no KernelCache can then be made

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from fastsettle_kernels\.([\w.]+) import", re.MULTILINE)


def cache_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Gives a kernel its cache, if some folder is writable and this Numba allows it."""
    with suppress(Exception):
        dispatcher._cache = KernelCache(function)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel, whose entries go stale with any kernel module that it imports."""

    _cache_file: object

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not isinstance(self._cache_file, IndexDataCacheFile):
            raise TypeError("Numba would go on using its own entries, which outlive a change to a helper")
        stamp = _stamp(Path(function.__code__.co_filename))
        self._cache_file = _Entries(self._cache_path, function.__module__, function.__name__, stamp)

    def load_overload(self, *arguments: object, **options: object) -> object:
        try:
            return super().load_overload(*arguments, **options)
        except Exception:  # a missing or damaged entry is compiled again
            return None

    def save_overload(self, *arguments: object, **options: object) -> None:
        with suppress(Exception):
            super().save_overload(*arguments, **options)


class _Entries(IndexDataCacheFile):  # type: ignore[misc]
    """A kernel's compiled versions, each in a file that is named for its source and its argument types."""

    def __init__(self, folder: str, module: str, name: str, stamp: str) -> None:
        self._family = f"{module.rpartition('.')[2]}.{name}"
        super().__init__(folder, self._family, stamp)

    def load(self, key: object) -> object:
        try:
            return self._load_data(self._name(key))
        except OSError:
            return None

    def save(self, key: object, data: object) -> None:
        """Save one version, and delete those that were compiled from an older source."""
        for entry in Path(self._cache_path).glob(f"{self._family}.*.nbc"):
            if self._source_stamp not in entry.name:
                entry.unlink(missing_ok=True)
        self._save_data(self._name(key), data)

    def _name(self, key: object) -> str:
        options = (key, numba.__version__, numba.config.BOUNDSCHECK)
        return f"{self._family}.{self._source_stamp}.{_digest(repr(options).encode())}.nbc"


@cache
def _stamp(file: Path) -> str:
    """A digest of a module and, in turn, of the kernel modules that it imports."""
    source = file.read_bytes()
    module_names = [name.decode() for name in _IMPORT.findall(source)]
    imported_files = [_PACKAGE.joinpath(*name.split(".")).with_suffix(".py") for name in module_names]
    return _digest(source + "".join(map(_stamp, imported_files)).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
