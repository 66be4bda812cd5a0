from datetime import UTC, date, datetime, time, timedelta

import polars as pl
import pytest

from fastsettle import InputError, InputWarning
from fastsettle.tables.hours import hours_ending
from fastsettle.tables.readers.raw import raw_of
from fastsettle.tables.schema import HOUR_TYPE, ZONE
from tests.tables.reading import read

pytestmark = pytest.mark.filterwarnings("error")
BOTH = ["11-03 06:00", "11-03 07:00"]


def in_utc(hours):
    assert hours.dtype == HOUR_TYPE
    return hours.dt.convert_time_zone("UTC").dt.to_string("%m-%d %H:%M").to_list()


def load(**columns):
    return in_utc(read(pl.DataFrame({"qse": "A", "mwh": 1, **columns}), "load", "ancillary")["hour"])


@pytest.mark.parametrize(
    "columns",
    [
        {"delivery_date": "2024-11-03", "hour_ending": [2, 2], "repeated_hour": ["N", "Y"]},
        {"Delivery Date": "11/03/2024", "Hour Ending": "02:00", "Repeated Hour Flag": ["false", "true"]},
        {"DeliveryDate": date(2024, 11, 3), "HourEnding": 2.0, "DSTFlag": [False, True]},
        {"delivery_date": "11/03/2024", "hour_ending": ["02:00", "02:00 DST"]},
        {"hour_ending": ["11/03/2024 02:00", "11/03/2024 02:00 DST"]},
        {"hour_ending": ["2024-11-03 01:00-06:00", "2024-11-03 02:00-06:00"]},
        {"hour": "2024-11-03 01:00", "repeated_hour": ["N", "Y"]},
        {"hour": ["2024-11-03 01:00 CDT", "2024-11-03 01:00 CST"]},
        {"Interval Start": ["2024-11-03 01:00:00-05:00", "2024-11-03T07:00:00Z"]},
        {"hour": pl.Series([datetime(2024, 11, 3, hour, tzinfo=UTC) for hour in (6, 7)]).dt.cast_time_unit("ns")},
    ],
)
def test_autumns_two_hours_are_told_apart(columns):
    assert load(**columns) == BOTH


@pytest.mark.parametrize(
    "columns",
    [
        {"delivery_date": "2024-11-03", "hour_ending": [2, 2]},
        {"delivery_date": "2024-11-03", "hour_ending": [2, 2], "repeated_hour": ""},
        {"hour": [datetime(2024, 11, 3, 1)] * 2},
    ],
)
def test_the_same_two_hours_with_no_flag_are_refused(columns):
    with pytest.raises(InputError, match=r"row 2: .* hour ending 2 \(from 01:00\) comes twice on 2024-11-03"):
        load(**columns)


def test_a_lone_unflagged_hour_is_the_first_with_a_warning():
    with pytest.warns(InputWarning, match="read as the first"):
        assert load(delivery_date="2024-11-03", hour_ending=2, qse=["A", "B"]) == [BOTH[0]] * 2


def test_hour_25_is_the_repeated_hour_and_says_so():
    with pytest.warns(InputWarning, match="hour 25 of 2024-11-03 was read as the repeated hour"):
        hours = load(delivery_date="2024-11-03", hour_ending=[2, 25, 3, 24])
    assert hours == [*BOTH, "11-03 08:00", "11-04 05:00"]


@pytest.mark.parametrize("columns", [{"hour_ending": 25}, {"hour_ending": 2, "repeated_hour": "Y"}])
def test_an_ordinary_day_has_no_repeated_hour(columns):
    with pytest.raises(InputError, match="repeat no such hour on 2024-11-04"):
        load(delivery_date="2024-11-04", **columns)


@pytest.mark.parametrize(
    "ending",
    [
        "24:00",
        "24",
        "2400",
        "HE24",
        "24:00:00",
        "12:00 AM",
        "1/1/1900 0:00",
        "1904-01-02 00:00:00",
        "23:59:59.997",
        24,
        2400,
        timedelta(hours=24),
    ],
)
def test_hour_ending_24_stays_in_its_day(ending):
    assert load(delivery_date="2025-01-31", hour_ending=[ending]) == ["02-01 05:00"]


@pytest.mark.parametrize(
    "ending", ["7", "07:00", "0700", 700, 7.0, "7 AM", time(7), "1899-12-31 06:59:59.997", "1904-01-01 07:00:00.003"]
)
def test_an_hour_ending_is_an_hour_after_the_start(ending):
    assert load(delivery_date="2025-01-31", hour_ending=[ending]) == ["01-31 12:00"]


@pytest.mark.parametrize("ending", [0, 26, "00:00", "7:30", "06:59:59", 1.5, -1, "x"])
def test_any_other_hour_ending_is_refused(ending):
    with pytest.raises(InputError, match="an hour ending from 1 to 24"):
        load(delivery_date="2025-01-31", hour_ending=[ending])


@pytest.mark.parametrize("columns", [{"hour": "2024-03-10 02:00"}, {"delivery_date": "2024-03-10", "hour_ending": 3}])
def test_an_hour_that_spring_skips_is_refused(columns):
    with pytest.raises(InputError, match="the clocks skip on 2024-03-10"):
        load(**columns)


@pytest.mark.parametrize(
    "hour", ["2025-07-01 13:00", "7/1/2025 1:00 PM", "45839.5416667", datetime(2025, 7, 1, 12, 59, 59, 997000)]
)
def test_a_time_with_no_zone_is_central_time(hour):
    assert load(hour=[hour]) == ["07-01 18:00"]


@pytest.mark.parametrize("hour", [13, "2025-07-01", date(2025, 7, 1), "2025-07-01 24:00", "2025-07-01 13:00 EST"])
def test_what_is_not_an_hours_start_is_refused(hour):
    with pytest.raises(InputError, match="must be the hour's start"):
        load(hour=[hour])


def test_hours_given_both_ways_must_agree():
    assert load(hour="2025-07-01 13:00", delivery_date="2025-07-01", hour_ending=14) == ["07-01 18:00"]
    with pytest.raises(InputError, match="start of the hour that delivery_date and hour_ending name"):
        load(hour="2025-07-01 14:00", delivery_date="2025-07-01", hour_ending=14)


@pytest.mark.parametrize(
    ("day", "endings", "first"), [(date(2014, 11, 2), [1, 2, 2, 3], 5), (date(2014, 3, 9), [1, 3, 4, 5], 6)]
)
def test_old_load_files_tell_hours_by_order(day, endings, first):
    raw = raw_of(pl.DataFrame({"end": [datetime.combine(day, time(hour, 0, 0, 3000)) for hour in endings]}), "load")
    assert in_utc(hours_ending(raw, None, "end", by_order=True)) == [f"{day:%m-%d} {first + n:02}:00" for n in range(4)]


def test_every_hour_of_a_year_comes_back_from_ercots_form():
    first, last = datetime(2024, 1, 1), datetime(2024, 12, 31, 23)
    hours = pl.datetime_range(first, last, "1h", time_zone=ZONE, eager=True).repeat_by(5).explode()
    again = hours.dt.hour() == hours.dt.offset_by("-1h").dt.hour()
    frame = pl.DataFrame(
        {"delivery_date": hours.dt.to_string("%m/%d/%Y"), "hour_ending": hours.dt.hour() + 1, "repeated_hour": again}
    )
    assert read(frame.with_columns(qse=pl.lit("A")), "load", "ancillary")["hour"].equals(hours)


@pytest.mark.parametrize(
    ("end", "hour"),
    [
        (date(2025, 7, 1), "07-02 04:00"),
        (datetime(2025, 7, 1), "07-02 04:00"),
        ("2025-07-01 14:35", "07-01 19:00"),
        ("2025-07-01 24:00", "07-02 04:00"),
        ("2025-07-01 00:00-05:00", "07-01 05:00"),
        (datetime(2024, 11, 3, 7, 30, tzinfo=UTC), "11-03 07:00"),
    ],
)
def test_load_end_is_the_hour_that_holds_a_time_or_the_last_of_a_date(end, hour):
    periods = pl.DataFrame({"contract_period": "a", "time_period": ["b", "c"], "load_end": [end, None]})
    assert in_utc(read(periods, "periods")["load_end"]) == [hour, None]
