"""Which files of a folder, a glob, a list or a zip make up a table."""

import errno
import io
import json
import struct
import zipfile
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest

from fastsettle import InputError, InputWarning
from fastsettle.markets.registry import MARKET_NAMES, get_market
from fastsettle.tables.readers.limits import MAX_CELL_CHARACTERS, reading
from fastsettle.tables.schema import TABLE_NAMES
from tests.tables.reading import CSV, HEADER, ROWS, read, saved, source, workbook, zipped

pytestmark = pytest.mark.filterwarnings("error")
AWARD = {"hour": "2024-07-01 15:00", "service": "rrs", "qse": "A", "resource": "R"}


def parquet(mw):
    data = io.BytesIO()
    pl.DataFrame({**AWARD, "mw": mw}).write_parquet(data)
    return data.getvalue()


def megawatts(data):
    return read(data, "awards", "ancillary")["mw"].to_list()


def commit(folder, version, *actions):
    saved(folder, "\n".join(map(json.dumps, actions)), f"_delta_log/{version:020}.json")


OLD, NEW = "part-0-tid-1-a.parquet", "part-0-tid-2-b.parquet"
LOGS = {
    "delta": {
        f"_delta_log/{0:020}.json": json.dumps({"add": {"path": OLD}}),
        f"_delta_log/{1:020}.json": json.dumps({"add": {"path": NEW}}) + "\n" + json.dumps({"remove": {"path": OLD}}),
    },
    "stream": {"_spark_metadata/0": "v1\n" + json.dumps({"path": f"s3a://bucket/awards/{NEW}", "action": "add"})},
    "databricks replaced": {"_committed_2": json.dumps({"added": [NEW], "removed": [OLD]})},
    "databricks unfinished": {"_started_1": ""},
}


@pytest.mark.parametrize("log", LOGS)
def test_files_that_a_log_does_not_hold_current_do_not_count(tmp_path, log):
    for name, content in {OLD: parquet(10), NEW: parquet(12), **LOGS[log]}.items():
        saved(tmp_path, content, name)
    for data in tmp_path, tmp_path / "*.parquet", tmp_path / "**", [tmp_path / NEW]:
        assert megawatts(data) == [12]
    with pytest.raises(InputError, match="was replaced or never committed"):
        megawatts([tmp_path / OLD, tmp_path / NEW])


def test_a_delta_log_is_read_from_its_last_checkpoint(tmp_path):
    for mw in 1, 2, 3:
        saved(tmp_path, parquet(mw), f"{mw}.parquet")
    commit(tmp_path, 11, {"add": {"path": "3.parquet"}})
    with pytest.raises(InputError, match="Delta table whose log lacks version 0"):
        megawatts(tmp_path)
    state = pl.DataFrame({"add": [{"path": "2.parquet"}, None], "remove": [None, {"path": "1.parquet"}]})
    state.write_parquet(tmp_path / f"_delta_log/{10:020}.checkpoint.parquet")
    assert megawatts(tmp_path) == [2, 3]


@pytest.mark.parametrize(
    "action",
    [
        {"add": {"path": "a.parquet", "deletionVector": {"cardinality": 1}}},
        {"add": {"path": "gone.parquet"}},
        {"add": {"path": "a.parquet", "partitionValues": {"laar": "true"}}},
        {"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}},
        {"protocol": {"readerFeatures": ["catalogManaged"]}},
    ],
)
def test_a_delta_table_whose_files_are_not_its_rows_is_refused(tmp_path, action):
    saved(tmp_path, parquet(1), "a.parquet")
    commit(tmp_path, 0, action)
    with pytest.raises(InputError, match=r"is a Delta table .*scan_delta"):
        megawatts(tmp_path)


@pytest.mark.parametrize(("marker", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/1.commit", "Hudi")])
def test_iceberg_and_hudi_tables_are_refused_by_name(tmp_path, marker, kind):
    files = {"data/a.parquet": parquet(1), marker: "{}"}
    for name, content in files.items():
        saved(tmp_path, content, f"t/{name}")
    for data in tmp_path / "t", tmp_path / "t/data/*.parquet", saved(tmp_path, zipped(files), "t.zip"):
        with pytest.raises(InputError, match=f"{kind} table"):
            megawatts(data)


def test_what_spark_never_committed_does_not_count(tmp_path):
    files = {"part-0.parquet": parquet(1), "_temporary/0/part-1.parquet": parquet(2)}
    paths = [saved(tmp_path, content, f"t/{name}") for name, content in files.items()]
    for data in tmp_path / "t", tmp_path / "t/**/*.parquet", saved(tmp_path, zipped(files), "t.zip"):
        assert megawatts(data) == [1]
    with pytest.raises(InputError, match="lies under _temporary"):
        megawatts(paths)


def test_a_folder_supplies_its_column_however_the_files_are_given(tmp_path):
    sheet = workbook({"Sheet1": [[*AWARD, "mw"], [*AWARD.values(), 1]]})
    paths = [
        saved(tmp_path, parquet(1), "t/laar=false/x/a.parquet"),
        saved(tmp_path, sheet, "t/laar=true/x/a.xlsx"),
    ]
    for data in tmp_path / "t", tmp_path / "t/*/x/a.*", paths, [path.parents[1] for path in paths]:
        table = source(data, "awards", "ancillary")
        assert table.read().frame["laar"].to_list() == table.scan().collect()["laar"].to_list() == [False, True]
    assert read(tmp_path / "t/laar=true/*/*", "awards", "ancillary")["laar"].to_list() == [True]


def test_a_folder_above_a_file_with_the_tables_name_is_no_column(tmp_path):
    assert "laar" not in read(saved(tmp_path, parquet(1), "laar=some/awards.parquet"), "awards", "ancillary")


@pytest.mark.parametrize(
    ("folder", "header", "cells"),
    [
        ("day=1/hour=15", "Interval Start", "2024-07-01 15:00"),
        ("hour=15", "Operating Day,HE", "2024-07-01,16"),
        ("delivery_date=2024-07-01", "hour_ending", "16"),
    ],
)
def test_a_folder_does_not_override_the_hours_of_its_file(tmp_path, folder, header, cells):
    saved(tmp_path, f"{header},service,qse,resource,mw\n{cells},rrs,A,R,1\n", f"{folder}/a.csv")
    assert f"{read(tmp_path, 'awards', 'ancillary')['hour'].item():%F %H}" == "2024-07-01 15"


@pytest.mark.parametrize("pattern", ["July [final]/*.csv", "*/a [1]*.csv", "July*/[ab]*.csv", "**/*.csv"])
def test_brackets_in_a_glob_may_be_part_of_a_name(tmp_path, pattern):
    saved(tmp_path, CSV, "July [final]/a [1].csv")
    assert read(tmp_path / pattern).rows() == ROWS


def test_a_glob_does_not_pass_over_a_folder_that_it_may_not_read(tmp_path, monkeypatch):
    saved(tmp_path, CSV, "open/a.csv")
    saved(tmp_path, CSV, "shut/a.csv")
    iterdir = Path.iterdir

    def guarded(folder):
        if folder.name == "shut":
            raise PermissionError(errno.EACCES, "Permission denied", str(folder))
        return iterdir(folder)

    monkeypatch.setattr(Path, "iterdir", guarded)
    with pytest.raises(InputError, match="shut: Permission denied"):
        read(tmp_path / "*/*.csv")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("part-00001", CSV),
        ("august.json", pl.DataFrame(ROWS, HEADER, orient="row").write_json()),
        ("august.csv.zst", b"\x28\xb5\x2f\xfd"),
        ("august.orc", "ORC"),
    ],
    ids=["text", "json", "zstandard", "orc"],
)
def test_a_table_under_another_suffix_is_not_left_out_of_its_folder(tmp_path, name, content):
    saved(tmp_path, CSV, "july.csv")
    saved(tmp_path, content, name)
    with pytest.raises(InputError, match=f"{name} seems to hold rows of offers"):
        read(tmp_path)


@pytest.mark.parametrize(("name", "content"), [("july.csv.bak", CSV), ("query.sql", f"select {', '.join(HEADER)}")])
def test_a_backup_or_a_script_in_a_tables_folder_gets_only_a_warning(tmp_path, name, content):
    saved(tmp_path, CSV, "july.csv")
    saved(tmp_path, content, name)
    with pytest.warns(InputWarning, match=f"{name} was left out"):
        assert read(tmp_path).rows() == ROWS


@pytest.mark.parametrize("name", ["Sheet2", "offers (2)"])
@pytest.mark.parametrize("rows", [[HEADER, ROWS[1]], [ROWS[1]]], ids=["header", "no header"])
def test_a_table_that_runs_on_in_another_sheet_or_packed_file_is_refused(tmp_path, name, rows):
    parts = {"offers": [HEADER, ROWS[0]], name: rows}
    texts = {f"{part}.csv": "\n".join(",".join(map(str, row)) for row in own) for part, own in parts.items()}
    for file, content in ("offers.xlsx", workbook(parts)), ("a.xlsx", workbook(parts)), ("a.zip", zipped(texts)):
        with pytest.raises(InputError, match=f"{name[:6]}.* looks like more of offers"):
            read(saved(tmp_path, content, file))


def test_sheets_that_are_other_tables_copies_or_set_aside_are_passed_over(tmp_path):
    more = [HEADER, ("2025-06", "TP3", "C", "R3", 1, 1)]
    sheets = {"offers": [HEADER, *ROWS], "awards": more, "Old": more, "Sheet2": [HEADER, ROWS[0]], "form": [HEADER]}
    assert read(saved(tmp_path, workbook(sheets), "a.xlsx")).rows() == ROWS


def test_every_table_of_every_market_is_known_by_name():
    assert {schema.name for name in MARKET_NAMES for schema in get_market(name).schemas} == TABLE_NAMES


def test_a_stream_that_was_used_is_refused_and_an_empty_table_is_not():
    table = pa.table(pl.DataFrame(ROWS, HEADER, orient="row"))
    stream = table.to_reader()
    assert read(stream).rows() == ROWS
    with pytest.raises(InputError, match="stream that had no rows"):
        read(stream)
    assert read(table.slice(0, 0)).is_empty()


def patched(data, header, offset, values):
    """A zip of one file, with some bytes of its directory's entry or of the file's own header replaced."""
    at = data.index(header) + offset
    return data[:at] + values + data[at + len(values) :]


OWN, DIRECTORY = b"PK\x03\x04", b"PK\x01\x02"


@pytest.mark.parametrize("sizes", [(0, 0), (20, 30), (5000, 9000), (2**31, 2**31 + 5)])
def test_a_zip_whose_directory_is_wrong_is_read_by_the_files_own_header(tmp_path, sizes):
    wrong = patched(zipped({"a.csv": CSV}), DIRECTORY, 16, struct.pack("<III", 0, *sizes))
    assert read(saved(tmp_path, wrong, "a.zip")).rows() == ROWS
    assert read(saved(tmp_path, zipped({"b.zip": wrong}), "a.zip")).rows() == ROWS
    with pytest.raises(InputError, match=r"damaged|limit"):
        read(saved(tmp_path, patched(wrong, OWN, 14, b"1234"), "a.zip"))


def test_a_zip_whose_directory_alone_is_right_is_read(tmp_path):
    assert read(saved(tmp_path, patched(zipped({"a.csv": CSV}), OWN, 14, bytes(12)), "a.zip")).rows() == ROWS


@pytest.mark.parametrize(("method", "name"), [(9, "Deflate64"), (98, "PPMd"), (77, "method 77")])
def test_a_way_of_zipping_that_cannot_be_read_is_named(tmp_path, method, name):
    data = patched(zipped({"a.csv": CSV}), DIRECTORY, 10, struct.pack("<H", method))
    with pytest.raises(InputError, match=f"a.csv is packed with {name}"):
        read(saved(tmp_path, data, "a.zip"))


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError(errno.EMFILE, "Too many open files"), ": too many open files"),
        (OSError("Too many open files (os error 24): a.parquet"), ": [Tt]oo many open files"),
        (pl.exceptions.ComputeError("Permission denied (os error 13)"), ": Permission denied"),
        (MemoryError(), ": there is not enough memory"),
        (zipfile.BadZipFile("Bad CRC-32"), ", which is damaged"),
    ],
)
def test_only_a_damaged_file_is_called_damaged(error, cause):
    with pytest.raises(InputError, match=f"Cannot read a{cause}"), reading("a"):
        raise error


@pytest.mark.parametrize(
    "cell",
    ["x" * (MAX_CELL_CHARACTERS + 1), "x" * 2**21, '"' + "x,\n" * 2**16 + '"', ' "' + "x" * 2**18 + '"'],
    ids=["just over", "endless", "many lines", "irregular"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_cell_past_the_limit_gets_a_short_refusal(tmp_path, cell, encoding):
    with pytest.raises(InputError, match="row 3: a cell has over 131,072 characters") as error:
        read(saved(tmp_path, CSV.replace("R2", cell).encode(encoding)))
    assert len(str(error.value)) < 400


def test_a_cell_at_the_limit_is_read_and_a_columns_name_has_a_limit_too(tmp_path):
    cell = "ñ" * MAX_CELL_CHARACTERS
    assert read(saved(tmp_path, CSV.replace("R2", cell)))["resource"][1] == cell
    with pytest.raises(InputError, match="row 1: a column's name has over 1,000 characters"):
        read(saved(tmp_path, CSV.replace("price", cell)))


AWARDS_HEADER = [*AWARD, "mw"]
AWARDS = [AWARDS_HEADER, [*AWARD.values(), 10]]
LATER_AWARD = ["2024-07-01 16:00", "rrs", "A", "R", 10]


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_a_file_with_no_suffix_beside_the_table_in_a_zip_is_refused_if_it_has_more_rows(tmp_path):
    files = {"awards.csv": as_text(AWARDS), "LICENSE": "Free to use"}
    assert megawatts(saved(tmp_path, zipped(files), "a.zip")) == [10]
    for more in as_text([AWARDS_HEADER, LATER_AWARD]), parquet(12):
        with pytest.raises(InputError, match="part-00001 looks like more of awards"):
            megawatts(saved(tmp_path, zipped({**files, "part-00001": more}), "a.zip"))


@pytest.mark.parametrize("name", ["Sheet2", "later"])
@pytest.mark.parametrize("header", [[[*AWARDS_HEADER, "price"]], []], ids=["header", "no header"])
def test_a_sheet_that_runs_on_with_an_added_column_is_refused(tmp_path, name, header):
    book = workbook({"awards": AWARDS, name: [*header, [*LATER_AWARD, 5]]})
    with pytest.raises(InputError, match="looks like more of awards"):
        megawatts(saved(tmp_path, book, "a.xlsx"))


def test_workings_and_the_offers_behind_awards_are_passed_over(tmp_path):
    offers = [[*AWARDS_HEADER, "price"], [*AWARD.values(), 15, 5], [*LATER_AWARD, 900]]
    book = workbook({"awards": AWARDS, "Calc": [["rate", "x", "y", "z", 1.05]], "Submitted": offers})
    assert megawatts(saved(tmp_path, book, "a.xlsx")) == [10]


def test_a_second_header_must_agree_with_the_first(tmp_path):
    def joined(header):
        return saved(tmp_path, as_text([*AWARDS, header.split(), LATER_AWARD]))

    assert megawatts(joined("hour service QSE_Name resource MW")) == [10, 10]
    for header in "hour service resource qse mw", "hour service qse resource kw":
        with pytest.raises(InputError, match="row 3: this header has"):
            megawatts(joined(header))
