"""Point-to-point obligations bought in the day-ahead market (Nodal Protocols 4.6.3): the charge DARTOBLAMT."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from fastsettle.markets.contract.charge_types import ChargeType, Product
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.contract.explaining import Account, Row, Section, Step, put
from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.dam.awards import NodalAwards
from fastsettle.markets.dam.billing import BilledRows, Billing
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.dam.trade_amounts import PURCHASE_DRIVERS, amount_step, trade_amounts, trade_auctions

PRODUCT = Product(name="ptp", title="Point-to-point", place=11, has_stack=False)
SECTION = "Nodal 4.6.3"


def _bill(awards: NodalAwards, tables: Tables) -> BilledRows:
    amounts = trade_amounts(awards, PRODUCT)
    no_price = pl.lit(None, pl.Float64)  # each path has its own
    auctions = trade_auctions(
        amounts, awards, price=no_price, awarded_mw=pl.col("bought_mw"), has_surplus=pl.lit(False)
    )
    return BilledRows(product=PRODUCT, amounts=amounts, auctions=auctions)


def _explain(account: Account[DamRules], row: Row) -> list[Section]:
    amount = amount_step("DARTOBLAMT", "DAOBLPR * RTOBL", account.won, row["charge"])
    return [Section("Charge", SECTION, [*_spread_steps(account), amount])]


def _spread_steps(account: Account[DamRules]) -> Iterator[Step]:
    of_hour = account.scan("settlement_point_prices").filter(hour=account.auction["hour"])
    prices = dict(of_hour.select("settlement_point", "price").collect().iter_rows())
    spreads = {(award["source"], award["sink"]): award["clearing_price"] for award in account.won}
    for (source, sink), spread in spreads.items():
        numbers = put("$ - $", prices[sink], prices[source])
        yield Step("DAOBLPR", "DASPP at the sink - DASPP at the source", numbers, spread, of=f"{source} to {sink}")


_variable = partial(Determinant, service=PRODUCT.name, section=SECTION)

DARTOBLAMT = ChargeType(
    side="charge",
    product=PRODUCT,
    determinants=(
        _variable(
            name="DAOBLPR",
            meaning="The sink's price less the source's",
            unit="$/MW",
            table="awards",
            column="clearing_price",
        ),
        _variable(name="RTOBL", meaning="PTP Obligations bought", unit="MW", column="bought_mw", adds=True),
        _variable(
            name="DARTOBLAMT",
            meaning="The charge for them",
            unit="$",
            column="charge",
            adds=True,
            aliases=("DARTOBLAMTQSETOT",),
        ),
    ),
    drivers=PURCHASE_DRIVERS,
    explain=_explain,
)
PTP = Billing(charge_types=(DARTOBLAMT,), bill=_bill)
