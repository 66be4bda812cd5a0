"""Numba's disk cache, mended in four ways.

An entry goes stale when any kernel module that its function imports changes, and not only its own file. Each entry is
one file that is named for its content, so processes that compile at once cannot mix up a shared index. A cache that
cannot be read or written is only a miss. And entries that were built ahead serve a user who may not write beside them.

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


def is_on_disk(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Whether a kernel has an entry for these argument types. Unlike loading it, this does not set up the compiler."""
    try:
        return bool(dispatcher._cache.holds(signature, dispatcher.targetctx.codegen()))
    except Exception:
        return False


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel, whose entries go stale with any kernel module that it imports."""

    _cache_file: Any
    _impl_class: type

    def __init__(self, function: Callable[..., Any]) -> None:
        file = function.__code__.co_filename
        other_folders = []
        with suppress(Exception):
            first_choice = _first_choice_of_folder()
            other_folders.append(first_choice(function, file).get_cache_path())
            self._impl_class = _with_last_resort(self._impl_class, first_choice)
        super().__init__(function)
        if not isinstance(self._cache_file, IndexDataCacheFile):
            raise TypeError("Numba would go on using its own entries, which outlive a change to a helper")
        self._cache_file = _Entries([self._cache_path, *other_folders], function, _stamp(Path(file)))

    def holds(self, signature: tuple[Any, ...], codegen: object) -> bool:
        return self._cache_file.find(self._index_key(signature, codegen)) is not None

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

    def __init__(self, folders: list[str], function: Callable[..., Any], stamp: str) -> None:
        """Entries are read from any of the folders, and written to the first."""
        self._folders = folders
        self._family = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        super().__init__(folders[0], self._family, stamp)

    def find(self, key: object) -> Path | None:
        name = self._name(key)
        for folder in self._folders:
            with suppress(OSError):
                return Path(folder, name).resolve(strict=True)
        return None

    def load(self, key: object) -> object:
        entry = self.find(key)
        try:
            return None if entry is None else self._load_data(entry)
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
def _first_choice_of_folder() -> type:
    """Numba's locator of NUMBA_CACHE_DIR, or else of the folder beside the source, whether or not it is writable."""
    from numba.core.caching import InTreeCacheLocator, UserProvidedCacheLocator

    locator = UserProvidedCacheLocator if numba.config.CACHE_DIR else InTreeCacheLocator
    return type("AnyFolder", (locator,), {"ensure_cache_path": lambda _: None})


@cache
def _with_last_resort(implementation: Any, locator: type) -> type:
    """Numba refuses to have a cache where no folder is writable. With this, it takes one that it can only read."""
    return type("LastResort", (implementation,), {"_locator_classes": [*implementation._locator_classes, locator]})


@cache
def _stamp(file: Path) -> str:
    """A digest of a module and, in turn, of the kernel modules that it imports."""
    source = file.read_bytes()
    module_names = [name.decode() for name in _IMPORT.findall(source)]
    imported_files = [_PACKAGE.joinpath(*name.split(".")).with_suffix(".py") for name in module_names]
    return _digest(source + "".join(map(_stamp, imported_files)).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
