"""What the types of a Parquet or Arrow file, or of a pandas frame, say about its values."""

from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastsettle as fs
from fastsettle.tables.readers.frames import to_polars
from fastsettle.tables.readers.parquet_footer import utc_columns
from tests.tables.reading import read, saved, source, zipped

pytestmark = pytest.mark.filterwarnings("error")

START = datetime(2024, 7, 1, 20, tzinfo=UTC)  # 15:00 Central
AWARD = {"service": ["rrs"], "qse": ["QSE_A"], "resource": ["UNIT_1"], "mw": [10.0]}
PRICES = pl.DataFrame({"hour": ["2024-07-01 15:00", "2024-07-01 20:00"], "service": "rrs", "price": [5, 50]})


class Stream:
    """Arrow data with nothing but the stream protocol."""

    def __init__(self, table):
        self.__arrow_c_stream__ = table.__arrow_c_stream__


def parquet(table, folder, **options):
    pq.write_table(table, folder / "awards.parquet", **options)
    return folder / "awards.parquet"


def arrow(table, folder, new=pa.ipc.new_file):
    with new(folder / "awards.arrow", table.schema) as writer:
        writer.write_table(table)
    return folder / "awards.arrow"


FORMS = {
    "parquet": parquet,
    "zip": lambda table, folder: saved(folder, zipped({"a.parquet": parquet(table, folder).read_bytes()}), "a.zip"),
    "arrow file": arrow,
    "arrow stream": lambda table, folder: arrow(table, folder, pa.ipc.new_stream),
    "table": lambda table, folder: table,
    "batch": lambda table, folder: table.to_batches()[0],
    "stream": lambda table, folder: Stream(table),
    "pandas": lambda table, folder: table.to_pandas(),
    "pandas on arrow": lambda table, folder: table.to_pandas(types_mapper=pd.ArrowDtype),
}


def both_ways(given, table="awards", market="ancillary"):
    """The table as `settle` reads it, which must be how `resettle` scans it."""
    found = source(given, table, market)
    frame = found.read().frame
    assert found.scan().collect().equals(frame)
    return frame


def case_of(awards, prices=PRICES):
    return fs.Case(fs.AncillaryRules(), awards=awards, prices=prices)


def paid(result):
    return -result.statement.lazy().collect()["payment"].sum()


def test_sparks_times_are_utc(tmp_path):
    nested = {"notes": [{"hour": 1, "seen": [2]}]}
    table = pa.table({**nested, "hour": [START], **AWARD, "sent": [START]})
    path = parquet(table, tmp_path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert both_ways(path).select("hour", "sent").row(0) == (START, START)
    assert paid(fs.settle(case_of(path))) == 50


@pytest.mark.parametrize("hour", [START, datetime(2024, 7, 1, 15), pd.Timestamp(START).tz_convert("Asia/Tokyo")])
def test_int96_times_have_the_zone_that_their_writer_noted_or_none(tmp_path, hour):
    path = parquet(pa.table({"hour": [hour], **AWARD}), tmp_path, use_deprecated_int96_timestamps=True)
    assert both_ways(path)["hour"].item() == START


def test_a_new_type_of_time_with_no_zone_is_central_time(tmp_path):
    path = parquet(pa.table({"hour": [datetime(2024, 7, 1, 15)], **AWARD}), tmp_path, store_schema=False)
    assert both_ways(path)["hour"].item() == START


def test_an_old_timestamp_is_utc_unless_pandas_noted_that_it_had_no_zone():
    root, hour = b"\x48\x01r\x15\x02\x00", b"\x15\x04\x38\x04hour\x25\x14\x00"  # INT64, TIMESTAMP_MICROS
    footer = b"\x15\x02\x19\x2c" + root + hour
    assert utc_columns(footer) == ["hour"]
    assert utc_columns(footer + b'{"name": "hour", "numpy_type": "datetime64[ns]", "pandas_type": "datetime"}') == []


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("zone", ["+05:30", "-03:30", "+00:01", "-13:00", "-05:00"])
def test_times_at_any_fixed_offset_keep_their_instant(tmp_path, capfd, form, zone):
    times = pa.array([START], pa.timestamp("us", zone))
    frame = both_ways(FORMS[form](pa.table({"hour": times, **AWARD, "sent": times}), tmp_path))
    assert frame.select("hour", "sent").row(0) == (START, START)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("form", [form for form in FORMS if form != "pandas"])
def test_an_offset_within_a_list_or_a_dictionary_is_read(tmp_path, capfd, form):
    times = pa.array([START], pa.timestamp("us", "+05:45"))
    table = pa.table({"hour": times.dictionary_encode(), **AWARD, "seen": pa.ListArray.from_arrays([0, 1], times)})
    frame = read(FORMS[form](table, tmp_path), "awards", "ancillary")
    assert frame.select("hour", "seen").row(0) == (START, [START])
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("form", FORMS)
def test_midnight_at_an_offset_stays_on_its_date(tmp_path, form):
    midnight = datetime(2024, 7, 1, tzinfo=timezone(timedelta(hours=5, minutes=30)))
    table = pa.table({"delivery_date": [midnight], "hour_ending": [16], **AWARD})
    assert both_ways(FORMS[form](table, tmp_path))["hour"].item() == START


def test_a_decimal_that_polars_lacks_is_refused_by_name(capfd):
    table = pa.table({"hour": [START], **AWARD, "cost": pa.array([Decimal(1)], pa.decimal256(40, 2))})
    with pytest.raises(fs.InputError, match="'cost' is a decimal of 256 bits"):
        read(table, "awards", "ancillary")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("frequency", ["Y", "Y-JUN", "Q", "Q-MAR", "M", "4M", "W", "W-WED", "D", "h", "15min", "s"])
def test_a_period_is_the_text_that_pandas_prints(frequency):
    periods = pd.PeriodIndex(["2025-06-18 15:00", "1969-02-03", None], freq=frequency)
    _, (column,) = to_polars(pd.DataFrame({"period": periods}), "table")
    assert column.to_list() == [str(periods[0]), str(periods[1]), None]


@pytest.mark.parametrize(
    "intervals",
    [
        pd.cut([1, 99], [0, 5, 50]),
        pd.cut([1, 99], [0.5, 5, 50], right=False),
        pd.IntervalIndex.from_tuples([(pd.Timestamp("2025-06-01 01:00"), pd.Timestamp("2025-06-01 02:00")), None]),
    ],
)
def test_an_interval_is_the_text_that_pandas_prints(intervals):
    _, (column,) = to_polars(pd.DataFrame({"size": intervals}), "table")
    assert column.to_list() == [str(intervals[0]), None]


def ers_case(form, folder):
    period = {"contract_period": pd.PeriodIndex(["2025-06"], freq="M"), "time_period": "TP4"}
    extra = {"month": period["contract_period"], "size": pd.IntervalIndex.from_breaks([0, 5])}
    awards = pa.Table.from_pandas(pd.DataFrame({**period, "qse": "QSE_A", "resource": "PUMPS", "mw": 1, **extra}))
    forms = FORMS | {"polars": lambda table, _: pl.DataFrame(table), "lazy": lambda table, _: pl.LazyFrame(table)}
    forms["scan"] = lambda table, folder: pl.scan_parquet(parquet(table, folder))
    periods = pd.DataFrame({**period, "hours": 100, "price": 10})
    return fs.Case(fs.ErsRules(), periods=periods, awards=forms[form](awards, folder))


@pytest.mark.parametrize("form", ["pandas", "table", "parquet", "arrow file", "polars", "lazy", "scan"])
def test_periods_and_intervals_are_keys_and_pass_through_in_every_job(tmp_path, form):
    case = ers_case(form, tmp_path)
    for result in (fs.settle(case), fs.resettle(case, tmp_path / "store")):
        assert paid(result) == 1000
        awards = result.awards.lazy().collect()
        assert awards.select("contract_period", "month", "size").row(0) == ("2025-06", "2025-06", "(0, 5]")


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
def test_periods_and_intervals_are_written_in_every_format(tmp_path, format):
    case = ers_case("pandas", tmp_path)
    case.write(tmp_path / "case", format=format)
    fs.settle(case).write(tmp_path / "result", format=format)
    assert fs.load_result(tmp_path / "result").awards.select("month", "size").row(0) == ("2025-06", "(0, 5]")
    assert paid(fs.settle(fs.load_case(tmp_path / "case"))) == 1000


@pytest.mark.parametrize("form", ["parquet", "pandas"])
def test_an_offset_is_resettled_and_written(tmp_path, capfd, form):
    times = pa.array([START], pa.timestamp("ns", "+05:30"))
    case = case_of(FORMS[form](pa.table({"hour": times, **AWARD, "sent": times}), tmp_path))
    assert paid(fs.resettle(case, tmp_path / "store")) == 50
    fs.settle(case).write(tmp_path / "result", format="csv")
    assert fs.load_result(tmp_path / "result").awards["sent"].item() == START
    assert "panic" not in capfd.readouterr().err


def test_periods_serve_as_hours_and_dates():
    hourly = pd.DataFrame({"hour": pd.PeriodIndex(["2024-07-01 15:00"], freq="h"), **AWARD})
    daily = pd.DataFrame({"delivery_date": pd.PeriodIndex([date(2024, 7, 1)], freq="D"), "hour_ending": 16, **AWARD})
    assert both_ways(hourly)["hour"].item() == both_ways(daily)["hour"].item() == START


def test_other_extensions_are_the_values_that_they_wrap():
    table = pa.table({"flag": pa.array([2], pa.bool8()), "note": pa.array(["{}"], pa.json_())})
    assert pl.DataFrame(to_polars(table, "table")[1]).row(0) == (True, "{}")


def test_hours_in_an_index_need_its_name(tmp_path):
    prices = pd.DataFrame({"service": "rrs", "price": 5}, index=pd.DatetimeIndex([START]))
    prices.to_parquet(tmp_path / "prices.parquet")
    for given in (prices, prices.set_index("service", append=True), tmp_path / "prices.parquet"):
        for job in (source(given, "prices", "ancillary").read, source(given, "prices", "ancillary").scan):
            with pytest.raises(fs.InputError, match="Name the index"):
                job()
    assert both_ways(prices.rename_axis("hour"), "prices").row(0) == (START, "rrs", 5)
    assert both_ways(prices.assign(hour=START), "prices")["hour"].item() == START


def test_a_series_is_a_table_of_its_index_and_its_values():
    prices = pd.DataFrame({"hour": [START], "service": "rrs", "price": 5}).set_index(["hour", "service"])["price"]
    assert both_ways(prices, "prices").row(0) == (START, "rrs", 5)
    for given in (prices.rename(None), prices.rename_axis([None, None]), pl.Series("price", [5])):
        with pytest.raises(fs.InputError, match="to_frame"):
            read(given, "prices", "ancillary")


def test_a_scan_needs_no_io_plugin(monkeypatch):
    monkeypatch.delattr(pl.io.plugins, "register_io_source")
    assert both_ways(PRICES.lazy(), "prices")["price"].to_list() == [5, 50]


@pytest.mark.parametrize("form", ["parquet", "arrow file", "arrow stream"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    path = FORMS[form](pa.table({"hour": [START], **AWARD}), tmp_path)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(fs.InputError, match="damaged or cut short"):
        source(path, "awards", "ancillary").scan()


def test_a_stream_that_was_appended_to_another_is_not_lost(tmp_path):
    path = FORMS["arrow stream"](pa.table({"hour": [START], **AWARD}), tmp_path)
    path.write_bytes(path.read_bytes() * 2)
    with pytest.raises(fs.InputError, match="several Arrow streams"):
        read(path, "awards", "ancillary")


def test_bins_of_times_at_an_offset_pass_through(capfd):
    edges = pd.date_range(START, periods=2, freq="h").tz_convert(timezone(timedelta(hours=5, minutes=30)))
    _, (column,) = to_polars(pd.DataFrame({"bin": pd.cut(edges[1:], edges)}), "table")
    assert column.item() == "(2024-07-01 20:00:00+00:00, 2024-07-01 21:00:00+00:00]"
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("form", ["parquet", "arrow file", "table", "pandas"])
def test_ercots_reports_are_read_at_an_offset(tmp_path, form):
    services = ["Responsive Reserves", "Regulation Up", "Regulation Down", "Non-Spinning Reserves"]
    start = pa.array([START], pa.timestamp("us", "+05:30"))
    table = pa.table({"Interval Start": start, **{service: [5.0] for service in services}})
    assert fs.read_ercot(FORMS[form](table, tmp_path))["prices"]["hour"].to_list() == [START] * 4
