"""A table by 15-minute Settlement Interval, under schemas that are declared here."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import polars as pl
import pytest

from fastsettle import InputError, InputWarning
from fastsettle.history.survey import SpanRows, survey
from fastsettle.markets.contract.time_axis import HOURS, INTERVALS, axis_of
from fastsettle.markets.registry import get_market
from fastsettle.tables.checks import check
from fastsettle.tables.readers import scanning
from fastsettle.tables.readers.choice import parts_of
from fastsettle.tables.runs import MIN_ROWS, Runs
from fastsettle.tables.schema import HOUR, HOUR_TYPE, INTERVAL, NOT_A_TOTAL, QSE, ZONE, Schema, megawatts, real
from fastsettle.tables.source import Source
from fastsettle.tables.values import step_times
from fastsettle_kernels.types import EMPTY
from tests.tables.reading import read, saved, workbook

pytestmark = pytest.mark.filterwarnings("error")

METERED = Schema("metered", "", (INTERVAL, QSE, real("mwh", ""), NOT_A_TOTAL), key=("interval", "qse"))
SOLD = Schema("sold", "", (INTERVAL, QSE, megawatts("mw", "")))
WITH_GAPS = Schema("metered", "", (INTERVAL.optional(may_be_empty=True), QSE, real("mwh", "")))
QUARTER_HOUR = timedelta(minutes=15)


def metered(**columns):
    return pl.DataFrame({"qse": "A", "mwh": 1.0, **columns})


def checked(data, schema=METERED):
    return check(Source.of(data, schema).read())


def in_utc(data):
    times = checked(data).frame["interval"]
    assert times.dtype == HOUR_TYPE
    return times.dt.convert_time_zone("UTC").dt.to_string("%m-%d %H:%M").to_list()


def intervals(first, last):
    return pl.datetime_range(first, last, QUARTER_HOUR, time_zone=ZONE, eager=True).alias("interval")


def in_ercots_form(times):
    return {
        "DeliveryDate": times.dt.to_string("%m/%d/%Y"),
        "DeliveryHour": times.dt.hour() + 1,
        "DeliveryInterval": times.dt.minute() // 15 + 1,
        "RepeatedHourFlag": times.dt.hour() == times.dt.offset_by("-1h").dt.hour(),
    }


@pytest.mark.parametrize(
    "columns",
    [
        {"interval": "2025-07-01 13:45"},
        {"interval": "7/1/2025 1:45 PM"},
        {"interval": "45839.5729167"},
        {"interval": datetime(2025, 7, 1, 13, 44, 59, 997000)},
        {"interval": datetime(2025, 7, 1, 18, 45, tzinfo=UTC)},
        {"Interval Start": "2025-07-01T18:45Z"},
        {"interval (UTC)": "2025-07-01 18:45"},
        {"interval_start_utc": "2025-07-01 18:45"},
        {"interval": "2025-07-01 14:45", "time_zone": "US/Eastern"},
        {"delivery_date": "2025-07-01", "hour_ending": 14, "delivery_interval": 4},
        {"DeliveryDate": "07/01/2025", "DeliveryHour": "14", "DeliveryInterval": " 04", "DSTFlag": "N"},
        {"delivery_date": date(2025, 7, 1), "hour_ending": "19:00", "delivery_interval": 4.0, "tz": "UTC"},
        {"hour_ending": "07/01/2025 14:00", "delivery_interval": 4},
        {"interval": "2025-07-01 13:45", "delivery_date": "2025-07-01", "hour_ending": 14},
        {"interval": "2025-07-01 13:45", "delivery_date": "2025-07-01", "hour_ending": 14, "delivery_interval": 4},
    ],
)
def test_an_interval_is_read_in_every_form_of_an_hour(columns):
    assert in_utc(metered(**columns)) == ["07-01 18:45"]


@pytest.mark.parametrize(
    ("header", "times"),
    [
        (["interval"], [datetime(2025, 7, 1, 23, 45)]),
        (["DeliveryDate", "DeliveryHour", "DeliveryInterval"], [date(2025, 7, 1), 24, 4]),
    ],
)
def test_a_days_last_interval_is_read_from_a_sheet_and_from_text(tmp_path, header, times):
    rows = [[*header, "qse", "mwh"], [*times, "A", 1]]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert in_utc(saved(tmp_path, workbook({"metered": rows}), "metered.xlsx")) == ["07-02 04:45"]
    assert in_utc(saved(tmp_path, text, "metered.csv")) == ["07-02 04:45"]


def test_every_interval_of_a_year_comes_back_from_ercots_form_as_consecutive_quarter_hours():
    times = intervals(datetime(2024, 1, 1), datetime(2024, 12, 31, 23, 45))
    table = checked(metered(**in_ercots_form(times)))
    first = (datetime(2024, 1, 1, 6) - datetime(1970, 1, 1)) // QUARTER_HOUR
    assert table.frame["interval"].equals(times)
    assert table["interval"].tolist() == list(range(first, first + 366 * 96))
    assert step_times(table["interval"], INTERVAL).equals(times)


def test_a_long_table_keeps_its_intervals_as_runs():
    times = intervals(datetime(1970, 1, 1), datetime(1970, 1, 1, 0, 15)).repeat_by(MIN_ROWS).explode()
    table = checked(pl.DataFrame({"interval": times, "qse": "A", "mw": 1}), SOLD)
    assert isinstance(table.arrays["interval"], Runs)
    assert table["interval"].tolist() == [24] * MIN_ROWS + [25] * MIN_ROWS


@pytest.mark.parametrize(
    "columns",
    [
        {"interval": "2024-11-03 01:15", "repeated_hour": ["N", "Y"]},
        {"interval": ["2024-11-03 01:15 CDT", "2024-11-03 01:15 CST"]},
        {"interval": ["2024-11-03 01:15", "2024-11-03 01:15 DST"]},
        {"DeliveryDate": "11/03/2024", "DeliveryHour": 2, "DeliveryInterval": 2, "DSTFlag": ["N", "Y"]},
    ],
)
def test_autumns_repeated_intervals_are_told_apart(columns):
    assert in_utc(metered(**columns)) == ["11-03 06:15", "11-03 07:15"]


@pytest.mark.parametrize(
    "columns",
    [
        {"interval": ["2024-11-03 01:00", "2024-11-03 01:15"]},
        {"delivery_date": "2024-11-03", "hour_ending": 2, "delivery_interval": [1, 2]},
    ],
)
def test_unflagged_intervals_of_that_hour_are_the_first_unless_one_comes_twice(columns):
    once = metered(**columns)
    with pytest.warns(InputWarning, match="read as the first"):
        assert in_utc(once) == ["11-03 06:00", "11-03 06:15"]
    with pytest.raises(InputError, match="comes twice on 2024-11-03"):
        checked(pl.concat([once, once]))


HOUR_14 = {"delivery_date": "2025-07-01", "hour_ending": 14}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"interval": ["2025-07-01 13:00", "2025-07-01 13:05"]}, "row 2: .*13:05.* start of a 15-minute interval"),
        ({"interval": datetime(2025, 7, 1, 13, 15, 1, tzinfo=UTC)}, "row 1: .* start of a 15-minute interval"),
        ({"interval": "2025-07-01 24:00"}, "row 1: .* must be the interval's start"),
        ({"interval": 3, **HOUR_14}, "row 1: .* Intervals 1 to 4 go in delivery_interval"),
        ({"interval": ["2025-07-01 13:00", None]}, "row 2: column 'interval' is empty"),
        ({"interval": "2024-03-10 02:15"}, "row 1: .* the clocks skip on 2024-03-10"),
        ({"delivery_date": "2024-03-10", "hour_ending": 3, "delivery_interval": 2}, "the clocks skip on 2024-03-10"),
        ({"interval": "2025-07-01 01:15", "repeated_hour": "Y"}, "repeat no such hour on 2025-07-01"),
        *(
            ({**HOUR_14, "delivery_interval": number}, "row 1: delivery_interval is .* from 1 to 4")
            for number in (0, 5, 56, 1.5, -1, "x", " ", None)
        ),
        ({**HOUR_14, "delivery_interval": True}, "delivery_interval holds Boolean values"),
        ({**HOUR_14, "hour_ending": None, "delivery_interval": 1}, "row 1: .* needs its hour ending"),
        ({**HOUR_14, "delivery_interval": 1, "interval": "2025-07-01 13:15"}, "the start of the interval that"),
        ({**HOUR_14, "interval": "2025-07-01 14:00"}, "start within the hour that"),
        ({"hour": "2025-07-01 13:00"}, "no column 'interval'"),
    ],
)
def test_what_is_not_an_interval_is_refused_with_its_place_and_cause(columns, message):
    with pytest.raises(InputError, match=message):
        checked(metered(**columns))


@pytest.mark.parametrize("schema", [METERED, WITH_GAPS])
def test_an_hour_ending_alone_is_not_an_interval(schema):
    with pytest.raises(InputError, match=r"'interval' \(or 'delivery_date', 'hour_ending' and 'delivery_interval'\)"):
        checked(metered(**HOUR_14), schema)


def test_a_column_that_may_be_empty_is_still_held_to_quarter_hours():
    assert checked(metered(interval=[None, "1970-01-01T00:30Z"]), WITH_GAPS)["interval"].tolist() == [EMPTY, 2]
    with pytest.raises(InputError, match=r"row 2: .* start of a 15-minute interval"):
        checked(metered(interval=[None, "1970-01-01T00:31Z"]), WITH_GAPS)


def test_intervals_in_a_pandas_index_need_its_name():
    frame = pd.DataFrame({"qse": "A", "mwh": 1.0}, index=pd.DatetimeIndex(["2025-07-01 13:45"]))
    assert in_utc(frame.rename_axis("interval")) == ["07-01 18:45"]
    with pytest.raises(InputError, match=r"rename_axis\('interval'\)"):
        checked(frame)


def test_a_table_cannot_be_declared_by_both_hour_and_interval():
    with pytest.raises(ValueError, match="not by both"):
        checked(metered(), replace(METERED, columns=(HOUR, *METERED.columns)))


def test_a_repeated_key_is_refused():
    with pytest.raises(InputError, match=r"both have interval 2025-07-01 13:15-05:00, qse 'A'\. If they are meters"):
        checked(metered(interval=["2025-07-01 13:15", "2025-07-01 13:30", "2025-07-01 13:15"]))


@pytest.mark.parametrize("way", [Source.read, Source.scan])
def test_two_files_may_share_an_hour_but_not_a_row(tmp_path, way):
    header = "interval,qse,mw\n"
    saved(tmp_path, header + "2025-07-01 13:00,A,5\n2025-07-01 13:30,A,5\n", "a.csv")
    saved(tmp_path, header + "2025-07-01 13:15,A,5\n", "b.csv")
    assert Source.of(tmp_path, SOLD).scan().collect().height == len(checked(tmp_path, SOLD)) == 3
    saved(tmp_path, header + "2025-07-01 13:30,A,5\n", "c.csv")
    with pytest.raises(InputError, match=r"c\.csv.* repeats .*a\.csv"):
        way(Source.of(tmp_path, SOLD))


def test_a_row_that_adds_up_its_interval_is_refused():
    times = ["2025-07-01 13:00"] * 3 + ["2025-07-01 13:15"] * 3
    with pytest.raises(InputError, match="row 3: qse 'ERCOT', with mwh 7, looks like a total"):
        checked(metered(interval=times, qse=["A", "B", "ERCOT"] * 2, mwh=[3, 4, 7, 5, 6, 11]))


def test_an_hourly_table_takes_a_column_interval_for_no_time():
    offer = {"hour": "2025-07-01 13:00", "service": "rrs", "qse": "A", "resource": "R", "mw": 1, "price": 1}
    assert read(pl.DataFrame({**offer, "interval": "x"}), "offers", "ancillary")["interval"].to_list() == ["x"]
    assert axis_of(get_market("ancillary").schema("offers"), {"hour", "interval"}) is HOURS


TURN_OF_MONTH = intervals(datetime(2025, 6, 30, 23, 15), datetime(2025, 7, 1, 0, 15))
FORMS = {
    "central": {"interval": TURN_OF_MONTH},
    "utc": {"interval": TURN_OF_MONTH.dt.convert_time_zone("UTC")},
    "naive": {"interval": TURN_OF_MONTH.dt.replace_time_zone(None)},
    "ercot": in_ercots_form(TURN_OF_MONTH),
}
IN_JULY = pl.col("interval") >= TURN_OF_MONTH[3]


def written(folder, form, suffix):
    path = folder / f"metered.{suffix}"
    getattr(metered(**FORMS[form]), f"write_{suffix}")(path)
    return Source.of(path, METERED)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
@pytest.mark.parametrize("form", FORMS)
def test_a_scan_gives_the_rows_of_a_read(tmp_path, form, suffix):
    source = written(tmp_path, form, suffix)
    assert source.scan().collect().equals(source.read().frame)
    assert source.scan().filter(IN_JULY).collect()["interval"].equals(TURN_OF_MONTH.tail(2))


@pytest.mark.parametrize("form", ["central", "utc"])
def test_a_filter_on_the_interval_reaches_the_parquet_reader(tmp_path, form):
    assert "SELECTION" in written(tmp_path, form, "parquet").scan().filter(IN_JULY).explain()


def test_only_the_pieces_that_hold_the_wanted_intervals_are_parsed_again(tmp_path, monkeypatch):
    monkeypatch.setattr(scanning, "BATCH_ROWS", 3)
    rows = written(tmp_path, "ercot", "parquet").scan()
    parsed = []
    standard = scanning.standard
    monkeypatch.setattr(scanning, "standard", lambda raw, *rest: parsed.append(raw.rows) or standard(raw, *rest))
    assert rows.filter(IN_JULY).collect().height == 2
    assert parsed == [4]


@pytest.mark.parametrize(("suffix", "first_row"), [("parquet", 1), ("csv", 2)])
@pytest.mark.parametrize("form", FORMS)
def test_a_survey_finds_each_months_intervals(tmp_path, form, suffix, first_row):
    (part,) = parts_of(written(tmp_path, form, suffix).inputs, METERED)
    surveyed = survey(part, METERED, tmp_path)
    assert surveyed.axis is INTERVALS
    assert surveyed.span_rows == {
        "2025-06": SpanRows(first=first_row, last=first_row + 2, rows=3),
        "2025-07": SpanRows(first=first_row + 3, last=first_row + 4, rows=2),
    }


def test_the_axis_gives_each_intervals_operating_day_and_name():
    assert axis_of(METERED, {"interval", "qse"}) is INTERVALS
    assert axis_of(WITH_GAPS, {"interval", "qse"}) is None
    days = TURN_OF_MONTH.to_frame().select(INTERVALS.operating_day).to_series()
    assert days.to_list() == [date(2025, 6, 30)] * 3 + [date(2025, 7, 1)] * 2
    assert INTERVALS.in_words(TURN_OF_MONTH[2]) == "2025-06-30 hour ending 24, interval 4 (from 23:45 CDT)"
    repeated = checked(metered(interval="2024-11-03 01:00", repeated_hour="Y")).frame["interval"][0]
    assert INTERVALS.in_words(repeated) == "2024-11-03 hour ending 2, interval 1 (from 01:00 CST)"
