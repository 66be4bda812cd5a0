"""Windows, imitated: a file that another program has open cannot be replaced, moved or removed."""

import errno
import os
from pathlib import Path

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.storage import atomic, in_use, results
from fastsettle.storage.run import Run

TABLES = ("amounts", "awards", "statement")


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(in_use, "PAUSES_SECONDS", (0, 0, 0))


def marked(mark):
    return fs.Result(
        dict.fromkeys(TABLES, pl.DataFrame({"mark": [mark]})), Run(fs.ErsRules(seed=mark), dict, InputsUsed({}))
    )


def marks(result):
    return {result.rules.seed, *(result.table(name)["mark"][0] for name in TABLES)}


def everything_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def open_elsewhere(monkeypatch, file, *, denies_writing=False, times=1000, then=lambda: None):
    """Excel denies writing too. Other programs show only once the file is to be moved."""
    refusals = iter(range(times))

    def refusing(function, applies):
        def refuse(*arguments, **options):
            if applies(arguments) and next(refusals, None) is not None:
                then()
                raise PermissionError(errno.EACCES, "Access is denied", str(file))
            return function(*arguments, **options)

        return refuse

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name), lambda paths: str(file) in map(str, paths)))
    if denies_writing:
        monkeypatch.setattr(Path, "open", refusing(Path.open, lambda arguments: arguments[:2] == (file, "rb+")))


def no_links(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("name", ["amounts.csv", "run.json", "statement.csv"])
def test_a_write_that_meets_an_open_file_is_taken_back(tmp_path, monkeypatch, name, form, has_links):
    marked(1).write(tmp_path, "csv")
    before = everything_in(tmp_path)
    with monkeypatch.context() as patch:
        open_elsewhere(patch, tmp_path / name)
        if not has_links:
            patch.setattr(os, "link", no_links)
        with pytest.raises(fs.InputError, match=f"{name}: it is open in another program"):
            marked(2).write(tmp_path, form)
        assert everything_in(tmp_path) == before
        assert marks(fs.load_result(tmp_path)) == {1}
    marked(2).write(tmp_path, form)
    assert marks(fs.load_result(tmp_path)) == {2}


def test_folders_inside_are_taken_back_too(tmp_path, monkeypatch):
    def write(*names):
        with atomic.new_files(tmp_path, lambda: ["old/1", "z"]) as new:
            for name in names:
                (new / name).parent.mkdir(exist_ok=True)
                (new / name).write_text(str(names))

    write("old/1", "z")
    before = everything_in(tmp_path)
    open_elsewhere(monkeypatch, tmp_path / "z")
    with pytest.raises(PermissionError):
        write("new/1", "z")
    assert everything_in(tmp_path) == before


def test_a_file_that_is_open_in_excel_is_found_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("old")
    open_elsewhere(monkeypatch, tmp_path / "a.csv", denies_writing=True)
    for writing in atomic.new_files(tmp_path, lambda: ["a.csv"]), atomic.new_file(tmp_path / "a.csv"):
        with pytest.raises(fs.InputError, match=r"a\.csv: it is open in another program"), writing:
            pytest.fail("the work was started")


def test_an_open_workbook_is_left_as_it_was(tmp_path, monkeypatch):
    marked(1).write(tmp_path / "out.xlsx")
    before = everything_in(tmp_path)
    open_elsewhere(monkeypatch, tmp_path / "out.xlsx")
    with pytest.raises(fs.InputError, match=r"out\.xlsx: it is open in another program"):
        marked(2).write(tmp_path / "out.xlsx")
    assert everything_in(tmp_path) == before


@pytest.mark.parametrize("denies_writing", [True, False])
def test_a_file_that_is_open_for_a_moment_is_waited_for(tmp_path, monkeypatch, denies_writing):
    marked(1).write(tmp_path, "csv")
    open_elsewhere(monkeypatch, tmp_path / "statement.csv", denies_writing=denies_writing, times=2)
    marked(2).write(tmp_path, "csv")
    assert marks(fs.load_result(tmp_path)) == {2}


def test_a_reader_keeps_no_file_of_a_write_that_is_taken_back(tmp_path, monkeypatch):
    marked(1).write(tmp_path, "csv")
    open_folder, opened = results._open_folder, []

    def open_amid_a_write(*arguments):
        monkeypatch.setattr(results, "_open_folder", open_folder)
        open_elsewhere(monkeypatch, tmp_path / "run.json", then=lambda: opened.append(open_folder(*arguments)))
        with pytest.raises(fs.InputError):
            marked(2).write(tmp_path, "csv")
        return opened[0]

    monkeypatch.setattr(results, "_open_folder", open_amid_a_write)
    assert marks(fs.load_result(tmp_path)) == {1}
    assert marks(fs.Result(opened[0].tables, opened[0].run)) == {1, 2}


@pytest.mark.parametrize("is_supported", [True, False])
def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch, is_supported):
    fcntl, calls = pytest.importorskip("fcntl"), []

    def control(_, command):
        calls.append(command)
        if not is_supported:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    with atomic.new_file(tmp_path / "a") as staged:
        staged.touch()
    assert calls == ([51] if is_supported else [51, "fsync"]) * 2  # the file, and then its folder
