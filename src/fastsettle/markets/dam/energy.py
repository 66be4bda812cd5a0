"""Day-ahead energy (Nodal Protocols 4.6.2): the payment DAESAMT, and the charge DAEPAMT."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from fastsettle.markets.contract.charge_types import ChargeType, Product
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.contract.explaining import Account, Row, Section, Step
from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.dam.awards import BUYERS, SELLERS, NodalAwards
from fastsettle.markets.dam.billing import BilledRows, Billing
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.dam.trade_amounts import (
    PURCHASE_DRIVERS,
    SALE_DRIVERS,
    amount_step,
    trade_amounts,
    trade_auctions,
)
from fastsettle.markets.services.charge_types import PRICE_SECTION

PRODUCT = Product(name="energy", title="Energy", place=10, has_stack=False)
SALES_SECTION = "Nodal 4.6.2.1"
PURCHASES_SECTION = "Nodal 4.6.2.2"


def _bill(awards: NodalAwards, tables: Tables) -> BilledRows:
    amounts = trade_amounts(awards, PRODUCT)
    auctions = trade_auctions(
        amounts,
        awards,
        price=pl.col("system_lambda"),
        awarded_mw=pl.col("awarded_mw"),
        has_surplus=pl.col("surplus_mw") > 0,
    )
    return BilledRows(product=PRODUCT, amounts=amounts, auctions=auctions)


def _explain_sales(account: Account[DamRules], row: Row) -> list[Section]:
    sold = [award for award in account.won if award["table"] in SELLERS]
    amount = amount_step("DAESAMT", "DASPP * DAES", sold, row["payment"], sign="-")
    return [Section("Payment", SALES_SECTION, [*_price_steps(sold), amount])]


def _explain_purchases(account: Account[DamRules], row: Row) -> list[Section]:
    bought = [award for award in account.won if award["table"] in BUYERS]
    amount = amount_step("DAEPAMT", "DASPP * DAEP", bought, row["charge"])
    return [Section("Charge", PURCHASES_SECTION, [*_price_steps(bought), amount])]


def _price_steps(awards: Sequence[Row]) -> list[Step]:
    prices = {award["settlement_point"]: award["clearing_price"] for award in awards}
    return [Step("DASPP", "the price at its settlement point", value=price, of=at) for at, price in prices.items()]


_of_sales = partial(Determinant, service=PRODUCT.name, section=SALES_SECTION, adds=True)
_of_purchases = partial(Determinant, service=PRODUCT.name, section=PURCHASES_SECTION, adds=True)

DAESAMT = ChargeType(
    side="payment",
    product=PRODUCT,
    determinants=(
        Determinant(
            name="DASPP",
            meaning="The settlement point price",
            unit="$/MW",
            section=PRICE_SECTION,
            table="awards",
            column="clearing_price",
            service=PRODUCT.name,
        ),
        _of_sales(name="DAES", meaning="Energy sold", unit="MW", column="awarded_mw"),
        _of_sales(
            name="DAESAMT", meaning="The payment for energy", unit="$", column="payment", aliases=("DAESAMTQSETOT",)
        ),
    ),
    drivers=SALE_DRIVERS,
    explain=_explain_sales,
)
DAEPAMT = ChargeType(
    side="charge",
    product=PRODUCT,
    determinants=(
        _of_purchases(name="DAEP", meaning="Energy bought", unit="MW", column="bought_mw"),
        _of_purchases(
            name="DAEPAMT", meaning="The charge for energy", unit="$", column="charge", aliases=("DAEPAMTQSETOT",)
        ),
    ),
    drivers=PURCHASE_DRIVERS,
    explain=_explain_purchases,
)
ENERGY = Billing(charge_types=(DAESAMT, DAEPAMT), bill=_bill)
