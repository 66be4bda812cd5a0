"""What a workbook says of its cells: its date system, its tables' totals, and whether it was calculated."""

import io
import struct
import zipfile
from datetime import UTC, datetime

import polars as pl
import pytest
import xlsxwriter

from fastsettle import InputError, InputWarning
from tests.tables.reading import HEADER, ROWS, read, saved, workbook, zipped

pytestmark = pytest.mark.filterwarnings("error")

START = datetime(2024, 7, 1, 20, tzinfo=UTC)
JULY_FIRST = {False: 45_474, True: 44_012}  # by whether dates count from 1904


def old_workbook(rows, from_1904):
    """The records of a one-sheet .xls workbook, in the container that Excel puts around them."""

    def record(code, data=b""):
        return struct.pack("<HH", code, len(data)) + data

    def opening(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 1997, 0, 0))

    def cell(row, column, value):
        place = struct.pack("<HHH", row, column, 0)
        if isinstance(value, str):
            return record(0x204, place + struct.pack("<HB", len(value), 0) + value.encode())
        return record(0x203, place + struct.pack("<d", value))

    def book(sheet_at):
        settings = record(0x22, struct.pack("<H", from_1904)) + record(0xE0, struct.pack("<HHH14x", 0, 0, 0xFFF4))
        return opening(0x5) + settings + record(0x85, struct.pack("<IHBB", sheet_at, 0, 1, 0) + b"S") + record(0xA)

    def entry(name, kind, child, first, size):
        links = struct.pack("<HBBiii", 2 * len(name) + 2, kind, 1, -1, -1, child)
        return name.encode("utf-16-le").ljust(64, b"\0") + links + bytes(36) + struct.pack("<iI4x", first, size)

    cells = b"".join(cell(row, *item) for row, values in enumerate(rows) for item in enumerate(values))
    stream = (book(len(book(0))) + opening(0x10) + cells + record(0xA)).ljust(4096, b"\0")
    sizes = struct.pack("<HHHHH10xiiiIiiii", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0)
    header = (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16) + sizes + bytes(4)).ljust(512, b"\xff")
    chains = struct.pack("<10i", -3, -2, *range(3, 10), -2).ljust(512, b"\xff")
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return header + chains + directory.ljust(512, b"\0") + stream


def new_workbook(rows, from_1904):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"date_1904": from_1904, "default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return data.getvalue()


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("written", [new_workbook, old_workbook])
def test_a_serial_number_counts_from_the_workbooks_own_first_day(tmp_path, written, from_1904):
    day = JULY_FIRST[from_1904]
    for rows in ([["date", "he", "qse"], [day, 16, "A"]], [["hour", "qse"], [day + 15 / 24, "A"]]):
        path = saved(tmp_path, written(rows, from_1904), "load.xls")
        assert read(path, "load", "ancillary")["hour"].item() == START


def test_a_date_cell_is_not_moved_twice(tmp_path):
    path = saved(tmp_path, new_workbook([["hour", "qse"], [datetime(2024, 7, 1, 15), "A"]], True), "load.xlsx")
    assert read(path, "load", "ancillary")["hour"].item() == START


@pytest.mark.parametrize("position", ["A1", "C4"])
@pytest.mark.parametrize("totals", [True, {"mw": "average", "qse": "count"}])
def test_an_excel_tables_own_totals_are_left_out(tmp_path, totals, position):
    frame = pl.DataFrame(ROWS, HEADER, orient="row")
    frame.write_excel(tmp_path / "offers.xlsx", column_totals=totals, position=position)
    with pytest.warns(InputWarning, match=f"row {int(position[1]) + 3}: a row of totals was left out"):
        assert read(tmp_path / "offers.xlsx").rows() == ROWS


def test_an_excel_table_with_no_totals_keeps_its_last_row(tmp_path):
    pl.DataFrame(ROWS, HEADER, orient="row").write_excel(tmp_path / "offers.xlsx")
    assert read(tmp_path / "offers.xlsx").rows() == ROWS


def test_rows_below_an_excel_tables_totals_are_read(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "offers.xlsx") as book:
        sheet = book.add_worksheet()
        columns = [{"header": name, "total_string": "Both"} for name in HEADER]
        sheet.add_table("A1:F3", {"data": ROWS[:1], "columns": columns, "total_row": True})
        sheet.write_row("A4", ROWS[1])
    with pytest.warns(InputWarning, match="row 3: a row of totals"):
        assert read(tmp_path / "offers.xlsx").rows() == ROWS


def test_a_last_row_of_formulas_with_no_values_is_not_lost(tmp_path):
    rows = [HEADER, ROWS[0], [f"={column}2" for column in "ABCDEF"]]
    with pytest.raises(InputError, match=r"row 3: .*never calculated"):
        read(saved(tmp_path, workbook({"offers": rows}), "offers.xlsx"))


def test_formulas_that_excel_marked_as_out_of_date_are_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "availability")
        sheet.write_formula("A2", "=1/2", None, 0.9)
    with zipfile.ZipFile(tmp_path / "a.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    stale = b'calcMode="manual" calcCompleted="0" calcOnSave="0"'
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace(b'fullCalcOnLoad="1"', stale)
    with pytest.raises(InputError, match="never calculated"):
        read(saved(tmp_path, zipped(parts), "b.xlsx"), "performance")


def test_a_value_merged_across_two_columns_is_refused(tmp_path):
    rows = [[*HEADER, "prorate", "self_provided"], [*ROWS[0], "Y"]]
    path = saved(tmp_path, workbook({"offers": rows}, lambda sheet: sheet.merge_cells("G2:H2")), "offers.xlsx")
    with pytest.raises(InputError, match="row 2: 'Y' is merged across the columns 'prorate' and 'self_provided'"):
        read(path)


def test_hidden_rows_and_columns_are_read(tmp_path):
    def hide(sheet):
        sheet.auto_filter.ref = "A1:F3"
        sheet.row_dimensions[2].hidden = sheet.column_dimensions["E"].hidden = True

    assert read(saved(tmp_path, workbook({"offers": [HEADER, *ROWS]}, hide), "offers.xlsx")).rows() == ROWS
