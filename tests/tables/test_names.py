"""Names that would be settled as someone else."""

import polars as pl
import pytest

import fastsettle as fs
from fastsettle import InputError, InputWarning
from tests.tables.reading import CSV, HEADER, ROWS, checked, saved, workbook

pytestmark = pytest.mark.filterwarnings("error")
PERIOD = {"contract_period": "2025-06", "time_period": "TP1"}


def settled(load_qse="QSE A", **tables):
    case = fs.Case(
        fs.EilsRules(),
        periods=pl.DataFrame({**PERIOD, "hours": 10}),
        awards=pl.DataFrame({**PERIOD, "qse": "QSE A", "resource": "R", "mw": 1, "price": 2}),
        load=pl.DataFrame({**PERIOD, "qse": [load_qse, "Z"], "mwh": 1}),
        **tables,
    )
    return dict(fs.settle(case).statement.select("qse", "net").rows())


def test_a_failed_lookup_is_no_name(tmp_path):
    with pytest.raises(InputError, match="row 2: column 'qse' is '#N/A', but must be a name"):
        checked(saved(tmp_path, CSV.replace("Peña", "#N/A")))


def test_a_name_may_start_like_a_sheets_error(tmp_path):
    assert checked(saved(tmp_path, CSV.replace("R2", "#2 PUMP+E+10")))["resource"][1] == "#2 PUMP+E+10"


@pytest.mark.parametrize(
    "content",
    [CSV.replace("R2", "1.044372E+16"), workbook({"S": [HEADER, (*ROWS[0][:3], 10_443_720_000_000_000, 1, 2)]})],
    ids=["csv", "xlsx"],
)
def test_an_id_that_a_spreadsheet_has_rounded_gets_a_warning(tmp_path, content):
    with pytest.warns(InputWarning, match=r"'resource' has ids .* rounded: 1.044372E\+16"):
        checked(saved(tmp_path, content, "offers"))


def test_a_long_id_that_a_sheet_holds_as_text_is_whole(tmp_path):
    content = workbook({"S": [HEADER, (*ROWS[0][:3], "10443720001234567", 1, 2)]})
    assert checked(saved(tmp_path, content, "offers"))["resource"][0] == "10443720001234567"


def test_a_qse_named_total_stays_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="'TOTAL' was read as a QSE's name"):
        frame = checked(saved(tmp_path, "qse,availability\nA,1\nTOTAL,0.5\nB,1\n"), "performance")
    assert frame["qse"].to_list() == ["A", "TOTAL", "B"]


def test_a_no_break_space_is_a_space():
    assert settled("QSE\u00a0A") == {"QSE A": -10, "Z": 10}


@pytest.mark.parametrize("other", ["qse a", "QSE  A", "QSEA"])
def test_qses_that_differ_only_in_case_or_spacing_get_a_warning(other):
    with pytest.warns(InputWarning, match="differ only in case or spacing"):
        assert settled(other) == {"QSE A": -20, other: 10, "Z": 10}


def test_a_factor_that_looks_like_a_percentage_is_refused():
    with pytest.raises(InputError, match=r"row 1: column 'availability' is 95.0, but a factor is at most 10"):
        settled(performance=pl.DataFrame({"qse": "QSE A", "availability": 95}))


def test_a_rounded_id_of_a_qse_is_refused_since_two_may_have_become_one(tmp_path):
    with pytest.raises(InputError, match=r"row 2: column 'qse' is '1.04437E\+12', but ids .* cannot be told apart"):
        checked(saved(tmp_path, CSV.replace("Peña", "1.04437E+12")))
