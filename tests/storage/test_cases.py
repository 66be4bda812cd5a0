import pickle
from datetime import UTC, date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from fastsettle.storage.case_writing import case_writer
from tests.tables.reading import CSV, HEADER, ROWS, saved, workbook, zipped

pytestmark = pytest.mark.filterwarnings("error")
TOML = 'market = "ers"\n[rules]\npricing = "pay-as-bid"\n'
RULES = fs.ErsRules(seed=2**63 - 1, carry_forward=False, changes={"2022-12-01": {"annual_limit": 75e6}})
OFFERS = pl.DataFrame(ROWS, HEADER, orient="row")


def example():
    hours = [datetime(2024, 11, 3, hour, tzinfo=UTC) for hour in (6, 7)]
    return fs.Case(
        RULES,
        risk={"price_sigma": 0.2, "by_service": {"rrs": 1}},
        offers=OFFERS.with_columns(qse=pl.Series(["=1+1", "'@x"]), prorate=pl.Series([True, None])),
        periods=OFFERS.select(HEADER[:2]).with_columns(start=date(2025, 6, 1), load_end=pl.Series(hours)),
        load=pl.DataFrame({"hour": hours, "qse": "007", "mwh": [0.1 + 0.2, -1e-9]}),
        holidays=pl.DataFrame(schema={"date": pl.Date}),
    )


def listed(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*") if path.is_file())


@pytest.mark.parametrize(("name", "form"), [("a", "parquet"), ("a", "csv"), ("a", "xlsx"), ("a.xlsx", "parquet")])
def test_a_case_reads_back_unchanged_also_when_written_over_itself(tmp_path, name, form):
    case = example()
    case.write(tmp_path / name, form)
    fs.load_case(tmp_path / name).write(tmp_path / name, form)
    stored = pickle.loads(pickle.dumps(fs.load_case(tmp_path / name)))
    assert (stored.rules, stored.risk, set(stored.tables)) == (case.rules, case.risk, set(case.tables))
    for table in case.tables:
        assert_frame_equal(stored.table(table), case.table(table), check_exact=True)


@pytest.mark.parametrize(
    "files",
    [
        {"case.toml": TOML, "offers.csv": CSV, "notes.md": "", "downloads/a.csv": "", "~$offers.xlsx": ""},
        {"case.toml": TOML.replace("\n", "\r\n").encode("utf-16"), "Offers.CSV": CSV},
        {"case.toml": TOML.encode("utf-8-sig"), "offers/june/1.csv": CSV},
        {"case.toml": TOML, "offers.zip": zipped({"x.csv": CSV})},
        {"case.toml": TOML, "offers.xlsx": workbook({"notes": [["x"]], "June": [HEADER, *ROWS]})},
        {"case.toml": TOML, "tables.xlsx": workbook({"notes": [["x"]], "Offers": [HEADER, *ROWS]})},
    ],
)
def test_a_case_is_a_folder_its_case_toml_or_a_zip(tmp_path, files):
    for name, content in files.items():
        saved(tmp_path / "case", content, name)
    inside = saved(tmp_path, zipped({f"my case/{name}": content for name, content in files.items()}), "a.zip")
    for path in tmp_path / "case", tmp_path / "case/case.toml", saved(tmp_path, zipped(files), "b.zip"), inside:
        case = fs.load_case(path)
        assert (case.rules.pricing, case.tables, case.table("offers").rows()) == ("pay-as-bid", ("offers",), ROWS)


def test_a_workbook_names_its_market_and_rules_on_a_sheet(tmp_path):
    settings = [["My case"], ["Setting", "Value"], ["Market", "ERS"], ["Offer Cap", 70], ["risk.price_sigma", 0.2]]
    case = fs.load_case(saved(tmp_path, workbook({"Case": settings, "offers": [HEADER, *ROWS]}), "a.xlsx"))
    assert (case.rules, case.risk) == (fs.ErsRules(offer_cap=70), {"price_sigma": 0.2})


def test_a_workbook_may_leave_out_its_market_only_where_one_market_fits(tmp_path):
    assert fs.load_case(saved(tmp_path, workbook({"offers": [HEADER, *ROWS]}), "a.xlsx")).market == "ers"
    with pytest.raises(fs.InputError, match=r"does not say which market it is for\. Add a sheet 'case'"):
        fs.load_case(saved(tmp_path, workbook({"awards": [HEADER, *ROWS]}), "a.xlsx"))


def test_a_workbook_beside_the_tables_is_not_taken_for_part_of_the_case(tmp_path):
    saved(tmp_path, TOML, "case.toml")
    saved(tmp_path, CSV)
    saved(tmp_path, workbook({"offers": [], "totals": []}), "draft.xlsx")
    with pytest.warns(fs.InputWarning, match="sheet 'totals' was left out"):
        assert fs.load_case(tmp_path).tables == ("offers",)


def test_a_table_is_not_read_until_it_is_needed(tmp_path):
    saved(tmp_path, TOML, "case.toml")
    saved(tmp_path, "", "offers.parquet")
    case = fs.load_case(tmp_path)
    with pytest.raises(fs.InputError, match=r"offers\.parquet is empty"):
        case.table("offers")


@pytest.mark.parametrize(
    ("name", "hint"), [("loads.csv", "name it 'load'"), ("load 2025.csv", "name it 'load'"), ("load.json", "is CSV")]
)
def test_a_near_miss_for_a_table_gets_a_warning(tmp_path, name, hint):
    for file, content in {"case.toml": TOML, "offers.csv": CSV, name: ""}.items():
        saved(tmp_path, content, file)
    with pytest.warns(fs.InputWarning, match=f"{name} was left out.*{hint}"):
        assert fs.load_case(tmp_path).tables == ("offers",)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "does not say which market"),
        ({"case.toml": ""}, "case.toml: no market is named"),
        ({"case.toml": "market = ers"}, "case.toml is not valid TOML"),
        ({"case.toml": 'market = "erz"'}, "Did you mean 'ers'"),
        ({"case.toml": TOML + "ofer_cap = 1"}, "case.toml: .* Did you mean 'offer_cap'"),
        ({"case.toml": 'market = "ers"\noffer_cap = 1'}, r"belongs under a line \[rules\]"),
        ({"case.toml": 'market = "ers"\n[rule]\nseed = 1'}, "Did you mean 'rules'"),
        ({"case.toml": 'market = "ers"\nrules = 1'}, "must be a section"),
        ({"case.toml": 'format_version = 2\nmarket = "new"'}, "format 2, which is newer"),
        ({"case.toml": TOML, "offers.parquet": ""}, "are both the table 'offers'"),
    ],
)
def test_a_case_that_is_not_clear_is_refused(tmp_path, files, message):
    for name, content in {"offers.csv": CSV, **files}.items():
        saved(tmp_path, content, name)
    with pytest.raises(fs.InputError, match=message):
        fs.load_case(tmp_path)


def test_a_table_is_written_in_pieces_and_a_later_write_leaves_none_behind(tmp_path):
    with case_writer(tmp_path, fs.ErsRules()) as writer:
        writer.add("offers", OFFERS[1:], piece="2025-02")
        writer.add("offers", OFFERS[:1].lazy(), piece="2025-01")
        writer.rules = RULES
    case = fs.load_case(tmp_path)
    assert (case.rules, case.table("offers").rows()) == (RULES, ROWS)
    saved(tmp_path, "mine", "notes.txt")
    case.write(tmp_path, "csv")
    assert listed(tmp_path) == ["case.toml", "notes.txt", "offers.csv"]
    assert fs.load_case(tmp_path).table("offers").rows() == ROWS


def test_a_write_that_fails_leaves_nothing(tmp_path):
    with pytest.raises(fs.InputError, match="mw is 'x'"):
        example().with_tables(awards=OFFERS.with_columns(mw=pl.lit("x"))).write(tmp_path / "new/case")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["case.toml", "offers.parquet", "offers.csv", "offers/1.csv"])
def test_someone_elses_file_is_neither_replaced_nor_made_part_of_a_table(tmp_path, name):
    saved(tmp_path, "theirs", name)
    with pytest.raises(fs.InputError, match=f"already holds {name}"):
        example().write(tmp_path)
    assert (listed(tmp_path), (tmp_path / name).read_text()) == ([name], "theirs")
