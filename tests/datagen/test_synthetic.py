from dataclasses import fields
from pathlib import Path

import pytest
from polars import col

import fastsettle as fs
from fastsettle_datagen import MARKETS, Spec

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"qses": 2, "resources": 5},
        {"ids": "enum", "hourly_load": True, "start": "2026-11-01"},
        {"self_provision": 0.9, "concentration": 3, "tightness": 10, "blocks": 0.5, "links": 0.8, "laar": 0.9},
        {"self_provision": 0, "concentration": 0, "tightness": 0.1, "blocks": 0, "links": 0, "laar": 0},
    ],
)
def test_case_settles_without_a_warning_and_charges_fund_payments(market, options):
    result = fs.settle(fs.synthetic_case(market, **{"days": 1, "qses": 8, "resources": 60} | options))
    assert result.statement["payment"].sum() < 0
    assert result.auctions["residual"].abs().max() <= 0.005 * 8 * 3  # half a cent for each QSE and service type


def test_ers_market_spends_its_budget_and_has_self_providers_on_both_sides_of_the_limit():
    result = fs.settle(fs.synthetic_case("ers"))
    cost = result.auctions.select((col("price") * col("hours") * col("awarded_mw")).sum()).item()
    assert 73.5e6 < cost <= 75e6
    providers = result.amounts.filter(col("self_provided_delivered_mw") > 0)
    assert 0.1 < (providers["self_provided_delivered_mw"] > providers["self_provision_limit_mw"]).mean() < 0.9


def test_ers_market_may_outlast_the_calendar():
    result = fs.settle(fs.synthetic_case("ers", start="2090-12-01", years=12, qses=3, resources=20))
    assert result.auctions["hours"].sum() == pytest.approx(12 * 8766, rel=0.001)


@pytest.mark.large
def test_ancillary_summer_has_a_few_scarce_hours():
    case = fs.synthetic_case("ancillary", start="2025-06-01", days=92, qses=3, resources=100, ids="enum")
    price = fs.settle(case).auctions["price"]
    assert 1 < price.median() < 20
    assert 0 < (price > 200).mean() < 0.02


@pytest.mark.parametrize(
    ("market", "options", "message"),
    [
        ("erss", {}, "Did you mean 'ers'"),
        ("ers", {"tightnes": 2}, "Did you mean 'tightness'"),
        ("ers", {"years": 0}, "years is 0"),
        ("ers", {"years": float("nan")}, "years is nan"),
        ("ers", {"qses": 2.5}, "qses is 2.5, but must be a whole number"),
        ("ers", {"seed": -1}, "seed is -1"),
        ("ers", {"resources": "many"}, "resources is 'many'"),
        ("ancillary", {"start": "soon"}, "start is 'soon'"),
        ("ancillary", {"ids": "int"}, "ids is 'int'"),
    ],
)
def test_bad_option_is_refused(market, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.synthetic_case(market, **options)


def test_manual_explains_every_option():
    page = (Path(__file__).resolve().parents[2] / "docs" / "synthetic.md").read_text("utf-8")
    assert [field.name for field in fields(Spec) if f"| `{field.name}` |" not in page] == []
