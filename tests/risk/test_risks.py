"""What each risk does, in markets small enough to check by hand."""

import math

import numpy as np
import polars as pl
import pytest

import fastsettle as fs
from tests.risk.drawing import amounts, assert_draw_settles, small_case, two_sellers

DRAWS = 4000


def assert_lognormal(ratios, sigma):
    logs = np.log(ratios)
    assert abs(logs.mean()) < 4 * sigma / math.sqrt(len(logs))
    assert logs.std() == pytest.approx(sigma, rel=0.05)


def test_a_market_wide_shock_moves_all_prices_together():
    sim = fs.simulate(two_sellers(pricing="pay-as-bid"), fs.Risk(market_price_sigma=0.1), draws=DRAWS)
    a, b = amounts(sim, "A", "payment") / -20_000, amounts(sim, "B", "payment") / -30_000
    assert_lognormal(a, 0.1)
    np.testing.assert_allclose(a, b, atol=0.002)


def test_price_sigma_moves_each_price_alone():
    sim = fs.simulate(two_sellers(pricing="pay-as-bid"), fs.Risk(price_sigma=0.1), draws=DRAWS)
    a, b = amounts(sim, "A", "payment") / -20_000, amounts(sim, "B", "payment") / -30_000
    assert_lognormal(b, 0.1)
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.06


def test_an_outage_of_the_dearer_offer_lowers_the_price_for_the_other():
    sim = fs.simulate(two_sellers(), fs.Risk(outage_rate=0.2), draws=DRAWS)
    values, counts = np.unique(amounts(sim, "A", "payment"), return_counts=True)
    assert values.tolist() == [-40_000, -20_000, 0]
    np.testing.assert_allclose(counts / DRAWS, [0.64, 0.16, 0.2], atol=0.025)
    assert sim.auctions["no_price_chance"].item() == pytest.approx(0.04, abs=0.012)
    assert sim.auctions.select("min_price", "max_price").row(0) == (5, 10)


def test_ers_falls_short_where_it_buys_less_than_the_inflection_point():
    """$400,000 buys 50 MW at the cap, and only both offers together reach that."""
    sim = fs.simulate(two_sellers(limit=400_000), fs.Risk(outage_rate=0.2), draws=DRAWS)
    chance, mean_mw = sim.auctions.select("shortfall_chance", "mean_shortfall_mw").row(0)
    assert chance == pytest.approx(0.36, abs=0.025)
    assert mean_mw == pytest.approx(0.16 * 10 + 0.16 * 20 + 0.04 * 50, rel=0.1)


def test_with_nothing_awarded_the_shortfall_is_the_inflection_point_rounded_down_to_the_kw():
    """$100,007 buys 12.500875 MW for 100 hours at the cap of $80."""
    case = two_sellers(limit=100_007)
    assert fs.settle(case).auctions["inflection_mw"].item() == 12.500875
    assert fs.simulate(case, fs.Risk(outage_rate=1), draws=1).auctions["mean_shortfall_mw"].item() == 12.5


def test_an_auction_that_never_has_a_price_has_no_price_figures():
    auctions = fs.simulate(two_sellers(), fs.Risk(outage_rate=1), draws=5).auctions
    assert auctions.select("base_price", "mean_price", "p50_price", "no_price_chance").row(0) == (10, None, None, 1)


def test_load_moves_each_qses_share_and_not_the_cost():
    sim = fs.simulate(two_sellers(), fs.Risk(load_sigma=0.1), draws=DRAWS)
    a, c = amounts(sim, "A", "charge"), amounts(sim, "C", "charge")
    assert_lognormal(3 * a / c, 0.1 * math.sqrt(2))
    np.testing.assert_allclose(a + c, 70_000, atol=0.011)


def test_a_binding_budget_is_spent_as_drawn():
    case = two_sellers(limit=55_000)
    case = case.with_tables(offers=case.table("offers").with_columns(prorate=True))
    sim = fs.simulate(case, fs.Risk(budget_sigma=0.05), draws=DRAWS)
    assert_lognormal(amounts(sim, "C", "charge") / (0.75 * 55_000), 0.05)


def test_the_plan_moves_by_service_and_alike_in_all_hours():
    case = small_case("ancillary")
    drawn = fs.simulate(case, fs.Risk(plan_sigma=0.1), draws=1).case(0).table("plan")
    both = drawn.join(case.table("plan"), on=["hour", "service"]).with_columns(ratio=pl.col("mw") / pl.col("mw_right"))
    ratios = both.group_by("service").agg(pl.col("ratio").mean(), spread=pl.col("ratio").std())
    assert ratios["spread"].max() < 1e-5
    assert ratios["ratio"].round(3).n_unique() == 5


def test_a_deployment_moves_the_availability_weight_to_a_quarter():
    """With availability 1 and event performance 0.6, the factor is then 0.25 + 0.75 * 0.6."""
    performance = pl.DataFrame({"availability": 1.0, "event_performance": 0.6, "availability_weight": 1.0})
    sim = fs.simulate(two_sellers().with_tables(performance=performance), fs.Risk(deployment_rate=0.3), draws=DRAWS)
    values, counts = np.unique(amounts(sim, "A", "payment"), return_counts=True)
    assert values.tolist() == [-40_000, -28_000]
    assert counts[1] / DRAWS == pytest.approx(0.3, abs=0.025)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
@pytest.mark.parametrize("risk", [{"availability_sigma": 0.1}, {"event_performance_sigma": 0.1, "deployment_rate": 1}])
def test_qses_fail_together_as_the_correlation_says(risk, correlation):
    """Two normal numbers are both negative with the chance 1/4 + asin(correlation) / (2 pi)."""
    sim = fs.simulate(two_sellers(), fs.Risk(**risk, correlation=correlation), draws=DRAWS)
    a, b = amounts(sim, "A", "payment") / -40_000, amounts(sim, "B", "payment") / -30_000
    assert a.max() == 1
    assert ((a < 1) & (b < 1)).mean() == pytest.approx(0.25 + math.asin(correlation) / (2 * math.pi), abs=0.025)
    weight = 1 if "availability_sigma" in risk else 0.75
    assert np.quantile(a, 0.1587) == pytest.approx(1 - weight * (1 - math.exp(-0.1)), abs=0.008)


def test_shuffled_ties_give_each_equal_offer_its_turn_whatever_tie_order_says():
    case = two_sellers(limit=45_000)
    case = case.with_tables(offers=case.table("offers").with_columns(price=10, tie_order=pl.Series([1, 2])))
    sim = fs.simulate(case, fs.Risk(shuffle_ties=True), draws=DRAWS)
    a, b = amounts(sim, "A", "payment") < 0, amounts(sim, "B", "payment") < 0
    assert (a != b).all()
    assert a.mean() == pytest.approx(0.5, abs=0.03)
    assert_draw_settles(sim, int(np.argmax(b)))


def test_linked_offers_are_withdrawn_together():
    offers = fs.simulate(small_case("ancillary"), fs.Risk(outage_rate=0.5), draws=1).case(0).table("offers")
    out = offers.group_by("hour", "resource", "link").agg(share=(pl.col("mw") == 0).mean())
    assert set(out.filter(pl.col("link").is_not_null())["share"]) == {0, 1}
    assert out.filter(pl.col("link").is_null())["share"].is_between(0.1, 0.9).any()


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        ({"event_performance_sigma": 0.1}, "deployment_rate"),
        ({"correlation": 0.5}, "does nothing"),
    ],
)
def test_a_risk_that_can_do_nothing_gets_a_warning(risk, message):
    with pytest.warns(fs.InputWarning, match=message):
        fs.simulate(two_sellers(), fs.Risk(**risk), draws=1)


def test_the_case_holds_the_risk_unless_one_is_given(tmp_path):
    risk = fs.Risk(price_sigma=0.1, scenarios={"gone": {"defaults": ["B"], "price": {"A": 2}}})
    tables = {name: two_sellers().table(name) for name in two_sellers().tables}
    for path in (tmp_path / "case", tmp_path / "case.xlsx"):
        fs.Case(fs.ErsRules(), risk=risk, **tables).write(path)
        assert fs.simulate(fs.load_case(path), draws=1).risk == risk
    assert fs.simulate(fs.load_case(path), fs.Risk(), draws=1).risk == fs.Risk()
    assert amounts(fs.simulate(fs.load_case(path), fs.Risk(), draws=1, scenario="gone"), "B").tolist() == [0]
