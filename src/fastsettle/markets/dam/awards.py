"""The `awards` of a nodal result: ancillary offers, then resources, energy offers, energy bids and PTP bids."""

from dataclasses import dataclass

import polars as pl

from fastsettle.markets.dam.inputs import Frames
from fastsettle.markets.services.awards import ServiceAwards
from fastsettle.markets.services.schemas import KEY
from fastsettle.tables.schema import HOUR_TYPE
from fastsettle_kernels.ancillary.clearing import STATUSES

SELLERS, BUYERS = ("resources", "energy_offers"), ("energy_bids", "ptp_bids")
STATUS = pl.Enum(
    [
        *STATUSES,
        *("above-price", "below-price", "de-energized", "off-line", "on-line", "product-limit", "resource-limit"),
    ]
)
COLUMNS = pl.Schema(
    [
        ("hour", HOUR_TYPE),
        *((name, pl.String) for name in ("service", "qse", "resource")),
        *(("awarded_mw", pl.Float64), ("status", STATUS), ("amount", pl.Float64), ("table", pl.String)),
        *((name, pl.Float64) for name in ("offered_mw", "offer_price", "end_price", "clearing_price")),
        *((name, pl.String) for name in ("settlement_point", "source", "sink", "time_block")),
        ("block", pl.Boolean),
    ]
)

_AWARDED, _PRICE, _CLEARING = pl.col("awarded_mw"), pl.col("price"), pl.col("clearing_price")
_IS_BLOCK = pl.col("block") | pl.col("time_block").is_not_null()


@dataclass(frozen=True, kw_only=True)
class NodalAwards:
    """What the stage `clear` gives."""

    services: ServiceAwards
    cleared: Frames  # the input tables with their awards, and the table `days`
    prices: Frames  # the result's tables of prices, to the cent
    trades: pl.DataFrame  # the rows of `awards` for energy and point-to-point obligations


def service_awards(awards: pl.DataFrame, auctions: pl.DataFrame, offers: pl.DataFrame) -> pl.DataFrame:
    """The ancillary `awards`, with the reasons that only this market has. `offers` are as clearing left them."""
    keys = offers.select(KEY).join(auctions, on=KEY, how="left", maintain_order="left")
    facts = offers.with_columns(
        stack=awards["status"].cast(pl.String),
        clearing_price=keys["price"],
        paid=pl.when("laar").then(keys["laar_price"].fill_null(keys["price"])).otherwise(keys["price"]),
        short=keys["shortfall_mw"] > 0,
    )
    status = _first_true(
        (pl.col("stack").is_in(["awarded", "partial", "zero-mw"]), pl.col("stack")),
        (pl.col("offline") & pl.col("online"), "on-line"),
        (~pl.col("offline") & ~pl.col("online"), "off-line"),
        (pl.col("stack") == "laar-limit", "laar-limit"),
        ((_PRICE > _CLEARING).fill_null(True) & ~pl.col("short"), "need-met"),
        (_IS_BLOCK, "block-skipped"),
        (pl.col("capped"), "product-limit"),
        (pl.col("online").is_not_null() | pl.col("link").is_null() & (_PRICE < _CLEARING), "resource-limit"),
        (pl.col("link").is_not_null(), "link-sold"),
        (pl.lit(True), "need-met"),
    )
    made = facts.select("block", "time_block", status=status, table=pl.lit("offers"), clearing_price="paid")
    awards = awards.drop("status", "block", "time_block", strict=False)
    taken = {
        name: f"{name}_input" for name in ("table", "end_price", "clearing_price", "settlement_point", "source", "sink")
    }
    awards = awards.rename(taken, strict=False).hstack(made)
    return awards.cast({name: kind for name, kind in COLUMNS.items() if name in awards.columns})


def energy_awards(cleared: Frames, prices: pl.DataFrame) -> pl.DataFrame:
    """`prices` are the settlement point prices, to the cent."""
    rows = pl.concat(
        [
            cleared["resources"].filter("sells").with_columns(name="resource", table=pl.lit("resources")),
            *(cleared[name].with_columns(table=pl.lit(name)) for name in (SELLERS[1], *BUYERS)),
        ],
        how="diagonal",
    )
    for point in ("settlement_point", "source", "sink"):
        at_point = prices.rename({"settlement_point": point, "price": f"{point}_price"})
        rows = rows.join(at_point, on=["hour", point], how="left", maintain_order="left")
    spread = (pl.col("sink_price") - pl.col("source_price")).round(2)
    rows = rows.with_columns(clearing_price=pl.coalesce("settlement_point_price", spread))
    sells = pl.col("table").is_in(SELLERS)
    status = _first_true(
        (pl.col("dead"), "de-energized"),
        (~pl.col("online"), "off-line"),
        (pl.col("mw") == 0, "zero-mw"),
        (pl.col("mw") <= _AWARDED, "awarded"),
        (_AWARDED > 0, "partial"),
        (_IS_BLOCK & pl.when(sells).then(_PRICE <= _CLEARING).otherwise(_PRICE >= _CLEARING), "block-skipped"),
        (pl.col("first_price") < _CLEARING, "resource-limit"),
        (sells, "above-price"),
        (pl.lit(True), "below-price"),
    )
    return rows.with_columns(
        service=pl.when(pl.col("table") == "ptp_bids").then(pl.lit("ptp")).otherwise(pl.lit("energy")),
        resource=pl.coalesce("name", "settlement_point", pl.format("{} to {}", "source", "sink")),
        status=status,
        amount=(pl.when(sells).then(-_AWARDED).otherwise(_AWARDED) * _CLEARING).round(5) + 0.0,
        offered_mw="mw",
        offer_price=pl.coalesce("price", "first_price"),
        block=pl.col("block").fill_null(False),
    ).select(COLUMNS.names())


def _first_true(*cases: tuple[pl.Expr, str | pl.Expr]) -> pl.Expr:
    choices = (pl.when(holds).then(pl.lit(value) if isinstance(value, str) else value) for holds, value in cases)
    return pl.coalesce(choices).cast(STATUS)
