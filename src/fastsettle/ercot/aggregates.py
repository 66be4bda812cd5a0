"""Market totals with no QSEs: the 2-Day Ancillary Service reports (NP3-911-ER) and the offer curves (NP4-19-CD)."""

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import SERVICE, Mark, has_any, has_match, is_hourly
from fastsettle.ercot.curves import packed_points, priced_mw, refuse_unpriced
from fastsettle.ercot.gridstatus import two_day_moves
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.products import PRODUCT_TYPE, service_of_product
from fastsettle.ercot.sheet import Report, Sheet
from fastsettle.errors import InputError

_TOTAL_PATTERNS = {
    parts.CLEARED_TOTALS: "totalclearedas(.+)",
    parts.SELF_ARRANGED_TOTALS: "totalselfarrangedas(.+)",
}
_TOTALS_BY_ROW = {parts.CLEARED_TOTALS: "cleared", parts.SELF_ARRANGED_TOTALS: "selfarranged"}
_PACKED_CURVE = "bidcurve(.+)"
_BY_COLUMN = "|".join((*_TOTAL_PATTERNS.values(), _PACKED_CURVE))
_OFFER_PRICE = "(.+)offerprice"
_NO_CURVE = (
    "A service has cleared MW but no offer curve, so it can be settled but not cleared again, on: {}. "
    "Before 2025-12-06, gridstatus's get_as_reports_dam leaves out Non-Spin's curves, and get_as_reports has them."
)


def _read_totals_by_column(sheet: Sheet) -> Parts:
    """Read totals with a column for each product. ERCOT's files have one product; gridstatus has all, with curves."""
    totals: Parts = {}
    for part, pattern in _TOTAL_PATTERNS.items():
        if columns := sheet.columns_by_product(pattern):
            totals[part] = sheet.product_rows(columns, "mw")
    curves = [
        packed_points(sheet, name).with_columns(product=pl.lit(product, PRODUCT_TYPE))
        for product, name in sheet.columns_by_product(_PACKED_CURVE).items()
    ]
    if curves:
        totals[parts.TWO_DAY_CURVES] = _steps(sheet, pl.concat(curves))
    return totals


def _read_totals_by_row(sheet: Sheet) -> Parts:
    """Read totals with a row for each product, as gridstatus's `get_as_reports_dam` gives them."""
    products = sheet.products(*SERVICE)
    keys = pl.DataFrame({"hour": sheet.hours, "product": products})
    totals: Parts = {}
    for part, name in _TOTALS_BY_ROW.items():
        if sheet.has(name):
            totals[part] = keys.with_columns(mw=sheet.numbers(name)).drop_nulls("mw")
    if sheet.has("offercurve"):
        totals[parts.TWO_DAY_CURVES] = _steps(sheet, packed_points(sheet, "offercurve", product=products))
        if parts.CLEARED_TOTALS in totals:
            cleared = totals[parts.CLEARED_TOTALS].filter(pl.col("mw") > 0).with_columns(service_of_product())
            offered = totals[parts.TWO_DAY_CURVES].with_columns(service_of_product())
            sheet.notes.add_days(_NO_CURVE, cleared.join(offered, on=["hour", "service"], how="anti"))
    return totals


def _read_two_day_curve(sheet: Sheet) -> Parts:
    columns = sheet.columns_by_product(_OFFER_PRICE)
    mw = sheet.numbers("mwoffered")
    if columns:  # joined files have a column for each product, with one of them filled in each row
        price = pl.select(pl.coalesce([sheet.numbers(name) for name in columns.values()])).to_series()
        refuse_unpriced(sheet, next(iter(columns.values())), mw, price)
    curve = sheet.product_rows(columns, "price", mw=mw)
    return {parts.TWO_DAY_CURVES: _steps(sheet, curve)}


def _read_daily_curves(sheet: Sheet) -> Parts:
    mw, price = priced_mw(sheet, "quantity", "price")
    products = sheet.products(*SERVICE, needed=mw != 0)
    curves = pl.DataFrame({"hour": sheet.hours, "product": products, "price": price, "mw": mw})
    return {parts.DAILY_CURVES: _steps(sheet, curves)}


def _steps(sheet: Sheet, curves: pl.DataFrame) -> pl.DataFrame:
    """The MW that each price adds, from cumulative curves whose points come in any order."""
    key = ("hour", "product", "price")
    cumulative = curves.drop_nulls().group_by(key).agg(pl.col("mw").max()).sort(key)
    cheaper_mw = pl.col("mw").shift(fill_value=0).over("hour", "product")
    steps = cumulative.with_columns(mw=(pl.col("mw") - cheaper_mw).round(6))
    falling = steps.filter(pl.col("mw") < 0)
    if falling.height:
        first = falling.row(0, named=True)
        raise InputError(
            f"{sheet.raw.name}: the MW of {first['product']} in the hour from {first['hour']:%Y-%m-%d %H:%M %Z} "
            f"falls at ${first['price']:,.2f}. It must be cumulative, and rise with the price."
        )
    return steps.filter(pl.col("mw") > 0)


REPORTS = (
    Report(
        name="2-day totals",
        matches=lambda header: has_match(header, _BY_COLUMN),
        read=_read_totals_by_column,
        marks={Mark.PUBLICATION},
        amount_columns=_BY_COLUMN,
        warned_columns="total.*",
        gridstatus_moves=two_day_moves,
    ),
    Report(
        name="2-day totals",
        matches=lambda header: has_any(header, *SERVICE) and has_any(header, *_TOTALS_BY_ROW.values(), "offercurve"),
        read=_read_totals_by_row,
        marks={Mark.PUBLICATION},
        gridstatus_moves=two_day_moves,
    ),
    Report(
        name="2-day offer curve",
        matches=lambda header: "mwoffered" in header and has_match(header, _OFFER_PRICE),
        read=_read_two_day_curve,
        marks={Mark.PUBLICATION},
        amount_columns=_OFFER_PRICE,
    ),
    Report(
        name="aggregated offer curves",
        matches=lambda header: is_hourly(header) and has_any(header, *SERVICE) and {"price", "quantity"} <= header,
        read=_read_daily_curves,
        marks={Mark.PUBLICATION},
    ),
)
