"""The report of a result: the whole market, and each QSE's part of it."""

from collections.abc import Iterator

import polars as pl

from fastsettle.ledger.statement import totals_by
from fastsettle.report.page import Figure, Page, Panel, QseChoices
from fastsettle.report.pages import auctions, qse, replay
from fastsettle.report.pages.words import provenance
from fastsettle.report.plots import money, prices
from fastsettle.report.totals import by_product
from fastsettle.report.view import View, gathered
from fastsettle.result import holds_part_of_market
from fastsettle.support.display import counted, dollars

MAX_STATEMENT = 5000  # rows

_PAYMENT, _CHARGE = pl.col("payment"), pl.col("charge")


def result_page(view: View, only: str | None) -> Page:
    only = view.qse(only)
    statement = view.statement.sort(-qse.SIZE, "qse")
    qses, is_replay = QseChoices.of(statement["qse"].to_list(), only), prices.is_replay(view)
    offers = qse.offer_totals(view, only)
    cut = f"The {MAX_STATEMENT:,} largest. " if statement.height > MAX_STATEMENT else ""
    listed = statement.head(MAX_STATEMENT).sort("net", "qse")
    panels = [
        *qse.panels(view, qses, offers),
        *(replay.panels(view) if is_replay else ()),
        *auctions.stack_panels(view, only),
        *(() if is_replay else auctions.price_panels(view)),
        *_net_panels(view, statement),
        Panel(f"By {view.outline.series}", _by_series(view)),
        Panel(
            "Statement",
            listed.select(QSE="qse", Payment=_PAYMENT, Charge=_CHARGE, Net="net"),
            f"{cut}Choose a name to narrow the report. {qse.unknown_charges(view)}".rstrip(),
            is_half=True,
        ),
        *qse.outcome_panels(offers, "market"),
        auctions.table_panel(view),
    ]
    sizes = counted(view.auctions.height, "auction"), counted(statement.height, "QSE")
    return Page(
        kind="Replay" if is_replay else "Settlement",
        title=view.market.title,
        subtitle=" · ".join([view.extent(), *sizes]),
        figures=[*replay.figures(view), *_paid(view)] if is_replay else [*_paid(view), _charged(view), *_prices(view)],
        qses=qses,
        qse_figures=qse.figures(view, qses),
        panels=panels,
        facts={"Settled by": provenance(view.result)},
    )


def _net_panels(view: View, statement: pl.DataFrame) -> Iterator[Panel]:
    note = f"Each QSE's net of payments and charges. {qse.unknown_charges(view)}"
    if not view.has_energy:
        yield Panel.of(money.nets(statement), note)
        return
    for product, amounts in by_product(view.market, view.scan("amounts")).items():
        plot = money.nets(gathered(totals_by(amounts, pl.col("qse"))))
        yield Panel(f"{plot.title}: {product}", plot, note.strip())


def _paid(view: View) -> Iterator[Figure]:
    statements = {"Paid": view.statement}
    if view.has_energy:
        products = by_product(view.market, view.scan("amounts")).items()
        statements = {f"Paid for {name}": gathered(totals_by(amounts, pl.col("qse"))) for name, amounts in products}
    for label, statement in statements.items():
        paid, earners = statement.select(-_PAYMENT.sum(), earners=(_PAYMENT != 0).sum()).row(0)
        yield Figure(label, dollars(paid), f"To {counted(earners, 'QSE')}")


def _charged(view: View) -> Figure:
    note = "The case holds only part of the market"
    if not holds_part_of_market(view.result):
        note = f"{view.outline.residual}: {dollars(view.auctions.select(pl.col('residual').sum()).item())}"
    return qse.charged(view, view.statement.select(_CHARGE.sum()).item(), note)


def _prices(view: View) -> list[Figure]:
    priced = view.auctions.filter(~pl.col(view.kind).is_in(view.market.unstacked)).drop_nulls("price")
    figures = []
    if priced.height:
        price, series, when = priced.select("price", "series", "when").row(priced["price"].arg_max() or 0)
        figures.append(Figure("Highest price, per MW per hour", dollars(price), f"{series}, {when}"))
    counts = dict(view.auctions["status"].value_counts().rows())
    troubles = {words: counts[status] for status, words in view.outline.troubles.items() if status in counts}
    if troubles:
        note = "; ".join(f"{count:,} {words}" for words, count in troubles.items())
        return [*figures, Figure("Needs attention", counted(sum(troubles.values()), "auction"), note, is_alert=True)]
    label, mean = f"Mean {view.outline.price.lower()}", priced.select(_mean_price(view)).item()
    return [*figures, *([] if mean is None else [Figure(label, dollars(mean), "Weighted by MW and hours")])]


def _mean_price(view: View) -> pl.Expr:
    weight = (pl.col("awarded_mw") * view.outline.hours).filter(pl.col("price").is_not_null())
    return ((weight * pl.col("price").drop_nulls()).sum() / weight.sum()).fill_nan(None)


def _by_series(view: View) -> pl.DataFrame:
    auctions = view.auctions.with_columns(hours=view.outline.hours)
    columns = {
        "Auctions": pl.len(),
        "Mean awarded MW": ((pl.col("awarded_mw") * pl.col("hours")).sum() / pl.col("hours").sum()).fill_nan(None),
        "Lowest price": pl.col("price").min(),
        "Weighted mean price": _mean_price(view),
        "Highest price": pl.col("price").max(),
        "Payment": _PAYMENT.sum(),
        "Charge": pl.when(_CHARGE.is_not_null().any()).then(_CHARGE.sum()),
    }
    totals = auctions.group_by("place", "series").agg(**columns).sort("place")
    return totals.drop("place").rename({"series": view.outline.series.capitalize()})
