"""A new charge type is one module. Here that is an invented fee of 10 cents on each MW of energy bought."""

from decimal import Decimal

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.ledger.statement import MONEY
from fastsettle.markets.contract.charge_types import ChargeType, Drivers, Product
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.contract.explaining import Section, Step, put
from fastsettle.markets.dam import market as dam
from fastsettle.markets.dam.billing import AUCTION_STATUS, BilledRows, Billing
from fastsettle.markets.dam.energy import ENERGY
from fastsettle.markets.dam.ptp import PTP
from fastsettle.markets.registry import MARKET_NAMES, get_market
from tests import names_page
from tests.markets.dam import nodal

FEE = Product(name="fee", title="Trading fee", place=20, has_stack=False)


def bill(awards, tables):
    bought = awards.trades.filter(table="energy_bids").group_by("hour", "qse").agg(fee_mw=pl.col("awarded_mw").sum())
    charge = (pl.col("fee_mw") / 10).cast(MONEY)
    amounts = bought.with_columns(service=pl.lit("fee"), payment=pl.lit(0, MONEY), charge=charge, net=charge)
    auctions = amounts.group_by("hour", "service").agg(
        pl.col("payment", "charge").sum(),
        residual=pl.col("net").sum(),
        awarded_mw=pl.col("fee_mw").sum(),
        status=pl.lit("given", AUCTION_STATUS),
    )
    return BilledRows(product=FEE, amounts=amounts, auctions=auctions)


def explain(account, row):
    step = Step("FEEAMT", "$0.10 * FEEMW", put("$ * {}", 0.1, row["fee_mw"]), row["charge"])
    return [Section("Charge", "Test 1", [step])]


FEEAMT = ChargeType(
    side="charge",
    product=FEE,
    determinants=(
        Determinant(name="FEEMW", meaning="MW", unit="MW", section="Test 1", column="fee_mw", service="fee", adds=True),
        Determinant(
            name="FEEAMT", meaning="Fee", unit="$", section="Test 1", column="charge", service="fee", adds=True
        ),
    ),
    drivers=Drivers(("fee_mw",)),
    explain=explain,
)


@pytest.fixture
def with_fee(monkeypatch):
    """The case in which B buys so many MW at $20."""
    monkeypatch.setattr(dam, "DAM", dam.nodal_market([ENERGY, PTP, Billing(charge_types=(FEEAMT,), bill=bill)]))
    return lambda mw: nodal.case(energy_offers=[nodal.trade("S", 100, 20)], energy_bids=[nodal.trade("B", mw, 50)])


def test_it_is_on_the_statement_and_in_a_store(with_fee, tmp_path):
    for result in (fs.settle(with_fee(30)), fs.resettle(with_fee(30), tmp_path)):
        assert result.statement.filter(qse="B")["charge"].item() == Decimal("603.00")


def test_compare_shows_its_drivers(with_fee):
    moved = fs.compare(fs.settle(with_fee(30)), fs.settle(with_fee(40))).filter(service="fee")
    assert moved.select("change", "moved", "old_fee_mw", "new_fee_mw").rows() == [(Decimal("1.00"), "fee_mw", 30, 40)]


def test_reconcile_knows_its_names(with_fee):
    statement = pl.DataFrame({"hour": [nodal.at(0)], "DAEPAMT": 600, "FEEMW": 35, "FEEAMT": 3.5})
    found = fs.reconcile(fs.settle(with_fee(30)), statement, qse="B")
    assert (found.in_dispute, found.first_difference) == (Decimal("0.50"), "FEEMW")


def test_explain_shows_its_formula(with_fee):
    assert "= $0.10 * 30 = $3.00" in str(fs.explain(fs.settle(with_fee(30)), "B", service="fee"))


def test_report_and_manual_name_it(with_fee, tmp_path):
    fs.write_report(fs.settle(with_fee(30)), tmp_path / "report.html")
    assert "Trading fee" in (tmp_path / "report.html").read_text("utf-8")
    assert "| FEEAMT | Fee | $ | Test 1 | `amounts.charge` |" in names_page.current_page()


@pytest.mark.parametrize("market", map(get_market, MARKET_NAMES), ids=MARKET_NAMES)
def test_each_charge_type_has_its_billed_amount_among_its_determinants(market):
    amounts = [charge_type.amount for charge_type in market.charge_types]
    assert len({amount.name for amount in amounts}) == len(market.charge_types)
    assert all(amount.unit == "$" and amount.section for amount in amounts)
