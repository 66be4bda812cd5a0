"""The report of what changed between two results."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain

import polars as pl

from fastsettle.audit.compare import by_qse, changes
from fastsettle.markets.contract.explaining import Row, figure
from fastsettle.markets.contract.selection import known_qse
from fastsettle.report.page import Figure, Page, Panel, QseChoices, Scope
from fastsettle.report.pages.qse import MAX_BARS, MAX_POINTS, MAX_ROWS
from fastsettle.report.pages.result import MAX_STATEMENT
from fastsettle.report.pages.words import fortune, provenance, rules_in_words, signed, verb
from fastsettle.report.plots import money, prices
from fastsettle.report.totals import Moved
from fastsettle.report.view import AS_TEXT, TimeSteps, View, spans_of
from fastsettle.support.display import counted, dollars

MAX_CHANGES = 100
MAX_PRICES = 3000

_CHANGE, _QSE = pl.col("change"), pl.col("qse")


@dataclass(frozen=True)
class _Changes:
    """What a page keeps of the rows of `compare`, which may be larger than memory."""

    by_span: pl.DataFrame
    by_cause: pl.DataFrame
    largest: pl.DataFrame


def comparison_page(old: View, new: View, only: str | None) -> Page:
    batches = changes(old.result, new.result, only)
    first = next(batches)  # refuses results of different markets
    moves = by_qse(old.result, new.result).with_columns(AS_TEXT)
    names = list(dict.fromkeys([*moves["qse"], *new.statement["qse"], *old.statement["qse"]]))
    qses = QseChoices.of(names, None if only is None else known_qse(only, names))
    spans = spans_of(new, qses.share(MAX_POINTS, MAX_BARS), old)
    found = _gathered(chain([first], batches), new, spans, qses)
    spans = _from_first_to_last(spans, found)
    columns = {"Old net": "old_net", "New net": "new_net", "Change in payment": "payment_change"}
    columns |= {"Change in charge": "charge_change", "Change in net": "net_change"}
    panels = [
        Panel("The rules that differ", _rules(old, new), scope="both"),
        Panel.of(money.net_changes(moves), "The change in each QSE's net."),
        *_panels(new, found, spans, None),
        *_panels(new, found, spans, qses),
        _prices(old, new),
        Panel("By QSE", moves.head(MAX_STATEMENT).select(QSE="qse", **columns), "The largest changes come first."),
    ]
    return Page(
        kind="Comparison",
        title=new.market.title,
        subtitle=f"{new.extent()} · {new.name or 'the new result'} against {old.name or 'the old'}",
        figures=list(_figures(old, new, moves, found, spans, len(names))),
        qses=qses,
        qse_figures=_qse_figures(old, new, qses),
        panels=panels,
        facts={"Old result": provenance(old.result), "New result": provenance(new.result)},
    )


def _gathered(batches: Iterator[pl.DataFrame], view: View, spans: TimeSteps, qses: QseChoices) -> _Changes:
    sums = [_CHANGE.filter(pl.col("amount") == name).sum().alias(name) for name in ("payment", "charge")]
    by_span, by_cause, largest = [], [], pl.DataFrame()
    each = qses.share(MAX_ROWS // 2, MAX_CHANGES)
    for batch in batches:
        rows = batch.with_columns(AS_TEXT)
        by_span.append(rows.join(spans.of, on=view.time).group_by("qse", "order").agg(sums))
        by_cause.append(rows.group_by("qse", "amount", "moved").agg(pl.len(), _CHANGE.sum(), *_each_way(_CHANGE)))
        largest = _largest(pl.concat([largest, _largest(rows, each)], how="diagonal"), each)
    return _Changes(pl.concat(by_span), pl.concat(by_cause), largest.sort(-_CHANGE.abs(), maintain_order=True))


def _each_way(change: pl.Expr) -> list[pl.Expr]:
    """The falls and the rises apart, since over all QSEs they may cancel."""
    return [change.filter(change < 0).sum().alias("falls"), change.filter(change > 0).sum().alias("rises")]


def _from_first_to_last(spans: TimeSteps, found: _Changes) -> TimeSteps:
    """Only the stretch of time in which anything changed."""
    order = found.by_span["order"]
    return (
        replace(spans, of=spans.of.filter(pl.col("order").is_between(pl.lit(order.min()), pl.lit(order.max()))))
        if len(order)
        else spans
    )


def _moved_by(changed: pl.DataFrame, span: str) -> pl.DataFrame:
    """What QSEs gained and lost in each span."""
    nets = changed.group_by("qse", span).agg(change=(pl.col("payment") + pl.col("charge")).sum())
    return nets.group_by(span).agg(_each_way(_CHANGE))


def _busiest(view: View, found: _Changes, spans: TimeSteps) -> Iterator[Figure]:
    """The month, or else the span, in which most money moved."""
    is_monthly = view.is_hourly and spans.unit != "year"
    when = pl.col(view.time).dt.strftime("%B %Y") if is_monthly else pl.col("span")
    names = spans.of.unique("order", keep="first").select("order", when=when)
    moved = _moved_by(found.by_span.join(names, on="order"), "when")
    moved = moved.select("when", gross=pl.max_horizontal(-pl.col("falls"), "rises")).filter(pl.col("gross") > 0)
    if moved.height:
        name, gross = moved.sort(-pl.col("gross"), "when").row(0)
        yield Figure("Moved most in" if moved.height > 1 else "Moved only in", name, dollars(gross))


def _largest(rows: pl.DataFrame, each: int) -> pl.DataFrame:
    """The largest changes of the market, and so many of `each` QSE."""
    size = _CHANGE.abs().to_physical().cast(pl.Int64)
    rank = size.rank("ordinal", descending=True)
    rows = rows.filter(size >= size.top_k(MAX_CHANGES).min().over("qse"))  # far cheaper than to rank them all
    return rows.filter((rank.over("qse") <= each) | (rank <= MAX_CHANGES))


def _figures(
    old: View, new: View, moves: pl.DataFrame, found: _Changes, spans: TimeSteps, qses: int
) -> Iterator[Figure]:
    gross = Moved.of(moves["net_change"])
    yield Figure("Money that moved", dollars(gross.gross), gross.in_words())
    yield from _busiest(new, found, spans)
    yield from _totals(old.statement, new.statement)
    count, moved = int(found.by_cause["len"].sum()), found.by_cause["qse"].n_unique()
    yield Figure("Amounts that changed", f"{count:,}", f"At {moved:,} of {counted(qses, 'QSE')}")
    if moves.height and (change := moves["net_change"][0]):
        yield Figure("Largest change in a net", moves["qse"][0], fortune(change))


def _totals(old: pl.DataFrame, new: pl.DataFrame) -> Iterator[Figure]:
    for label, column, sign in (("Change in what is paid", "payment", -1), ("Change in what is charged", "charge", 1)):
        totals = [sign * Decimal(each[column].sum()) for each in (old, new)]
        known = [each.is_empty() or each[column].is_not_null().any() for each in (old, new)]
        before, after = (
            dollars(total) if is_known else "unknown" for total, is_known in zip(totals, known, strict=True)
        )
        yield Figure(label, signed(totals[1] - totals[0]) if all(known) else "Unknown", f"From {before} to {after}")


def _qse_figures(old: View, new: View, qses: QseChoices) -> dict[int, list[Figure]]:
    figures = {}
    for pick, name in enumerate(qses.names):
        rows = [view.statement.filter(name == _QSE) for view in (old, new)]
        nets = [Decimal(row["net"].sum()) for row in rows]
        before, after = (f"{verb(net)} {dollars(abs(net))}" for net in nets)
        figures[pick] = [Figure("Net", fortune(nets[1] - nets[0]), f"Old: {before}. New: {after}."), *_totals(*rows)]
    return figures


def _panels(view: View, found: _Changes, spans: TimeSteps, qses: QseChoices | None) -> Iterator[Panel]:
    """The same for the whole market, and for each of the `qses`."""

    def rows(frame: pl.DataFrame) -> pl.DataFrame:
        return frame if qses is None else qses.picked(frame)

    keys = [] if qses is None else ["pick"]
    scope: Scope = "market" if qses is None else "qse"
    if qses is None:
        moved = _moved_by(found.by_span, "order").rename({"falls": "payment", "rises": "charge"})
        plot = money.over_time("Money that moved", moved, spans, ("QSEs better off", "QSEs worse off"))
    else:
        by_span = rows(found.by_span).group_by("pick", "order").agg(pl.col("payment", "charge").sum())
        plot = money.over_time("Changes", by_span, spans, ("Change in payments", "Change in charges"))
    yield Panel.of(plot, "A bar above the line leaves QSEs worse off.", scope)

    causes = (
        rows(found.by_cause).group_by(*keys, "amount", "moved").agg(pl.col("len", "change", "falls", "rises").sum())
    )
    columns = {
        "Kind": "amount",
        "What moved": "moved",
        "Amounts": "len",
        "Falls": "falls",
        "Rises": "rises",
        "Change": "change",
    }
    causes = causes.sort(pl.col("falls") - pl.col("rises"), "amount", "moved").select(*keys, **columns)
    note = 'The determinants that differ. With "other" none does, as when a rule changes the rounding.'
    yield Panel("Why", causes, note, scope)

    most = MAX_CHANGES if qses is None else qses.share(MAX_ROWS // 2, MAX_CHANGES)
    place = pl.int_range(pl.len())
    largest = view.named(rows(found.largest).filter((place.over(keys) if keys else place) < most))
    details = pl.Series("Old → new", [_what_moved(row) for row in largest.iter_rows(named=True)], pl.String)
    amounts = {"Kind": "amount", "Old": "old", "New": "new", "Change": "change"}
    table = view.table(largest, **amounts).with_columns(details)
    yield Panel("The largest changes", table, f"At most {most:,}. fastsettle compare gives them all.", scope)


def _what_moved(row: Row) -> str:
    def both(name: str) -> str:
        values = (row[f"{side}_{name}"] for side in ("old", "new"))
        return " → ".join(figure(value and round(value, 6), 2) for value in values)

    return "; ".join(f"{name} {both(name)}" if f"old_{name}" in row else name for name in row["moved"].split(", "))


def _rules(old: View, new: View) -> pl.DataFrame:
    before, after = rules_in_words(old.result.rules), rules_in_words(new.result.rules)
    pairs = ((name, before.get(name, "no change"), after.get(name, "no change")) for name in before | after)
    rows = [pair for pair in pairs if pair[1] != pair[2]]
    return pl.DataFrame(rows, schema=dict.fromkeys(("Rule", "Old", "New"), pl.String), orient="row")


def _prices(old: View, new: View) -> Panel:
    both = new.auctions.rename({"price": "new"}).join(old.auctions.select(*old.key, old="price"), on=old.key)
    every = both.filter(pl.col("old") != pl.col("new")).sort(-(pl.col("new") - pl.col("old")).abs(), *old.key)
    note = f"{every.height:,} of {counted(both.height, 'auction')}. A price above the dashed line rose."
    cut = f" The {MAX_PRICES:,} largest moves are drawn." if every.height > MAX_PRICES else ""
    plot = prices.moved(new, every.head(MAX_PRICES)) if every.height else every
    return Panel("The prices that moved", plot, note + cut, "both")
