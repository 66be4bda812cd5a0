"""Builds the `awards` of a nodal result: ancillary offers, then resources, energy offers, energy bids and PTP bids."""

from dataclasses import dataclass

import polars as pl

from fastsettle.markets.dam.inputs import Frames
from fastsettle.markets.services.awards import ServiceAwards
from fastsettle.markets.services.schemas import KEY
from fastsettle.tables.schema import HOUR_TYPE
from fastsettle_kernels.ancillary.clearing import STATUSES

# The tables whose rows sell energy, and those whose rows buy energy or PTP obligations.
SELLERS = ("resources", "energy_offers")
BUYERS = ("energy_bids", "ptp_bids")

_NODAL_STATUSES = (
    "above-price",
    "below-price",
    "de-energized",
    "off-line",
    "on-line",
    "product-limit",
    "resource-limit",
)
STATUS = pl.Enum([*STATUSES, *_NODAL_STATUSES])
COLUMNS = pl.Schema(
    {
        "hour": HOUR_TYPE,
        "service": pl.String(),
        "qse": pl.String(),
        "resource": pl.String(),
        "awarded_mw": pl.Float64(),
        "status": STATUS,
        "amount": pl.Float64(),
        "table": pl.String(),
        "offered_mw": pl.Float64(),
        "offer_price": pl.Float64(),
        "end_price": pl.Float64(),
        "clearing_price": pl.Float64(),
        "settlement_point": pl.String(),
        "source": pl.String(),
        "sink": pl.String(),
        "time_block": pl.String(),
        "block": pl.Boolean(),
    }
)
# A column of the user's `offers` that has one of these names is kept with the suffix `_input`.
_NODAL_COLUMNS = ("table", "end_price", "clearing_price", "settlement_point", "source", "sink")

_AWARDED_MW = pl.col("awarded_mw")
_OFFER_PRICE = pl.col("price")
_CLEARING_PRICE = pl.col("clearing_price")
_IS_BLOCK = pl.col("block") | pl.col("time_block").is_not_null()
_SELLS = pl.col("table").is_in(SELLERS)


@dataclass(frozen=True, kw_only=True)
class NodalAwards:
    """What the stage `clear` gives."""

    services: ServiceAwards
    cleared: Frames  # the input tables with their awards, and the table `days`
    prices: Frames  # the result's tables of prices, to the cent
    trades: pl.DataFrame  # the rows of `awards` for energy and point-to-point obligations


def service_awards(awards: pl.DataFrame, auctions: pl.DataFrame, offers: pl.DataFrame) -> pl.DataFrame:
    """The ancillary `awards`, with the statuses that only this market has. `offers` are as clearing left them."""
    auction = offers.select(KEY).join(auctions, on=KEY, how="left", maintain_order="left")
    laar_price = auction["laar_price"].fill_null(auction["price"])
    facts = offers.with_columns(
        stack_status=awards["status"].cast(pl.String),
        clearing_price=auction["price"],
        price_paid=pl.when("laar").then(laar_price).otherwise(auction["price"]),
        has_shortfall=auction["shortfall_mw"] > 0,
    )
    nodal = facts.select(
        "block", "time_block", status=_service_status(), table=pl.lit("offers"), clearing_price="price_paid"
    )
    awards = awards.drop("status", "block", "time_block", strict=False)
    awards = awards.rename({name: f"{name}_input" for name in _NODAL_COLUMNS}, strict=False).hstack(nodal)
    return awards.cast({name: dtype for name, dtype in COLUMNS.items() if name in awards.columns})


def _service_status() -> pl.Expr:
    """Why an ancillary offer won or lost. `stack_status` is what the ancillary market would say of its award."""
    stack_status = pl.col("stack_status")
    is_listed_resource = pl.col("online").is_not_null()
    is_linked = pl.col("link").is_not_null()
    asks_too_much = (_OFFER_PRICE > _CLEARING_PRICE).fill_null(True) & ~pl.col("has_shortfall")
    return _first_status(
        (stack_status.is_in(["awarded", "partial", "zero-mw"]), stack_status),
        (pl.col("offline") & pl.col("online"), "on-line"),
        (~pl.col("offline") & ~pl.col("online"), "off-line"),
        (stack_status == "laar-limit", "laar-limit"),
        (asks_too_much, "need-met"),
        (_IS_BLOCK, "block-skipped"),
        (pl.col("at_product_limit"), "product-limit"),
        (is_listed_resource, "resource-limit"),
        (is_linked, "link-sold"),
        (_OFFER_PRICE < _CLEARING_PRICE, "resource-limit"),
        otherwise="need-met",
    )


def energy_awards(cleared: Frames, prices: pl.DataFrame) -> pl.DataFrame:
    """The rows of `awards` for energy and PTP obligations. `prices` are the settlement point prices, to the cent."""
    resources = cleared["resources"].filter("offers_energy").with_columns(name="resource", table=pl.lit("resources"))
    trades = [cleared[name].with_columns(table=pl.lit(name)) for name in ("energy_offers", *BUYERS)]
    rows = pl.concat([resources, *trades], how="diagonal")
    for point in ("settlement_point", "source", "sink"):
        at_point = prices.rename({"settlement_point": point, "price": f"{point}_price"})
        rows = rows.join(at_point, on=["hour", point], how="left", maintain_order="left")
    spread = (pl.col("sink_price") - pl.col("source_price")).round(2)
    rows = rows.with_columns(clearing_price=pl.coalesce("settlement_point_price", spread))
    bought_mw = pl.when(_SELLS).then(-_AWARDED_MW).otherwise(_AWARDED_MW)
    return rows.with_columns(
        service=pl.when(pl.col("table") == "ptp_bids").then(pl.lit("ptp")).otherwise(pl.lit("energy")),
        resource=pl.coalesce("name", "settlement_point", pl.format("{} to {}", "source", "sink")),
        status=_energy_status(),
        amount=(bought_mw * _CLEARING_PRICE).round(5) + 0.0,  # kW times cents has five places; never -0.0
        offered_mw="mw",
        offer_price=pl.coalesce("price", "first_price"),
        block=pl.col("block").fill_null(False),
    ).select(COLUMNS.names())


def _energy_status() -> pl.Expr:
    """Why a resource, an energy offer or a bid won or lost."""
    is_in_the_money = pl.when(_SELLS).then(_OFFER_PRICE <= _CLEARING_PRICE).otherwise(_OFFER_PRICE >= _CLEARING_PRICE)
    return _first_status(
        (pl.col("deenergized"), "de-energized"),
        (~pl.col("online"), "off-line"),
        (pl.col("mw") == 0, "zero-mw"),
        (pl.col("mw") <= _AWARDED_MW, "awarded"),
        (_AWARDED_MW > 0, "partial"),
        (_IS_BLOCK & is_in_the_money, "block-skipped"),
        (pl.col("first_price") < _CLEARING_PRICE, "resource-limit"),
        (_SELLS, "above-price"),
        otherwise="below-price",
    )


def _first_status(*cases: tuple[pl.Expr, str | pl.Expr], otherwise: str) -> pl.Expr:
    """The status of the first case whose condition holds. A condition on an empty cell does not hold."""
    choices = [pl.when(holds).then(pl.lit(status) if isinstance(status, str) else status) for holds, status in cases]
    return pl.coalesce(*choices, pl.lit(otherwise)).cast(STATUS)
