"""The panels of a result's auctions: their stacks, their prices and their table."""

from collections.abc import Callable, Iterator

import polars as pl

from fastsettle.markets.contract.explaining import Row
from fastsettle.report.page import Panel, Picker
from fastsettle.report.plots import prices, stack
from fastsettle.report.plots.style import Plot
from fastsettle.report.view import View
from fastsettle.support.display import counted, dollars

MAX_AUCTIONS = 200  # up to so many are all shown: a day of the nodal market, or six years of ERS
NOTABLE_PER_SERIES = 6  # of more, so many of the dearest are shown, and so many of those in trouble
MAX_MONTHS = 24  # that are drawn by the hour

_PRICE = pl.col("price")


def stack_panels(view: View, qse: str | None) -> Iterator[Panel]:
    if not view.has_awards:
        return
    stackable = stack.stackable_auctions(view)
    shown = _notable(view, stackable)
    if shown.is_empty():
        return
    labels = [_label(view, auction) for auction in shown.iter_rows(named=True)]
    picker = Picker("Auction", labels, first=shown["price"].arg_max() or 0)
    note = f"{view.outline.stack_note} {_selection_note(view, shown, stackable)}"
    yield Panel.of_plot(stack.offer_stack(view, shown, qse), note=note, scope="both", picker=picker)


def price_panels(view: View) -> Iterator[Panel]:
    yield Panel.of_plot(prices.prices(view, view.auctions), scope="both")
    if view.is_hourly and not prices.fits_by_hour(view, view.auctions):
        yield panel_by_month(view, prices.by_hour, _PRICE)


def panel_by_month(view: View, draw: Callable[[View, pl.DataFrame], Plot], interest: pl.Expr) -> Panel:
    """A chart of hours, a month at a time. It opens at the month in which an auction's `interest` goes highest."""
    if prices.fits_by_hour(view, view.auctions):
        return Panel.of_plot(draw(view, view.auctions), scope="both")
    auctions = view.auctions.with_columns(month=view.market.time.operating_day.dt.month_start())
    all_months = auctions.group_by("month").agg(peak=interest.max()).sort("month")
    months = all_months.top_k(MAX_MONTHS, by=["peak", "month"]).sort("month").with_row_index("pick")
    plot = draw(view, auctions.join(months, on="month", maintain_order="left"))
    picker = Picker("Month", months["month"].dt.strftime("%B %Y").to_list(), first=months["peak"].arg_max() or 0)
    note = ""
    if months.height < all_months.height:
        note = f"Of {all_months.height} months, these are the {months.height} that stand out most."
    return Panel.of_plot(plot, note=note, scope="both", picker=picker)


def table_panel(view: View) -> Panel:
    shown = _notable(view, view.auctions)
    market_columns = {heading: column for heading, column in view.outline.columns.items() if shown[column].count()}
    columns = {"Status": "status", "Price": "price", "Awarded MW": "awarded_mw", **market_columns}
    table = view.table(shown, **columns, Payment="payment", Charge="charge")
    return Panel("Auctions", table, note=_selection_note(view, shown, view.auctions))


def _label(view: View, auction: Row) -> str:
    """An auction as the picker lists it."""
    price = "no price" if auction["price"] is None else dollars(auction["price"])
    words = [auction["when"], auction["series"], price]
    if auction["status"] in view.outline.troubles:
        words.append(auction["status"])
    return " · ".join(words)


def _notable(view: View, auctions: pl.DataFrame) -> pl.DataFrame:
    """All the auctions if they are few, and else those that `_selection_note` describes."""
    if auctions.height <= MAX_AUCTIONS:
        return auctions
    in_trouble = pl.col("status").is_in(list(view.outline.troubles))
    price_rank = _PRICE.fill_null(float("-inf")).rank("ordinal", descending=True)
    is_dearest = price_rank.over("series") <= NOTABLE_PER_SERIES
    is_median = price_rank.over("series") == (pl.len().over("series") + 1) // 2
    is_dearest_in_trouble = in_trouble & (price_rank.over("series", in_trouble) <= NOTABLE_PER_SERIES)
    return auctions.filter(is_dearest | is_median | is_dearest_in_trouble).filter(price_rank <= MAX_AUCTIONS)


def _selection_note(view: View, shown: pl.DataFrame, auctions: pl.DataFrame) -> str:
    if shown.height == auctions.height:
        return ""
    return (
        f"These are {shown.height} of {counted(auctions.height, 'auction')}: of each {view.outline.series_noun}, "
        "the dearest, the median, and the dearest that need attention."
    )
