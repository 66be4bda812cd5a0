"""Writes a file, or a set of files in a folder, whole or not at all.

A set is written into a hidden folder. Renaming that folder is the one step that commits it; its files then move into
place, and whoever next opens the folder finishes a move that a kill cut short. A move that the system refuses, as
Windows does for an open file, is taken back.
"""

import json
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import polars as pl

from fastsettle.errors import InputError, listing
from fastsettle.storage.in_use import patiently, refuse_if_in_use, replacing
from fastsettle.storage.locks import locked

_STAGED = ".fastsettle-staged"  # the folder of new files, while they are written
_COMMITTED = ".fastsettle-committed"  # the same folder, while its files move into place
_OBSOLETE = ".fastsettle-obsolete"  # a file in it, which lists the earlier files that have no successor
_REPLACED = ".fastsettle-replaced"  # the folder that keeps the earlier files, until all the new ones are in place


class _Move(NamedTuple):
    source: Path
    target: Path


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. It takes the place of `path` if the block ends well."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    path = path.resolve()  # write through a link, not over it
    refuse_if_in_use([path])
    staged = path.with_name(f".{path.stem[:100]}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    with made_folder(path.parent), as_os_errors():
        try:
            yield staged
            sync(staged)
            if path.exists():
                shutil.copymode(path, staged)
            with replacing(path):
                patiently(partial(staged.replace, path))
            sync(path.parent)
        finally:
            staged.unlink(missing_ok=True)


@contextmanager
def new_files(folder: Path, owned: Callable[[], Collection[str]]) -> Iterator[Path]:
    """Yield a temporary folder to write to. If the block ends well, its files replace those of the earlier write.

    `owned` lists the files of that write, relative to `folder`, and is called once the folder is locked. No other file
    is touched.
    """
    staged = folder / _STAGED
    with made_folder(folder), locked(folder), as_os_errors():
        _move_into_place(folder)
        earlier_files = {name for name in owned() if _lies_within(folder, name)}
        refuse_if_in_use(folder / name for name in sorted(earlier_files))  # before the work, which may be long
        shutil.rmtree(staged, ignore_errors=True)
        staged.mkdir()
        try:
            yield staged
            names = files_in(staged)
            _refuse_to_overwrite(folder, [name for name in names if name not in earlier_files])
            (staged / _OBSOLETE).write_text(json.dumps(sorted(earlier_files.difference(names))), encoding="utf-8")
            for path in [*staged.rglob("*"), staged]:
                sync(path)
            refuse_if_in_use(folder / name for name in sorted(earlier_files))
            patiently(partial(staged.rename, folder / _COMMITTED))
        finally:
            shutil.rmtree(staged, ignore_errors=True)
        sync(folder)
        _move_or_take_back(folder)


def commit_folder(staged: Path, target: Path) -> None:
    """Give a finished folder of files its name, for good. Raises FileExistsError if another has that name."""
    for path in [*staged.iterdir(), staged]:
        sync(path)
    try:
        patiently(partial(staged.rename, target))
    except OSError:
        if target.exists():
            raise FileExistsError(target) from None
        raise
    sync(target.parent)


def is_moving(folder: Path) -> bool:
    """Whether a committed write has yet to move all its files into place."""
    return (folder / _COMMITTED).is_dir()


def finish_moving(folder: Path) -> None:
    """Finish a committed write that a kill cut short, or wait for one that is under way."""
    if is_moving(folder):
        with locked(folder):
            _move_into_place(folder)


def files_in(folder: Path) -> list[str]:
    """The files in a folder and its subfolders, as sorted paths relative to it."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _move_or_take_back(folder: Path) -> None:
    """Move the committed files into place. If one cannot be replaced, put the earlier set back."""
    moves: list[_Move] = []
    try:
        _move_files(folder, moves)
    except OSError:
        with suppress(OSError):
            _take_back(folder, moves)
        raise
    _clear_up(folder)


def _take_back(folder: Path, moves: list[_Move]) -> None:
    """Undo the moves, and then the commit.

    The write stays committed until the last step, so that after a kill the next to open the folder can finish it.
    """
    for move in reversed(moves):
        move.source.parent.mkdir(parents=True, exist_ok=True)
        patiently(partial(move.target.replace, move.source))
    sync(folder)
    patiently(partial((folder / _COMMITTED).rename, folder / _STAGED))
    for name in (_STAGED, _REPLACED):
        shutil.rmtree(folder / name, ignore_errors=True)
    for move in moves:
        _remove_if_empty(move.target.parent, folder)


def _move_into_place(folder: Path) -> None:
    """Finish a committed write. This is safe to do again from any point."""
    if is_moving(folder):
        _move_files(folder, [])
        _clear_up(folder)


def _move_files(folder: Path, moves: list[_Move]) -> None:
    """Move the obsolete files out, and the committed ones in.

    Each step is added to `moves`, and each earlier file is kept aside, so that all can be undone.
    """
    committed = folder / _COMMITTED
    aside = folder / _REPLACED
    aside.mkdir(exist_ok=True)
    obsolete_list = committed / _OBSOLETE
    obsolete = json.loads(obsolete_list.read_text(encoding="utf-8")) if obsolete_list.exists() else []
    for name in obsolete:
        path = folder / name
        if _lies_within(folder, name) and os.path.lexists(path) and not path.is_dir():
            with replacing(path):
                moves.append(_move(path, aside / uuid.uuid4().hex))
            _remove_if_empty(path.parent, folder)
    for name in files_in(committed):
        if name != _OBSOLETE:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(folder / name):
                _replace(committed / name, folder / name, aside / uuid.uuid4().hex, moves)
    sync(folder)


def _replace(new: Path, path: Path, kept: Path, moves: list[_Move]) -> None:
    """Move `new` to `path`, and keep the earlier file as `kept`. With a hard link, `path` is never missing."""
    if not path.is_file():
        moves.append(_move(new, path))
        return
    try:
        os.link(path, kept)
    except OSError:  # this file system has no hard links
        moves.append(_move(path, kept))
        moves.append(_move(new, path))
    else:
        moves += [_Move(source=path, target=kept), _move(new, path)]


def _move(source: Path, target: Path) -> _Move:
    patiently(partial(source.replace, target))
    return _Move(source, target)


def _clear_up(folder: Path) -> None:
    shutil.rmtree(folder / _REPLACED, ignore_errors=True)
    patiently(partial(shutil.rmtree, folder / _COMMITTED))


def _remove_if_empty(inner: Path, folder: Path) -> None:
    if inner != folder:
        with suppress(OSError):
            inner.rmdir()


def _lies_within(folder: Path, name: str) -> bool:
    """Whether a recorded name is that of a file inside the folder. An edited record must not remove any other."""
    if PurePosixPath(name).name in {"", ".."}:
        return False
    return (folder / name).parent.resolve().is_relative_to(folder.resolve())


def _refuse_to_overwrite(folder: Path, names: Collection[str]) -> None:
    taken = [name for name in names if os.path.lexists(folder / name)]
    subfolders = {name.partition("/")[0] for name in names if "/" in name}
    taken += [name for name in sorted(subfolders) if (folder / name).is_file()]
    if taken:
        raise InputError(
            f"{folder} already holds {listing(taken)}, which this write would replace but did not make. "
            "Choose another folder, or move what is in the way."
        )


@contextmanager
def made_folder(path: Path) -> Iterator[None]:
    """Make a folder, and take it away again if nothing comes of it."""
    made = [folder for folder in (path, *path.parents) if not folder.exists()]
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"Cannot make the folder {path}: a file is in the way.") from None
    try:
        yield
    except BaseException:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
        raise


@contextmanager
def as_os_errors() -> Iterator[None]:
    """Raise a full disk as an OSError, where Polars reports it as an error of its own."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        if "thrift: transport error" in str(error):  # all that it says when a page's header finds no room
            raise OSError("A Parquet file could not be written. The disk may be full.") from error
        if "os error" not in str(error):
            raise
        raise OSError(str(error).partition("\n")[0]) from error


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    if path.is_file():
        with patiently(partial(path.open, "rb+")) as file:
            _flush(file.fileno())
    elif sys.platform != "win32":
        handle = os.open(path, os.O_RDONLY)
        with suppress(OSError):  # some file systems cannot sync a folder
            _flush(handle)
        os.close(handle)


def _flush(descriptor: int) -> None:
    """Flush a file to the disk. On macOS, fsync stops at the drive's own cache, which a power cut empties."""
    if sys.platform != "win32":
        import fcntl

        if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
            with suppress(OSError):  # not every file system has it
                fcntl.fcntl(descriptor, full_sync)
                return
    os.fsync(descriptor)
