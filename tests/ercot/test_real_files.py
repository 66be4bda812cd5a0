"""ERCOT's own files, against totals worked out without fastsettle."""

import warnings
from decimal import Decimal

import polars as pl
import pytest

import fastsettle as fs
from tests.ercot.reports import central

pytestmark = pytest.mark.filterwarnings("error")

KEY = ["hour", "service"]
DAY_TOTALS = {  # awarded MWh, and award x MCPC
    "reg_up": (9_099.4, 6_432.753),
    "reg_down": (8_381.1, 5_686.793),
    "rrs": (60_135.7, 39_849.161),
    "ecrs": (28_279.2, 17_637.905),
    "non_spin": (73_754.6, 54_345.419),
}


@pytest.fixture(scope="module")
def day(shared):
    return fs.read_ercot(shared / "ercot/dam-disclosure-2025-01-30")


@pytest.fixture(scope="module")
def two_days(shared):
    with pytest.warns(fs.InputWarning, match="25.*repeated hour") as caught:
        tables = fs.read_ercot(shared / "ercot/two-day", shared / "ercot/prices/DAM_CapPrices2024.csv")
    assert len(caught) == 1
    return tables


def costs(tables):
    return tables["awards"].join(tables["prices"], on=KEY).with_columns(cost=pl.col("mw") * pl.col("price"))


def settled(tables, **rules):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.InputWarning)
        return fs.settle(fs.Case(fs.AncillaryRules(**rules), **tables))


def test_disclosed_day_has_its_offers_awards_and_prices(day):
    assert day["offers"].height == 43_323
    assert day["prices"].height == day["plan"].height == 120
    assert day["offers"].filter("laar")["price"].unique().to_list() == [0]
    totals = costs(day).group_by("service").agg(pl.sum("mw", "cost").round(4))
    assert {service: (mw, cost) for service, mw, cost in totals.iter_rows()} == DAY_TOTALS


def test_disclosed_day_reads_the_same_as_raw_csv_and_as_gridstatus_csv(shared, day, tmp_path):
    for path in (shared / "ercot/dam-disclosure-2025-01-30").iterdir():
        frame, start = pl.read_parquet(path).filter(pl.col("Time").dt.hour() >= 22), pl.col("Interval Start").dt
        frame.to_pandas().to_csv(tmp_path / f"gridstatus_{path.stem}.csv")
        times = {"Delivery Date": start.strftime("%m/%d/%Y"), "Hour Ending": start.hour() + 1}
        raw = frame.select(pl.exclude("Time", "Interval Start", "Interval End"), **times)
        raw.write_csv(tmp_path / f"raw_{path.stem}.csv", quote_style="always")
    for form in ("gridstatus", "raw"):
        tables = fs.read_ercot(tmp_path.glob(f"{form}_*"))
        assert all(tables[name].equals(day[name].filter(pl.col("hour").dt.hour() >= 22)) for name in day)


def test_disclosed_day_settles_at_ercots_prices(day):
    result = settled(day)
    assert result.auctions.height == 120
    for service, (_, cost) in DAY_TOTALS.items():
        assert result.awards.filter(service=service)["amount"].sum() == pytest.approx(-cost, abs=1e-6)
    exact = {}
    for hour, service, qse, mw, price in costs(day).select(*KEY, "qse", "mw", "price").iter_rows():
        exact[hour, service, qse] = exact.get((hour, service, qse), 0) + Decimal(str(mw)) * Decimal(str(price))
    cents = sum(amount.quantize(Decimal("0.01"), "ROUND_HALF_UP") for amount in exact.values())
    assert result.statement["payment"].sum() == -cents


def test_clearing_the_day_again_gives_its_laar_awards(day):
    ours = settled(day, reclear=True).awards.filter("laar")
    ours = ours.group_by("hour", pl.col("resource").cast(pl.String)).agg(pl.sum("awarded_mw"))
    both = day["awards"].filter("laar").join(ours, on=["hour", "resource"], how="full").fill_null(0)
    assert both.height > 4_000
    assert ((both["mw"] - both["awarded_mw"]).abs() <= 0.1 + 1e-9).mean() >= 0.99


def test_two_day_reports_cost_their_known_totals(two_days):
    by_day = costs(two_days).group_by(pl.col("hour").dt.date()).agg(pl.sum("cost").round(4)).sort("hour")
    assert by_day["cost"].to_list() == [178_538.750, 231_761.091]
    assert settled(two_days).awards["amount"].sum() == pytest.approx(-178_538.750 - 231_761.091, abs=1e-5)


def test_stack_is_never_above_the_mcpc_only_when_hour_25_is_the_repeated_hour(two_days):
    ours = settled(two_days, reclear=True).auctions.select(*KEY, ours="price")
    day = ours.join(two_days["prices"], on=KEY).filter(pl.col("hour").dt.month() == 11).sort("hour")
    assert day.height == 125
    in_sequence = pl.col("ours").gather([0, 1, *range(3, 25), 2]).over("service")
    above = day.select(repeated=pl.col("ours") > pl.col("price"), last=in_sequence > pl.col("price"))
    assert above.sum().row(0) == (0, 15)


def test_yearly_prices(shared):
    prices = fs.read_ercot(shared / "ercot/prices")["prices"].with_columns(year=pl.col("hour").dt.year())
    rrs = prices.filter(service="rrs").group_by("year").agg(pl.len(), pl.sum("price").round(4)).sort("year")
    assert rrs.rows() == [(2015, 8_760, 98_205.45), (2024, 8_784, 49_843.07)]
    assert prices.filter(service="ecrs")["year"].unique().to_list() == [2024]


def test_yearly_load(shared):
    load = fs.read_ercot(shared / "ercot/load")["load"]
    assert load["qse"].n_unique() == 8
    coast = load.filter(qse="COAST").group_by(year=pl.col("hour").dt.year())
    assert coast.agg(pl.n_unique("hour"), pl.sum("mwh").round(1)).sort("year").rows() == [
        (2014, 8_760, 96_882_642.7),
        (2017, 8_760, 104_514_743.9),
        (2024, 8_784, 123_095_592.3),
    ]


def test_ers_results_of_2025(shared):
    results = pl.read_csv(shared / "ercot/ers-results-2025.csv", infer_schema=False)
    assert sum(map(Decimal, results["projected_cost"])) == Decimal("71381251.43")
    result = fs.settle(fs.load_case(shared / "cases/ers-2025"))
    paid = result.amounts["payment"].filter(result.amounts["payment"] != 0)
    assert sorted(-payment for payment in paid) == sorted(map(Decimal, results["projected_cost"]))
    assert result.statement["charge"].sum() == Decimal("71381251.59")
    assert result.statement.filter(qse="COAST")["charge"].item() == Decimal("18624432.41")


def test_ers_results_of_2025_import_as_a_case(shared):
    case = fs.Case(fs.ErsRules(), **fs.read_ercot(shared / "ercot/ers-results-2025.csv"))
    assert fs.settle(case).statement["payment"].to_list() == [Decimal("-71381251.43")]


def test_layouts_of_2014_and_2026_mix_in_one_call(shared):
    with pytest.warns(fs.InputWarning, match="put under UNKNOWN|in no report of awards"):
        tables = fs.read_ercot(shared / "ercot/layouts")
    assert tables.files["report"].null_count() == 0
    offers = (
        tables["offers"].group_by(pl.col("hour").dt.year(), "resource_kind").agg(pl.sum("mw").round(3), pl.sum("laar"))
    )
    assert sorted(offers.rows()) == [
        (2014, "generation", 90, 0),
        (2014, "load", 9.5, 3),
        (2026, "as_only", 71, 0),
        (2026, "load", 42.2, 2),
        (2026, "total", 375.6, 0),
    ]
    assert tables["awards"].select("qse", "mw", "laar").rows() == [
        ("UNKNOWN", 1.5, True),
        ("QEDE20", 2.6, True),
        ("QEDE20", 8, True),
    ]
    assert tables["self_arranged"].filter(qse="QALTRE").select("service", "mw").rows() == [
        ("rrs", 31.7),
        ("non_spin", 15),
    ]
    assert tables["prices"].filter(hour=central("2026-09-29 01:00"), service="non_spin")["price"].item() == 1.86
    assert tables["plan"].filter(hour=central("2026-09-07 00:00"))["mw"].to_list() == [392, 1150, 1878]


def test_a_year_of_prices_and_load_settles_beside_two_days_of_awards(shared, two_days):
    result = settled(two_days | fs.read_ercot(shared / "ercot/load/Native_Load_2024.xlsx"))
    paid = result.auctions.filter(pl.col("payment") != 0)
    assert paid["hour"].dt.date().n_unique() == 2
    assert (paid["residual"].abs() <= Decimal("0.05")).all()
    assert result.auctions.filter(payment=0)["charge"].abs().max() == 0
    assert result.statement.filter(pl.col("charge") > 0).height == 8
