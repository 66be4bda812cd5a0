import csv
import json
import os
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import fastsettle as fs
from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.result import run_of
from fastsettle.storage import held_files, workbook
from fastsettle.storage.run import Run
from fastsettle.tables.schema import HOUR_TYPE

pytestmark = pytest.mark.filterwarnings("error")
PLACES = [("out", "parquet"), ("out", "csv"), ("out", "xlsx"), ("out.xlsx", "xlsx")]
RUN = Run(
    fs.ErsRules(seed=7, changes={"2022-12-01": {"annual_limit": 75e6}}),
    lambda: {"offers": "abc"},
    InputsUsed({"offers": ("hour", "mw")}),
)
MONEY = pl.Decimal(38, 2)
STATEMENT = pl.DataFrame({"qse": ["=1+1", "<script>"], "net": pl.Series([Decimal("-12.34"), None], dtype=MONEY)})
EVERY_TYPE = pl.DataFrame(
    {
        "hour": pl.Series([datetime(2024, 11, 3, hour, tzinfo=UTC) for hour in (6, 7, 8)]).cast(HOUR_TYPE),
        "naive": pl.Series([datetime(2025, 1, 1, 0, 0, 0, 5), None, datetime(2025, 1, 1)], dtype=pl.Datetime("ns")),
        "day": [date(2025, 1, 30), None, date(1899, 1, 1)],
        "time": [time(1, 2, 3, 4), None, time(0)],
        "span": [timedelta(hours=-1), None, timedelta(0)],
        "status": pl.Series(["won", None, "-"], dtype=pl.Enum(["won", "lost", "-"])),
        "kind": pl.Series(["007", "1.10", "NA"], dtype=pl.Categorical),
        "=text ": ["", None, "<r>&</r>"],
        "money": pl.Series([Decimal("-999999999999.99"), Decimal("0.10"), Decimal("1" * 30)], dtype=MONEY),
        "real": [0.1 + 0.2, float("nan"), float("-inf")],
        "narrow": pl.Series([1.13, 1e-20, 1e20], dtype=pl.Float32),
        "whole": [2**63 - 1, None, -(10**15) + 1],
        "small": pl.Series([0, 1, 255], dtype=pl.UInt8),
        "flag": [True, False, None],
        "bytes": [b"\x00\x12", None, b"\xff"],
        "nothing": [None] * 3,
    }
)


def result(**tables):
    return fs.Result({"statement": STATEMENT, **tables}, RUN)


def assert_same(stored, written):
    assert (stored.tables, stored.rules) == (written.tables, written.rules)
    for table in written.tables:
        assert_frame_equal(stored.table(table), written.table(table), check_exact=True)


@pytest.mark.parametrize(("name", "form"), PLACES)
def test_every_type_and_value_reads_back_from_every_format(tmp_path, name, form):
    written = result(awards=EVERY_TYPE, empty=EVERY_TYPE.clear())
    written.write(tmp_path / name, form)
    stored = fs.load_result(tmp_path / name)
    assert_same(stored, written)
    assert run_of(stored).fingerprints() == {"offers": "abc"}


@settings(max_examples=12)
@given(st.lists(st.tuples(st.text("=+-@' \t\r\n\"\x01,_x0D<>é😀", max_size=8), st.floats()), min_size=20, max_size=20))
def test_any_text_and_any_float_reads_back(tmp_path_factory, rows):
    written, folder = result(awards=pl.DataFrame([*rows, ("_x000D_", 0.0)], orient="row")), tmp_path_factory.mktemp("r")
    for form in "csv", "xlsx":
        written.write(folder, form)
        assert_same(fs.load_result(folder), written)


def test_a_name_like_a_formula_stays_text_and_an_amount_stays_a_number(tmp_path):
    result().write(tmp_path, "csv")
    assert list(csv.reader((tmp_path / "statement.csv").read_text().splitlines()))[1] == ["'=1+1", "-12.34"]
    result().write(tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["statement"]
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [("=1+1", "s"), (-12.34, "n")]
    assert (sheet["B2"].number_format, sheet.freeze_panes) == ("#,##0.00;[Red]-#,##0.00", "A2")


def test_run_json_records_the_run(tmp_path):
    result().write(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert [record[key] for key in ("format_version", "library_version", "market", "seed")] == [
        1,
        fs.__version__,
        "ers",
        7,
    ]
    assert record["rules"]["changes"] == {"2022-12-01": {"annual_limit": 75e6}}


def test_a_newer_format_is_neither_read_nor_replaced(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 2, "files": []}))
    for job in fs.load_result, result().write:
        with pytest.raises(fs.InputError, match="format 2, which is newer"):
            job(tmp_path)


@pytest.mark.parametrize(("name", "form"), PLACES)
def test_an_open_result_is_not_changed_by_a_later_write(tmp_path, name, form):
    result().write(tmp_path / name, form)
    old = fs.load_result(tmp_path / name)
    result(statement=STATEMENT.reverse()).write(tmp_path / name, form)
    assert_same(old, result())


def test_only_our_own_files_are_removed(tmp_path):
    (tmp_path / "awards.csv").write_text("theirs")
    result(awards=STATEMENT).write(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    (outside := tmp_path.with_suffix(".txt")).write_text("theirs")
    (tmp_path / "run.json").write_text(json.dumps(record | {"files": [*record["files"], f"../{outside.name}"]}))
    result().write(tmp_path, "csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["awards.csv", "run.json", "statement.csv"]
    assert (tmp_path / "awards.csv").read_text() == outside.read_text() == "theirs"


@pytest.mark.parametrize(
    ("theirs", "name"),
    [("statement.parquet", "."), ("run.json", "."), ("case.toml", "."), ("a.xlsx", "a.xlsx"), ("a", "a"), ("a", "a/b")],
)
def test_someone_elses_file_is_never_replaced(tmp_path, theirs, name):
    (tmp_path / theirs).write_text("{}")
    with pytest.raises(fs.InputError):
        result().write(tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(theirs, "{}")]


@pytest.mark.parametrize(
    ("form", "file", "content"),
    [
        ("parquet", "run.json", b"[1"),
        ("parquet", "run.json", b'{"format_version": 1}'),
        ("parquet", "statement.parquet", b"PAR1"),
        ("parquet", "statement.parquet", None),
        ("csv", "statement.csv", b""),
        ("csv", "statement.csv", b"qse,net\nA,1\n"),
        ("csv", "statement.csv", b"qse,net\nA,1\nB,x\n"),
        ("csv", "statement.csv", b"qse\nA\nB\n"),
        ("xlsx", "result.xlsx", b"PK"),
    ],
)
def test_a_damaged_result_is_refused_by_file(tmp_path, form, file, content):
    result().write(tmp_path, form)
    (tmp_path / file).unlink()
    if content is not None:
        (tmp_path / file).write_bytes(content)
    with pytest.raises(fs.InputError, match=file):
        fs.load_result(tmp_path).table("statement")


def test_what_a_format_cannot_hold_is_refused(tmp_path, monkeypatch):
    with pytest.raises(fs.InputError, match="only Parquet can store"):
        result(awards=pl.DataFrame({"tags": [[1]]})).write(tmp_path, "csv")
    with pytest.raises(fs.InputError, match="too long for a cell"):
        result(awards=pl.DataFrame({"note": "x" * 40_000})).write(tmp_path, "xlsx")
    with pytest.raises(fs.InputError, match="Did you mean 'xlsx'"):
        result().write(tmp_path, "xls")
    monkeypatch.setattr(workbook, "MAX_ROWS", 1)
    with pytest.raises(fs.InputError, match="statement has 2 rows, and a sheet holds 1"):
        result().write(tmp_path, "xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("form", "file"), [("parquet", "awards.parquet"), ("csv", "awards.csv"), ("xlsx", "result.xlsx")]
)
@pytest.mark.skipif(sys.platform == "win32", reason="Windows reads each file at once")
def test_a_file_that_is_cut_short_while_its_result_is_open_is_refused(tmp_path, monkeypatch, capfd, form, file):
    monkeypatch.setattr(held_files, "LARGE_BYTES", 0)  # so that the file is held, however many others are
    result(awards=pl.DataFrame({"row": range(2000)})).write(tmp_path, form)
    stored = fs.load_result(tmp_path)
    (tmp_path / file).write_text("row\n")
    with pytest.raises(fs.InputError, match=f"{file} has been changed"):
        stored.table("awards")
    assert capfd.readouterr().err == ""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reads each file at once")
def test_an_amount_that_is_edited_in_place_while_its_result_is_open_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(held_files, "LARGE_BYTES", 0)
    result().write(tmp_path, "csv")
    file = tmp_path / "statement.csv"
    os.utime(file, (0, 0))
    stored = fs.load_result(tmp_path)
    file.write_bytes(file.read_bytes().replace(b"12.34", b"92.34"))
    with pytest.raises(fs.InputError, match=r"statement\.csv has been changed"):
        stored.scan("statement")


@pytest.mark.parametrize("large_bytes", [0, held_files.LARGE_BYTES])
@pytest.mark.parametrize(("name", "form"), PLACES)
def test_more_results_than_descriptors_stay_open_and_as_they_were(tmp_path, monkeypatch, name, form, large_bytes):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(held_files, "LARGE_BYTES", large_bytes)
    result().write(tmp_path / name, form)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    few = max(map(int, os.listdir("/dev/fd"))) + 40  # noqa: PTH208
    resource.setrlimit(resource.RLIMIT_NOFILE, (few, limits[1]))
    try:
        scans = [fs.load_result(tmp_path / name).scan("statement") for _ in range(few)]
        result(statement=STATEMENT.reverse()).write(tmp_path / name, form)
        assert_frame_equal(scans[0].collect(), STATEMENT)
        assert_frame_equal(scans[-1].collect(), STATEMENT)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_csv_is_written_by_a_polars_that_cannot_collect_in_batches(tmp_path, monkeypatch):
    monkeypatch.delattr(pl.LazyFrame, "collect_batches")
    result().write(tmp_path, "csv")
    assert_same(fs.load_result(tmp_path), result())
