"""What the report of a result gains where ERCOT's own prices ride along."""

from collections.abc import Iterator

import polars as pl

from fastsettle.replay.matches import compared, match_counts
from fastsettle.report.page import Figure, Panel
from fastsettle.report.pages.auctions import MAX_AUCTIONS, by_month
from fastsettle.report.plots import prices
from fastsettle.report.view import View
from fastsettle.support.display import counted, dollars

_MISS = (pl.col("price") - pl.col("published_price")).round(2)


def figures(view: View) -> Iterator[Figure]:
    published = compared(view.auctions).drop_nulls("matches")
    matches, misses = int(published["matches"].sum()), _misses(view)
    share = f"{matches / published.height:.1%} of the published prices"
    yield Figure("The same to the cent", f"{matches:,} of {published.height:,}", share)
    sizes = misses["miss"].drop_nulls()
    if sizes.len():
        miss, series, when = misses.select("miss", "series", "when").row(0)
        yield Figure("Largest miss", dollars(abs(miss)), f"{series}, {when}")
        sides = f"{(sizes < 0).sum():,} below ERCOT's price, and {(sizes > 0).sum():,} above"
        yield Figure("Mean miss, where they differ", dollars(sizes.abs().sum() / sizes.len()), sides)
    if unpriced := misses.height - sizes.len():
        yield Figure("No price in the replay", counted(unpriced, "auction"), "ERCOT published one", is_alert=True)


def panels(view: View) -> Iterator[Panel]:
    yield by_month(view, prices.replayed, _MISS.abs())
    counts = match_counts(compared(view.auctions)).join(view.series, on="service", maintain_order="left")
    columns = {"Service": "series", "Published": "published", "Matches": "matches", "Largest miss": "largest_miss"}
    yield Panel("Matches by service", counts.select(**columns), is_half=True)
    misses = _misses(view).head(MAX_AUCTIONS)
    table = view.table(misses, Replayed="price", ERCOT="published_price", Miss="miss")
    yield Panel("The largest misses", table, is_half=True)


def _misses(view: View) -> pl.DataFrame:
    missed = view.named(compared(view.auctions).filter(~pl.col("matches"))).with_columns(miss=_MISS)
    return missed.sort(-pl.col("miss").abs(), view.time, "place", nulls_last=True)
