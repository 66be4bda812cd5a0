"""Who pays and who earns, and when."""

import altair as alt
import polars as pl

from fastsettle.report.plots import style
from fastsettle.report.plots.style import Plot, ranked, unranked
from fastsettle.report.view import PICK, TimeSteps

BARS_EACH_WAY = 10


def nets(statement: pl.DataFrame) -> Plot:
    return _both_ways("Who earns and who pays", statement, "net", "Net", ("Earns, net", "Pays, net"))


def net_changes(moves: pl.DataFrame) -> Plot:
    title = "Who gains and who loses"
    return _both_ways(title, moves, "net_change", "Change in net", ("Better off", "Worse off"))


def over_time(title: str, amounts: pl.DataFrame, spans: TimeSteps, names: tuple[str, str]) -> Plot:
    """`amounts` has the `payment` and `charge` of each span's `order`, which `names` name."""
    known = spans.of.unique("order", maintain_order=True).select("order", span=ranked(pl.col("order"), pl.col("span")))
    rows = amounts.join(known, on="order").sort("order", maintain_order=True)
    rows = rows.select(PICK, "span", "payment", "charge")
    axis = style.name_axis(labelAngle=0, labelOverlap="greedy", labelSeparation=24, labelBound=True, domain=False)
    chart = (
        alt.Chart()
        .transform_fold(["payment", "charge"])
        .transform_calculate(kind=f"datum.key == 'payment' ? {names[0]!r} : {names[1]!r}", when=unranked("datum.span"))
        .mark_bar(width=alt.RelativeBandSize(min(0.9, 0.2 + 0.1 * known.height)))
        .encode(
            x=alt.X("span:O", scale=alt.Scale(domain=known["span"].to_list()), axis=axis),
            y=alt.Y("value:Q", axis=style.dollar_axis()),
            color=style.colours("kind", names, (style.BLUE, style.ORANGE)),
            tooltip=[style.text_tip("when", "When"), style.tip("payment", names[0]), style.tip("charge", names[1])],
        )
    )
    return Plot(f"{title} by {spans.unit}", chart.properties(width=style.WIDTH, height=230), rows)


def _both_ways(title: str, qses: pl.DataFrame, column: str, heading: str, names: tuple[str, str]) -> Plot:
    """The largest of each sign, as bars to either side. Each side's others add up to one paler bar."""
    amount = pl.col(column)
    sides = []
    for side, name in zip((amount < 0, amount > 0), names, strict=True):
        own = qses.filter(side).sort(-amount.abs(), "qse").select("qse", amount, side=pl.lit(name), rest=False)
        if own.height > BARS_EACH_WAY + 1:
            others = pl.format("{} others", pl.len()).alias("qse"), amount.sum(), pl.first("side")
            own = pl.concat([own[:BARS_EACH_WAY], own[BARS_EACH_WAY:].select(*others, rest=True)])
        sides.append(own)
    rows = pl.concat([sides[0], sides[1].reverse()]).rename({column: "amount"})
    rows = rows.with_columns(bar=ranked(pl.int_range(pl.len()), pl.col("qse")))
    base = alt.Chart().encode(
        y=alt.Y("bar:N", axis=None),
        x=alt.X("amount:Q", axis=style.dollar_axis(domain=False), scale=alt.Scale(padding=90, nice=False)),
        tooltip=[style.text_tip("qse", "QSE"), style.tip("amount", heading)],
    )
    bars = base.mark_bar(cornerRadius=2, height=alt.RelativeBandSize(0.74)).encode(
        color=style.colours("side", names, (style.BLUE, style.ORANGE)),
        opacity=alt.condition("datum.rest", alt.value(0.45), alt.value(1)),
    )
    inward, outward = style.beside("datum.amount > 0", 8), style.beside("datum.amount < 0", 6)
    named = base.mark_text(color=style.INK, fontSize=12, limit=160, **inward).encode(x=alt.datum(0), text="qse:N")
    sized = base.mark_text(color="#566372", fontSize=11, **outward).encode(text="size:N")
    sized = sized.transform_calculate(size="format(abs(datum.amount), abs(datum.amount) < 1000 ? '$,.2f' : '$,.0f')")
    return Plot(title, alt.layer(bars, named, sized).properties(width=style.WIDTH, height=21 * rows.height), rows)
