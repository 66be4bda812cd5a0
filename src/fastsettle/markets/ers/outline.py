"""ERS in a report."""

import polars as pl

from fastsettle.markets.contract.outline import Outline
from fastsettle.markets.ers.budget import DEMAND_PRICE

CURVE_STEPS = 48
TOP_PRICE_OVER_CAP = 1.1
PRICE_DECIMALS = 4

# The chart reaches up to the cap unless the price is under a tenth of it, where the stack would be too flat to read.
_CAP_IN_SIGHT = pl.col("limit").is_not_null() & (10 * pl.col("price") >= pl.col("offer_cap")).fill_null(True)


def _demand(auctions: pl.DataFrame) -> pl.DataFrame:
    """The points of each demand curve: one at 0 MW, and then steps of equal ratio to the chart's last MW.

    The steps start at the inflection point or, where that is out of sight, where the curve enters at the top.
    """
    step = pl.col("step")
    first_mw = pl.col("limit") / (pl.col("hours") * pl.min_horizontal("offer_cap", "top_price"))
    last_over_first = (pl.col("last_mw") / first_mw).clip(1)
    step_mw = first_mw * last_over_first ** (step / CURVE_STEPS)
    steps = pl.DataFrame({"step": range(-1, CURVE_STEPS + 1)})
    points = auctions.filter(pl.col("limit") > 0).join(steps, how="cross")
    points = points.with_columns(mw=pl.when(step < 0).then(0.0).otherwise(step_mw).clip(0, "last_mw"))
    points = points.with_columns(price=DEMAND_PRICE.round(PRICE_DECIMALS))
    return points.filter(pl.col("price") <= pl.col("top_price") + 10**-PRICE_DECIMALS)


OUTLINE = Outline(
    series_noun="time period",
    hours=pl.col("hours"),
    columns={"Hours": "hours", "Self-provided MW": "self_provided_mw", "Limit": "limit"},
    troubles={"none-accepted": "accepted no offer", "no-offers": "had no offers"},
    stack_note="The stack starts after any self-provided MW, which use up budget too.",
    base_mw=pl.col("self_provided_mw"),
    wanted_mw=pl.max_horizontal("awarded_mw", "inflection_mw"),
    top_price=pl.when(_CAP_IN_SIGHT).then(TOP_PRICE_OVER_CAP * pl.col("offer_cap")),
    demand_name="Demand curve",
    demand=_demand,
)
