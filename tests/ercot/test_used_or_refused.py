"""Look-alikes, later versions of a figure, and what cannot be read. None may leave a wrong amount behind."""

import io

import pandas as pd
import polars as pl
import pytest

import fastsettle as fs
from fastsettle import InputError, InputWarning, read_ercot
from fastsettle.ercot import pieces
from tests.ercot.reports import ZONES, assert_same, central, disclosure, generator, offer, report, spanned

pytestmark = pytest.mark.filterwarnings("error")

HOUR = central("2025-01-30 00:00")


def correction(original, corrected, at="01/31/2025 09:30:00"):
    row = {"ASType": "RRS", "MCPCOriginal": original, "MCPCCorrected": corrected, "PriceCorrectionTime": at}
    return report(row).rename({"Hour Ending": "DeliveryHour"})


@pytest.mark.parametrize(
    "lookalike",
    [
        report(dict.fromkeys(ZONES, 82.7) | {"DSTFlag": "N"}),  # temperatures
        pl.DataFrame({**spanned(HOUR), **dict.fromkeys(ZONES, 82.7)}),
        pl.DataFrame({**spanned(HOUR), **dict.fromkeys(ZONES, 900), "total": 7200, "publish_time_utc": [HOUR]}),
        report(offer("H", (1, {"REGUP": 900})) | {"FIPx50": 116.5, "MCPC": 900}),
        report(offer("H", (1, {"REGUP": 900})) | {"50xFIP": 116.5, "MCPC": 900}),
        pl.DataFrame({**spanned(HOUR, minutes=15), "AS Type": "ECRS", "MCPC": 0.02}),
        pl.DataFrame({**spanned(HOUR, minutes=15), "ECRS": 1, "RRS": 2}).cast(pl.String),
        report({"DeliveryInterval": 1, "ASType": "ECRS", "MCPC": 0.02}),
        report({"Market": "RTM", "ECRS": 1, "RRS": 2}),
        correction(5, 7).with_columns(DeliveryInterval=1),  # of a real-time price
        report({"ASType": "ECRS", "DemandCurvePoint": 1, "Quantity": 10, "Price": 5050}),
        report({"QSE Name": "QA", "Resource Name": "G", "REGUP": 3, "RRS": 4}),  # an operating plan
    ],
)
def test_another_report_with_our_columns_changes_nothing(lookalike):
    with pytest.warns(InputWarning, match="Passed over.*frame 2"):
        assert_same(read_ercot(disclosure(), lookalike), read_ercot(disclosure()))


def test_real_time_prices_are_refused_with_the_cause_when_alone_or_mixed_with_hours():
    quarter, whole = (pl.DataFrame({**spanned(HOUR, minutes), "AS Type": "RRS", "MCPC": 1}) for minutes in (15, 60))
    with pytest.raises(InputError, match=r"Found no ERCOT report.*only whole hours"):
        read_ercot(quarter)
    with pytest.raises(InputError, match="only whole hours"):
        read_ercot(disclosure(), pl.concat([whole, quarter]))


def test_load_without_its_total_is_still_load():
    assert read_ercot(report(dict.fromkeys(ZONES, 900)))["load"]["mwh"].sum() == 7200


def test_corrected_price_settles_the_awards():
    tables = read_ercot(correction(5, 7), report(generator("G", 10)), correction(5, 7))
    assert fs.settle(fs.Case(fs.AncillaryRules(), **tables)).statement["payment"].to_list() == [-70]


def test_last_correction_stands_and_agrees_with_any_earlier_version():
    sources = [correction(7, 6, at="02/03/2025 08:00:00"), correction(5, 7), report(generator("G", 10))]
    assert read_ercot(sources, report({"AncillaryType": "RRS", "MCPC": 7}))["prices"]["price"].to_list() == [6]
    with pytest.raises(InputError, match=r"prices differ for rrs .* 9.0 in frame 2, and 6.0 in frame 1 1"):
        read_ercot(sources, report({"AncillaryType": "RRS", "MCPC": 9}))


@pytest.mark.parametrize("column", ["postedDatetime", "Publish Time"])
def test_plan_is_the_last_one_posted_before_the_operating_day(column):
    postings = {"2025-01-29T05:00:00": 20, "2025-01-30T05:00:00": 30, "2025-01-28T05:00:00": 10}
    plan = report(*({"AncillaryType": "RRS", "Quantity": mw, column: at} for at, mw in postings.items()))
    assert read_ercot(plan)["plan"]["mw"].to_list() == [20]
    assert read_ercot(plan[1])["plan"]["mw"].to_list() == [30]


def test_plan_files_of_seven_days_are_dated_by_their_first_day():
    def posting(first_day, mw, days=7):
        dates = (f"01/{day}/2025" for day in range(first_day, first_day + days))
        return report(*({"Delivery Date": date, "AncillaryType": "RRS", "Quantity": mw} for date in dates))

    assert read_ercot(posting(11, 2), posting(10, 1))["plan"]["mw"].to_list() == [1, 1, 2, 2, 2, 2, 2, 2]
    with pytest.raises(InputError, match="plans differ"):
        read_ercot(posting(11, 2, days=1), posting(10, 1))


@pytest.mark.parametrize(
    ("final", "other"),
    [
        ("RRS Obligation", "RRS Responsibility"),
        ("RRS Obligation Final", "RRS Obligation Advisory"),
        ("RRSOblFinal", "RRSOblAdvisory"),
    ],
)
def test_obligations_share_out_the_cost(final, other):
    obligations = report({"QSE Name": "QB", final: 2.5, other: 9}, {"QSE Name": "QC", final: 7.5, other: 1})
    tables = read_ercot(report(generator("G", 10)), obligations, obligations)
    assert fs.settle(fs.Case(fs.AncillaryRules(), **tables)).statement["net"].to_list() == [-50, 12.5, 37.5]


def test_advisory_obligation_needs_its_final_one():
    advisory = report({"QSE Name": "QB", "RRS Obligation Advisory": 2, "RRS Obligation Final": None})
    with pytest.raises(InputError, match="QB has only an advisory obligation of rrs"):
        read_ercot(advisory)
    final = report({"QSE Name": "QB", "RRS Obligation Final": 3})
    assert read_ercot(advisory, final)["obligations"]["mw"].to_list() == [3]


@pytest.mark.parametrize("read", [None, pd.read_csv, pl.read_csv])
def test_two_columns_of_one_price_are_refused(tmp_path, read):
    text = "Delivery Date,Hour Ending,REGUP,REGUP,RRS\n07/01/2024,16:00,2,9,5\n"
    (tmp_path / "prices.csv").write_text(text.replace("REGUP,", "REGUP ,", 1))
    with pytest.raises(InputError, match=r"'REGUP ?' and 'REGUP.*' both stand for"):
        read_ercot(read(io.StringIO(text)) if read else tmp_path)


def test_zone_under_two_names_is_refused():
    with pytest.raises(InputError, match="'FWEST' and 'FAR_WEST' mean the same, and differ"):
        read_ercot(report(dict.fromkeys(ZONES, 900) | {"FAR_WEST": 800}))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (offer("G", (1, {"DRRS": 0})), "'PRICE1 DRRS' is not understood"),
        (offer("G", (1, {"REGUP": 1})) | {"MultiHour": "Y"}, "'MultiHour' is not understood"),
        (generator("G", 1) | {"DRRS Awarded": 3}, "'DRRS Awarded' is not understood"),
        (generator("G", 1) | {"RegUp Award": 3}, "'RegUp Award' is not understood"),
        (generator("G", 1) | {"RRSPFR MCPC": 3}, "'RRSPFR MCPC' is not understood"),
        ({"QSE": "QA", "Total Self-Arranged AS DRRS": 3}, "AS DRRS' is not understood"),
        ({"Total Cleared AS - DRRS": 3}, "DRRS' is not understood"),
        ({"MW Offered": 3, "DRRS Offer Price": 1}, "'DRRS Offer Price' is not understood"),
        ({"QSE": "QA", "RRS Obligation": 1, "DRRS Obligation": 1}, "'DRRS Obligation' is not understood"),
        ({"AncillaryType": "DRRS", "Price": 1, "Quantity": 3}, "'DRRS', which is no service"),
        ({"QSE": "QA", "Offer ID": 1, "AS Type": "DRRS", "Total Award": 3, "MCPC": 1}, "which is no service"),
        ({"MW Offered": 3, "REGUP Offer Price": None}, "need a price"),
        ({"QSE": "QA", "Offer ID": 1, "AS Type": "RRS", "Quantity1 Award": 3, "Total Award": None}, "Award is empty"),
    ],
)
def test_mw_that_would_be_left_out_are_refused(row, message):
    with pytest.raises(InputError, match=message):
        read_ercot(report(row))


def test_one_award_under_two_qses_is_refused():
    with pytest.raises(InputError, match=r"awards differ for G RRSPFR .* QA in frame 1, and QB in frame 1"):
        read_ercot(report(generator("G", 1), generator("G", 1, qse="QB")))


def test_disclosure_that_holds_less_than_the_totals_is_refused():
    with pytest.raises(InputError, match=r"totals have 45.0 MW in `awards` for rrs .* only 30.0"):
        read_ercot(disclosure()["gen_data"], report({"Total Cleared AS - RRSPFR": 30, "Total Cleared AS - RRSUFR": 15}))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("rest.csv", "01/30/2025,2,QA,G,30,5\n01/30/2025,3,QA,G,30,5\n", "starts with a row of data"),
        ("next-day.7z", "7z", "packed in a way other than zip"),
        ("late.xml", "<A><B><ASType>RRS</ASType><MCPCCorrected>7</MCPCCorrected></B></A>", "corrections as XML"),
    ],
)
def test_file_that_may_hold_more_of_the_input_is_refused(tmp_path, name, content, message):
    report(generator("G", 30)).write_csv(tmp_path / "awards.csv")
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name} .*{message}"):
        read_ercot(tmp_path)


DAY_OF_AWARDS = "Delivery Date,Hour Ending,QSE,Resource Name,RegUp Awarded,RegUp MCPC\n01/30/2025,18,A,U,10,5\n"
NEXT_HOUR = DAY_OF_AWARDS.replace(",18,", ",19,")
PRICE = "DeliveryDate,HourEnding,AncillaryType,MCPC,{}\n01/30/2025,18:00,REGUP,{},{}\n"


def paid_with(folder, name, content):
    (folder / "a.csv").write_text(DAY_OF_AWARDS)
    (folder / name).write_text(content)
    return -fs.settle(fs.Case(fs.AncillaryRules(), **read_ercot(folder))).statement["payment"].sum()


@pytest.mark.parametrize(
    ("name", "content", "payment"),
    [
        ("part-00001", NEXT_HOUR, 100),
        ("a.csv.bak", NEXT_HOUR, 50),
        ("c.csv", "DeliveryDate,DeliveryHour,ASType,Original MCPC,Corrected MCPC\n01/30/2025,18,REGUP,5,7\n", 70),
        ("c.csv", PRICE.format("Corrected MCPC", 5, 7), 70),
        ("rt.csv", PRICE.format("Interval", 0.02, 1), 50),
        ("rt.csv", PRICE.format("MarketType", 0.02, "RTM"), 50),
        ("log.txt", "2025-01-30,downloaded,3,ok\n", 50),
        ("log.txt", "2025-01-30 10:23:11,INFO,3,1024\n", 50),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_file_among_downloads_counts_by_what_it_holds(tmp_path, name, content, payment):
    assert paid_with(tmp_path, name, content) == payment


@pytest.mark.parametrize(("column", "value"), [("Interval", 18), ("Interval", "hourly"), ("MarketType", "DAM")])
def test_a_day_ahead_price_may_say_its_interval_or_market(column, value):
    assert read_ercot(pl.read_csv(io.StringIO(PRICE.format(column, 5, value))))["prices"]["price"].item() == 5


def test_a_report_in_another_zone_and_a_split_one_with_no_suffix_are_refused(tmp_path):
    with pytest.raises(InputError, match="source_timezone is 'UTC'"):
        read_ercot(pl.read_csv(io.StringIO(PRICE.format("source_timezone", 5, "UTC"))))
    with pytest.raises(InputError, match="xab starts with a row of data"):
        paid_with(tmp_path, "xab", NEXT_HOUR.splitlines()[1])


def test_a_used_stream_is_refused_beside_another_source():
    stream = pl.read_csv(io.StringIO(DAY_OF_AWARDS)).to_arrow().to_reader()
    assert read_ercot(stream)["awards"].height == 1
    with pytest.raises(InputError, match="stream that had no rows"):
        read_ercot(stream, pl.read_csv(io.StringIO(NEXT_HOUR)))


def test_a_folder_supplies_the_qse_of_its_awards_and_not_of_its_prices(tmp_path):
    folder = tmp_path / "QSE=QSE_A"
    folder.mkdir()
    pl.read_csv(io.StringIO(DAY_OF_AWARDS)).drop("QSE", "RegUp MCPC").write_parquet(folder / "a.parquet")
    (folder / "prices.csv").write_text(PRICE.format("note", 5, "x"))
    for given in tmp_path, folder, list(folder.iterdir()):
        statement = fs.settle(fs.Case(fs.AncillaryRules(), **read_ercot(given))).statement
        assert statement.select("qse", "payment").rows() == [("QSE_A", -50)]


@pytest.mark.parametrize("markets", [["RTM", "RTM", "DAM"], ["DAM", "DAM", "RTM"]])
def test_long_file_with_days_of_both_markets_is_refused_whichever_comes_first(tmp_path, monkeypatch, markets):
    monkeypatch.setattr(pieces, "PIECE_ROWS", 2)
    days = {"Delivery Date": ["01/29/2025", "01/29/2025", "01/30/2025"], "Hour Ending": 18, "Market": markets}
    awards = {"QSE": "A", "Resource Name": ["U1", "U2", "U3"], "RegUp Awarded": 1.0}
    pl.DataFrame(days | awards).write_parquet(tmp_path / "awards.parquet")
    report({"AncillaryType": "REGUP", "MCPC": 4}).write_csv(tmp_path / "prices.csv")
    with pytest.raises(InputError, match=r"awards\.parquet has rows of the market 'RTM'"):
        read_ercot(tmp_path)


@pytest.mark.parametrize(
    "curve",
    [
        "[[10.0, nan], [20.0, nan]]",
        "[[np.float64(10.0), np.float64(nan)], [None, 3]]",
        [[10.0, float("nan")], [20.0, None]],
    ],
)
def test_two_half_points_of_a_packed_curve_make_no_whole_one(curve):
    offers = report({"QSE": "A", "Offer ID": 1, "AS Type": "REGUP"}).with_columns(pl.Series("Offer Curve", [curve]))
    with pytest.raises(InputError, match="must hold pairs of MW and price"):
        read_ercot(offers)


def test_mw_without_a_price_are_refused_in_joined_curves():
    rows = {"MW Offered": 10, "REGUP Offer Price": 1}, {"MW Offered": 30}, {"MW Offered": 5, "REGDN Offer Price": 2}
    with pytest.raises(InputError, match=r"row 2.*need a price"):
        read_ercot(report(*rows))


@pytest.mark.parametrize(
    "row",
    [
        {"QSE": "A", "QSE Name": "B", "Resource Name": "U", "RegUp Awarded": 20, "RegUp MCPC": 4},
        {"AncillaryType": "REGUP", "AS Type": "RRS", "MCPC": 4},
    ],
)
def test_two_columns_of_one_name_that_differ_are_refused(row):
    with pytest.raises(InputError, match="means the same, and differs"):
        read_ercot(report(row))
