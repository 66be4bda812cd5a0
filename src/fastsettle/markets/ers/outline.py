"""ERS in a report."""

import polars as pl

from fastsettle.markets.contract.outline import Outline
from fastsettle.markets.ers.budget import DEMAND_PRICE

POINTS = 48

_CAP_IN_SIGHT = pl.col("limit").is_not_null() & (10 * pl.col("price") >= pl.col("offer_cap")).fill_null(True)


def _demand(auctions: pl.DataFrame) -> pl.DataFrame:
    """The curve enters the chart at its inflection point or, where that is out of sight, at the top."""
    first_mw = pl.col("limit") / (pl.col("hours") * pl.min_horizontal("offer_cap", "top_price"))
    points = auctions.filter(pl.col("limit") > 0).join(pl.DataFrame({"step": range(-1, POINTS + 1)}), how="cross")
    along = first_mw * (pl.col("last_mw") / first_mw).clip(1) ** (pl.col("step") / POINTS)
    points = points.with_columns(mw=pl.when(pl.col("step") < 0).then(0.0).otherwise(along).clip(0, "last_mw"))
    return points.with_columns(price=DEMAND_PRICE.round(4)).filter(pl.col("price") <= pl.col("top_price") + 1e-4)


OUTLINE = Outline(
    series="time period",
    hours=pl.col("hours"),
    columns={"Hours": "hours", "Self-provided MW": "self_provided_mw", "Limit": "limit"},
    troubles={"none-accepted": "accepted no offer", "no-offers": "had no offers"},
    stack_note="The stack starts after any self-provided MW, which use up budget too.",
    base_mw=pl.col("self_provided_mw"),
    wanted_mw=pl.max_horizontal("awarded_mw", "inflection_mw"),
    top_price=pl.when(_CAP_IN_SIGHT).then(1.1 * pl.col("offer_cap")),
    demand_name="Demand curve",
    demand=_demand,
)
