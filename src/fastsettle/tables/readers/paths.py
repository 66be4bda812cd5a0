"""The files on disk that a path, a folder or a glob stands for."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path

from fastsettle.errors import InputError, nearest
from fastsettle.tables.readers.commits import LOG_FOLDERS, Commits
from fastsettle.tables.readers.limits import reading

_LITTER = {"__MACOSX", "_SUCCESS", "_metadata", "_common_metadata", "_temporary", *LOG_FOLDERS}
_LITTER_STARTS = (".", "~$", "_committed_", "_started_")
_LIKENESS = 0.8  # how alike two names must be, from 0 to 1, for one to be suggested in place of the other


def files(path: Path) -> Iterator[tuple[Path, tuple[str, ...]]]:
    """The files that a path or glob names, each with its place below that path, or below the glob's root."""
    commits = Commits()
    with reading(str(path)):
        if path.is_file():
            commits.refuse_unless_current(path)
            yield path, (path.name,)
            return
        root = root_of(path)
        candidates = _walk(path) if path.is_dir() else _globbed(path, root)
        for file in candidates:
            if commits.is_current(file):
                yield file, file.relative_to(root).parts


def root_of(path: Path) -> Path:
    """As much of a path as exists letter for letter. `July [final]` is a pattern only where no folder is so named."""
    return next((place for place in (path, *path.parents) if place.exists()), path)


def not_found(path: Path) -> InputError:
    """The error for a path that does not exist, with a like name from its folder if there is one."""
    guess = nearest(path.name, [neighbour.name for neighbour in path.parent.glob("*")], _LIKENESS)
    hint = f" Did you mean {guess!r}?" if guess else ""
    return InputError(f"There is no file or folder {path}.{hint}")


def is_litter(name: str) -> bool:
    """Hidden files, and what Excel, macOS, Spark and Dask leave beside the data."""
    return name.startswith(_LITTER_STARTS) or name in _LITTER


def _walk(place: Path) -> Iterator[Path]:
    if place.is_dir():
        for entry in _entries(place):
            yield from _walk(entry)
    elif place.is_file() or not place.exists():  # a broken link is refused when it is read
        yield place
    elif not place.is_socket():
        raise InputError(f"{place} is not an ordinary file or folder. Save the table to a file first.")


def _entries(folder: Path) -> list[Path]:
    with reading(str(folder)):
        entries = [entry for entry in sorted(folder.iterdir()) if not is_litter(entry.name)]
        return [entry for entry in entries if not _leads_back(entry)]


def _leads_back(entry: Path) -> bool:
    """Whether it is a link to a folder above it, to follow which would never end."""
    return entry.is_symlink() and entry.is_dir() and entry.parent.resolve().is_relative_to(entry.resolve())


def _globbed(path: Path, root: Path) -> list[Path]:
    matches = sorted(set(_matches(root, path.relative_to(root).parts)), key=str)
    distinct_files = dict.fromkeys(file for match in matches for file in _walk(match))
    if not distinct_files:
        raise not_found(path)
    return list(distinct_files)


def _matches(place: Path, patterns: Sequence[str]) -> Iterator[Path]:
    """The paths below `place` that match a glob, which has one of `patterns` for each level.

    The standard library's glob passes over a folder that it may not read, and takes every bracket for a pattern.
    """
    if not patterns:
        yield place
        return
    if not place.is_dir():
        return
    pattern, *rest = patterns
    if pattern == "**":
        yield from _matches(place, rest)
        for entry in _entries(place):
            yield from _matches(entry, patterns)
    elif "*" not in pattern and "?" not in pattern and (place / pattern).exists():
        yield from _matches(place / pattern, rest)
    else:
        with_plain_brackets = pattern.replace("[", "[[]")
        for entry in _entries(place):
            if fnmatch(entry.name, pattern) or fnmatch(entry.name, with_plain_brackets):
                yield from _matches(entry, rest)
