"""What energy and point-to-point obligations share: an amount is the sum of MW times price, rounded once."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import polars as pl

from fastsettle.errors import InputError
from fastsettle.markets.contract.charge_types import Drivers, Product, ResultView, mean_by_mw
from fastsettle.markets.contract.explaining import Row, Step, added, put
from fastsettle.markets.dam.awards import BUYERS, COLUMNS, SELLERS, NodalAwards
from fastsettle.markets.dam.billing import AUCTION_STATUS
from fastsettle.markets.dam.frames import flags, floats, number_groups
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.services.schemas import KEY
from fastsettle.solver.arrays import sum_by_group
from fastsettle.tables.arrow import money
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW, MAX_AMOUNT
from fastsettle_kernels.trades import value_trades

_ACCOUNT = (*KEY, "qse")


def trade_amounts(awards: NodalAwards, product: Product) -> pl.DataFrame:
    """For each hour and QSE: payment = -sum(MW sold * price), and charge = sum(MW bought * price)."""
    trades = awards.trades.filter(service=product.name)
    account, first_rows = number_groups(trades, _ACCOUNT)
    is_purchase = flags(trades, pl.col("table").is_in(BUYERS))
    # Each account has two sides, which are summed apart: its sales, and then its purchases.
    side = (2 * account + is_purchase).astype(np.int64)
    side_count = 2 * len(first_rows)
    if sum_by_group(side, floats(trades, pl.col("amount").abs()), side_count).max(initial=0) > MAX_AMOUNT:
        raise InputError(f"A QSE's energy or point-to-point amount passes ${MAX_AMOUNT:,}, the most that is settled.")
    awarded_kw = np.rint(floats(trades, "awarded_mw") * KW_PER_MW).astype(np.int64)
    price_cents = np.rint(floats(trades, "clearing_price") * CENTS_PER_DOLLAR).astype(np.int64)
    side_cents = np.zeros(side_count, np.int64)
    value_trades(side, awarded_kw, price_cents, side_cents)
    side_mw = sum_by_group(side, awarded_kw, side_count) / KW_PER_MW
    sold_cents = side_cents[0::2]
    bought_cents = side_cents[1::2]
    return (
        trades[first_rows]
        .select(_ACCOUNT)
        .with_columns(
            payment=money(-sold_cents),
            charge=money(bought_cents),
            net=money(bought_cents - sold_cents),
            awarded_mw=side_mw[0::2],
            bought_mw=side_mw[1::2],
        )
    )


def trade_auctions(
    amounts: pl.DataFrame, awards: NodalAwards, *, price: pl.Expr, awarded_mw: pl.Expr, has_surplus: pl.Expr
) -> pl.DataFrame:
    """A product's rows of `auctions`, one for each hour.

    The expressions may use the hour's sums of `amounts`, and its row of `system_lambda`.
    The residuals of energy and of point-to-point obligations add up to the congestion rent.
    """
    sums = amounts.group_by(KEY).agg(
        pl.col("payment", "charge").sum(),
        pl.col("awarded_mw", "bought_mw").sum().round(3),
        residual=pl.col("net").sum(),
    )
    overloads = awards.prices["shadow_prices"].group_by("hour").agg(pl.col("overload_mw").max())
    sums = sums.join(awards.prices["system_lambda"], on="hour", how="left").join(overloads, on="hour", how="left")
    status = (
        pl.when(pl.col("system_lambda").is_null())
        .then(pl.lit("given"))
        .when(has_surplus)
        .then(pl.lit("surplus"))
        .when(pl.col("overload_mw") > 0)
        .then(pl.lit("overload"))
        .otherwise(pl.lit("cleared"))
    )
    return sums.select(
        *KEY, "payment", "charge", "residual", price=price, awarded_mw=awarded_mw, status=status.cast(AUCTION_STATUS)
    )


def amount_step(name: str, term: str, awards: Sequence[Row], value: Decimal, sign: str = "") -> Step:
    """The step of an explanation that sums price times MW over some awards. `term` says that in ERCOT's names."""
    if not awards:
        return Step(name, "nothing, since it has no award", value=value)
    terms = added(put("$ * {}", award["clearing_price"], award["awarded_mw"]) for award in awards)
    return Step(name, f"{sign}sum({term})", f"{sign}({terms})", value)


def _add_mean_prices(amounts: pl.LazyFrame, result: ResultView[DamRules]) -> pl.LazyFrame:
    """Add each QSE's mean prices of sale and purchase, weighted by MW, since each settlement point has its own."""
    table = pl.col("table")
    price = pl.col("clearing_price")
    awards = result.scan("awards") if result.has_awards else COLUMNS.to_frame().lazy()
    trades = awards.filter(table.is_in([*SELLERS, *BUYERS])).group_by(_ACCOUNT)
    means = trades.agg(
        sold_price=mean_by_mw(price, table.is_in(SELLERS)), bought_price=mean_by_mw(price, table.is_in(BUYERS))
    )
    amounts = amounts.join(means, on=_ACCOUNT, how="left", maintain_order="left")
    is_trade = pl.col("bought_mw").is_not_null()
    return amounts.with_columns(
        price=pl.when(is_trade).then("sold_price").otherwise("price"),
        total_payment=pl.when(~is_trade).then("total_payment"),
    )


SALE_DRIVERS = Drivers(("price", "awarded_mw"), _add_mean_prices, by_awards=("price",))
PURCHASE_DRIVERS = Drivers(("bought_price", "bought_mw"), _add_mean_prices, by_awards=("bought_price",))
