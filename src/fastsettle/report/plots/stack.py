"""The chart of the offer stack of an auction against its demand, with the clearing point."""

import altair as alt
import polars as pl

from fastsettle.curves import stacked, without_namesakes
from fastsettle.markets.contract.outline import Outline
from fastsettle.report.plots import style
from fastsettle.report.plots.style import Chart, Plot
from fastsettle.report.view import View, streamed

MAX_POINTS = 40_000  # over all the auctions of a page
MAX_CELLS = 600  # across a chart, and up it: steps that fall in one cell are drawn as one

# The window of a chart. Offers at the cap would flatten all the rest, so it reaches only so many clearing prices up.
MAX_TOP_IN_CLEARING_PRICES = 3
MAX_TOP_IN_DEAREST_OFFERS = 1.15
MIN_WIDTH_IN_WANTED_MW = 1.2
MAX_WIDTH_IN_WANTED_MW = 2.5

# The kinds of a chart's rows, besides the demand and a QSE's own offers.
OFFERED = "Offered"
AWARDED = "Awarded"
CLEARING = "Clearing point"
WINDOW = "window"  # an unseen point in the far corner, which sets the scales

_MW_COLUMN_BY_KIND = {OFFERED: "offered_mw", AWARDED: "awarded_mw"}
_MW = pl.col("mw")
_PRICE = pl.col("price")
_TOP_PRICE = pl.col("top_price")
_LAST_MW = pl.col("last_mw")


def stackable_auctions(view: View) -> pl.DataFrame:
    """The auctions that can be drawn: none, where awards were given without their offers' prices."""
    has_prices = "offer_price" in without_namesakes(view.scan("awards"), view.market).collect_schema()
    return view.stacked_auctions() if has_prices else view.auctions.clear()


def offer_stack(view: View, auctions: pl.DataFrame, qse: str | None = None) -> Plot:
    """The stack of each auction, whose rows have its position in `auctions` as their `pick`.

    The offers of `qse` are marked.
    """
    outline = view.outline
    auctions = auctions.with_row_index("pick").with_columns(base_mw=outline.base_mw.fill_null(0.0))
    awards = _awards_of(view, auctions)
    curves = {
        kind: stacked(awards.lazy().with_columns(mw=mw_column), ["pick"]).drop_nulls("price")
        for kind, mw_column in _MW_COLUMN_BY_KIND.items()
        if mw_column in awards.columns
    }
    widest_curve = curves[OFFERED] if OFFERED in curves else curves[AWARDED]
    auctions = _with_top_price(auctions, widest_curve, outline)
    auctions = _with_last_mw(auctions, widest_curve, outline)

    # A curve only rises, so it passes through at most twice as many cells as there are to a side.
    cells = min(MAX_CELLS, MAX_POINTS // (2 * len(curves) * auctions.height))
    points_by_kind = {kind: _curve_points(curve, auctions, cells) for kind, curve in curves.items()}
    if outline.demand is not None:
        points_by_kind[outline.demand_name] = outline.demand(auctions)
    if qse is not None:
        points_by_kind[f"Offers of {qse}"] = _offer_points(awards.filter(qse=qse), widest_curve, auctions)
    legend = [kind for kind, points in points_by_kind.items() if points.height]
    points_by_kind[CLEARING] = auctions.with_columns(mw="awarded_mw").drop_nulls("price")
    points_by_kind[WINDOW] = auctions.with_columns(mw=_LAST_MW, price=_TOP_PRICE)

    rows = pl.concat(
        points.select("pick", _MW.round(3), _PRICE.round(4), kind=pl.lit(kind))
        for kind, points in points_by_kind.items()
    )
    title = "The offer stack" if OFFERED in curves else "The awards, by price"
    return Plot(title, _chart(legend, outline.demand_name), rows)


def _awards_of(view: View, auctions: pl.DataFrame) -> pl.DataFrame:
    """The rows of `awards` of these auctions, with their `pick`."""
    awards = without_namesakes(view.scan("awards"), view.market)
    awards = awards.filter(pl.col(view.time_column).is_in(auctions[view.time_column].unique().implode()))
    columns = [name for name in ("offered_mw", "awarded_mw", "self_provided") if name in awards.collect_schema()]
    picked = awards.join(auctions.lazy().select(*view.key, "pick"), on=view.key)
    return streamed(picked.select("pick", "qse", *columns, price="offer_price"))


def _with_top_price(auctions: pl.DataFrame, curve: pl.DataFrame, outline: Outline) -> pl.DataFrame:
    """Add `top_price`, the highest price that an auction's chart shows. It is always above zero."""
    dearest = curve.group_by("pick").agg(dearest=_PRICE.max())
    auctions = auctions.join(dearest, on="pick", how="left", maintain_order="left")
    above_clearing = (MAX_TOP_IN_CLEARING_PRICES * _PRICE.abs()).clip(lower_bound=1)
    above_all_offers = MAX_TOP_IN_DEAREST_OFFERS * pl.max_horizontal("dearest", "price")
    top_price = pl.coalesce(outline.top_price, pl.min_horizontal(above_clearing, above_all_offers))
    return auctions.with_columns(top_price=pl.when(top_price > 0).then(top_price).otherwise(1.0))


def _with_last_mw(auctions: pl.DataFrame, curve: pl.DataFrame, outline: Outline) -> pl.DataFrame:
    """Add `last_mw`, the right edge of an auction's chart: where the curve leaves by the top, within bounds."""
    in_sight = curve.join(auctions.select("pick", _TOP_PRICE), on="pick").filter(_PRICE <= _TOP_PRICE)
    reach = in_sight.group_by("pick").agg(reach_mw=pl.col("cumulative_mw").max())
    reach_mw = pl.col("base_mw") + pl.col("reach_mw").fill_null(0)
    wanted_mw = outline.wanted_mw
    bounded_mw = reach_mw.clip(MIN_WIDTH_IN_WANTED_MW * wanted_mw, MAX_WIDTH_IN_WANTED_MW * wanted_mw)
    last_mw = pl.when(wanted_mw > 0).then(bounded_mw).otherwise(reach_mw.clip(lower_bound=1))
    return auctions.join(reach, on="pick", how="left", maintain_order="left").with_columns(last_mw=last_mw)


def _steps_in_window(curve: pl.DataFrame, auctions: pl.DataFrame) -> pl.DataFrame:
    """Each step that begins left of its chart's right edge. It runs from `first_mw` to `mw`."""
    steps = curve.join(auctions.select("pick", "base_mw", _TOP_PRICE, _LAST_MW), on="pick", maintain_order="left")
    end_mw = pl.col("base_mw") + pl.col("cumulative_mw")
    steps = steps.with_columns(first_mw=end_mw - _MW, mw=end_mw.clip(0, _LAST_MW))
    return steps.filter(pl.col("first_mw") < _LAST_MW)


def _curve_points(curve: pl.DataFrame, auctions: pl.DataFrame, cells: int) -> pl.DataFrame:
    """The points to draw a curve through: where it starts, where each step ends, and where it leaves by the top."""
    steps = _steps_in_window(curve, auctions)
    in_sight = steps.filter(_PRICE <= _TOP_PRICE)
    above_the_top = steps.filter(_PRICE > _TOP_PRICE)
    price_range = _TOP_PRICE - _PRICE.min().clip(upper_bound=0).over("pick")
    in_sight = in_sight.with_columns(
        cell_across=(cells * _MW / _LAST_MW).floor(), cell_up=(cells * _PRICE / price_range).floor()
    )
    starts = in_sight.unique("pick", keep="first").with_columns(mw="first_mw")
    step_ends = in_sight.unique(["pick", "cell_across", "cell_up"], keep="last", maintain_order=True)
    exits = above_the_top.unique("pick", keep="first").with_columns(mw="first_mw", price=_TOP_PRICE)
    return pl.concat(points.select("pick", "mw", "price") for points in (starts, step_ends, exits))


def _offer_points(offers: pl.DataFrame, curve: pl.DataFrame, auctions: pl.DataFrame) -> pl.DataFrame:
    """The middle of each step that holds one of these offers. Self-provision lies on no step."""
    if "self_provided" in offers:
        offers = offers.filter(~pl.col("self_provided").fill_null(False))
    steps = _steps_in_window(curve, auctions).join(offers, on=["pick", "price"], how="semi", maintain_order="left")
    return steps.filter(_PRICE <= _TOP_PRICE).with_columns(mw=(pl.col("first_mw") + _MW) / 2)


def _chart(legend: list[str], demand: str) -> Chart:
    """`legend` has the kinds of row to name, and `demand` is the kind of the demand's rows."""
    colour_by_curve = {OFFERED: style.GREY, AWARDED: style.BLUE, demand: style.ORANGE}
    palette = [colour_by_curve.get(kind, style.GREEN) for kind in legend]
    colour = style.colours("kind", legend, palette, symbolType="stroke", symbolStrokeWidth=3)
    base = alt.Chart().encode(
        x=alt.X("mw:Q", title="MW", scale=alt.Scale(nice=False), axis=alt.Axis(grid=False, tickCount=8)),
        y=alt.Y("price:Q", axis=style.dollar_axis(style.PRICE_TITLE), scale=alt.Scale(nice=False), stack=None),
    )
    tips = [
        style.text_tip("kind", "Curve"),
        style.number_tip("price", "Price"),
        style.number_tip("mw", "MW", style.MW_FORMAT),
    ]

    def only(*kinds: str) -> alt.Chart:
        return base.transform_filter(alt.FieldOneOfPredicate(field="kind", oneOf=list(kinds)))

    # `order=False` keeps the points in the order of their rows, which a vertical step needs.
    steps = only(OFFERED, AWARDED).encode(color=colour)
    clearing = only(CLEARING).transform_calculate(
        label="format(datum.price, '$,.2f') + ', with ' + format(datum.mw, ',.3~f') + ' MW awarded'"
    )
    qse_offers = [kind for kind in legend if kind not in colour_by_curve]
    layers = [
        only(WINDOW).mark_point(opacity=0),
        only(AWARDED).mark_area(interpolate="step-before", color=style.PALE_BLUE, opacity=0.7, order=False),
        steps.mark_line(interpolate="step-before", strokeWidth=2, order=False),
        only(demand).mark_line(strokeWidth=2, order=False).encode(color=colour),
        only(OFFERED, AWARDED, demand).mark_circle(size=120, opacity=0).encode(tooltip=tips),
        only(*qse_offers).mark_circle(size=70, opacity=1, stroke="white").encode(color=colour, tooltip=tips),
        clearing.mark_rule(color=style.INK, strokeDash=[3, 4], opacity=0.6).encode(x2=alt.value(0)),
        clearing.mark_circle(size=130, color=style.INK, opacity=1, stroke="white").encode(tooltip=tips),
        *style.haloed(clearing.encode(x=alt.value(8), text="label:N"), align="left", dy=-11, fontWeight="bold"),
    ]
    return alt.layer(*layers).properties(width=style.WIDTH, height=330)
