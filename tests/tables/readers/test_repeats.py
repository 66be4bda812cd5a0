"""Rows that two parts of a table both hold."""

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.tables.readers import repeats
from tests.tables.reading import read, saved, source, workbook, zipped

pytestmark = pytest.mark.filterwarnings("error")
HEAD = "hour,service,qse,resource,mw\n"
JULY = "2024-07-01 15:00,rrs,QSE_A,UNIT_1,10\n"
LATER = "2024-07-01 16:00,rrs,QSE_A,UNIT_1,10\n"
AUGUST = "2024-08-01 15:00,rrs,QSE_A,UNIT_1,10\n"
PRICES = pl.DataFrame(
    {"hour": ["2024-07-01 15:00", "2024-07-01 16:00", "2024-08-01 15:00"], "service": "rrs", "price": 5}
)


def case_of(awards):
    return fs.Case(fs.AncillaryRules(), prices=PRICES, awards=awards)


def paid(result):
    return -result.statement["payment"].sum()


@pytest.mark.parametrize(
    ("name", "copy"),
    [
        ("b.csv", HEAD + JULY + AUGUST),
        ("b.csv", HEAD + LATER + JULY),
        ("b.csv", "MW;Resource Name;QSE;AS Type;Date;HE;laar;saved\n10,0;UNIT_1 ;QSE_A;RRS;2024-07-01;16;N;today\n"),
        ("b.zip", zipped({"b.csv": HEAD + AUGUST})),
        ("b.xlsx", workbook({"Sheet1": [HEAD.strip().split(","), JULY.strip().split(",")]})),
    ],
    ids=["whole", "overlapping", "spelled otherwise", "zip", "workbook"],
)
@pytest.mark.parametrize("job", ["settle", "resettle", "write"])
def test_a_row_that_another_file_repeats_is_refused_with_both_names(tmp_path, name, copy, job):
    saved(tmp_path, HEAD + JULY + AUGUST, "awards/a.csv")
    saved(tmp_path, copy, f"awards/{name}")
    case = case_of(tmp_path / "awards")
    jobs = {
        "settle": lambda: fs.settle(case),
        "resettle": lambda: fs.resettle(case, tmp_path / "store"),
        "write": lambda: case.write(tmp_path / "written"),
    }
    with pytest.raises(fs.InputError, match=rf"{name}.* repeats .*a\.csv"):
        jobs[job]()


@pytest.mark.parametrize("name", ["july (1).csv", "july - Copy.csv"])
def test_a_file_saved_again_with_revised_mw_is_refused(tmp_path, name):
    saved(tmp_path, HEAD + JULY, "july.csv")
    saved(tmp_path, HEAD + JULY.replace(",10", ",12"), name)
    with pytest.raises(fs.InputError, match="two versions of one file"):
        read(tmp_path, "awards", "ancillary")
    saved(tmp_path, HEAD + JULY.replace("UNIT_1", "UNIT_2"), name)
    assert read(tmp_path, "awards", "ancillary").height == 2


def test_a_frame_may_not_repeat_a_file(tmp_path):
    path = saved(tmp_path, HEAD + LATER + JULY, "a.csv")
    frame = read(path, "awards", "ancillary").tail(1).cast({"qse": pl.Categorical})
    frame.write_parquet(tmp_path / "b.parquet")
    for copy in frame, pl.scan_parquet(tmp_path / "b.parquet"):
        for job in fs.settle, lambda case: fs.resettle(case, tmp_path / "store"):
            with pytest.raises(fs.InputError, match=r"awards\[1\], row 1 repeats .*a\.csv, row 3"):
                job(case_of([path, copy]))


def test_twins_within_a_file_are_two_but_not_once_a_stored_month_is_split(tmp_path):
    saved(tmp_path, HEAD + JULY + JULY, "awards/a.csv")
    saved(tmp_path, HEAD + JULY.replace(",10", ",4") + LATER, "awards/b.csv")
    case = case_of(tmp_path / "awards")
    assert paid(fs.settle(case)) == paid(fs.resettle(case, tmp_path / "store")) == 170
    saved(tmp_path, HEAD + JULY, "awards/a.csv")
    saved(tmp_path, HEAD + JULY, "awards/a2.csv")
    with pytest.raises(fs.InputError, match=r"a2\.csv, row 2 repeats"):
        fs.resettle(case, tmp_path / "store")


@pytest.mark.parametrize(
    ("column", "first", "second", "mw"), [("laar", "Y", "N", 10), ("Award ID", "1", "2", 10), ("note", "x", "x", 0)]
)
def test_rows_that_a_flag_or_an_id_tells_apart_and_rows_of_no_mw_are_read(tmp_path, column, first, second, mw):
    for name, value in ("a", first), ("b", second):
        saved(tmp_path, f"{HEAD.strip()},{column}\n2024-07-01 15:00,rrs,A,R,{mw},{value}\n", f"{name}.csv")
    assert read(tmp_path, "awards", "ancillary")["mw"].to_list() == [mw, mw]


def test_bids_of_the_day_ahead_market_are_checked_too():
    bids = pl.DataFrame({"hour": "2024-07-01 15:00", "qse": "A", "settlement_point": "HB", "mw": 1, "price": 20})
    assert read([bids, bids.with_columns(price=21)], "energy_bids", "dam").height == 2
    with pytest.raises(fs.InputError, match="would count twice"):
        read([bids, bids], "energy_bids", "dam")


@pytest.mark.parametrize("row", [JULY, LATER, AUGUST])
def test_a_scan_finds_a_repeat_in_any_stretch_of_hours(tmp_path, monkeypatch, row):
    monkeypatch.setattr(repeats, "ROWS_AT_ONCE", 1)
    saved(tmp_path, HEAD + JULY + LATER + AUGUST, "a.csv")
    saved(tmp_path, HEAD + row, "b.csv")
    with pytest.raises(fs.InputError, match=f"at {row[:16]}"):
        source(tmp_path, "awards", "ancillary").scan()


@pytest.mark.parametrize(
    "name",
    ["july old.csv", "julyOld.csv", "old/july.csv", "backup.csv", "july_v2.csv", "Copy of july.csv", "july fixed.csv"],
)
@pytest.mark.parametrize("mw", [12, 0])
def test_a_backup_in_the_tables_folder_is_not_paid_beside_its_file(tmp_path, name, mw):
    saved(tmp_path, HEAD + JULY, "awards/july.csv")
    saved(tmp_path, HEAD + JULY.replace(",10", f",{mw}"), f"awards/{name}")
    for job in fs.settle, lambda case: fs.resettle(case, tmp_path / "store"):
        with pytest.raises(fs.InputError, match="two versions of one file"):
            job(case_of(tmp_path / "awards"))
    saved(tmp_path, HEAD + AUGUST, f"awards/{name}")
    assert paid(fs.settle(case_of(tmp_path / "awards"))) == 100


def test_a_backup_in_a_zip_is_not_paid_beside_its_file(tmp_path):
    data = zipped({"awards.csv": HEAD + JULY, "old/awards.csv": HEAD + JULY.replace(",10", ",12")})
    with pytest.raises(fs.InputError, match="two versions of one file"):
        fs.settle(case_of(saved(tmp_path, data, "a.zip")))


def with_column(name, value):
    return f"{HEAD.strip()},{name}\n{JULY.strip()},{value}\n"


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [("download_id", 1, 2), ("RunId", 1, 2), ("product", "RRS-PFR", "pfr"), ("product", "PFR", "")],
)
def test_copies_are_not_told_apart_by_where_they_came_from_or_by_spelling(tmp_path, column, first, second):
    saved(tmp_path, with_column(column, first), "a.csv")
    saved(tmp_path, with_column(column, second), "b.csv")
    with pytest.raises(fs.InputError, match="would count twice"):
        fs.settle(case_of(tmp_path))


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": with_column("product", "RRSPFR"), "a (1).csv": with_column("product", "RRSFFR")},
        {"july_pfr.csv": HEAD + JULY, "july_RRSFFR.csv": HEAD + JULY},
        {"july.csv": with_column("offer_id", 1), "july_more.csv": with_column("offer_id", 2)},
    ],
    ids=["column", "name", "sequel"],
)
def test_equal_mw_of_two_products_or_two_offers_are_both_paid(tmp_path, files):
    for name, content in files.items():
        saved(tmp_path, content, name)
    assert paid(fs.settle(case_of(tmp_path))) == 100
