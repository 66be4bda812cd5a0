"""The ancillary services in a report."""

import polars as pl

from fastsettle.markets.contract.outline import Outline


def _need(auctions: pl.DataFrame) -> pl.DataFrame:
    """The demand curve: an upright line at the need, from $0 to the top of the chart."""
    bottom = auctions.with_columns(mw="need_mw", price=pl.lit(0.0))
    top = auctions.with_columns(mw="need_mw", price="top_price")
    return pl.concat([bottom, top]).drop_nulls("mw")


OUTLINE = Outline(
    series_noun="service",
    hours=pl.lit(1),
    columns={"Need MW": "need_mw", "Shortfall MW": "shortfall_mw"},
    troubles={"short": "fell short", "no-offers": "had no offers"},
    stack_note="The curves part where cheap offers lost: blocks, linked capacity, or LaaR past its limit.",
    wanted_mw=pl.max_horizontal("awarded_mw", "need_mw"),
    demand_name="Need",
    demand=_need,
)
