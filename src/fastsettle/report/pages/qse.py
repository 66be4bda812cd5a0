"""One QSE's part of a result."""

from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from fastsettle.ledger.statement import totals_by
from fastsettle.report.page import Figure, Panel, QseChoices, Scope
from fastsettle.report.pages.words import share_of, signed, verb
from fastsettle.report.plots import money
from fastsettle.report.totals import by_product
from fastsettle.report.view import View, gathered, spans_of
from fastsettle.support.display import counted, dollars

MAX_POINTS = 40_000  # over all QSEs: a year of days for a hundred
MAX_BARS = 800
MAX_ROWS = 4000  # of a table, over all QSEs
MAX_AMOUNTS = 1000

SIZE = pl.col("payment").abs() + pl.col("charge").abs().fill_null(0)
_AMOUNTS = {"Payment": "payment", "Charge": "charge", "Net": "net"}


def figures(view: View, qses: QseChoices) -> dict[int, list[Figure]]:
    paid, charges = view.statement.select(pl.col("payment", "charge").sum()).row(0)
    own = qses.picked(view.statement).select("pick", "payment", "charge", "net")
    split = _paid_by_product(view, qses)
    return {
        pick: [
            Figure(f"Net, it {verb(net)}", dollars(abs(net)), f"{signed(net)} on a statement"),
            *(split[pick] or [Figure("Paid", dollars(-payment), share_of(payment, paid, "the result's payments"))]),
            charged(view, charge or Decimal(0), _part_of_charges(charge or Decimal(0), charges)),
        ]
        for pick, payment, charge, net in own.rows()
    }


def _paid_by_product(view: View, qses: QseChoices) -> list[list[Figure]]:
    """For each pick, its pay for ancillary services and for energy; or nothing, in a result without energy."""
    split: list[list[Figure]] = [[] for _ in qses.names]
    for product, amounts in (by_product(view.market, view.scan("amounts")) if view.has_energy else {}).items():
        payments = dict(gathered(amounts.group_by("qse").agg(pl.col("payment").sum())).rows())
        whole = sum(payments.values(), Decimal(0))
        for own, name in zip(split, qses.names, strict=True):
            payment = payments.get(name, Decimal(0))
            own.append(Figure(f"Paid for {product}", dollars(-payment), share_of(payment, whole, "such payments")))
    return split


def _part_of_charges(charge: Decimal, charges: Decimal) -> str:
    return "A negative charge is a credit" if charge < 0 else share_of(charge, charges, "the result's charges")


def charged(view: View, amount: Decimal, note: str) -> Figure:
    """Charges that are unknown are never shown as zero."""
    if not (unknown := unknown_charges(view)):
        return Figure("Charged", dollars(amount), note)
    return Figure("Charged, in part", dollars(amount), unknown) if amount else Figure("Charged", "Unknown", unknown)


def unknown_charges(view: View) -> str:
    unknown = view.auctions["charge"].null_count()
    return f"The case has no load, so the charges of {counted(unknown, 'auction')} are unknown." if unknown else ""


def panels(view: View, qses: QseChoices, offers: pl.DataFrame) -> Iterator[Panel]:
    spans = spans_of(view, qses.share(MAX_POINTS, MAX_BARS))
    amounts = _of(view.scan("amounts"), qses.names[0] if qses.is_only else None).join(spans.of.lazy(), on=view.time)
    totals = qses.picked(gathered(totals_by(amounts, *map(pl.col, ("qse", "order", view.kind))))).lazy()
    by_span = totals_by(totals, pl.col("pick"), pl.col("order")).collect()
    plot = money.over_time("Payments and charges", by_span, spans, ("Payments", "Charges"))
    yield Panel.of(plot, scope="qse")

    heading = view.outline.series.capitalize()
    by_series = totals_by(totals.join(view.series.lazy(), on=view.kind), *map(pl.col, ("pick", "place", "series")))
    table = by_series.select("pick", pl.col("series").alias(heading), **_AMOUNTS).collect()
    yield Panel(f"By {view.outline.series}", table, scope="qse", is_half=True)
    yield from _by_long_span(view, qses, totals.join(spans.of.lazy().unique("order", keep="first"), on="order"))
    offers = qses.picked(offers)
    yield from outcome_panels(offers, "qse")
    yield _resources(offers, qses.share(MAX_ROWS, MAX_ROWS))
    if qses.is_only:
        yield _amounts(view, qses.names[0])


def offer_totals(view: View, only: str | None) -> pl.DataFrame:
    """All that a page says of `awards`, from one pass over it."""
    awards = _of(view.result.scan("awards"), only)
    totals = awards.group_by("qse", "resource", "status", is_cleared=_is_cleared(view)).agg(
        pl.len(), pl.col("amount").sum()
    )
    return gathered(totals).cast(dict.fromkeys(("qse", "resource", "status"), pl.String))


def outcome_panels(offers: pl.DataFrame, scope: Scope) -> Iterator[Panel]:
    """Given awards are no offers: all of them won, and the result does not hold those that lost."""
    cleared = offers.filter("is_cleared")
    if scope == "qse":
        yield Panel("What became of its offers", _outcomes(cleared, "pick"), scope=scope, is_half=True)
    else:
        yield Panel("What became of the offers", _outcomes(cleared), is_half=True)


def _is_cleared(view: View) -> pl.Expr:
    """Whether a row of `awards` is of a service or time period that was cleared here."""
    cleared = view.auctions.filter(~pl.col("status").is_in(("given", "no-awards")))[view.kind].unique()
    return pl.col(view.kind).cast(pl.String).is_in(cleared.implode())


def _outcomes(offers: pl.DataFrame, *keys: str) -> pl.DataFrame:
    counts = offers.group_by(*keys, "status").agg(pl.col("len").sum()).sort("len", "status", descending=[True, False])
    whole = pl.col("len").sum().over(keys) if keys else pl.col("len").sum()
    return counts.select(*keys, Status="status", Offers="len", Percent=100 * pl.col("len") / whole)


def _of(table: pl.LazyFrame, qse: str | None) -> pl.LazyFrame:
    return table if qse is None else table.filter(pl.col("qse").cast(pl.String) == qse)


def _by_long_span(view: View, qses: QseChoices, totals: pl.LazyFrame) -> Iterator[Panel]:
    spans = spans_of(view, qses.share(MAX_ROWS, 62))
    rows = totals.drop("order", "span").join(spans.of.lazy(), on=view.time)
    table = totals_by(rows, *map(pl.col, ("pick", "order", "span"))).collect()
    heading = spans.unit[0].upper() + spans.unit[1:]
    table = table.select("pick", pl.col("span").alias(heading), **_AMOUNTS)
    yield Panel(f"By {spans.unit}", table, scope="qse", is_half=True)


def _amounts(view: View, qse: str) -> Panel:
    columns = pl.selectors.by_name(*view.market.amount_key, "lrs", *_AMOUNTS.values(), require_all=False)
    every = gathered(_of(view.scan("amounts"), qse).select(columns)).with_row_index("row")
    shown = view.named(every.top_k(MAX_AMOUNTS, by=[SIZE, "row"]).sort("row"))
    cut = f"The {MAX_AMOUNTS:,} largest of {every.height:,}. " if shown.height < every.height else ""
    table = view.table(shown.drop("qse"), LRS="lrs", **_AMOUNTS)
    return Panel("Its amounts", table, f"{cut}fastsettle explain shows how each came about.", "qse")


def _resources(offers: pl.DataFrame, most: int) -> Panel:
    totals = offers.sort("status").group_by("pick", "resource").agg(pl.col("len", "amount").sum())
    ranked = totals.sort(-pl.col("amount").abs(), "resource")
    shown = ranked.filter(pl.int_range(pl.len()).over("pick") < most)
    cut = f" At most the {most:,} largest are listed." if shown.height < ranked.height else ""
    table = shown.select("pick", Resource="resource", Offers="len", Amount="amount")
    return Panel("Its resources", table, f"Each one's share, before rounding.{cut}", "qse", is_half=True)
