"""A result's auctions: their stacks, their prices and their table."""

from collections.abc import Callable, Iterator

import polars as pl

from fastsettle.report.page import Panel, Picker
from fastsettle.report.plots import prices, stack
from fastsettle.report.plots.style import Plot
from fastsettle.report.view import View
from fastsettle.support.display import counted, dollars

MAX_AUCTIONS = 200  # that are all shown: a day of the nodal market, or six years of ERS
EACH_SERIES = 6  # or else so many of the dearest, and of those in trouble
MAX_MONTHS = 24  # drawn by the hour

_PRICE = pl.col("price")


def stack_panels(view: View, qse: str | None) -> Iterator[Panel]:
    every = stack.stackable(view)
    shown = _notable(view, every)
    if shown.is_empty():
        return
    labels = [
        f"{when} · {series} · {'no price' if price is None else dollars(price)}"
        + (f" · {status}" if status in view.outline.troubles else "")
        for when, series, price, status in shown.select("when", "series", "price", "status").rows()
    ]
    picker = Picker("Auction", labels, shown["price"].arg_max() or 0)
    note = f"{view.outline.stack_note} {_choice(view, shown, every)}"
    yield Panel.of(stack.offer_stack(view, shown, qse), note, "both", picker)


def price_panels(view: View) -> Iterator[Panel]:
    yield Panel.of(prices.prices(view, view.auctions), scope="both")
    if view.is_hourly and not prices.fits_by_hour(view, view.auctions):
        yield by_month(view, prices.by_hour, _PRICE)


def by_month(view: View, draw: Callable[[View, pl.DataFrame], Plot], interest: pl.Expr) -> Panel:
    """A chart of hours, a month at a time. It opens at the month whose `interest` goes highest."""
    if prices.fits_by_hour(view, view.auctions):
        return Panel.of(draw(view, view.auctions), scope="both")
    auctions = view.auctions.with_columns(month=pl.col(view.time).dt.date().dt.month_start())
    every = auctions.group_by("month").agg(peak=interest.max()).sort("month")
    months = every.top_k(MAX_MONTHS, by=["peak", "month"]).sort("month").with_row_index("pick")
    plot = draw(view, auctions.join(months, on="month", maintain_order="left"))
    picker = Picker("Month", months["month"].dt.strftime("%B %Y").to_list(), months["peak"].arg_max() or 0)
    cut = f"Of {every.height} months, these are the {months.height} that stand out most."
    return Panel.of(plot, cut if months.height < every.height else "", "both", picker)


def table_panel(view: View) -> Panel:
    shown = _notable(view, view.auctions)
    own = {heading: column for heading, column in view.outline.columns.items() if shown[column].is_not_null().any()}
    columns = {"Status": "status", "Price": "price", "Awarded MW": "awarded_mw", **own}
    table = view.table(shown, **columns, Payment="payment", Charge="charge")
    return Panel("Auctions", table, _choice(view, shown, view.auctions))


def _notable(view: View, auctions: pl.DataFrame) -> pl.DataFrame:
    if auctions.height <= MAX_AUCTIONS:
        return auctions
    in_trouble = pl.col("status").is_in(list(view.outline.troubles))
    price = _PRICE.fill_null(float("-inf"))
    rank = price.rank("ordinal", descending=True)
    is_typical = rank.over("series") == (pl.len().over("series") + 1) // 2
    is_notable = (rank.over("series") <= EACH_SERIES) | in_trouble & (rank.over("series", in_trouble) <= EACH_SERIES)
    return auctions.filter(is_notable | is_typical).filter(rank <= MAX_AUCTIONS)


def _choice(view: View, shown: pl.DataFrame, every: pl.DataFrame) -> str:
    if shown.height == every.height:
        return ""
    return (
        f"These are {shown.height} of {counted(every.height, 'auction')}: of each {view.outline.series}, "
        "the dearest, the median, and the dearest that need attention."
    )
