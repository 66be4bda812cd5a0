"""The tables of a nodal result: each product's rows beside those of the ancillary services, and the prices."""

from functools import partial

import polars as pl

from fastsettle.ercot.services import SERVICES
from fastsettle.ledger.result_tables import ResultTables
from fastsettle.ledger.statement import totals_by
from fastsettle.markets.dam.awards import COLUMNS, service_awards
from fastsettle.markets.dam.billing import AUCTION_STATUS
from fastsettle.markets.dam.frames import full_frame
from fastsettle.markets.dam.schemas import PUBLISHED_PRICES
from fastsettle.markets.dam.settlement import NodalCharges
from fastsettle.markets.services.results import service_tables
from fastsettle.markets.services.schemas import KEY


def nodal_tables(charged: NodalCharges) -> ResultTables:
    """A function for each table of the result, which builds it when it is asked for."""
    awards = charged.payments.awards
    commitments = awards.cleared["resources"].select("hour", "qse", "resource", "online").sort("hour", "resource")
    ready = {**awards.prices, "commitments": commitments, "days": awards.cleared["days"]}
    return {
        "auctions": partial(_auctions, charged),
        "awards": partial(_awards, charged),
        "amounts": partial(_amounts, charged),
        "statement": partial(_statement, charged),
        **{name: partial(_as_it_is, table) for name, table in ready.items()},
    }


def _auctions(charged: NodalCharges, threads: int) -> pl.DataFrame:
    services = service_tables(charged.services)["auctions"](threads)
    services = services.with_columns(pl.col("status").cast(pl.String).cast(AUCTION_STATUS))
    rows = [services, *(bill.auctions for bill in charged.payments.bills)]
    auctions = pl.concat(rows, how="diagonal").sort("hour", _product_order(charged))
    if charged.published_prices is None:
        return auctions
    published = full_frame(PUBLISHED_PRICES, charged.published_prices).select(*KEY, published_price="price")
    return auctions.join(published, on=KEY, how="left", maintain_order="left")


def _awards(charged: NodalCharges, threads: int) -> pl.DataFrame:
    awards = charged.payments.awards
    ancillary = service_tables(charged.services)
    services = service_awards(ancillary["awards"](threads), ancillary["auctions"](threads), awards.cleared["offers"])
    return pl.concat([COLUMNS.to_frame(), services, awards.trades], how="diagonal")


def _amounts(charged: NodalCharges, threads: int) -> pl.DataFrame:
    rows = [service_tables(charged.services)["amounts"](threads), *(bill.amounts for bill in charged.payments.bills)]
    return pl.concat(rows, how="diagonal").sort("hour", _product_order(charged), "qse")


def _statement(charged: NodalCharges, threads: int) -> pl.DataFrame:
    return totals_by(_amounts(charged, threads).lazy(), pl.col("qse")).collect()


def _as_it_is(table: pl.DataFrame, threads: int) -> pl.DataFrame:
    return table


def _product_order(charged: NodalCharges) -> pl.Expr:
    """Sorts the ancillary services first, in their order of clearing, and then the other products."""
    products = sorted((bill.product for bill in charged.payments.bills), key=lambda product: product.place)
    return pl.col("service").cast(pl.Enum([*SERVICES, *(product.name for product in products)]))
