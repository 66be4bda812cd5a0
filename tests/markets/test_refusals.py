"""Tables that read cleanly, but cannot be settled."""

import math
import re
from datetime import timedelta

import pytest

import fastsettle as fs
from tests.cases import HOUR, PERIOD, Market, ers_auction, given_awards, period_load, stack

OTHER = PERIOD | {"time_period": "TP5"}
AUCTION = {"hour": HOUR, "service": "rrs"}
HOURS = [HOUR + timedelta(days=day) for day in range(3)]

ERS = ers_auction(("G", 10, 5), ("H", 10, 6))
ERS_AWARDS = given_awards("ers", ("G", 10, 5), ("H", 10, 6), load={"A": 1, "B": 1})
EILS = given_awards("eils", ("G", 10, 5), ("H", 10, 6), load={"A": 1, "B": 1})
STACK = stack(("G", 10, 5), ("H", 10, 6), need=15)
THREE_DAYS = Market(
    "ancillary",
    {},
    {
        "awards": [{"hour": hour, "service": "rrs", "qse": "G", "resource": "G", "mw": 1} for hour in HOURS],
        "prices": [{"hour": hour, "service": "rrs", "price": 5} for hour in HOURS],
        "load": [{"hour": hour, "qse": qse, "mwh": 1} for hour in HOURS for qse in "AB"],
    },
)
by_name = {"ids": lambda value: value.name if isinstance(value, Market) else None}


def assert_refused(market, *named):
    with pytest.raises(fs.InputError) as caught:
        market.settle()
    assert all(re.search(pattern, str(caught.value)) for pattern in named), caught.value


def edited(market, table, **values):
    """With some cells of a table's last row changed."""
    *rows, last = market.tables[table]
    return market.with_tables(**{table: [*rows, last | values]})


@pytest.mark.parametrize("table", ["prices", "load"])
def test_hours_that_have_awards_but_no_prices_or_load_are_listed(table):
    first_day = [row for row in THREE_DAYS.tables[table] if row["hour"] == HOUR]
    assert_refused(THREE_DAYS.with_tables(**{table: first_day}), table, "2024-07-02", "2024-07-03")


def test_auction_with_awards_but_no_obligations_is_refused():
    obligations = [AUCTION | {"qse": qse, "mw": 1} for qse in "AB"]
    assert_refused(THREE_DAYS.with_tables(load=None, obligations=obligations), "obligations", "2024-07-02")


def test_obligations_that_net_to_nothing_cannot_fund_a_payment():
    rows = [AUCTION | {"qse": "A", "mw": 0.1}, AUCTION | {"qse": "B", "mw": 0.2}]
    arranged = [AUCTION | {"qse": "A", "mw": 0.3}]
    assert_refused(STACK.with_tables(obligations=rows, self_arranged=arranged), "obligation", "2024-07-01")


@pytest.mark.parametrize("market", [ERS, ERS_AWARDS, EILS], **by_name)
def test_period_with_awards_but_no_load_is_refused(market):
    periods = [*market.tables["periods"], market.tables["periods"][0] | OTHER]
    assert_refused(market.with_tables(periods=periods, load=period_load(period=OTHER, A=1, B=1)), "load", "TP4")


@pytest.mark.parametrize("market", [ERS, EILS], **by_name)
def test_total_load_of_zero_is_refused(market):
    assert_refused(market.with_tables(load=period_load(A=0, B=-1)), "load", "TP4")


def test_hour_whose_load_is_zero_is_refused():
    assert_refused(STACK.with_tables(load=[{"hour": HOUR, "qse": qse, "mwh": 0} for qse in "AB"]), "load", "2024-07-01")


def test_hourly_load_with_a_gap_is_refused():
    periods = [PERIOD | {"start": "2024-07-01", "end": "2024-07-01"}]
    load = [{"hour": HOUR + timedelta(hours=i), "qse": qse, "mwh": 1} for i in (1, 3) for qse in "AB"]
    assert_refused(ERS_AWARDS.with_tables(periods=periods, load=load), "load", "2024-07-01")


@pytest.mark.parametrize("market", [ERS, ERS_AWARDS, EILS], **by_name)
def test_awarded_qse_with_no_performance_row_is_named(market):
    assert_refused(market.with_tables(performance=[{"qse": "G", "availability": 1}]), "performance", r"\bH\b")


def test_qse_that_won_nothing_needs_no_performance_row():
    market = edited(ERS, "offers", price=81.0).with_tables(performance=[{"qse": "G", "availability": 0.5}])
    assert market.settle().statement["payment"].sum() == -2500


def test_ers_event_performance_needs_its_weight():
    factors = [{"qse": qse, "event_performance": 0.5} for qse in "GH"]
    assert_refused(ERS.with_tables(performance=factors), "availability_weight")


@pytest.mark.parametrize(
    ("market", "table"),
    [
        (ERS, "periods"),
        (ERS, "offers"),
        (ERS, "load"),
        (EILS, "awards"),
        (ERS.with_tables(performance=[{"qse": qse, "availability": 1} for qse in "GH"]), "performance"),
        (STACK, "plan"),
        (STACK.with_tables(self_arranged=[AUCTION | {"qse": "A", "mw": 1}]), "self_arranged"),
        (STACK.with_tables(obligations=[AUCTION | {"qse": qse, "mw": 1} for qse in "AB"]), "obligations"),
        (THREE_DAYS, "prices"),
        (THREE_DAYS, "load"),
    ],
    **by_name,
)
def test_same_key_twice_names_both_rows(market, table):
    rows = market.tables[table]
    assert_refused(market.with_tables(**{table: [*rows, rows[0]]}), table, r"rows? 1\b", rf"\b{len(rows) + 1}\b")


@pytest.mark.parametrize(("market", "table"), [(ERS, "offers"), (EILS, "awards"), (STACK, "offers")], **by_name)
@pytest.mark.parametrize(
    ("column", "value"),
    [
        *[("mw", value) for value in (None, math.nan, math.inf, -0.001, 100_000.001, 1e300)],
        *[("price", value) for value in (None, math.nan, -math.inf, 1_000_000.01, 2.0**32 / 100)],
        ("qse", None),
    ],
)
def test_empty_or_impossible_cell_is_named(market, table, column, value):
    assert_refused(edited(market, table, **{column: value}), table, column, r"row 2\b")


@pytest.mark.parametrize("weight", [-0.1, 1.1, None])
def test_weight_outside_zero_to_one_is_refused(weight):
    factors = [{"qse": "G", "availability_weight": 0.5}, {"qse": "H", "availability_weight": weight}]
    assert_refused(ERS.with_tables(performance=factors), "availability_weight", r"row 2\b")


def test_offer_with_no_row_in_the_plan_is_refused():
    assert_refused(edited(STACK, "offers", service="ecrs"), "plan", "ecrs")


@pytest.mark.parametrize(("market", "table"), [(ERS, "offers"), (EILS, "awards")], **by_name)
def test_row_of_an_unknown_period_is_refused(market, table):
    assert_refused(edited(market, table, **OTHER), "periods", "TP5")


def test_ers_self_provision_cannot_be_settled_without_load():
    assert_refused(ers_auction(("G", 1, 5), ("A", 1, None, {"self_provided": True})).with_tables(load=None), "load")


def test_exhausted_award_needs_the_end_of_the_term():
    market = given_awards("ers", ("G", 1, 5, {"exhausted": True}))
    assert_refused(edited(market, "periods", start="2025-06-01"), "term_end")


@pytest.mark.parametrize(("column", "named"), [("limit", "risk_weight"), ("hours", "start|end")])
def test_period_that_lacks_a_figure_and_its_source_is_refused(column, named):
    assert_refused(edited(ERS, "periods", **{column: None}), column, named)


@pytest.mark.parametrize(
    ("market", "table"), [(ERS, "periods"), (ERS, "offers"), (EILS, "awards"), (STACK, "plan"), (THREE_DAYS, "prices")]
)
def test_missing_table_is_named(market, table):
    assert_refused(market.with_tables(**{table: None}), table)


@pytest.mark.parametrize(
    "market",
    [
        ERS.with_tables(load=period_load(A=1)),
        EILS.with_tables(load=period_load(A=1)),
        STACK.with_tables(load=[{"hour": HOUR, "qse": "A", "mwh": 1}]),
    ],
    **by_name,
)
def test_single_qse_is_warned_that_it_bears_the_whole_cost(market):
    with pytest.warns(fs.InputWarning, match="whole cost"):
        market.settle()


def test_single_qse_with_obligations_is_warned_too():
    with pytest.warns(fs.InputWarning, match="whole cost"):
        STACK.with_tables(obligations=[AUCTION | {"qse": "A", "mw": 1}]).settle()


@pytest.mark.parametrize("market", [ERS, EILS], **by_name)
def test_performance_with_no_factor_is_refused(market):
    assert_refused(market.with_tables(performance=[{"qse": qse, "score": 0.5} for qse in "GH"]), "availability")


@pytest.mark.parametrize("market", [ERS, EILS], **by_name)
def test_factor_that_looks_like_a_percentage_is_refused(market):
    factors = [{"qse": qse, "availability": 95} for qse in "GH"]
    assert_refused(market.with_tables(performance=factors), "availability", "95%")


@pytest.mark.parametrize(
    "market",
    [
        EILS.with_tables(load=period_load("lrs", A=0.1, B=0.2)),
        ERS_AWARDS.with_tables(load=period_load("lrs", A=0.1, B=0.2)).with_rules(allocation="balanced"),
        STACK.with_tables(load=[{"hour": HOUR, "qse": qse, "lrs": 0.1} for qse in "AB"]),
    ],
    **by_name,
)
def test_shares_of_part_of_the_market_are_not_scaled_up_to_the_whole_cost(market):
    assert_refused(market, "lrs", "less than 1", "totals")


def test_ers_charges_shares_of_part_of_the_market_as_they_stand():
    with pytest.warns(fs.InputWarning, match="less than 1"):
        result = ERS_AWARDS.with_tables(load=period_load("lrs", A=0.1, B=0.2)).settle()
    assert result.statement.filter(qse="A")["charge"].item() == 1200  # a tenth of 20 MW at $6 for 100 hours


@pytest.mark.parametrize("market", ["ers", "eils"])
def test_self_provider_that_load_spells_another_way_is_refused(market):
    awards = given_awards(market, ("G", 10, 5), ("Acme", 2, None, {"self_provided": True}), load={"ACME.": 1, "B": 1})
    assert_refused(awards, "Acme", "self-provides", "ACME")


@pytest.mark.parametrize("table", ["load", "obligations"])
def test_own_rows_that_miss_a_day_of_the_totals_are_refused(table):
    totals = [{"hour": hour, "service": "rrs", "payment": -50, "load_mwh": 9, "mw": 10, "net_mw": 10} for hour in HOURS]
    rows = [{"hour": hour, "service": "rrs", "qse": "A", "mwh": 1, "mw": 1} for hour in HOURS[:2]]
    own = THREE_DAYS.with_tables(awards=None, load=None, totals=totals).with_tables(**{table: rows})
    assert_refused(own, table, "2024-07-03", "row of 0")


def test_term_cannot_end_before_its_contract_period():
    assert_refused(
        edited(ERS_AWARDS, "periods", start="2025-06-01", end="2025-06-30", term_end="2025-06-10"), "term_end"
    )
