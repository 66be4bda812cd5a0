import gzip

import pytest

from fastsettle import InputError, InputWarning
from tests.tables.reading import CSV, HEADER, ROWS, checked, read, saved, source

pytestmark = pytest.mark.filterwarnings("error")
TOP, FIRST, SECOND = CSV.splitlines()

SAME_TABLE = {
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "windows-1252": CSV.encode("cp1252"),
    "unicode text": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(CSV.encode()),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "dos end of file": CSV + "\x1a",
    "pipes": CSV.replace(",", "|"),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "title": "Offers, June; final\nQSE,all\n\n" + CSV,
    "title with a line break": '"Offers\nfor June",,,,,\n' + CSV,
    "empty rows": f"\n{TOP}\n\n{FIRST}\n,,,,,\n   \n , , , , ,\n{SECOND}\n\n\n",
    "spaces": CSV.replace(",", " , "),
    "quotes after spaces": "".join(", ".join(f'"{cell}"' for cell in row) + "\n" for row in [HEADER, *ROWS]),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "trailing separators below the header": f"{TOP}\n{FIRST},\n{SECOND},,\n",
    "pandas index": f",{TOP}\n0,{FIRST}\n1,{SECOND}\n",
    "two files joined": f"{TOP}\n{FIRST}\n\ufeff{TOP}\n{SECOND}\n",
    "words and units": f"Contract Period,TIME-PERIOD, QSE ,Resource,MW,Price ($/MW/h)\n{FIRST}\n{SECOND}\n",
    "units after the names": CSV.replace("mw,price", "MW [MW],Price $ per MW per hour"),
    "units below the names": f"{TOP}\n,,-,,MW,($/MW/h)\n{FIRST}\n{SECOND}\n",
    "dashes below the names": f"{TOP}\n---,---,---,---,--,-----\n{FIRST}\n{SECOND}\n",
    "ercot's names": CSV.replace("qse,resource", "QSE Name,Resource Name"),
    "an id kept from excel": CSV.replace("007924772", '="007924772"'),
    "money": CSV.replace("1250.5", '"$1,250.50"').replace("0.5,", ".5,"),
}


@pytest.mark.parametrize("way", SAME_TABLE)
def test_a_messy_file_reads_like_the_clean_one(tmp_path, way):
    frame = read(saved(tmp_path, SAME_TABLE[way]))
    assert (frame.columns, frame.rows()) == (HEADER, ROWS)


@pytest.mark.parametrize("last", ["Café", "1.5"])
def test_what_first_shows_late_in_a_file_is_read(tmp_path, last):
    text = f"{TOP},min_mw\n" + "2025-06,TP1,A,R,1,2,\n" * 8000 + f"2025-06,TP1,{last},R,1.5,2,10.25\n"
    frame = read(saved(tmp_path, text.encode("cp1252")))
    assert frame.row(-1) == ("2025-06", "TP1", last, "R", 1.5, 2, 10.25)
    assert frame["min_mw"].null_count() == 8000


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025-06,TP3,B,R,80", "row 4: '2025-06,TP3,B,R,80' has 5 cells, but the header has 6"),
        ('2025-06,TP3,"B,C",R,80', "row 4: .* has 5 cells"),
        ("2025-06,TP3,B,R,1,250.5,3", "row 4: .* has 7 cells, but the header has 6. Put quotes"),
        ('2025-06,TP3,"B,R,1,2', "row 4: a quotation mark is not closed"),
        ("2025-06,TP3,B\0\0,R,1,2", "row 4: holds a NUL byte"),
    ],
)
def test_a_row_whose_cells_may_have_shifted_is_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, f"{CSV}{row}\n{SECOND}\n\n"))


def test_a_value_that_spills_into_an_unnamed_last_column_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 3: .* has 7 cells"):
        read(saved(tmp_path, f"{TOP},\n{FIRST},\n2025-06,TP3,B,R,1,250.5,3\n"))


def test_quotes_keep_separators_and_line_breaks_in_a_name(tmp_path):
    frame = read(saved(tmp_path, f'{TOP}\n2025-06,TP1,"A, ""B""","x\ny",1,\n2025-06,TP1,A,5" pipe,1,""\n'))
    assert frame.select("qse", "resource", "price").rows() == [('A, "B"', "x\ny", None), ("A", '5" pipe', None)]


def test_rows_are_numbered_as_a_spreadsheet_shows_them(tmp_path):
    path = saved(tmp_path, f"Title\n\n{TOP}\n{FIRST}\n\n{SECOND}\n")
    assert [source(path).read().locate(row) for row in (0, 1)] == [f"{path}, row 4", f"{path}, row 6"]


def test_data_above_the_header_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 1: this looks like data"):
        read(saved(tmp_path, f"{FIRST}\n{TOP}\n{SECOND}\n"))


def test_a_row_of_totals_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="row 4: a row of totals was left out"):
        assert read(saved(tmp_path, CSV + "Total,,,,1447.424,\n")).rows() == ROWS


@pytest.mark.parametrize(
    "end", ["\nSource: ERCOT\n", ",,,,,\nSource: ERCOT,,,,,\n", "\n(2 rows affected)\n\nAll done.\n\n"]
)
def test_remarks_below_an_empty_row_are_left_out_with_a_warning(tmp_path, end):
    with pytest.warns(InputWarning, match="row 5: the remarks from here on were left out"):
        assert read(saved(tmp_path, CSV + end)).rows() == ROWS


@pytest.mark.parametrize(
    "end", ["Source: ERCOT\n", "\n2025-06\n", "\nJune 2025,TP1\n", f"\nMore offers\n{FIRST[:-1]}\n"]
)
def test_what_may_be_a_row_cut_short_is_no_remark(tmp_path, end):
    with pytest.raises(InputError, match=r"row [45]"):
        checked(saved(tmp_path, CSV + end))


def test_notes_that_run_on_beside_a_table_add_no_rows(tmp_path):
    with pytest.warns(InputWarning, match="row 4 has none of the table's own columns, and was left out, like 1 more"):
        frame = read(saved(tmp_path, f"{TOP},notes\n{FIRST},a\n{SECOND},b\n,,,,,,c\n,,,,,,d\n"))
    assert frame.rows() == [(*ROWS[0], "a"), (*ROWS[1], "b")]


def test_a_row_of_units_that_may_change_a_value_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 2: mw is 'kW'"):
        read(saved(tmp_path, f"{TOP}\n,,,,kW,$/MW\n{FIRST}\n"))


def test_a_word_for_nothing_is_no_link(tmp_path):
    rows = "".join(f"2025-01-30 01:00,rrs,NA,R,1,2,{link}\n" for link in ("NA", "NULL", "", "NAME"))
    frame = read(saved(tmp_path, "hour,service,qse,resource,mw,price,link\n" + rows), market="ancillary")
    assert frame.select("qse", "link").rows() == [("NA", None)] * 3 + [("NA", "NAME")]


def test_another_code_page_gets_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="row 2: the file is not UTF-8"):
        read(saved(tmp_path, CSV.replace("Peña", "Энерго").encode("cp1251")))


def test_a_header_alone_is_a_table_of_no_rows(tmp_path):
    frame = read(saved(tmp_path, TOP))
    assert (frame.height, frame.schema) == (0, read(saved(tmp_path, CSV)).schema)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (TOP + ",MW", "columns 'mw' and 'MW' both stand for 'mw'"),
        (TOP + ",mw", "columns 5 and 7 are both 'mw'"),
        (TOP.replace("resource", "resorce"), "no column 'resource'. Is 'resorce' meant to be it"),
        (TOP.replace("mw", "mw (kW)"), "no column 'mw'"),
    ],
)
def test_a_column_that_is_missing_or_there_twice_is_refused(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, header + "\n"))


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("self_provide", "self_provided"),
        ("min_mw (%)", "min_mw"),
        ("Minimum MW", "min_mw"),
        ("IsSelfProvision", "self_provided"),
        ("Proration", "prorate"),
    ],
)
def test_a_near_miss_for_an_optional_column_is_refused_unless_it_would_change_nothing(tmp_path, given, meant):
    with pytest.warns(InputWarning, match=f"Did you mean '{meant}'"):
        assert meant not in read(saved(tmp_path, f"{TOP},{given}\n{FIRST},0\n")).columns
    with pytest.warns(InputWarning), pytest.raises(InputError, match=f"looks like '{meant}'"):
        read(saved(tmp_path, f"{TOP},{given}\n{FIRST},1\n"))


def test_unknown_columns_pass_through_only_where_the_schema_says(tmp_path):
    assert read(saved(tmp_path, f"{TOP},Meter\n{FIRST},007\n"))["Meter"].to_list() == ["007"]
    assert read(saved(tmp_path, "qse,Meter,availability\nA,007,1\n"), "performance").columns == ["qse", "availability"]


def test_faults_of_several_columns_are_listed_together(tmp_path):
    with pytest.raises(InputError) as error:
        read(saved(tmp_path, f"{TOP},prorate\n" + "a,b,c,d,x,1,maybe\n" + "a,b,c,d,1,1,?\n" * 11))
    lines = str(error.value).splitlines()
    assert lines[0] == "13 faults:"
    assert lines[1].endswith("offers.csv, row 2: mw is 'x', but must be a number such as 1250.5.")
    assert "row 2: prorate is 'maybe', but must be yes or no" in lines[2]
    assert lines[-1] == "  and 5 more"


def test_lines_in_quotes_are_refused_as_one_column(tmp_path):
    with pytest.raises(InputError, match="has only one column"):
        read(saved(tmp_path, f'"{TOP}"\n"{FIRST}"\n'))
