from datetime import date

import polars as pl
import pytest

import fastsettle as fs
from tests.cases import Market, checked, column, ers_auction, period_rows

# Table A of ERCOT's ERS Procurement Methodology: risk weight, hours and limit of BH1, BH2, BH3 and NBH.
TABLE_A = {
    ("2012-02-01", "2012-05-31"): [(1, 430, 1_527_423), (1, 258, 916_454), (1, 344, 1_221_938), (1, 1871, 6_646_064)],
    ("2012-06-01", "2012-09-30"): [
        (1, 420, 1_491_901),
        (10, 252, 8_951_407),
        (10, 336, 11_935_209),
        (1, 1920, 6_820_119),
    ],
    ("2012-10-01", "2013-01-31"): [(1, 420, 1_491_901), (1, 252, 895_141), (1, 336, 1_193_521), (1, 1945, 6_908_923)],
}


def table_a():
    return pl.DataFrame(
        {"contract_period": start[:7], "time_period": name, "start": start, "end": end}
        | {"risk_weight": weight, "hours": hours, "published": limit}
        for (start, end), rows in TABLE_A.items()
        for name, (weight, hours, limit) in zip(("BH1", "BH2", "BH3", "NBH"), rows, strict=True)
    )


def terms(*starts, spend=(), **rules):
    """Terms of a third of a year, of equal weight, under a limit of $876,000: $100 an hour. `spend` is MW at $1."""
    keys = [{"contract_period": name, "time_period": "ALL"} for name in "cbafed"[: len(starts)]]
    periods = [key | {"hours": 2920, "risk_weight": 1, "start": start} for key, start in zip(keys, starts, strict=True)]
    offers = [row for key, mw in zip(keys, spend, strict=False) for row in period_rows(("A", mw, 1), period=key)]
    return Market("ers", {"annual_limit": 876_000} | rules, {"periods": periods, "offers": offers})


def limits(result):
    by_name = column(result.auctions, "limit", by="contract_period")
    return [by_name[name] for name in "cbafed"[: len(by_name)]]


YEAR = date(2012, 2, 1), date(2012, 6, 1), date(2012, 10, 1)


@pytest.mark.parametrize("dropped", [[], ["hours"], ["start", "end"]])
def test_table_a_is_the_initial_allocation(dropped):
    table = table_a()
    allocated = fs.allocate_budget(fs.Case(fs.ErsRules(), periods=table.drop("published", *dropped)))
    assert [round(limit) for limit in allocated["limit"]] == table["published"].to_list()
    assert allocated["hours"].to_list() == table["hours"].to_list()
    assert allocated["inflection_mw"].round(1).to_list() == [444.0 if w == 10 else 44.4 for w in table["risk_weight"]]


def test_limits_round_down_to_the_cent():
    assert limits(checked(terms(*YEAR, spend=[1], annual_limit=2, carry_forward=False))) == [0.66] * 3


def test_unspent_budget_is_shared_anew_among_later_terms_in_date_order():
    assert limits(checked(terms(*YEAR, spend=[40, 100]))) == [292_000, 379_600, 467_200]


def test_without_carry_forward_the_initial_limits_stand():
    assert limits(checked(terms(*YEAR, spend=[40, 100], carry_forward=False))) == [292_000] * 3


def test_carry_forward_counts_self_provision_and_ignores_performance_and_pricing():
    market = terms(*YEAR, spend=[20], pricing="pay-as-bid")
    key = {"contract_period": "c", "time_period": "ALL"}
    offers = period_rows(("A", 10, 1), ("B", 10, 0), ("S", 20, None, {"self_provided": True}), period=key)
    load = [period | {"qse": qse, "mwh": 1} for period in market.tables["periods"] for qse in "XY"]
    load = [{name: row[name] for name in (*key, "qse", "mwh")} for row in load]
    factors = [{"qse": qse, "availability": 0.5} for qse in "ABS"]
    assert limits(checked(market.with_tables(offers=offers, load=load, performance=factors)))[1] == 379_600


@pytest.mark.parametrize(
    "starts",
    [
        (*YEAR, date(2013, 2, 1), date(2013, 6, 1), date(2014, 1, 31)),
        (
            date(2021, 12, 1),
            date(2022, 4, 1),
            date(2022, 11, 30),
            date(2022, 12, 1),
            date(2023, 2, 1),
            date(2023, 8, 1),
        ),
    ],
    ids=["February to January", "December to November"],
)
def test_nothing_passes_to_the_next_budget_year(starts):
    assert limits(checked(terms(*starts, spend=[100]))) == [292_000, 292_000, 584_000, 292_000, 438_000, 876_000]


def test_annual_limit_may_change_between_years():
    starts = (*YEAR, *(start.replace(year=2013) for start in YEAR))
    market = terms(*starts, spend=[1], carry_forward=False, changes={"2013-02-01": {"annual_limit": 300}})
    assert limits(checked(market)) == [292_000] * 3 + [100] * 3


def test_given_limit_stands_and_its_cost_is_carried_forward():
    market = terms(*YEAR, spend=[200])
    market.tables["periods"][0]["limit"] = 600_000
    assert limits(checked(market)) == [600_000, 146_000, 292_000]


def test_overspent_year_leaves_limits_of_zero():
    market = terms(*YEAR, spend=[400, 1])
    market.tables["periods"][0]["limit"] = 2_000_000
    assert limits(checked(market)) == [2_000_000, 0, 0]


@pytest.mark.parametrize("starts", [YEAR[:1], YEAR[:2], (*YEAR, date(2012, 11, 1), date(2012, 12, 1))])
def test_weights_over_hours_far_from_a_years_are_refused(starts):
    with pytest.raises(fs.InputError, match="hours"):
        terms(*starts, spend=[1]).settle()


def test_year_whose_weights_are_all_zero_is_refused():
    market = terms(*YEAR, spend=[1])
    with pytest.raises(fs.InputError, match="weight"):
        market.with_tables(periods=[row | {"risk_weight": 0} for row in market.tables["periods"]]).settle()


def test_demand_curve_is_flat_at_the_cap_and_then_spends_the_limit():
    curve = fs.demand_curve(ers_auction(("A", 1, 1)).case(), mw=[0, 12.5, 25, 1000])
    assert curve["price"].to_list() == [80, 80, 40, 1]


def test_demand_curve_of_a_result_has_the_money_carried_forward():
    market = terms(*YEAR, spend=[40, 100])
    assert fs.demand_curve(market.case(), mw=[10])["price"].to_list() == [10, 10, 10]
    assert fs.demand_curve(market.settle(), mw=[10])["price"].to_list() == [10, 13, 16]


def year_of(names, rules=None, **columns):
    """Three terms of equal weight, each with one offer."""
    periods = pl.DataFrame({"contract_period": names, "time_period": "ALL", "hours": 2920, "risk_weight": 1, **columns})
    offers = periods.select("contract_period", "time_period", qse=pl.lit("G"), resource=pl.lit("G"), mw=1, price=1)
    return fs.Case(rules or fs.ErsRules(), periods=periods, offers=offers)


@pytest.mark.parametrize(
    "names", [["DecMar", "AprJul", "AugNov"], ["T9", "T10", "T11"], ["12/2011", "04/2012", "08/2012"]]
)
def test_money_is_not_carried_forward_by_names_that_do_not_sort_by_date(names):
    with pytest.raises(fs.InputError, match="needs 'start'"):
        fs.settle(year_of(names))


@pytest.mark.parametrize(
    "case",
    [
        year_of(["a", "b", "c"], start=["2022-12-01", "2023-04-01", "2023-08-01"]),
        year_of(["2024-12", "2025-04", "2025-08"]),
        year_of(["a", "b", "c"], fs.ErsRules(carry_forward=False), budget_year="2025"),
    ],
)
@pytest.mark.parametrize("job", [fs.settle, fs.allocate_budget])
def test_default_annual_limit_is_warned_of_since_ercot_raised_it(case, job):
    with pytest.warns(fs.InputWarning, match=r"annual_limit.*75,000,000"):
        job(case)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case",
    [
        year_of(["a", "b", "c"], start=["2021-12-01", "2022-04-01", "2022-08-01"]),
        year_of(["2024-12", "2025-04", "2025-08"], fs.ErsRules(annual_limit=75e6)),
        year_of(["2024-12", "2025-04", "2025-08"], limit=1e6),
    ],
)
def test_earlier_year_or_own_limit_gets_no_warning(case):
    assert fs.settle(case).statement["payment"].item() == -8760
