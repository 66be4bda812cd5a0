"""What the charge types of ERS and EILS read alike from a result."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from fastsettle.markets.contract.charge_types import ResultView, mean_by_mw, where_any
from fastsettle.markets.contract.determinants import AwardsWhere
from fastsettle.markets.contract.explaining import Account, Row
from fastsettle.markets.periods.schemas import KEY

COMPETITIVE = AwardsWhere("self_provided", False)
SELF_PROVIDED = AwardsWhere("self_provided", True)
PRICE_AND_HOURS = ("price", "hours")


def with_price_and_hours(amounts: pl.LazyFrame, result: ResultView[Any], auctions: pl.LazyFrame) -> pl.LazyFrame:
    """Add the mean `price` and `hours` that each account was paid for, since its resources may have their own.

    `auctions` says in `as_bid` where each award is paid its own price.
    """
    if not result.has_awards:
        prices = auctions.select(*KEY, price=pl.when(~pl.col("as_bid")).then("price"))
        amounts = amounts.join(prices, on=KEY, how="left", maintain_order="left")
        return amounts.with_columns(where_any("competitive_mw", "price"), hours=pl.lit(None, pl.Float64))
    awards = result.scan("awards")
    names = awards.collect_schema().names()
    key = [name for name in (*KEY, "service_type", "qse") if name in names and name in amounts.collect_schema()]
    has_own_hours = "hours" in names and "offered_mw" not in names  # on an offer, such a column is the user's
    awards = awards.select(
        pl.col(key).cast(pl.String),
        "awarded_mw",
        competitive=pl.col("status") != "self-provided",
        own_price="offer_price" if "offer_price" in names else pl.lit(None, pl.Float64),
        own_hours="hours" if has_own_hours else pl.lit(None, pl.Int64),
    )
    periods = auctions.select(*KEY, "as_bid", period_price="price", period_hours="hours")
    price = pl.coalesce(pl.when("as_bid").then("own_price"), "period_price")
    means = (
        awards.join(periods, on=KEY)
        .group_by(key)
        .agg(
            price=mean_by_mw(price, pl.col("competitive")),
            hours=mean_by_mw(pl.coalesce("own_hours", "period_hours"), pl.lit(True)),
        )
    )
    return amounts.join(means, on=key, how="left", maintain_order="left")


def mean_factor(delivered_mw: pl.Expr, awarded_mw: pl.Expr) -> pl.Expr:
    """All of a QSE's performance factors in one: delivered MW over awarded MW."""
    return pl.when(awarded_mw > 0).then(delivered_mw / awarded_mw)


def awards_where(awards: Sequence[Row], which: AwardsWhere) -> list[Row]:
    return [award for award in awards if bool(award.get(which.flag)) == which.value]


def hours_paid(award: Row, account: Account[Any]) -> int:
    """The hours that an award is paid for. Only given awards have their own: on an offer, `hours` is the user's."""
    return int(award["hours"] if account.is_given and "hours" in award else account.auction["hours"])


def factors_of(award: Row, account: Account[Any], names: Sequence[str]) -> dict[str, float] | None:
    """An award's performance factors, or None in a case without them. One that `performance` lacked counts as 1."""
    if not account.inputs.has("performance"):
        return None
    factors = dict.fromkeys(names, 1.0)
    for name in names:
        value = award.get(name)
        if account.inputs.has("performance", name) and isinstance(value, float):
            factors[name] = value
    return factors
