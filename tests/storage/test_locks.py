"""Writers take turns, whichever locks their file system has."""

import errno
import os
import stat
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import pytest
from filelock import FileLock

from fastsettle.storage.locks import LOCK_FILE, locked

fcntl = pytest.importorskip("fcntl")


def is_folder(descriptor):
    return stat.S_ISDIR(os.fstat(descriptor).st_mode)


def unsupported():
    raise OSError(errno.ENOLCK, "No locks available")


@contextmanager
def folder_lock(folder):
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@pytest.mark.parametrize(
    ("of_folders", "of_files"),
    [(lambda: None, None), (unsupported, None), (None, unsupported), (unsupported, unsupported)],
    ids=["folder locks stay on each machine", "no folder locks", "no file locks", "no locks"],
)
def test_writers_take_turns_and_leave_no_file(tmp_path, monkeypatch, of_folders, of_files):
    flock = fcntl.flock

    def imitated(descriptor, operation):
        instead = of_folders if is_folder(descriptor) else of_files
        return instead() if instead else flock(descriptor, operation)

    def count(_):
        with locked(tmp_path):
            before = counts[-1]
            time.sleep(0.005)
            counts.append(before + 1)

    counts = [0]
    monkeypatch.setattr(fcntl, "flock", imitated)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(24)))
    assert counts == list(range(25))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("earlier_lock", [folder_lock, lambda folder: FileLock(folder / LOCK_FILE)])
def test_a_writer_waits_for_either_lock_of_the_first_release(tmp_path, earlier_lock):
    def write():
        with locked(tmp_path):
            return "written"

    with ThreadPoolExecutor(1) as pool:
        with earlier_lock(tmp_path):
            writer = pool.submit(write)
            assert not wait([writer], timeout=0.3).done
        assert writer.result() == "written"
