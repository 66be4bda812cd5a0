"""The report of a simulation."""

from collections.abc import Iterator

import polars as pl

from fastsettle.markets.contract.explaining import Row
from fastsettle.markets.contract.selection import known_qse
from fastsettle.report.page import Figure, Page, Panel, QseChoices
from fastsettle.report.pages.auctions import MAX_AUCTIONS
from fastsettle.report.pages.result import MAX_STATEMENT
from fastsettle.report.pages.words import fortune, verb
from fastsettle.report.plots import risk
from fastsettle.report.view import AS_TEXT, AuctionView
from fastsettle.risk.simulation import Simulation, in_words, most_exposed
from fastsettle.rules import described
from fastsettle.support.display import counted, dollars

EXPOSED = 15  # QSEs drawn


def simulation_page(simulation: Simulation, only: str | None) -> Page:
    view = AuctionView(simulation.market, simulation.auctions)
    figures = simulation.qses.with_columns(AS_TEXT)
    exposed = most_exposed(figures).select("qse").join(figures, on="qse", maintain_order="left")
    names = exposed["qse"].to_list()
    qses = QseChoices.of(names, None if only is None else known_qse(only, names))
    spreads = risk.distribution(simulation, qses.names)
    columns = {"As it stands": "base", "Mean": "mean", "Std": "std", "5th percentile": "p05", "95th": "p95"}
    columns |= {"99th": "p99", "Mean of worst 1%": "es99", "Worst": "max"}
    table = exposed.head(MAX_STATEMENT).select(QSE="qse", **columns)
    scenarios = qses.picked(simulation.scenarios.with_columns(AS_TEXT))
    amounts = {name.title(): name for name in ("scenario", "payment", "charge", "net", "change")}
    panels = [
        Panel.of(spreads, scope="qse"),
        *_listed(qses.picked(exposed)),
        Panel("Scenarios", scenarios.select("pick", **amounts), "Each alone, with no other risk.", "qse"),
        Panel.of(risk.exposures(exposed.head(EXPOSED)), "Against the case as it stands."),
    ]
    if names and only is None:
        first = spreads.picked(qses.names.index(names[0]))
        panels.append(Panel(f"The spread of the net of {names[0]}", first, f"The most exposed QSE. {first.note}"))
    drawn, risks = in_words(simulation)
    return Page(
        kind="Simulation",
        title=view.market.title,
        subtitle=f"{view.extent()} · {drawn} {risks}",
        figures=list(_figures(view, exposed)),
        qses=qses,
        qse_figures={row["pick"]: _qse_figures(row) for row in qses.picked(exposed).iter_rows(named=True)},
        panels=[*panels, Panel("Each QSE's net", table, "The most exposed come first."), _auctions(view)],
        facts={"Rules": described(simulation.rules)},
    )


def _figures(view: AuctionView, exposed: pl.DataFrame) -> Iterator[Figure]:
    paid = -exposed.select(pl.col("mean_payment").sum()).item()
    yield Figure("Paid, on average", dollars(paid), f"Over {counted(exposed.height, 'QSE')}")
    if exposed.height:
        qse, base, tail = exposed.select("qse", "base", "es99").row(0)
        yield Figure("Most exposed QSE", qse, "Its worst draws lie furthest from the case as it stands")
        yield Figure("Its loss in the worst 1% of draws", dollars(tail - float(base)), "On average, against the case")
    chances = view.auctions["shortfall_chance"]
    if chances.is_not_null().any():
        chance, series, when = view.auctions.select("shortfall_chance", "series", "when").row(chances.arg_max() or 0)
        note = f"{series}, {when}" if chance else "No draw fell short"
        yield Figure("Highest chance of a shortfall", _percent(chance), note, is_alert=chance > 0)


def _percent(chance: float) -> str:
    return f"{100 * chance:.3g}%"


def _qse_figures(row: Row) -> list[Figure]:
    def figure(when: str, column: str, note: str = "") -> Figure:
        net, change = row[column], round(float(row[column]) - float(row["base"]), 2)
        return Figure(f"{when}, it {verb(net)}", dollars(abs(net)), note or fortune(change))

    return [
        figure("As the case stands", "base", "With no risk"),
        figure("On average", "mean"),
        figure("At the 95th percentile", "p95"),
        figure("Over its worst 1% of draws", "es99"),
    ]


def _listed(rows: pl.DataFrame) -> Iterator[Panel]:
    """The figures of `sim.qses`, under their own names."""
    yield Panel("Percentiles of its net", rows.select("pick", "min", pl.col(r"^p[\d.]+$"), "max"), scope="qse")
    tail = rows.select("pick", "mean", "std_error", "std", pl.col(r"^es[\d.]+$"), pl.col("worst_draw").cast(pl.String))
    note = "es95 is the mean of the worst 5% of draws. Simulation.case(worst_draw) gives the worst as a case."
    yield Panel("Its mean and its tail", tail, note, "qse")


def _auctions(view: AuctionView) -> Panel:
    shown, note = view.auctions, ""
    if shown.height > MAX_AUCTIONS:
        by = [pl.col("shortfall_chance").fill_null(0), pl.col("p95_price") - pl.col("p05_price")]
        shown = shown.sort(by, descending=True, nulls_last=True, maintain_order=True).head(MAX_AUCTIONS)
        note = f"The {MAX_AUCTIONS} of {view.auctions.height:,} likeliest to fall short, or else widest in price."
    columns: dict[str, str | pl.Expr] = {"Price as it stands": "base_price", "Mean": "mean_price"}
    columns |= {"5th percentile": "p05_price", "95th": "p95_price", "Highest": "max_price", "Mean MW": "mean_mw"}
    if shown["shortfall_chance"].is_not_null().any():
        columns["Short, % of draws"] = 100 * pl.col("shortfall_chance")
    return Panel("Each auction's price", view.table(shown, **columns), note, "both")
