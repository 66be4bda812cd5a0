"""The ancillary services in a report."""

import polars as pl

from fastsettle.markets.contract.outline import Outline


def _need(auctions: pl.DataFrame) -> pl.DataFrame:
    ends = (auctions.with_columns(mw="need_mw", price=price) for price in (pl.lit(0.0), pl.col("top_price")))
    return pl.concat(ends).drop_nulls("mw")


OUTLINE = Outline(
    series="service",
    hours=pl.lit(1),
    columns={"Need MW": "need_mw", "Shortfall MW": "shortfall_mw"},
    troubles={"short": "fell short", "no-offers": "had no offers"},
    stack_note="The curves part where cheap offers lost: blocks, linked capacity, or LaaR past its limit.",
    wanted_mw=pl.max_horizontal("awarded_mw", "need_mw"),
    demand_name="Need",
    demand=_need,
)
