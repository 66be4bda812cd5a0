"""The tables of a nodal result: each product's rows beside those of the ancillary services, and the prices."""

from functools import cache, partial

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
    # The statement is made from `amounts`, and the awards need the services' auctions, so each of those is kept.
    services = {name: cache(build) for name, build in service_tables(charged.services).items()}
    amounts = cache(partial(_amounts, charged, services))
    return {
        "auctions": partial(_auctions, charged, services),
        "awards": partial(_awards, charged, services),
        "amounts": amounts,
        "statement": lambda threads: totals_by(amounts(threads).lazy(), pl.col("qse")).collect(),
        **{name: partial(_as_it_is, table) for name, table in ready.items()},
    }


def _auctions(charged: NodalCharges, services: ResultTables, threads: int) -> pl.DataFrame:
    of_services = services["auctions"](threads).with_columns(pl.col("status").cast(pl.String).cast(AUCTION_STATUS))
    rows = [of_services, *(bill.auctions for bill in charged.payments.bills)]
    auctions = pl.concat(rows, how="diagonal").sort("hour", _product_order(charged))
    if charged.published_prices is None:
        return auctions
    published = full_frame(PUBLISHED_PRICES, charged.published_prices).select(*KEY, published_price="price")
    return auctions.join(published, on=KEY, how="left", maintain_order="left")


def _awards(charged: NodalCharges, services: ResultTables, threads: int) -> pl.DataFrame:
    awards = charged.payments.awards
    of_services = service_awards(services["awards"](threads), services["auctions"](threads), awards.cleared["offers"])
    return pl.concat([COLUMNS.to_frame(), of_services, awards.trades], how="diagonal")


def _amounts(charged: NodalCharges, services: ResultTables, threads: int) -> pl.DataFrame:
    rows = [services["amounts"](threads), *(bill.amounts for bill in charged.payments.bills)]
    return pl.concat(rows, how="diagonal").sort("hour", _product_order(charged), "qse")


def _as_it_is(table: pl.DataFrame, threads: int) -> pl.DataFrame:
    return table


def _product_order(charged: NodalCharges) -> pl.Expr:
    """Sorts the ancillary services first, in their order of clearing, and then the other products."""
    products = sorted((bill.product for bill in charged.payments.bills), key=lambda product: product.place)
    return pl.col("service").cast(pl.Enum([*SERVICES, *(product.name for product in products)]))
