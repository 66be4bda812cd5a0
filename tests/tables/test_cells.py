from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

from fastsettle import InputError, InputWarning
from fastsettle.tables.cells import flags, numbers, texts
from fastsettle.tables.dates import dates
from fastsettle.tables.table import Raw
from tests.tables.reading import read, source

pytestmark = pytest.mark.filterwarnings("error")


def column(*cells, dtype=None, separator=",", **others):
    return Raw(pl.DataFrame({"x": pl.Series(cells, dtype=dtype), **others}), "t", separator=separator)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *{"$1,250.50": 1250.5, ".01": 0.01, " 247.8": 247.8, "(12.00)": -12, "$(1,000)": -1000, "($5)": -5}.items(),
        *{"95%": 0.95, "1.1 %": 0.011, "-$3": -3, "$-3": -3, "3-": -3, "+4 ": 4, "\u22125": -5, "1E+3 ": 1000}.items(),
        *{"1,250": 1250, "1,234,567": 1234567, "1\xa0234,5": 1234.5, "1.234,5": 1234.5, "1'234.5": 1234.5}.items(),
        *{"0,125": 0.125, " $ -   ": 0, "\uff11\uff12": 12, "": None, "  ": None}.items(),
    ],
)
def test_a_number_is_read_however_it_is_dressed(text, value):
    assert numbers(column(text), "x").to_list() == [value]


@pytest.mark.parametrize(
    "text", ["-", "1,2,3", "1.2.3", "(5", "-(5)", "--5", "5 MW", "1 2", "#N/A", "12,34.5", "$", "e5"]
)
def test_what_is_no_number_is_refused(text):
    with pytest.raises(InputError, match=r"t, row 2: x is .* but must be a number"):
        numbers(column("1", text), "x")


@pytest.mark.parametrize(
    ("raw", "value"),
    [
        (column("1,250", separator=";"), 1.25),
        (column("1.250", "2,5", separator=";"), 1250),
        (column("1.250", "2.5", separator=";"), 1.25),
        (column("1.250", separator=";", y=["2,5"]), 1250),
        (column("1,250", separator=";", y=["2.5"]), 1250),
        (column("1,250", separator="\t", y=["2,5"]), 1.25),
        (column("1.250", y=["1,2"]), 1.25),
    ],
)
def test_the_other_numbers_tell_a_decimal_mark_from_a_thousands_mark(raw, value):
    assert numbers(raw, "x")[0] == value


@pytest.mark.parametrize(("text", "separator"), [("1.250", ";"), ("1,250", "\t")])
def test_a_mark_that_nothing_explains_is_refused(text, separator):
    with pytest.raises(InputError, match="can be read two ways"):
        numbers(column(text, separator=separator), "x")
    assert numbers(column(text + "0", text, separator=separator), "x").to_list() == [1.25, 1.25]


@pytest.mark.parametrize("raw", [column("1.5", "2.5", "3,5"), column("2,5", "3,5", "1.125", separator="")])
def test_a_column_with_both_decimal_marks_is_refused(raw):
    with pytest.raises(InputError, match="row 3"):
        numbers(raw, "x")


@pytest.mark.parametrize(
    "raw", [column(1.13, 0.29, dtype=pl.Float32), column(Decimal("1.13"), Decimal("0.29"), dtype=pl.Decimal(38, 30))]
)
def test_a_narrow_float_or_a_decimal_keeps_its_digits(raw):
    assert numbers(raw, "x").to_list() == [1.13, 0.29]


def test_a_percentage_is_no_price_and_a_word_for_nothing_is_empty_only_where_that_is_allowed():
    def periods(**cells):
        return read(pl.DataFrame({"contract_period": "a", "time_period": "b", **cells}), "periods")

    assert periods(limit="NA", start="null").row(0) == ("a", "b", None, None)
    with pytest.raises(InputError, match="price is '95%'"):
        periods(price="95%")
    with pytest.raises(InputError, match="availability is 'NA'"):
        read(pl.DataFrame({"availability": "NA"}), "performance")


def test_flags_are_read_in_each_spelling():
    assert flags(column("Y", "yes", " TRUE", "1", "n", "No", "false", "0", ""), "x").to_list() == [
        *[True] * 4,
        *[False] * 4,
        None,
    ]
    assert flags(column(1.0, 0.0, None), "x").to_list() == [True, False, None]


@pytest.mark.parametrize("raw", [column("F"), column(2), column(float("nan")), column(date(2025, 1, 1))])
def test_any_other_flag_is_refused(raw):
    with pytest.raises(InputError, match="yes or no"):
        flags(raw, "x")


@pytest.mark.parametrize(
    ("cell", "text"), [(7924772.0, "7924772"), (1.5, "1.5"), (2025, "2025"), (datetime(2025, 6, 1), "2025-06-01")]
)
def test_an_id_that_became_a_number_or_a_date_is_spelled_as_typed(cell, text):
    assert texts(column(cell), "x").to_list() == [text]


def test_an_id_too_long_for_its_float_is_refused():
    with pytest.raises(InputError, match="too long a number"):
        texts(column(10443720001234567.0), "x")


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-01-30", "2025/1/30", "1/30/2025", "01/30/25", "30.01.2025", "30-Jan-25", "30 January 2025"),
        *("Thursday, January 30, 2025", "20250130", "45687", "1/30/2025 11:59 PM", "2025-01-30T00:00:00Z"),
        *("2025-01-31T03:00:00Z", 20250130, 45687.0, datetime(2025, 1, 29, 23, 59, 59, 997000)),
    ],
)
def test_a_date_is_read_in_each_form(cell):
    assert dates(column(cell), "x").to_list() == [date(2025, 1, 30)]


@pytest.mark.parametrize("cell", ["30/01/2025", "2025-02-30", "2025-06", "12", "0025-01-30", "2025-01-30 25:00", True])
def test_what_is_no_date_is_refused(cell):
    with pytest.raises(InputError, match="a date such as"):
        dates(column(cell), "x")


def test_dates_that_could_have_the_day_first_get_a_warning_in_a_file_with_semicolons():
    with pytest.warns(InputWarning, match="month first"):
        assert dates(column("01/02/2025", separator=";"), "x")[0] == date(2025, 1, 2)


def test_days_of_one_month_with_the_day_first_are_refused_in_a_file_with_semicolons():
    with pytest.raises(InputError, match="seem to have the day first"):
        dates(column("01/07/2025", "02/07/2025", separator=";"), "x")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("table", "name", "dtype", "whole", "spoiled"),
    [
        ("totals", "payment", pl.Float32, -131_071.99, -12_345_678.90),
        ("totals", "payment", pl.Float16, 1.13, 20.01),
        ("load", "mwh", pl.Float32, 16_383.999, 16_384.001),
    ],
)
def test_a_narrow_float_is_refused_once_it_cannot_hold_the_cent_or_kw(table, name, dtype, whole, spoiled, lazy):
    def value(given):
        frame = pl.DataFrame({"contract_period": "a", "time_period": "b", "qse": "A", name: given}).cast({name: dtype})
        return (source(frame.lazy(), table).scan().collect() if lazy else read(frame, table))[name].item()

    assert value(whole) == whole
    with pytest.raises(InputError, match=f"row 1: {name} is .*{dtype} cannot hold"):
        value(spoiled)
