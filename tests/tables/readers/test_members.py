import bz2
import gzip
import io
import pickle

import polars as pl
import pytest

from fastsettle import InputError, InputWarning
from fastsettle.tables.readers import limits
from fastsettle.tables.readers.members import members
from fastsettle.tables.readers.raw import peek, read_raw
from tests.tables.reading import CSV, HEADER, ROWS, read, saved, source, workbook, zipped


def written(method):
    data = io.BytesIO()
    getattr(pl.DataFrame(ROWS, HEADER, orient="row"), method)(data)
    return data.getvalue()


FILES = {
    "offers.csv": CSV.encode(),
    "offers.csv.gz": gzip.compress(CSV.encode(), mtime=0),
    "offers.parquet": written("write_parquet"),
    "offers.arrow": written("write_ipc"),
    "offers.arrows": written("write_ipc_stream"),
    "offers.xlsx": workbook({"Sheet1": [HEADER, *ROWS]}),
    "offers.zip": zipped({"inner.zip": zipped({"a.csv": CSV})}),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_reads_alike_flat_or_in_a_zip_in_a_zip(tmp_path, name):
    nested = zipped({"in/day.zip": zipped({name: FILES[name], "__MACOSX/._x.csv": "x", "read me.pdf": "x"})})
    for path in saved(tmp_path, FILES[name], f"[a]*/{name.upper()}"), saved(tmp_path, nested, "year.zip"):
        assert read(path).rows() == source(path).scan().collect().rows() == ROWS


def test_members_are_listed_in_order_and_can_be_read_in_another_process(tmp_path):
    path = saved(tmp_path, zipped({"b.zip": zipped({"x.csv": "T\n\n" + CSV}), "a.pdf": "", "~$c.xlsx": ""}), "day.zip")
    note, table = pickle.loads(pickle.dumps(list(members(tmp_path))))
    assert (note.format, peek(note), table.name, table.stem) == ("other", [], f"{path}/b.zip/x.csv", "x")
    assert peek(table) == HEADER
    assert read_raw(table, columns=["mw"]).frame.rows() == [("1446.924",), ("0.5",)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        *((name, b"", "is empty") for name in FILES),
        ("offers.zip", "<!DOCTYPE html><html>Sign in", "is a web page"),
        ("offers.csv", "\n<html><body>404", "is a web page"),
        ("offers.zip", FILES["offers.zip"][:-30], "damaged"),
        ("offers.parquet", FILES["offers.parquet"][:-30], "damaged"),
        ("offers.parquet", CSV, "is not a .parquet file"),
        ("offers.xls", b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        ("offers.csv.bz2", bz2.compress(CSV.encode()), "Unpack it first"),
        ("offers.csv", b"%PDF-1.7", "is a PDF"),
        ("offers.zip", zipped({}), "holds no table"),
        ("offers.ods", zipped({"mimetype": "", "content.xml": ""}), "Save it as .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_file_that_is_no_table_is_refused_by_name(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(saved(tmp_path, content, name))


def test_no_part_of_a_table_is_left_out_without_a_word(tmp_path):
    data = zipped({"offers.csv": CSV, "july.csv": CSV, "august.json": "[]"})
    with pytest.warns(InputWarning, match=r"august\.json was left out of offers"):
        assert read(saved(tmp_path, data, "offers.zip")).rows() == ROWS * 2


def test_a_missing_file_gets_a_suggestion(tmp_path):
    saved(tmp_path, CSV)
    with pytest.raises(InputError, match=r"no file or folder .*ofers\.csv\. Did you mean 'offers\.csv'"):
        read(tmp_path / "ofers.csv")


def test_zips_may_lie_five_deep(tmp_path):
    data = zipped({"a.csv": CSV})
    for _ in range(4):
        data = zipped({"a.zip": data})
    assert read(saved(tmp_path, data, "a.zip")).rows() == ROWS
    with pytest.raises(InputError, match="over 5 zips deep"):
        read(saved(tmp_path, zipped({"a.zip": data}), "a.zip"))


@pytest.mark.parametrize("name", ["a.zip", "a.csv.gz"])
def test_a_file_that_unpacks_out_of_all_proportion_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "RATIO_FROM_BYTES", 2**20)
    text = CSV.encode() + b"\n" * 2**23
    with pytest.raises(InputError, match="unpacks to over 500 times its size"):
        read(saved(tmp_path, zipped({"a.csv": text}) if name == "a.zip" else gzip.compress(text), name))


def test_files_are_counted_across_inner_zips(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ZIP_MEMBERS", 5)
    inner = zipped({"a.csv": CSV, "b.csv": CSV})
    with pytest.raises(InputError, match="holds over 5 files"):
        read(saved(tmp_path, zipped({"a.zip": inner, "b.zip": inner}), "a.zip"))
