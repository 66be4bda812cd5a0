"""What lies in a case and is none of its tables."""

import pytest

import fastsettle as fs
from tests.tables.reading import CSV, HEADER, ROWS, saved, workbook, zipped

pytestmark = pytest.mark.filterwarnings("error")
TOML = 'market = "ers"\n'
MORE = ("2025-10", "TP1", "C", "R3", 1, 1)
MORE_CSV = "\n".join(",".join(map(str, row)) for row in (HEADER, MORE))
FACTORS = [("qse", "availability"), ("B", 0.5)]
OFFERS = [HEADER, *ROWS]


def stored(folder, files):
    """The case as a folder and as a zip."""
    files = {"case.toml": TOML, **files}
    for name, content in files.items():
        saved(folder, content, f"case/{name}")
    return folder / "case", saved(folder, zipped(files), "case.zip")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"offers.csv": CSV, "offers (1).csv": MORE_CSV}, r"offers \(1\).csv looks like rows of offers"),
        ({"offers.csv": CSV, "offers_october/a.csv": MORE_CSV}, "a.csv looks like rows of offers"),
        ({"offers.csv": CSV, "october.csv": MORE_CSV}, "october.csv looks like rows of offers"),
        ({"offers.csv": CSV, "performances.csv": "qse,availability\nB,0.5"}, "name it 'performance'"),
        ({"offers.csv": CSV, "performance.json": '[{"qse": "B", "availability": 0.5}]'}, "cannot be read as perf"),
        ({"offers.csv": CSV, "a.xlsx": workbook({"performance": FACTORS})}, "looks like rows of performance"),
        ({"offers.xlsx": workbook({"offers": OFFERS, "performance": FACTORS})}, "looks like rows of performance"),
        ({"case.xlsx": workbook({"offers": OFFERS, "Sheet2": [HEADER, MORE]})}, "'Sheet2' looks like rows of offers"),
        ({"case.xlsx": workbook({"offers": OFFERS, "offers 2": [MORE]})}, "'offers 2' looks like rows of offers"),
        ({"offers.csv": CSV, "case.xlsx": "<html>"}, "case.xlsx is a web page"),
        (
            {"case.xlsx": workbook({"offers": OFFERS, "case": [("market", "ers"), ("pricing", "pay-as-bid")]})},
            "sheet 'case' has other settings",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_change_an_amount_is_not_left_out(tmp_path, files, message):
    for path in stored(tmp_path, files):
        with pytest.raises(fs.InputError, match=message):
            fs.load_case(path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("offers (1).csv", CSV),
        ("offers old.csv", MORE_CSV),
        ("high prices.csv", CSV.replace("26.87", "50")),
        ("loads.csv", "qse,mwh\nB,1"),
        ("offers.json", "[]"),
    ],
    ids=["copy", "set aside", "scenario", "load", "source"],
)
def test_what_cannot_make_an_amount_wrong_gets_a_warning(tmp_path, name, content):
    for path in stored(tmp_path, {"offers.csv": CSV, name: content}):
        with pytest.warns(fs.InputWarning, match="was left out of the case"):
            case = fs.load_case(path)
        assert (case.tables, case.table("offers").rows()) == (("offers",), ROWS)


def test_a_statement_and_an_unrelated_folder_are_passed_over_in_silence(tmp_path):
    files = {"offers.csv": CSV, "statement.csv": "qse,payment\nB,-5", "raw/october.csv": MORE_CSV}
    for path in stored(tmp_path, files):
        assert fs.load_case(path).tables == ("offers",)


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u3000", "\u200b"])
def test_a_pasted_space_in_case_toml_is_a_space_except_within_quotes(tmp_path, space):
    saved(tmp_path, CSV)
    saved(tmp_path, f'market{space}={space}"ers"\n[risk]{space}\n{space}note = "a{space}b"\n', "case.toml")
    case = fs.load_case(tmp_path)
    assert (case.market, case.risk) == ("ers", {"note": f"a{space}b"})


ANCILLARY = {
    "case.toml": 'market = "ancillary"\n',
    "prices.csv": "hour,service,price\n2024-07-01 15:00,rrs,5\n",
    "awards.csv": "hour,service,qse,resource,mw\n2024-07-01 15:00,rrs,A,R,10\n",
}
OTHER_MW = ANCILLARY["awards.csv"].replace(",10", ",12")
LATER_MW = OTHER_MW.replace("15:00", "16:00")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *((f"awards{mark}.csv", OTHER_MW) for mark in ("_original", "_archived", "Old", "_v1")),
        ("prices_high.csv", ANCILLARY["prices.csv"].replace(",5\n", ",50\n")),
        ("high.csv", ANCILLARY["prices.csv"].replace(",5\n", ",50\n")),
    ],
    ids=lambda value: value if value.endswith(".csv") else "",
)
def test_another_version_of_the_same_rows_is_passed_over(tmp_path, name, content):
    for path in stored(tmp_path, {**ANCILLARY, name: content}):
        with pytest.warns(fs.InputWarning, match="was left out of the case"):
            case = fs.load_case(path)
        assert fs.settle(case).statement["payment"].to_list() == [-50]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({**ANCILLARY, "awards_v1.csv": LATER_MW}, "looks like rows of awards"),
        ({**ANCILLARY, "awards_ffr.csv": OTHER_MW}, "looks like rows of awards"),
        ({**ANCILLARY, "part-00001": LATER_MW}, "looks like rows of awards"),
        ({**ANCILLARY, "late.csv": LATER_MW.replace("mw", "mw,note").replace(",12", ",12,x")}, "rows of awards"),
        ({**ANCILLARY, "self_supply.csv": "hour,service,qse,mw\n2024-07-01 15:00,rrs,A,5"}, "name it 'self_arranged'"),
        ({"offers.csv": CSV, "availability.csv": "qse,availability,note\nB,0.5,x"}, "name it 'performance'"),
        ({**ANCILLARY, "prices_corrected.csv": ANCILLARY["prices.csv"].replace(",5\n", ",7\n")}, "newer version"),
        ({**ANCILLARY, "awards (1).csv": OTHER_MW}, "newer version of awards"),
    ],
    ids=[
        "later hours",
        "a product",
        "no suffix",
        "an added column",
        "self-arranged",
        "performance",
        "corrected",
        "(1)",
    ],
)
def test_further_rows_and_a_table_that_the_case_lacks_are_refused_under_any_name(tmp_path, files, message):
    for path in stored(tmp_path, files):
        with pytest.raises(fs.InputError, match=message):
            fs.load_case(path)


def test_a_statement_by_the_hour_is_not_taken_for_totals(tmp_path):
    for path in stored(tmp_path, {**ANCILLARY, "bill.csv": "hour,service,payment\n2024-07-01 15:00,rrs,-50"}):
        assert set(fs.load_case(path).tables) == {"awards", "prices"}


@pytest.mark.parametrize(
    ("name", "rows", "message"),
    [
        ("late.csv", ["15:00,rrs,A,R,10", "16:00,rrs,A,R,12"], "looks like rows of awards"),
        ("corrected.csv", ["15:00,rrs,A,R,11"], "newer version of awards"),
    ],
)
def test_an_added_column_does_not_hide_further_or_corrected_awards(tmp_path, name, rows, message):
    content = "\n".join(["hour,service,qse,resource,mw,note", *(f"2024-07-01 {row},x" for row in rows)])
    for path in stored(tmp_path, {**ANCILLARY, name: content}):
        with pytest.raises(fs.InputError, match=message):
            fs.load_case(path)
