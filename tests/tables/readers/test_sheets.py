from datetime import date, datetime, time, timedelta

import pytest
import xlsxwriter

from fastsettle import InputError, InputWarning
from fastsettle.tables.cells import numbers
from fastsettle.tables.readers.members import members
from fastsettle.tables.readers.raw import read_raw
from tests.tables.reading import CSV, HEADER, ROWS, read, saved, source, workbook

pytestmark = pytest.mark.filterwarnings("error")


def book(tmp_path, rows, edit=lambda sheet: None):
    return saved(tmp_path, workbook({"Sheet1": rows}, edit), "book.xlsx")


def test_a_table_is_found_below_a_title_and_away_from_the_edge(tmp_path):
    rows = [[], [None, "Offers"], [], *([None, None, *row] for row in (HEADER, ROWS[0], [], ROWS[1]))]
    table = source(book(tmp_path, rows)).read()
    assert table.frame.rows() == ROWS
    assert table.locate(1).endswith("book.xlsx, sheet 'Sheet1', row 7")


def test_numbers_keep_all_their_digits_beside_text(tmp_path):
    rows = [["qse", "availability"], [7924772, 1 / 3], ["007", "95%"], ["1.10", 1e-12]]
    assert read(book(tmp_path, rows), "performance").rows() == [("7924772", 1 / 3), ("007", 0.95), ("1.10", 1e-12)]


def test_an_id_shown_with_leading_zeros_keeps_them(tmp_path):
    def pad(sheet):
        sheet["B2"].number_format = "000000000"

    frame = read(book(tmp_path, [[None, "qse", "availability"], [None, 7924772, 1]], pad), "performance")
    assert frame["qse"].to_list() == ["007924772"]


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    rows = [[*HEADER, "self_provided"], [*ROWS[0], "Y"], [None, *ROWS[1][1:]]]
    frame = read(book(tmp_path, rows, lambda sheet: [sheet.merge_cells(span) for span in ("A2:A3", "G2:G3")]))
    assert frame.rows() == [(*row, True) for row in ROWS]


@pytest.mark.parametrize(("cell", "shown"), [("#REF!", "#REF!"), ("#N/A", "#N/A"), ("=A1*2", "never calculated")])
@pytest.mark.parametrize("column", ["min_mw", "service_type", "prorate"])
def test_an_error_in_a_cell_is_not_an_empty_cell(tmp_path, column, cell, shown):
    with pytest.raises(InputError, match=f"row 3: {column} is '.*{shown}"):
        read(book(tmp_path, [[None, *HEADER, column], [None, *ROWS[0]], [None, *ROWS[1], cell]]))


def test_a_formula_gives_its_value_but_not_the_zero_that_stands_in_for_one(tmp_path):
    def written(*value):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write("A1", "availability")
            sheet.write_formula("A2", "=1/2", None, *value)
        return tmp_path / "a.xlsx"

    assert read(written(0.5), "performance").item() == 0.5
    with pytest.raises(InputError, match="never calculated"):
        read(written(), "performance")


def test_dates_and_hours_ending_come_as_a_sheet_holds_them(tmp_path):
    rows = [[date(2025, 1, 31), time(7), "A"], [datetime(2025, 1, 31), timedelta(hours=24), "A"], ["1/31/2025", 1, "A"]]
    frame = read(book(tmp_path, [["Date", "HE", "QSE"], *rows]), "load", "ancillary")
    assert frame["hour"].dt.to_string("%d %H").to_list() == ["31 06", "31 23", "31 00"]


def test_the_sheet_is_chosen_by_its_name_and_then_by_its_header(tmp_path):
    one, both = [HEADER, ROWS[0]], [HEADER, *ROWS]
    assert read(saved(tmp_path, workbook({"old": one, "Offers ": both}), "a.xlsx")).rows() == ROWS
    assert read(saved(tmp_path, workbook({"notes": [["hi"]], "June": both, "empty": []}), "b.xlsx")).rows() == ROWS
    with pytest.raises(InputError, match="several sheets that could be offers: June; July"):
        read(saved(tmp_path, workbook({"June": one, "July": both}), "c.xlsx"))
    with pytest.warns(InputWarning, match="sheet 'offers 2' was left out"):
        read(saved(tmp_path, workbook({"offers": both, "offers 2": one}), "d.xlsx"))


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(tmp_path):
    with pytest.raises(InputError, match="spans 1,048,576 rows and 16,384 columns"):
        read(book(tmp_path, [HEADER, *ROWS], lambda sheet: sheet.cell(1_048_576, 16_384, "x")))


def test_text_saved_as_xls_is_read_as_text(tmp_path):
    assert read(saved(tmp_path, CSV.replace(",", "\t"), "offers.xls")).rows() == ROWS


def test_an_old_workbook_is_read(shared):
    (sheet,) = members(shared / "ercot/load/native_load_2014.xls")
    assert numbers(read_raw(sheet), "COAST").sum() == pytest.approx(96_882_642.7, abs=0.05)
