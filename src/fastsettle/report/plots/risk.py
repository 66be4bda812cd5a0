"""Charts of the spread of a simulation's draws."""

import altair as alt
import polars as pl

from fastsettle.report.plots import style
from fastsettle.report.plots.style import Chart, Plot, ranked
from fastsettle.report.view import AS_TEXT, qse_picks, streamed
from fastsettle.risk.simulation import Simulation
from fastsettle.tables.schema import CENTS_PER_DOLLAR

BAR_COUNT = 60
# The histogram reaches from p01 to es99, and this share of that range further to either side.
MARGIN_SHARE = 0.5

BODY = "Draws"
TAIL = "The worst 5%"
_OUTERMOST_NOTE = "Draws far beyond the 1st or the 99th percentile are counted in the outermost bar."
_MARK_TITLES = {"base": "As it stands", "p95": "95th percentile", "es99": "Mean of the worst 1%"}  # by column
_ROW_PIXELS = 24


def distribution(simulation: Simulation, qses: list[str]) -> Plot:
    """A histogram of each QSE's net over the draws. A QSE's rows have its position in `qses` as their `pick`."""
    statistics = simulation.qses.with_columns(AS_TEXT).join(qse_picks(qses), on="qse")
    marks = [
        statistics.select("pick", kind=pl.lit(title), net=pl.col(column).cast(pl.Float64).round(2))
        for column, title in _MARK_TITLES.items()
    ]
    rows = pl.concat([_bars(simulation, statistics), *marks], how="diagonal")
    return Plot("The spread of the net", _histogram(), rows, note=_OUTERMOST_NOTE)


def exposures(qses: pl.DataFrame) -> Plot:
    """How far each of these QSEs' net strays from what it is as the case stands."""
    statistics = ("p01", "p05", "p50", "p95", "p99", "es99")
    changes = (pl.col(statistics).cast(pl.Float64) - pl.col("base").cast(pl.Float64)).round(2)
    rows = qses.select("qse", changes, bar=ranked(pl.int_range(pl.len()), pl.col("qse")))

    titles = {"wide": "98% of draws", "narrow": "90% of draws", "middle": "Median", "tail": _MARK_TITLES["es99"]}
    palette = (style.PALE_BLUE, style.BLUE, style.INK, style.ORANGE)
    change_tips = [style.number_tip(name, name, "+$,.2f") for name in statistics]
    base = (
        alt.Chart()
        .transform_calculate(**{field: repr(title) for field, title in titles.items()})
        .encode(
            y=alt.Y("bar:N", axis=style.name_axis(labelLimit=160)),
            tooltip=[style.text_tip("qse", "QSE"), *change_tips],
        )
    )

    def placed_at(column: str, legend_field: str) -> alt.Chart:
        axis = style.dollar_axis("Change in net: better off to the left, worse off to the right", domain=False)
        colour = style.colours(legend_field, list(titles.values()), palette)
        return base.encode(x=alt.X(f"{column}:Q", axis=axis), color=colour)

    chart = alt.layer(
        placed_at("p01", "wide").mark_bar(height=12).encode(x2="p99"),
        placed_at("p05", "narrow").mark_bar(height=12).encode(x2="p95"),
        placed_at("p50", "middle").mark_tick(size=18, thickness=2, opacity=1),
        placed_at("es99", "tail").mark_circle(size=70, opacity=1),
    )
    return Plot("The most exposed QSEs", chart.properties(width=style.WIDTH, height=_ROW_PIXELS * rows.height), rows)


def _bars(simulation: Simulation, statistics: pl.DataFrame) -> pl.DataFrame:
    """For each pick, the `share` of the draws whose net lies above `start` and up to `net`, in dollars."""
    margin_cents = (MARGIN_SHARE * (_cents("es99") - _cents("p01"))).cast(pl.Int64)
    windows = statistics.select(
        "qse",
        "pick",
        p95_cents=_cents("p95"),
        low_cents=pl.max_horizontal(_cents("min"), _cents("p01") - margin_cents),
        high_cents=pl.min_horizontal(_cents("max"), _cents("es99") + margin_cents),
    )
    windows = windows.with_columns(width_cents=(pl.col("high_cents") - pl.col("low_cents")) // BAR_COUNT + 1)
    p95_cents = pl.col("p95_cents")
    width_cents = pl.col("width_cents")

    # Bars are numbered from the 95th percentile, so that each lies wholly in the tail or wholly out of it.
    net_cents = _cents("net").clip("low_cents", "high_cents")
    bar_number = -((p95_cents - net_cents) // width_cents)  # rounded up
    draws = simulation.draws.select("qse", "net").with_columns(AS_TEXT).join(windows.lazy(), on="qse")
    shares = streamed(draws.group_by("pick", bar=bar_number).agg(share=pl.len() / len(simulation)))

    end_cents = p95_cents + pl.col("bar") * width_cents
    bars = shares.join(windows, on="pick").sort("pick", "bar")
    return bars.select(
        "pick",
        pl.col("share").round(8),
        kind=pl.when(pl.col("bar") > 0).then(pl.lit(TAIL)).otherwise(pl.lit(BODY)),
        start=((end_cents - width_cents) / CENTS_PER_DOLLAR).round(2),
        net=(end_cents / CENTS_PER_DOLLAR).round(2),
    )


def _cents(column: str) -> pl.Expr:
    return (pl.col(column).cast(pl.Float64) * CENTS_PER_DOLLAR).round().cast(pl.Int64)


def _histogram() -> Chart:
    """The rows with a `share` are drawn as bars, and the others as labelled marks."""
    scale = alt.Scale(zero=False, nice=False, padding=24)
    axis = style.dollar_axis("Net: better off to the left, worse off to the right", grid=False, ticks=True)
    base = alt.Chart().encode(x=alt.X("net:Q", scale=scale, axis=axis))
    bars = (
        base.transform_filter("isValid(datum.share)")
        .mark_rect(xOffset=-1)
        .encode(
            x2="start",
            y=alt.Y("share:Q", title="Share of draws", axis=alt.Axis(format=".1~%", tickCount=5)),
            y2=alt.datum(0),
            color=style.colours("kind", (BODY, TAIL), (style.BLUE, style.ORANGE), orient="bottom"),
            tooltip=[
                style.number_tip("start", "Over"),
                style.number_tip("net", "Up to"),
                style.number_tip("share", "Draws", ".3~%"),
            ],
        )
    )
    # Each label has a line to itself, since the marks may coincide.
    label_y = alt.value(alt.ExprRef(f"-52 + 18 * indexof({list(_MARK_TITLES.values())}, datum.kind)"))
    marks = base.transform_filter("!isValid(datum.share)").encode(y=label_y)
    labels = marks.transform_calculate(label="datum.kind + ' ' + format(datum.net, '$,.0f')").encode(text="label:N")
    inside_the_chart = style.beside("scale('x', datum.net) > width - 250", 5)
    rules = marks.mark_rule(color=style.INK, strokeDash=[3, 3]).encode(y2=alt.value("height"))
    chart = alt.layer(bars, rules, *style.haloed(labels, dy=5, **inside_the_chart))
    return chart.properties(width=style.WIDTH, height=260)
