"""The offer stack of an auction against its demand, with the clearing point."""

import altair as alt
import polars as pl

from fastsettle.curves import stacked, without_namesakes
from fastsettle.markets.contract.outline import Outline
from fastsettle.report.plots import style
from fastsettle.report.plots.style import Chart, Plot
from fastsettle.report.view import View, gathered

MAX_POINTS = 40_000  # over all the auctions of a page
MAX_CELLS = 600  # across a chart, and up it: steps that fall in one cell are drawn as one
HEADROOM = 3  # the chart's top, in clearing prices. Offers at the cap would flatten all the rest.

OFFERED, AWARDED, CLEARING = "Offered", "Awarded", "Clearing point"
_MW, _PRICE, _TOP, _LAST = pl.col("mw"), pl.col("price"), pl.col("top_price"), pl.col("last_mw")


def stackable(view: View) -> pl.DataFrame:
    """The auctions that can be drawn: none, where awards were given without their offers' prices."""
    has_prices = "offer_price" in without_namesakes(view.scan("awards"), view.market).collect_schema()
    return view.auctions.filter(~pl.col(view.kind).is_in(view.market.unstacked), pl.lit(has_prices))


def offer_stack(view: View, auctions: pl.DataFrame, qse: str | None = None) -> Plot:
    """The rows of each auction have its position in `auctions` as their `pick`. A QSE's own offers are marked."""
    auctions = auctions.with_row_index("pick").with_columns(base_mw=view.outline.base_mw.fill_null(0.0))
    awards = _awards(view, auctions)
    sizes = {OFFERED: "offered_mw", AWARDED: "awarded_mw"}
    curves = {
        kind: stacked(awards.lazy().with_columns(mw=size), ["pick"]).drop_nulls("price")
        for kind, size in sizes.items()
        if size in awards.columns
    }
    widest = next(iter(curves.values()))
    auctions = _with_window(auctions, widest, view.outline)
    cells = min(MAX_CELLS, MAX_POINTS // (2 * len(curves) * auctions.height))
    parts = {kind: _steps(curve, auctions, cells) for kind, curve in curves.items()}
    if view.outline.demand is not None:
        parts[view.outline.demand_name] = view.outline.demand(auctions)
    if qse is not None:
        parts[f"Offers of {qse}"] = _own(awards.filter(qse=qse), widest, auctions)
    parts[CLEARING] = auctions.with_columns(mw="awarded_mw").drop_nulls("price")
    parts["window"] = auctions.with_columns(mw=_LAST, price=_TOP)
    columns = "pick", _MW.round(3), _PRICE.round(4)
    rows = pl.concat(part.select(*columns, kind=pl.lit(kind)) for kind, part in parts.items())
    shown = [kind for kind, part in parts.items() if part.height and kind not in (CLEARING, "window")]
    title = "The offer stack" if OFFERED in curves else "The awards, by price"
    return Plot(title, _chart(shown, view.outline.demand_name), rows)


def _awards(view: View, auctions: pl.DataFrame) -> pl.DataFrame:
    awards = without_namesakes(view.scan("awards"), view.market)
    awards = awards.filter(pl.col(view.time).is_in(auctions[view.time].unique().implode()))
    names = [name for name in ("offered_mw", "awarded_mw", "self_provided") if name in awards.collect_schema()]
    picked = awards.join(auctions.lazy().select(*view.key, "pick"), on=view.key)
    return gathered(picked.select("pick", "qse", *names, price="offer_price"))


def _with_window(auctions: pl.DataFrame, curve: pl.DataFrame, outline: Outline) -> pl.DataFrame:
    """`top_price` and `last_mw`, the far corner of the chart."""
    dearest = curve.group_by("pick").agg(dearest=_PRICE.max())
    auctions = auctions.join(dearest, on="pick", how="left", maintain_order="left")
    top = pl.min_horizontal((HEADROOM * _PRICE.abs()).clip(1), 1.15 * pl.max_horizontal("dearest", "price"))
    top = pl.coalesce(outline.top_price, top)
    auctions, wanted_mw = auctions.with_columns(top_price=pl.when(top > 0).then(top).otherwise(1.0)), outline.wanted_mw
    in_sight = curve.join(auctions.select("pick", _TOP), on="pick").filter(_PRICE <= _TOP)
    reach = in_sight.group_by("pick").agg(reach_mw=pl.col("cumulative_mw").max())
    reach_mw = pl.col("base_mw") + pl.col("reach_mw").fill_null(0)
    last = pl.when(wanted_mw > 0).then(reach_mw.clip(1.2 * wanted_mw, 2.5 * wanted_mw)).otherwise(reach_mw.clip(1))
    return auctions.join(reach, on="pick", how="left", maintain_order="left").with_columns(last_mw=last)


def _placed(curve: pl.DataFrame, auctions: pl.DataFrame) -> pl.DataFrame:
    """Each step that begins within its chart, from `first_mw` to `mw`."""
    steps = curve.join(auctions.select("pick", "base_mw", _TOP, _LAST), on="pick", maintain_order="left")
    end = pl.col("base_mw") + pl.col("cumulative_mw")
    return steps.with_columns(first_mw=end - _MW, mw=end.clip(0, _LAST)).filter(pl.col("first_mw") < _LAST)


def _steps(curve: pl.DataFrame, auctions: pl.DataFrame, cells: int) -> pl.DataFrame:
    """The point where each step ends, between one where the stack starts and one where it leaves by the top."""
    steps = _placed(curve, auctions)
    seen, above = steps.filter(_PRICE <= _TOP), steps.filter(_PRICE > _TOP)
    height = _TOP - _PRICE.min().clip(None, 0).over("pick")
    seen = seen.with_columns(across=(cells * _MW / _LAST).floor(), up=(cells * _PRICE / height).floor())
    parts = (
        seen.unique("pick", keep="first").with_columns(mw="first_mw"),
        seen.unique(["pick", "across", "up"], keep="last", maintain_order=True),
        above.unique("pick", keep="first").with_columns(mw="first_mw", price=_TOP),
    )
    return pl.concat(part.select("pick", "mw", "price") for part in parts)


def _own(offers: pl.DataFrame, curve: pl.DataFrame, auctions: pl.DataFrame) -> pl.DataFrame:
    """The middle of each step that holds one of the offers."""
    competitive = offers.filter(~pl.col("self_provided").fill_null(False)) if "self_provided" in offers else offers
    steps = _placed(curve, auctions).join(competitive, on=["pick", "price"], how="semi", maintain_order="left")
    return steps.filter(_PRICE <= _TOP).with_columns(mw=(pl.col("first_mw") + _MW) / 2)


def _chart(shown: list[str], demand: str) -> Chart:
    paints = {OFFERED: style.GREY, AWARDED: style.BLUE, demand: style.ORANGE}
    colour = style.colours(
        "kind", shown, [paints.get(kind, style.GREEN) for kind in shown], symbolType="stroke", symbolStrokeWidth=3
    )
    base = alt.Chart().encode(
        x=alt.X("mw:Q", title="MW", scale=alt.Scale(nice=False), axis=alt.Axis(grid=False, tickCount=8)),
        y=alt.Y("price:Q", axis=style.dollar_axis(style.PRICE_TITLE), scale=alt.Scale(nice=False), stack=None),
    )
    tips = [style.text_tip("kind", "Curve"), style.tip("price", "Price"), style.tip("mw", "MW", ",.3f")]

    def of(*kinds: str) -> alt.Chart:
        return base.transform_filter(alt.FieldOneOfPredicate(field="kind", oneOf=list(kinds)))

    # `order=False` keeps the points in the order of their rows, which a vertical step needs.
    steps = of(OFFERED, AWARDED).encode(color=colour)
    clearing = of(CLEARING).transform_calculate(
        label="format(datum.price, '$,.2f') + ', with ' + format(datum.mw, ',.3~f') + ' MW awarded'"
    )
    own = [kind for kind in shown if kind not in paints]
    layers = [
        of("window").mark_point(opacity=0),
        of(AWARDED).mark_area(interpolate="step-before", color=style.PALE_BLUE, opacity=0.7, order=False),
        steps.mark_line(interpolate="step-before", strokeWidth=2, order=False),
        of(demand).mark_line(strokeWidth=2, order=False).encode(color=colour),
        of(OFFERED, AWARDED, demand).mark_circle(size=120, opacity=0).encode(tooltip=tips),
        of(*own).mark_circle(size=70, opacity=1, stroke="white").encode(color=colour, tooltip=tips),
        clearing.mark_rule(color=style.INK, strokeDash=[3, 4], opacity=0.6).encode(x2=alt.value(0)),
        clearing.mark_circle(size=130, color=style.INK, opacity=1, stroke="white").encode(tooltip=tips),
        *style.haloed(clearing.encode(x=alt.value(8), text="label:N"), align="left", dy=-11, fontWeight="bold"),
    ]
    return alt.layer(*layers).properties(width=style.WIDTH, height=330)
