"""A replay's prices against the published ones."""

import polars as pl

from fastsettle.ercot.services import SERVICES


def compared(auctions: pl.DataFrame) -> pl.DataFrame:
    """Each auction's `price` beside its `published_price`, with `matches`, which is null where none was published."""
    published = pl.col("published_price") if "published_price" in auctions.columns else pl.lit(None, pl.Float64)
    return auctions.filter(pl.col("service").is_in(SERVICES)).select(
        "hour",
        "service",
        "price",
        published_price=published,
        matches=pl.when(published.is_not_null()).then(pl.col("price").eq_missing(published)),
    )


def match_counts(prices: pl.DataFrame) -> pl.DataFrame:
    """For each service: how many prices were published, how many match, and how far off the worst one is."""
    counts = prices.group_by("service").agg(
        published=pl.col("matches").count(),
        matches=pl.col("matches").sum(),
        largest_miss=(pl.col("price") - pl.col("published_price")).abs().max().round(2),
    )
    return counts.sort(pl.col("service").cast(pl.Enum(SERVICES)))
