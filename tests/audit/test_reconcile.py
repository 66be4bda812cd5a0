from datetime import date, timedelta
from decimal import Decimal

import polars as pl
import pytest

import fastsettle as fs
from tests.audit.examples import AUTUMN, OTHER_PERIOD, disputes, hourly, hourly_lines, lines, two_periods, worked
from tests.cases import PERIOD, given_awards, period_load
from tests.markets.dam import nodal
from tests.random_markets import QSES, own_view, random_ancillary, random_eils, random_ers

TERM = {"contract_period": "2025-06"}
RIGHT = pl.concat([lines(ERSPAMT=-237_500, LAERSAMT=237_500), lines(OTHER_PERIOD, ERSPAMT=-1000, LAERSAMT=200)])


@pytest.fixture(scope="module")
def ers():
    return two_periods().settle()


@pytest.fixture(scope="module")
def days():
    return hourly().settle()


def changed(statement, row, by):
    return statement.with_columns(pl.col("value") + by * (pl.int_range(pl.len()) == row))


def without(statement, row):
    return statement.filter(pl.int_range(pl.len()) != row)


def test_right_statement_agrees(ers):
    found = fs.reconcile(ers, RIGHT, qse="B")
    assert (found.agrees, found.in_dispute, found.first_difference, found.notes) == (True, 0, None, ())
    assert found.lines["status"].to_list() == ["agrees"] * 4


def test_one_cent_is_a_difference(ers):
    found = fs.reconcile(ers, changed(RIGHT, 3, 0.01), qse="B")
    assert disputes(found, "time_period", "determinant", "statement", "ours", "row") == [
        ("TP5", "LAERSAMT", 200.01, 200, 4)
    ]
    assert found.in_dispute == Decimal("0.01")
    assert "In dispute: $0.01, owed to the QSE" in str(found)


@pytest.mark.parametrize(("tolerance", "agrees"), [(0.28, False), (0.29, True), (Decimal("0.29"), True)])
def test_difference_of_just_the_tolerance_agrees(ers, tolerance, agrees):
    assert fs.reconcile(ers, changed(RIGHT, 0, -0.29), qse="B", tolerance=tolerance).agrees is agrees


def test_lines_missing_on_either_side_count_whole(ers):
    extra = lines(PERIOD | {"time_period": "TP9"}, LAERSAMT=7)
    found = fs.reconcile(ers, pl.concat([without(RIGHT, 2), extra]), qse="B")
    assert disputes(found) == [("ERSPAMT", "not-on-statement", 1000), ("LAERSAMT", "not-in-result", 7)]
    assert found.in_dispute == 1007


def test_empty_cell_is_a_missing_line_and_never_zero(ers):
    statement = pl.DataFrame(PERIOD | {"ERSPAMT": [None], "LAERSAMT": 237_500})
    found = fs.reconcile(worked().settle(), statement, qse="B")
    assert disputes(found, "determinant", "status", "statement") == [("ERSPAMT", "not-on-statement", None)]


def test_zero_needs_no_line_on_the_other_side(ers):
    statement = pl.concat([lines(LAERSAMT=831_250, ERSPAMT=0), lines(OTHER_PERIOD, LAERSAMT=700)])
    assert fs.reconcile(ers, pl.concat([statement, lines(PERIOD | {"time_period": "TP9"}, ERSPAMT=0)]), qse="C").agrees


def test_kind_of_amount_that_is_never_named_is_noted_unless_the_statement_must_be_complete(ers):
    payments = RIGHT.filter(determinant="ERSPAMT")
    found = fs.reconcile(ers, payments, qse="B")
    assert found.agrees
    assert found.notes == ("The statement names no charge, so 237,700.00 of ours was not checked.",)
    assert fs.reconcile(ers, payments, qse="B", complete=True).in_dispute == -237_700


def test_statement_without_lines_is_refused(ers):
    with pytest.raises(fs.InputError, match="has no lines"):
        fs.reconcile(ers, RIGHT.clear(), qse="B")


def test_first_determinant_goes_by_the_order_of_calculation(ers):
    """ERCOT ran two passes, where the result has the fixed point."""
    statement = lines(LAERSAMT=238_000, ERSPAMT=-240_000, SPAMT=-240_000, SPCUL=240, ERSLRS=0.2, SPDELMW=250)
    found = fs.reconcile(worked().settle(), statement, qse="B")
    assert found.first_difference == "SPCUL"
    assert disputes(found, "determinant", "disputed", "first_difference") == [
        ("SPCUL", None, "SPCUL"),
        ("SPAMT", None, "SPCUL"),
        ("ERSPAMT", -2500, "SPCUL"),
        ("LAERSAMT", 500, "SPCUL"),
    ]
    assert fs.reconcile(worked(self_provision="two-pass").settle(), statement, qse="B").agrees


@pytest.mark.parametrize(("stated", "agrees"), [(0.3333, True), (0.33333333, True), (0.3334, False), (0.33, False)])
def test_share_is_held_to_the_digits_that_the_statement_prints(stated, agrees):
    result = given_awards("ers", ("G", 1, 1), load={"A": 1, "B": 2}).settle()
    found = fs.reconcile(result, lines(ERSLRS=stated), qse="A")
    assert (found.agrees, found.in_dispute) == (agrees, 0)
    assert agrees or "0.333333333" in str(found)


def test_total_over_its_own_lines_counts_each_dollar_once(ers):
    statement = pl.concat([changed(RIGHT, 0, 5), lines(TERM, ERSPAMTQSETOT=-238_495, net=-795)], how="diagonal")
    found = fs.reconcile(ers, statement, qse="B")
    assert (found.differences.height, found.in_dispute) == (3, 5)


def test_contract_period_totals_are_checked_alone(ers):
    found = fs.reconcile(ers, lines(TERM, ERSPAMT=-238_500, LAERSAMTQSETOT=237_699), qse="B")
    assert disputes(found) == [("LAERSAMTQSETOT", "differs", -1)]


def test_resource_lines_are_checked_by_resource_and_their_money_as_a_sum():
    result = given_awards("ers", ("R1", 1, 2, {"qse": "A"}), ("R2", 3, 2, {"qse": "A"})).settle()
    rows = [("R1", 1, -200), ("R2", 4, -800)]
    statement = pl.DataFrame(rows, ["resource", "COMPDELMW", "COMPAMT"], orient="row").with_columns(
        pl.lit(value).alias(name) for name, value in PERIOD.items()
    )
    found = fs.reconcile(result, statement)
    assert disputes(found, "resource", "determinant", "difference") == [("R2", "COMPDELMW", 1), (None, "COMPAMT", -200)]
    assert (found.in_dispute, found.first_difference) == (-200, "COMPDELMW")


def test_later_statement_may_show_amounts_to_date_or_the_change(ers):
    later = two_periods(share=3).settle()  # T = 900 + 50 + 250, and B bears 0.3 of $1,200,000
    to_date = RIGHT.with_columns(value=pl.Series([-250_000, 360_000, -1000, 200]))
    change = lines(ERSLRS=0.3, ERSPAMT=-12_500, LAERSAMT=122_500)
    assert fs.reconcile(later, to_date, qse="B").agrees
    assert fs.reconcile(later, change, qse="B", since=ers).agrees
    assert not fs.reconcile(later, change, qse="B").agrees
    assert disputes(fs.reconcile(later, changed(change, 2, 1), qse="B", since=ers)) == [("LAERSAMT", "differs", 1)]


def test_change_that_the_statement_lacks_is_missing(ers):
    found = fs.reconcile(two_periods(share=3).settle(), lines(OTHER_PERIOD, ERSPAMT=0), qse="B", since=ers)
    assert disputes(found) == [("ERSPAMT", "not-on-statement", 12_500)]
    assert found.notes == ("The statement names no charge, so 122,500.00 of ours was not checked.",)


def test_amount_that_only_the_earlier_run_had_is_taken_back(ers):
    assert fs.reconcile(worked().settle(), lines(OTHER_PERIOD, ERSPAMT=1000, LAERSAMT=-200), qse="B", since=ers).agrees


def test_charge_is_not_taken_for_zero_in_a_result_without_load():
    found = fs.reconcile(given_awards("ers", ("G", 1, 1)).settle(), lines(ERSPAMT=-100, LAERSAMT=5))
    assert disputes(found, "determinant", "ours") == [("LAERSAMT", None)]
    assert "has no load" in found.notes[0]


def test_market_total_that_one_qse_cannot_know_is_unchecked():
    whole = worked()
    view = own_view(whole, whole.settle(), "B").settle()
    found = fs.reconcile(view, lines(COMPDELMWTOT=900, ERSPAMTTOT=-1_187_500))
    assert found.lines["status"].to_list() == ["unchecked", "agrees"]


def test_eils_goes_by_the_zonal_names():
    performance = [
        {"qse": qse, "availability": 0.95 if qse == "G" else 1, "event_performance": 0.9 if qse == "G" else 1}
        for qse in "GAB"
    ]
    result = worked("eils").with_tables(performance=performance).settle()
    assert fs.reconcile(result, lines(LRS=0.1, SP=50, EILO=70, EILP=845.6, LAEIL=59_192.31), qse="A").agrees
    assert fs.reconcile(result, lines(BIDPrice=10, AvailFactor=0.95, TPh=100, QSE_EIL=-769_500), qse="G").agrees


def test_both_hours_of_the_clock_change_are_checked_apart(days):
    assert fs.reconcile(days, hourly_lines(), qse="A").agrees
    found = fs.reconcile(days, without(changed(hourly_lines(), 6, 1), 4), qse="A")
    assert [
        (hour.timestamp() - AUTUMN.timestamp(), *rest) for hour, *rest in disputes(found, "hour", "determinant")
    ] == [
        (3600, "DARRAMT"),
        (7200, "PCRRAMT"),
    ]


def test_operating_day_totals_its_25_hours(days):
    statement = lines({"operating_day": "11/03/2024"}, PCRRAMT=-3500, DARRAMT=875, DARUAMT=120)
    found = fs.reconcile(days, statement, qse="A")
    assert disputes(found, "day", "determinant", "ours") == [(date(2024, 11, 3), "DARUAMT", 125)]
    assert found.notes == ("48 of the result's auctions lie outside the statement's dates, and were not checked.",)


def test_day_missing_between_others_is_in_dispute():
    first = AUTUMN + timedelta(days=30, hours=1)
    statement = hourly_lines(72, first).filter(~pl.int_range(pl.len()).is_between(72, 143))
    assert fs.reconcile(hourly(72, first).settle(), statement, qse="A").differences.height == 72


def test_one_service_can_be_checked_alone(days):
    statement = changed(hourly_lines(), 2, 1)
    assert fs.reconcile(days, statement, qse="A", service="RRS").agrees
    assert fs.reconcile(days, statement, qse="A", service="REGUP").in_dispute == 1


def test_energy_and_ptp_go_by_ercots_names():
    result = nodal.settled(
        energy_offers=[nodal.trade("Q", 10, 5)],
        ptp_bids=[nodal.path("Q", "A", "B", 2, 9)],
        energy_prices=[*nodal.given(20), *nodal.given(23, point="B")],
    )
    found = fs.reconcile(result, lines({"hour": nodal.at(0)}, DAESAMT=-200, DAEPAMT=0, DARTOBLAMT=7))
    assert disputes(found, "service", "ours") == [("ptp", 6)]


def test_statement_of_several_qses_is_checked_for_each_or_for_one(ers):
    statement = pl.concat([RIGHT.with_columns(qse=pl.lit("B")), lines(ERSPAMT=-1).with_columns(qse=pl.lit("G"))])
    assert disputes(fs.reconcile(ers, statement), "qse", "difference") == [("G", 899_999)]
    found = fs.reconcile(ers, statement, qse="B")
    assert (found.agrees, found.notes) == (True, ("The lines of other QSEs were not checked: G.",))


@pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")
@pytest.mark.parametrize("build", [random_ers, random_eils, random_ancillary])
@pytest.mark.parametrize("seed", range(3))
def test_one_qses_view_agrees_with_the_whole_markets_amounts_and_sees_a_cent(build, seed):
    market = build(seed).with_rules(allocation="round-each", changes={})
    result, qse = market.settle(), QSES[seed]
    assert fs.reconcile(result, result.amounts).lines["status"].unique().to_list() == ["agrees"]
    statement, view = result.amounts.filter(qse=qse), own_view(market, result, qse).settle()
    statement = statement.select(pl.exclude(pl.Float64))
    assert fs.reconcile(view, statement).agrees
    cent = pl.when(pl.int_range(pl.len()) == seed).then(Decimal("0.01")).otherwise(0)
    assert fs.reconcile(view, statement.with_columns(pl.col("charge", "net") + cent)).in_dispute == Decimal("0.01")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "choose a QSE"),
        ({"qse": "b"}, "no QSE 'b'. Did you mean 'B'"),
        ({"qse": "B", "tolerance": -1}, "tolerance is -1"),
        ({"qse": "B", "tolerance": float("nan")}, "tolerance is nan"),
        ({"qse": "B", "tolerance": True}, "tolerance is True"),
        ({"qse": "B", "since": 1}, "takes a Result"),
        ({"qse": "B", "contract_period": "2025-07"}, "no auction with contract_period '2025-07'"),
        ({"qse": "B", "service": "rrs"}, "Unknown key"),
    ],
)
def test_bad_option_is_refused(ers, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.reconcile(ers, RIGHT, **options)


def test_earlier_result_must_be_of_the_same_market(ers):
    other = given_awards("eils", ("B", 1, 1)).with_tables(load=period_load(A=1, B=1)).settle()
    with pytest.raises(fs.InputError, match="eils"):
        fs.reconcile(ers, RIGHT, qse="B", since=other)
