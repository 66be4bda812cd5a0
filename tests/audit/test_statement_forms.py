"""A statement's own spellings and folders change no verdict."""

from decimal import Decimal

import polars as pl
import pytest

import fastsettle as fs
from tests.cases import HOUR, given_awards, stack

pytestmark = pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")


@pytest.fixture(scope="module")
def result():
    """A is paid $50 of RRS."""
    return stack(("A", 10, 5), need=10).settle()


def written(folder, **files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("names", [("Unit 1", "Unit 2", "Unit 3"), ("MILL", "KILN", "Big Pump")])
def test_resource_that_is_spelled_anew_is_no_subtotal_though_it_adds_up_the_others(tmp_path, names):
    awards = [(name, mw, 1, {"qse": "A"}) for name, mw in (("MILL", 10), ("KILN", 20), ("BIG_PUMP", 30))]
    lines = [f"2025-06,{name},{payment}" for name, payment in zip(names, (-1000, -2000, -3000), strict=True)]
    statement = written(tmp_path, **{"s.csv": "\n".join(["contract_period,resource,payment", *lines])})
    assert fs.reconcile(given_awards("ers", *awards).settle(), statement).in_dispute == 0


def priced(folder, columns, cells):
    return written(folder, **{"s.csv": f"hour,service,MW,MCPC,{columns}\n{HOUR},rrs,10,5,{cells}\n"})


@pytest.mark.parametrize(("columns", "cells"), [("Total Amount", "-1"), ("Amount,Total Amount", "-1,-1")])
def test_total_amount_is_the_amount_where_there_is_no_other(result, tmp_path, columns, cells):
    assert fs.reconcile(result, priced(tmp_path, columns, cells)).in_dispute == Decimal("49.00")


@pytest.mark.parametrize(
    ("columns", "cells"), [("Total", "-1"), ("Total ($)", "-1"), ("Value", "-1"), ("payment,True-Up", "-40,-10")]
)
def test_money_under_a_vague_name_is_refused(result, tmp_path, columns, cells):
    with pytest.raises(fs.InputError, match="not understood"):
        fs.reconcile(result, priced(tmp_path, columns, cells))


@pytest.mark.parametrize("column", ["Cost Center", "Payment ID", "Charge Code"])
def test_an_identifier_is_no_money(result, tmp_path, column):
    assert fs.reconcile(result, priced(tmp_path, f"payment,{column}", "-40,4410")).in_dispute == Decimal("10.00")


def test_folders_give_the_service_and_the_qse(result, tmp_path):
    files = {f"qse={qse}/service=rrs/s.csv": f"hour,payment\n{HOUR},{paid}\n" for qse, paid in (("A", -50), ("B", -7))}
    found = fs.reconcile(result, written(tmp_path, **files), qse="A")
    assert found.lines.select("qse", "service", "statement", "status").rows() == [("A", "rrs", -50, "agrees")]


def test_equal_files_of_two_days_folders_are_no_copies(result, tmp_path):
    days = HOUR.date(), HOUR.date().replace(day=20)
    files = {f"operating_day={day}/s.csv": "service,PCRRAMT\nrrs,-50\n" for day in days}
    assert fs.reconcile(result, written(tmp_path, **files)).in_dispute == Decimal("-50.00")


@pytest.mark.parametrize("column", ["Credit", "True-Up", "Adjustment", "Total Adjustment"])
def test_money_beside_a_long_tables_value_is_never_passed_over_in_silence(result, tmp_path, column):
    def statement(value):
        return written(tmp_path, **{"s.csv": f"hour,determinant,value,{column}\n{HOUR},PCRRAMT,{value},-10\n"})

    with pytest.raises(fs.InputError, match=f"'{column}' is not read"):
        fs.reconcile(result, statement(-40))
    with pytest.warns(fs.InputWarning, match=f"'{column}' is not read"):
        assert fs.reconcile(result, statement(-50)).agrees


def test_a_time_period_of_the_result_is_no_label(tmp_path):
    period = {"contract_period": "2025-06", "time_period": ["Peak", "All Hours"]}
    awards = pl.DataFrame(period | {"qse": "A", "resource": "U", "mw": 2, "price": 1})
    settled = fs.settle(fs.Case(fs.ErsRules(), periods=pl.DataFrame(period | {"hours": 100}), awards=awards))
    lines = ["06/01/2025,2025-06,Peak,-200", "Total,2025-06,Peak,-200", "06/01/2025,2025-06,All Hours,-200"]
    statement = written(tmp_path, **{"s.csv": "\n".join(["date,contract_period,time_period,ERSPAMT", *lines])})
    found = fs.reconcile(settled, statement)
    assert found.lines.select("time_period", "status").sort("time_period").rows() == [
        ("All Hours", "agrees"),
        ("Peak", "agrees"),
    ]
