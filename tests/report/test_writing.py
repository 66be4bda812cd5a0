import re
import subprocess
import sys

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.cli import main
from fastsettle.report import page
from fastsettle.report.view import AuctionView, spans_of
from tests.cases import period_load
from tests.report import markets

NAMES = ("SIERRA", "ALFA", "BRAVO", "CHARLIE", "LIMA")


@pytest.fixture(scope="module")
def result():
    return markets.ers(NAMES).settle()


@pytest.fixture(scope="module")
def stored(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    result.write(folder / "old", "csv")
    markets.ers(NAMES).with_rules(pricing="pay-as-bid").settle().write(folder / "new")
    markets.simulation(NAMES).write(folder / "draws")
    return folder


@pytest.mark.parametrize(
    ("line", "kind"), [("old", "Settlement"), ("new --against old", "Comparison"), ("draws", "Simulation")]
)
def test_report_of_one_qse_names_no_other(line, kind, stored, monkeypatch, capsys):
    monkeypatch.chdir(stored)
    assert main(["report", *line.split(), "--qse", "ALFA", "-o", "alfa.html"]) == 0
    assert capsys.readouterr() == ("", "Wrote the report to alfa.html\n")
    text = (stored / "alfa.html").read_text("utf-8")
    assert f"<title>{kind}: Emergency Response Service, ALFA</title>" in text
    assert [name for name in NAMES if name in text] == ["ALFA"]


def test_stored_result_gives_the_same_bytes_and_they_refer_to_no_other_file(result, stored, write):
    text = write(result).read_text("utf-8")
    assert write(fs.load_result(stored / "old")).read_text("utf-8") == text
    markup = re.sub(r"<script.*?</script>", "", text, flags=re.DOTALL)
    assert re.findall(r"(?:src|href)=\S*?>|url\(|@import", markup) == ['href="data:,">']


def test_each_qses_rows_of_a_table_are_written_in_the_order_of_the_picker(result, write):
    """Else rows that tie would give another file each time."""
    tables = write(result).read_text("utf-8").split("<table")[1:]
    picks = [re.findall(r'<tbody data-pick="(\d)">', table) for table in tables]
    assert sum(len(table_picks) > 1 for table_picks in picks) >= 3
    assert picks == [sorted(table_picks) for table_picks in picks]


def test_results_that_agree_give_a_report_that_says_so(result, write):
    assert "Amounts that changed<dd>0<dd>At 0 of 5 QSEs" in write(result, against=result).read_text("utf-8")


def test_charges_that_one_side_lacks_are_not_taken_for_zero(result, write):
    old = markets.ers(NAMES).where(lambda row: row.get("qse") != "SIERRA")
    text = write(old.settle(), against=old.with_tables(load=None).settle()).read_text("utf-8")
    assert "Change in what is charged<dd>Unknown<dd>From unknown to $100,000.00" in text


def test_smallest_qses_are_left_out_of_the_picker_but_not_of_the_statement(write, monkeypatch):
    monkeypatch.setattr(page, "MAX_QSES", 2)
    text = write(markets.ers(NAMES).with_tables(load=period_load(SIERRA=1, LIMA=9)).settle()).read_text("utf-8")
    assert re.findall(r"<option value=\"\d\">([A-Z]+)\n", text) == ["BRAVO", "LIMA"]
    assert "For the 3 smallest, use --qse" in text
    assert "<td>CHARLIE" in text


def test_short_spans_of_contract_periods_nest_in_long_ones():
    terms = pl.DataFrame({"contract_period": [f"{at:03}" for at in range(100)], "time_period": "TP1"})
    short, long = (spans_of(AuctionView("ers", terms), most).times for most in (34, 15))
    assert (short["span"].n_unique(), long["span"].n_unique(), long["span"][0]) == (25, 13, "000 to 007")
    assert short.join(long, on="contract_period").n_unique(["span", "span_right"]) == 25


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("old -o old/awards.csv", "ends in .html"),
        ("old --qse alfa -o kept.html", "Did you mean 'ALFA'?"),
        ("draws --against old -o kept.html", "compares only results"),
        ("nowhere -o kept.html", "nowhere"),
    ],
)
def test_refused_report_changes_no_file(line, message, stored, monkeypatch, capsys):
    monkeypatch.chdir(stored)
    (stored / "kept.html").write_text("mine")
    before = {path: path.read_bytes() for path in stored.rglob("*") if path.is_file()}
    assert main(["report", *line.split()]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in stored.rglob("*") if path.is_file()} == before


def test_rows_of_compare_are_refused_with_the_way_to_a_comparison(result, write):
    with pytest.raises(fs.InputError, match="against="):
        write(fs.compare(result, result))


def test_without_the_extra_all_names_load_and_a_call_says_what_to_install(stored):
    code = """
import sys
sys.modules.update(altair=None, jinja2=None, vl_convert=None)
from fastsettle import *
from fastsettle.cli import main
try:
    charts.nets(load_result("old"))
except ImportError as error:
    print(error)
sys.exit(main(["report", "old", "-o", "none.html"]))
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=stored, capture_output=True, text=True)
    assert done.returncode == 2
    for said in done.stdout, done.stderr:
        assert re.fullmatch(r".* needs the extra fastsettle\[report\].* -m pip install .*\[report\].*\n", said)
