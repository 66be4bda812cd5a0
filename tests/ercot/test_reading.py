import zipfile

import polars as pl
import pytest

from fastsettle import InputError, InputWarning, read_ercot
from fastsettle.ercot import pieces, spool
from fastsettle.ercot.reading import Reading, named_sources
from tests.ercot.reports import assert_same, disclosure, generator, native_load, offer, report

pytestmark = pytest.mark.filterwarnings("error")


def test_zip_is_read_by_header_and_says_what_it_passed_over(tmp_path):
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        for number, frame in enumerate([*disclosure().values(), report({"Energy Only Bid MW1": 1})]):
            archive.writestr(f"{number}.csv", frame.write_csv(quote_style="always"))
        archive.writestr("notes.pdf", b"%PDF-1.4\x00")
    tables = read_ercot(tmp_path / "day.zip")
    assert_same(tables, read_ercot(disclosure()))
    passed_over = tables.files.filter(pl.col("report").is_null())["file"]
    assert sorted(passed_over.str.extract(r"(\w+\.\w+)\W*$")) == ["5.csv", "notes.pdf"]


def test_source_with_no_report_gets_a_warning_and_alone_an_error():
    other = pl.DataFrame({"a": [1]})
    with pytest.warns(InputWarning, match="Passed over.*frame 2"):
        read_ercot(disclosure(), other)
    with pytest.raises(InputError, match=r"Found no ERCOT report.*frame 1"):
        read_ercot(other)
    with pytest.raises(InputError, match="No file was given"):
        read_ercot()


@pytest.mark.parametrize("content", [b"", b"<!DOCTYPE html><html>Sign in</html>", b"PK\x03\x04broken"])
def test_damaged_download_is_refused_by_name(tmp_path, content):
    (tmp_path / "day.zip").write_bytes(content)
    with pytest.raises(InputError, match=r"day\.zip"):
        read_ercot(disclosure(), tmp_path / "day.zip")


def test_same_reports_twice_or_in_another_order_change_nothing():
    frames = list(disclosure().values())
    assert_same(read_ercot([frame.reverse() for frame in reversed(frames)], frames), read_ercot(frames))


def test_pandas_and_lazy_frames_read_like_polars():
    frames = disclosure().values()
    assert_same(read_ercot(frame.to_pandas() for frame in frames), read_ercot(*frames))
    assert_same(read_ercot(frame.lazy() for frame in frames), read_ercot(*frames))


def test_report_with_no_rows_gives_empty_tables():
    tables = read_ercot([frame.clear() for frame in (*disclosure().values(), native_load(["01/01/2017 01:00"]))])
    assert [table.height for table in tables.values()] == [0] * 6


@pytest.mark.parametrize(
    ("one", "other", "message"),
    [
        (generator("G", 0), generator("G", 2), r"awards differ for G RRSPFR .* 0.0 in .*a.csv, and 2.0 in .*b.csv"),
        (generator("G", 1), {"REGUP": 1, "RRS": 6}, r"prices differ for rrs .* 5.0 in .*a.csv, and 6.0 in .*b.csv"),
        (offer("G", (1, {"REGUP": 1})), offer("G", (1, {"REGUP": 2})), r"offers differ for G .*a.csv, and .*b.csv"),
    ],
)
def test_two_values_for_one_key_name_both_files(tmp_path, one, other, message):
    report(one).write_csv(tmp_path / "a.csv")
    report(other).write_csv(tmp_path / "b.csv")
    with pytest.raises(InputError, match=message):
        read_ercot(tmp_path / "a.csv", tmp_path / "b.csv")


@pytest.mark.parametrize("column", ["Delivery Date", "Hour Ending", "Resource Name"])
def test_row_without_its_key_is_refused(column):
    with pytest.raises(InputError, match="row 2"):
        read_ercot(report(generator("G", 1), generator("H", 1) | {column: None}))


def test_days_that_wait_on_disk_give_the_same_tables(tmp_path, monkeypatch):
    days = [f"01/0{day}/2025" for day in (3, 1, 2)]
    prices = report(*({"Delivery Date": day, "Hour Ending": 24, "RRS": 1, "REGUP": 2} for day in days))
    sources = [prices, *map(disclosure, days), disclosure(days[0])]
    monkeypatch.setattr(spool, "BATCH_ROWS", 1)
    reading = Reading(scratch=tmp_path)
    for name, source in named_sources(sources):
        reading.add(name, source)
    names, batches = zip(*reading.batches(), strict=True)
    assert names == ("2025-01-01", "2025-01-02", "2025-01-03")
    assert_same({name: pl.concat(batch[name] for batch in batches) for name in batches[0]}, read_ercot(sources))


@pytest.mark.parametrize("by_start", [False, True])
def test_long_file_read_in_pieces_gives_the_same_tables_and_row_numbers(tmp_path, monkeypatch, by_start):
    rows = [offer("G", (mw, {"REGUP": 1})) | {"Delivery Date": f"01/0{day}/2025"} for mw in (1, 2) for day in (3, 1, 2)]
    frame = report(*rows)
    if by_start:
        start = pl.col("Delivery Date").str.to_datetime("%m/%d/%Y", time_zone="US/Central").alias("Interval Start")
        frame = frame.with_columns(start).drop("Delivery Date", "Hour Ending")
    monkeypatch.setattr(pieces, "PIECE_ROWS", 2)
    frame.write_parquet(tmp_path / "year.parquet")
    assert_same(read_ercot(tmp_path / "year.parquet"), read_ercot(frame))
    frame[4, "QUANTITY MW1"] = "many"
    frame.write_parquet(tmp_path / "year.parquet")
    with pytest.raises(InputError, match=r"year\.parquet, row 5"):
        read_ercot(tmp_path / "year.parquet")


@pytest.mark.parametrize("column", ["Delivery Date", "Hour Ending", "Generation Resource Name"])
def test_disclosure_that_lost_a_key_column_is_refused_and_not_passed_over(column):
    with pytest.raises(InputError, match=r"frame 2.*(lacks its column|delivery_date)"):
        read_ercot(report(generator("G", 1)), report(offer("G", (1, {"REGUP": 1}))).drop(column))


def test_resource_data_that_lost_its_resources_is_refused_and_not_passed_over():
    with pytest.raises(InputError, match=r"frame 2.*lacks its column"):
        read_ercot(report(generator("G", 1)), report(generator("H", 1)).drop("Resource Name"))
