"""One QSE's rows and the market's totals give the same cents as the whole market."""

import polars as pl
import pytest

import fastsettle as fs
from tests.cases import PERIOD, amounts_by_key, billed, given_awards, only, period_load
from tests.random_markets import QSES, own_view, random_ancillary, random_eils, random_ers

pytestmark = pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")


@pytest.mark.parametrize("build", [random_ers, random_eils, random_ancillary])
@pytest.mark.parametrize("seed", range(5))
def test_every_qse_gets_the_cents_of_the_whole_market(build, seed):
    market = build(seed).with_rules(allocation="round-each", changes={})
    result = market.settle()
    whole = billed(amounts_by_key(result))
    for qse in QSES:
        own = billed(amounts_by_key(own_view(market, result, qse).settle()))
        assert own == {key: amounts for key, amounts in whole.items() if key[-1] == qse}


def view_of_b(market, **totals):
    """B of the worked examples, which has a fifth of the load and self-provides 250 MW."""
    return given_awards(market, ("B", 250, None, {"self_provided": True})).with_tables(
        periods=[PERIOD | {"hours": 100, "price": 10}], load=period_load(B=2), totals=[PERIOD | totals]
    )


def test_ers_self_provider_needs_only_the_payment_the_load_and_t():
    result = view_of_b("ers", payment=-1_187_500, load_mwh=10, mw=1187.5).settle()
    assert only(result.statement, "payment", "charge") == (-237_500, 237_500)
    assert only(result.auctions, "payment", "residual") == (-1_187_500, None)


@pytest.mark.parametrize(
    ("market", "missing"),
    [("ers", "load_mwh"), ("ers", "mw"), ("eils", "load_mwh"), ("eils", "mw"), ("eils", "net_mw")],
)
def test_missing_total_is_named_with_where_ercot_publishes_it(market, missing):
    totals = {"payment": -1000, "load_mwh": 10, "mw": 1200, "net_mw": 910}
    del totals[missing]
    with pytest.raises(fs.InputError, match=f"'{missing}'.*TP4.*ERCOT publishes"):
        view_of_b(market, **totals).settle()


def test_ers_price_cannot_come_from_one_qses_awards():
    view = view_of_b("ers", payment=-1000, load_mwh=10, mw=1200)
    with pytest.raises(fs.InputError, match="price"):
        view.with_tables(periods=pl.DataFrame(view.tables["periods"]).drop("price")).settle()


def test_balanced_allocation_is_refused_since_it_needs_every_remainder():
    with pytest.raises(fs.InputError, match="balanced"):
        view_of_b("ers", payment=-1000, load_mwh=10, mw=1200).with_rules(allocation="balanced").settle()


def test_self_provision_earns_nothing_where_the_markets_total_is_zero():
    assert only(view_of_b("ers", payment=0, mw=0).settle().statement, "payment") == 0


@pytest.mark.parametrize("market", ["ers", "eils"])
def test_total_payment_with_the_wrong_sign_is_refused(market):
    with pytest.raises(fs.InputError, match="payment"):
        view_of_b(market, payment=1_187_500, load_mwh=10, mw=1187.5, net_mw=910).settle()


@pytest.mark.parametrize("market", ["ers", "eils"])
def test_load_that_fits_no_period_is_not_silently_zero(market):
    view = view_of_b(market, payment=-1000, load_mwh=10, mw=1200, net_mw=910)
    awards = [row | {"self_provided": False, "mw": 1} for row in view.tables["awards"]]
    with pytest.raises(fs.InputError, match=r"'load' has no rows for.*TP4"):
        view.with_tables(awards=awards, load=period_load(period=PERIOD | {"time_period": "TP1"}, B=2)).settle()
