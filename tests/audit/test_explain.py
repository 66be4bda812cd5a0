import math
import random
import re
from datetime import timedelta
from fractions import Fraction

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.markets.registry import get_market
from tests.audit.examples import AUTUMN, SELF, hourly, two_periods, worked
from tests.cases import HOUR, PERIOD, ers_auction, given_awards, joined, period_load, stack
from tests.markets.dam import nodal
from tests.oracle.ers import self_provision_total
from tests.random_markets import own_view, random_ancillary, random_eils, random_ers

pytestmark = pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")


def values(explanation, name):
    return explanation.steps.filter(name=name)["value"].to_list()


def reasons(result, qse, **auction):
    return " ".join(fs.explain(result, qse, **auction).offers["reason"])


def worked_out(numbers):
    """What a reader gets who keys the printed numbers into a calculator."""
    try:
        return eval(re.sub(r"\$|(?<=\d),(?=\d)", "", numbers), {"min": min, "max": max})
    except ZeroDivisionError:
        return math.inf


def assert_explained(result, accounts):
    """Each formula's numbers give its value, each offer has a reason, and the amounts are those billed."""
    key, formulas = [*get_market(result.market).key, "qse"], 0
    billed = result.amounts.group_by(key, maintain_order=True).agg(pl.col("payment", "net").sum())
    for row in billed.sample(min(accounts, billed.height), seed=0).iter_rows(named=True):
        named = {name: row[name] for name in key}
        explanation = fs.explain(result, **named)
        assert (explanation.payment, explanation.net) == (row["payment"], row["net"])
        assert explanation.offers["awarded_mw"].equals(result.awards.filter(**named)["awarded_mw"])
        assert "unknown" not in " ".join([*explanation.offers["reason"], *explanation.steps["numbers"].drop_nulls()])
        for step in explanation.steps.drop_nulls("numbers").iter_rows(named=True):
            cents = 0.01 if "balanced" in str(explanation) else 0.005
            slack = 1e-6 + cents * (step["unit"] == "$")
            assert worked_out(step["numbers"]) == pytest.approx(step["value"], abs=slack, rel=1e-9), str(explanation)
            assert re.fullmatch(r"(Nodal|Zonal) [\d.]+", step["section"])
            formulas += 1
    assert formulas


@pytest.mark.parametrize("build", [random_ers, random_eils, random_ancillary])
@pytest.mark.parametrize("seed", range(4))
def test_numbers_put_in_give_the_values_that_were_billed(build, seed):
    assert_explained(build(seed).settle(), 10)


@pytest.mark.parametrize("build", [random_ers, random_eils, random_ancillary])
def test_one_qses_view_is_explained_from_its_totals(build):
    market = build(1).with_rules(allocation="round-each", changes={})
    assert_explained(own_view(market, market.settle(), "C").settle(), 8)


@pytest.mark.parametrize("price_rule", ["highest-accepted", "shadow"])
def test_simultaneous_result_is_explained(price_rule):
    market = random_ancillary(2, days=1, given_awards=False).with_rules(method="simultaneous", price_rule=price_rule)
    assert_explained(market.settle(), 15)


def test_nodal_result_is_explained():
    assert_explained(nodal.settled(**nodal.random_tables(1, hours=1)), 40)


def test_replayed_day_is_explained_beside_ercots_price(shared):
    case = fs.replay_case(shared / "ercot" / "dam-disclosure-2025-01-30")
    hour = case.table("plan")["hour"].min()
    tables = {name: case.table(name) for name in case.tables}
    result = fs.settle(
        case.with_tables(**{name: rows.filter(hour=hour) for name, rows in tables.items() if "hour" in rows})
    )
    assert_explained(result, 20)
    qse = result.amounts.filter(service="rrs").sort("payment")["qse"][0]
    assert "ERCOT published $" in str(fs.explain(result, qse, service="rrs"))


def test_formula_is_shown_with_its_numbers_and_its_section():
    text = str(fs.explain(worked().settle(), qse="B", **PERIOD))
    assert "SPAMT = -ERSPRICE * min(SPCUL, SPDELMW) * TPH  [Nodal 6.6.11.1]\n" in text
    assert "= -$10.00 * min(237.5, 250) * 100 = -$237,500.00\n" in text
    assert "= -0.2 * (-$1,187,500.00) = $237,500.00" in text


def test_values_are_read_from_the_result_and_not_worked_out_again(tmp_path):
    worked().settle().write(tmp_path, "csv")
    amounts = tmp_path / "amounts.csv"
    amounts.write_text(amounts.read_text().replace("237.5,", "111.5,"))
    assert values(fs.explain(fs.load_result(tmp_path), "B"), "SPCUL") == [111.5]


@pytest.mark.parametrize(
    ("rule", "totals"), [("fixed-point", [1500, 1310, 1287.5, 9000 / 7]), ("two-pass", [1500, 1310])]
)
def test_each_pass_of_the_limit_is_shown(rule, totals):
    awards = ("G", 900, 10), ("A", 5, None, SELF), ("B", 280, None, SELF), ("C", 130, None, SELF)
    market = given_awards("ers", *awards, load={"A": 1, "B": 2, "C": 1, "D": 6}, self_provision=rule)
    result = market.with_tables(
        performance=[{"qse": qse, "test_factor": (qse != "A" and 1.0) or 0.0} for qse in "GABC"]
    ).settle()
    explanation = fs.explain(result, "B")
    assert values(explanation, "T") == pytest.approx(totals)
    assert "A delivered 0 of 150 MW; B delivered 280 of 300 MW" in str(explanation)


def test_first_pass_is_unbounded_where_self_providers_hold_all_the_load():
    result = given_awards(
        "ers", ("G", 9, 1), ("A", 1, None, SELF), ("B", 2, None, SELF), load={"A": 1, "B": 1}
    ).settle()
    assert values(fs.explain(result, "A"), "T") == [math.inf, 12]


@pytest.mark.parametrize("rule", ["fixed-point", "two-pass"])
@pytest.mark.parametrize("seed", range(4))
def test_last_pass_is_the_exact_total_and_the_one_that_was_settled(seed, rule):
    """The oracle works T out in fractions, from the case's own MW and loads."""
    draw = random.Random(seed)
    load_mwh = {qse: draw.randint(1, 9) for qse in "ABCDEFG"}
    lrs = {qse: Fraction(mwh, sum(load_mwh.values())) for qse, mwh in load_mwh.items()}
    # Each self-provider's MW lie near its limit, so that some fall short only in a later pass.
    provided_mw = {qse: round(share * draw.randint(900, 4000)) for qse, share in lrs.items() if qse < "F"}
    provided_mw["A"] = 1
    awards = [("G", 900, 10), *((qse, mw, None, SELF) for qse, mw in provided_mw.items())]
    result = given_awards("ers", *awards, load=load_mwh, self_provision=rule).settle()
    exact_mw = float(self_provision_total(900, provided_mw, lrs, rule))

    for qse in provided_mw:
        passes = values(fs.explain(result, qse), "T")
        assert len(passes) >= 2
        assert passes[-1] == pytest.approx(exact_mw, rel=1e-12)
        assert result.amounts.filter(qse=qse)["total_mw"].item() == pytest.approx(exact_mw, rel=1e-12)


def test_ers_offer_names_the_rule_and_the_figures_that_decided():
    prorated = {"prorate": True, "min_mw": 25.0}
    offers = ("S", 10, None, SELF), ("A", 40, 5), ("B", 60, 10), ("C", 30, 10), ("D", 50, 10, prorated)
    market = ers_auction(*offers, ("E", 50, 10, prorated | {"min_mw": 5.0}), ("F", 1, 81), ("G", 0.05, 1))
    result = market.with_tables(load=period_load(S=1, X=1)).settle()
    assert reasons(result, "B") == (
        "At its price, the limit of $100,000.00 buys 100 MW for 100 hours. Self-provision took 10 MW. Cheaper offers "
        "took 40 MW. Other offers at its price took 50 MW. It does not fit, and does not allow proration."
    )
    wanted = {"S": "taken whole", "A": "buys 200 MW", "D": "least award of 25 MW", "E": "got the rest"}
    for qse, words in (wanted | {"F": "cap of $80.00", "G": "least offer of 0.1 MW"}).items():
        assert words in reasons(result, qse)


def test_ancillary_offer_names_the_rule_and_the_figures_that_decided():
    laar = [
        (f"L{at}", mw, price, {"laar": True}) for at, (mw, price) in enumerate([(60, 0), (60, 2), (30, 5), (30, 9)], 1)
    ]
    others = ("G1", 50, 4), ("K", 80, 6, {"block": True}), ("G2", 30, 8), ("G3", 60, 8)
    result = stack(*laar, *others, need=200, laar_limit=100, rrs_pricing="separate").settle()
    wanted = {
        "L2": "LaaR won 100 MW of its limit of 100 MW",
        "L3": "does not fit under the LaaR limit",
        "L4": "asks too much. The need of 200 MW was met with offers up to $8.00",
        "K": "had taken 150 MW of the need of 200 MW",
        "G2": "offers at that price share",
    }
    for qse, words in wanted.items():
        assert words in reasons(result, qse)
    assert "= -($2.00 * 40 + $8.00 * 0) = -$80.00" in str(fs.explain(result, "L2"))


def test_link_names_the_service_that_took_its_capacity():
    offer = ("A", 10, 1, {"link": "x"})
    services = {"reg_up": 4, "rrs": 20, "ecrs": 5}
    result = joined(*(stack(offer, ("B", 50, 3), need=need, service=name) for name, need in services.items())).settle()
    assert reasons(result, "A", service="rrs") == "Its link's capacity was sold: 4 MW as reg_up. It won all the rest."
    assert reasons(result, "A", service="ecrs") == "Its link's capacity was sold: 4 MW as reg_up, 6 MW as rrs."
    assert "sold" not in reasons(result, "A", service="reg_up")


def test_rules_are_those_of_the_auctions_day():
    later = HOUR + timedelta(days=1)
    days = (stack(("A", 5, 1), ("K", 5, 9, {"block": True}), need=10, hour=hour) for hour in (HOUR, later))
    result = joined(*days, changes={"2024-07-02": {"blocks_set_price": False}}).settle()
    assert "blocks aside" not in str(fs.explain(result, "K", hour=HOUR))
    assert "blocks aside" in str(fs.explain(result, "K", hour=later))
    assert "paid less than it asked" in reasons(result, "K", hour=later)


def test_award_without_a_price_shows_that_of_its_period():
    result = given_awards("eils", ("G", 2, None)).with_tables(periods=[PERIOD | {"hours": 10, "price": 7}]).settle()
    assert "-$7.00 * 2 * 1 * 1 * 10 = -$140.00" in str(fs.explain(result))


def test_users_own_columns_are_not_taken_for_factors_or_hours():
    market = ers_auction(("A", 40, 5, {"factor": 0.5, "hours": 3, "availability": "high"}))
    assert_explained(market.settle(), 3)


@pytest.mark.parametrize("target", ["parquet", "csv", "xlsx"])
@pytest.mark.parametrize("build", [random_ers, random_eils, lambda seed: random_ancillary(seed, days=1, hours=1), None])
def test_stored_result_gives_the_same_text(tmp_path, build, target):
    result = nodal.settled(**nodal.random_tables(1, hours=1)) if build is None else build(2).settle()
    result.write(tmp_path, target)
    row = result.awards.sort("amount").row(0, named=True)
    named = {name: row[name] for name in (*get_market(result.market).key, "qse")}
    assert str(fs.explain(fs.load_result(tmp_path), **named)) == str(fs.explain(result, **named))


def test_hour_may_be_named_as_ercot_names_it():
    result = hourly(3).settle()
    second = fs.explain(result, "A", delivery_date="11/03/2024", hour_ending=2, repeated_hour=True, service="RRS")
    assert (second.payment, second.charge) == (-40, 10)
    assert str(second) == str(fs.explain(result, "A", hour=AUTUMN + timedelta(hours=2), service="rrs"))


def test_qse_with_no_part_in_the_auction_is_told_so():
    explanation = fs.explain(two_periods().settle(), "G", time_period="TP5")
    assert (explanation.net, explanation.steps.height) == (0, 0)
    assert "no offer, award or load" in str(explanation)


def test_charge_stays_unknown_without_load():
    explanation = fs.explain(given_awards("ers", ("G", 1, 1)).settle())
    assert (explanation.payment, explanation.charge) == (-100, None)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"qse": "B"}, "2 auctions fit, so give 'time_period' too: 2025-06 TP4; 2025-06 TP5"),
        ({"qse": "B", "time_period": "TP1"}, "no auction with time_period TP1. It has: 2025-06 TP4"),
        ({"qse": "B", "timeperiod": "TP4"}, "Did you mean 'time_period'"),
        ({"qse": "B", **PERIOD, "service_type": "WS"}, "service_type"),
        ({"qse": "Z", **PERIOD}, "no QSE 'Z'"),
        (PERIOD, "Say which QSE"),
    ],
)
def test_unclear_request_lists_the_choices(named, message):
    with pytest.raises(fs.InputError, match=message):
        fs.explain(two_periods().settle(), **named)
