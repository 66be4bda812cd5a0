"""The figures and panels that a result's report gains when the result has ERCOT's published prices."""

from collections.abc import Iterator

import polars as pl

from fastsettle.replay.matches import compared, match_counts
from fastsettle.report.page import Figure, Panel
from fastsettle.report.pages.auctions import MAX_AUCTIONS, panel_by_month
from fastsettle.report.plots import prices
from fastsettle.report.view import View
from fastsettle.support.display import counted, dollars

_MISS = (pl.col("price") - pl.col("published_price")).round(2)


def figures(view: View) -> Iterator[Figure]:
    published = compared(view.auctions).drop_nulls("matches")
    match_count = int(published["matches"].sum())
    share = f"{match_count / published.height:.1%} of the published prices"
    yield Figure("The same to the cent", f"{match_count:,} of {published.height:,}", share)

    missed = _missed_auctions(view)
    misses = missed["miss"].drop_nulls()
    if misses.len():
        largest = missed.row(0, named=True)
        yield Figure("Largest miss", dollars(abs(largest["miss"])), f"{largest['series']}, {largest['when']}")
        sides = f"{(misses < 0).sum():,} below ERCOT's price, and {(misses > 0).sum():,} above"
        yield Figure("Mean miss, where they differ", dollars(misses.abs().sum() / misses.len()), sides)
    unpriced_count = missed["miss"].null_count()
    if unpriced_count:
        yield Figure("No price in the replay", counted(unpriced_count, "auction"), "ERCOT published one", is_alert=True)


def panels(view: View) -> Iterator[Panel]:
    yield panel_by_month(view, prices.replayed, _MISS.abs())
    counts = match_counts(compared(view.auctions))
    counts = counts.join(view.series_titles, on=view.series_column, maintain_order="left")
    columns = {"Service": "series", "Published": "published", "Matches": "matches", "Largest miss": "largest_miss"}
    yield Panel("Matches by service", counts.select(**columns), is_half=True)
    largest_misses = _missed_auctions(view).head(MAX_AUCTIONS)
    table = view.table(largest_misses, Replayed="price", ERCOT="published_price", Miss="miss")
    yield Panel("The largest misses", table, is_half=True)


def _missed_auctions(view: View) -> pl.DataFrame:
    """The auctions whose price is not ERCOT's, the largest `miss` first. It is null where the replay has no price."""
    missed = view.with_key_in_words(compared(view.auctions).filter(~pl.col("matches"))).with_columns(miss=_MISS)
    return missed.sort(-pl.col("miss").abs(), view.time_column, "place", nulls_last=True)
