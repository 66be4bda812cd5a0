"""A statement is read as tolerantly as any other table."""

import zipfile

import openpyxl
import polars as pl
import pytest

import fastsettle as fs
from tests.audit.examples import disputes, hourly, hourly_lines, lines, worked
from tests.cases import PERIOD

FORMS = {
    "long": "contract_period,time_period,determinant,value\n2025-06,TP4,ERSPAMT,-237500\n"
    "2025-06,TP4,LAERSAMT,237501.5\n",
    "wide": "contract_period,time_period,qse,ERSPAMT,LAERSAMT\n2025-06,TP4,B,-237500,237501.5\n",
    "our names": "contract_period,time_period,payment,charge\n2025-06,TP4,-237500,237501.5\n",
    "totals": "contract_period,ERSPAMTQSETOT,LAERSAMTQSETOT\n2025-06,-237500,237501.5\n",
    "no key": "qse,payment,charge\nB,-237500,237501.5\n",
    "accounting": "\ufeffERS statement\r\n\r\nContract Period,Time Period,Charge Type,Amount ($)\r\n"
    '2025-06, TP4,erspamt ,"($237,500.00)"\r\n\r\n2025-06,TP4,LAERSAMT,"$237,501.50"\r\n',
    "decimal commas": "contract_period;time_period;ERSPAMT;LAERSAMT\n2025-06;TP4;-237.500,00;237.501,50\n",
    "operating day": "operating_day,determinant,value\n10/24/2025,ERSPAMT,-237500\n10/24/2025,LAERSAMT,237501.5\n",
}


@pytest.fixture(scope="module")
def ers():
    return worked().settle()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_form_gives_the_same_dispute(ers, tmp_path, form, encoding):
    (tmp_path / "statement.csv").write_bytes(FORMS[form].encode(encoding))
    found = fs.reconcile(ers, tmp_path / "statement.csv", qse="B")
    assert disputes(found, "statement", "ours", "disputed") == [(237_501.5, 237_500, 1.5)]
    assert found.lines.height == 2


def float32_statement(shape, **amounts):
    table = lines(**amounts) if shape == "long" else pl.DataFrame([PERIOD | amounts])
    return table.cast({pl.Float64: pl.Float32})


@pytest.mark.parametrize("shape", ["long", "wide"])
@pytest.mark.parametrize("form", ["polars", "pandas", "parquet"])
def test_money_too_large_for_float32_to_hold_its_cents_is_refused(ers, tmp_path, shape, form):
    """As Float32, this payment is -237,500.02, and so would put two cents in dispute for one."""
    statement = float32_statement(shape, ERSPAMT=-237_500.01)
    if form == "pandas":
        statement = statement.to_pandas()
    if form == "parquet":
        statement.write_parquet(tmp_path / "statement.parquet")
        statement = tmp_path / "statement.parquet"
    with pytest.raises(fs.InputError, match=r"row 1: .* Float32 cannot hold steps of 0\.01 from 131,072 up"):
        fs.reconcile(ers, statement, qse="B")


@pytest.mark.parametrize("shape", ["long", "wide"])
def test_money_that_float32_can_hold_is_read_to_the_cent(ers, shape):
    found = fs.reconcile(ers, float32_statement(shape, ERSPAMT=-131_071.99), qse="B")
    assert disputes(found, "statement", "difference") == [(-131_071.99, 106_428.01)]


def test_workbook_may_have_a_cover_and_a_sheet_for_each_amount(ers, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Prepared for", "Checked by"])
    book.active.append(["B", "nobody"])
    for name, value in (("ERSPAMT", -237_500), ("LAERSAMT", 237_499.99)):
        sheet = book.create_sheet(name)
        for row in (["Statement"], [], [*PERIOD, name], [*PERIOD.values(), value]):
            sheet.append(row)
    book.save(tmp_path / "statement.xlsx")
    with pytest.warns(fs.InputWarning, match="'Sheet' was left out"):
        found = fs.reconcile(ers, tmp_path / "statement.xlsx", qse="B")
    assert disputes(found, "difference", "row") == [(-0.01, 4)]
    assert found.differences["file"][0].endswith("sheet 'LAERSAMT'")


def test_zip_of_days_and_pandas_frame_read_like_one_table(tmp_path):
    result, statement = hourly().settle(), hourly_lines()
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for number, part in enumerate(statement.iter_slices(75)):
            archive.writestr(f"{number}.csv", part.write_csv())
    for given in (tmp_path / "days.zip", statement.to_pandas(), statement.lazy()):
        assert fs.reconcile(result, given, qse="A").lines["status"].to_list() == ["agrees"] * 147


def test_hours_ending_may_stand_beside_the_days_total(tmp_path):
    (tmp_path / "day.csv").write_text(
        "Delivery Date,Hour Ending,Repeated Hour Flag,PCRRAMT\n"
        "11/03/2024,01:00,N,-20\n11/03/2024,02:00,N,-30\n11/03/2024,02:00,Y,-41\n11/03/2024,,,-91\n"
    )
    found = fs.reconcile(hourly(3).settle(), tmp_path / "day.csv", qse="A")
    assert disputes(found, "row", "disputed") == [(4, -1), (5, None)]


def test_wide_table_by_service_leaves_the_other_services_cells_empty():
    hour = "2024-11-03 00:00"
    statement = pl.DataFrame({"hour": hour, "service": ["RRS", "REGUP"], "DARRAMT": [5, None], "DARUAMT": [0, 5]})
    assert fs.reconcile(hourly(1).settle(), statement, qse="A").lines["status"].to_list() == ["agrees"] * 2
    with pytest.raises(fs.InputError, match="row 1: DARUAMT is '5', but that determinant belongs to another service"):
        fs.reconcile(hourly(1).settle(), statement.with_columns(DARUAMT=5), qse="A")


@pytest.mark.parametrize("wide", [False, True])
def test_unknown_determinant_is_reported_whatever_it_holds(ers, wide):
    values = {"ERSPAMT": "-237500", "LAERSAMNT": "237500", "RTEIAMT": "see note"}
    statement = pl.DataFrame(PERIOD | (values if wide else {"determinant": [*values], "value": [*values.values()]}))
    with pytest.warns(fs.InputWarning, match=r"LAERSAMNT \(is it LAERSAMT\?\), RTEIAMT"):
        found = fs.reconcile(ers, statement, qse="B")
    assert found.unknown.select("determinant", "statement").rows() == [("LAERSAMNT", 237_500), ("RTEIAMT", None)]
    assert "Unknown determinants: LAERSAMNT, RTEIAMT" in str(found)


def test_statement_with_no_known_determinant_is_refused(ers):
    with pytest.raises(fs.InputError, match=r"no amount that is known here: RTEIAMT\..*ERSPAMT"):
        fs.reconcile(ers, lines(RTEIAMT=1), qse="B")


def test_statement_of_another_market_is_refused(ers):
    ancillary = pl.DataFrame({"delivery_date": "7/1/2025", "hour_ending": 17, "PCRUAMT": -362.5})
    with pytest.raises(fs.InputError, match="only amounts of the ancillary market: PCRUAMT"):
        fs.reconcile(ers, ancillary, qse="B")
    with pytest.raises(fs.InputError, match="only amounts of the ers market: ERSPAMT"):
        fs.reconcile(hourly().settle(), lines(ERSPAMT=-1))


def test_audits_take_the_path_of_a_result(ers, tmp_path):
    ers.write(tmp_path / "out")
    assert fs.reconcile(tmp_path / "out", lines(ERSPAMT=-237_400), qse="B").in_dispute == 100
    assert fs.reconcile(ers, lines(ERSPAMT=0), qse="B", since=tmp_path / "out").agrees
    assert fs.explain(str(tmp_path / "out"), qse="B").payment == -237_500


def test_case_in_place_of_a_result_is_sent_to_settle():
    with pytest.raises(fs.InputError, match=r"settle\(case\) gives one"):
        fs.reconcile(fs.Case(fs.ErsRules()), lines(ERSPAMT=0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("determinant,value\nERSPAMT,lots\n", "s.csv, row 2: value is 'lots', but must be a number"),
        ("determinant,value\nERSPAMT,inf\n", "row 2: value is .*no larger than"),
        ("determinant,value\nERSPAMT,NaN\n", "row 2: value is"),
        ("determinant,value\nERSPAMT,1\n,5\n", "row 3: value is .*its determinant is empty"),
        ("determinant,value\nERSPAMT,1\nSPCUL,1\nerspamt,1\n", "row 2 and .*row 4 both give"),
        ("determinant,cost\nERSPAMT,1\n", "no column 'value'"),
        ("contract_period,time_period\n2025-06,TP4\n", "has no values"),
        ("qse,ERSPAMT\nA,1\n", "no line for 'B'"),
        ("this,that\n1,2\n", "not a statement"),
        ("", "s.csv"),
    ],
)
def test_fault_is_named_with_its_place(ers, tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(fs.InputError, match=message):
        fs.reconcile(ers, tmp_path / "s.csv", qse="B")
