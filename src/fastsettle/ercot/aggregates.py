"""Market totals with no QSEs: the 2-Day Ancillary Service reports (NP3-911-ER) and the offer curves (NP4-19-CD)."""

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import SERVICE, Mark, has_any, has_match, is_hourly
from fastsettle.ercot.curves import packed_points, priced_mw
from fastsettle.ercot.gridstatus import two_day_moves
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.products import PRODUCT_TYPE, service
from fastsettle.ercot.sheet import Report, Sheet
from fastsettle.errors import InputError

_TOTALS = {parts.CLEARED_TOTALS: "totalclearedas(.+)", parts.SELF_ARRANGED_TOTALS: "totalselfarrangedas(.+)"}
_TOTALS_BY_ROW = {parts.CLEARED_TOTALS: "cleared", parts.SELF_ARRANGED_TOTALS: "selfarranged"}
_PACKED_CURVE = "bidcurve(.+)"
_BY_COLUMN = "|".join((*_TOTALS.values(), _PACKED_CURVE))
_OFFER_PRICE = "(.+)offerprice"
_NO_CURVE = (
    "A service has cleared MW but no offer curve, so it can be settled but not cleared again, on: {}. "
    "Before 2025-12-06, gridstatus's get_as_reports_dam leaves out Non-Spin's curves, and get_as_reports has them."
)


def _read_totals(sheet: Sheet) -> Parts:
    """A column for each product: one in ERCOT's files, and all of them, with their curves, from gridstatus."""
    columns = {part: sheet.by_product(pattern) for part, pattern in _TOTALS.items()}
    found = {part: sheet.long(named, "mw") for part, named in columns.items() if named}
    curves = [
        packed_points(sheet, name).with_columns(product=pl.lit(product, PRODUCT_TYPE))
        for product, name in sheet.by_product(_PACKED_CURVE).items()
    ]
    if curves:
        found[parts.TWO_DAY_CURVES] = _steps(sheet, pl.concat(curves))
    return found


def _read_totals_by_row(sheet: Sheet) -> Parts:
    """A row for each product, as gridstatus's `get_as_reports_dam` gives them."""
    products = sheet.products(*SERVICE)
    keys = pl.DataFrame({"hour": sheet.hours, "product": products})
    found = {
        part: keys.with_columns(mw=sheet.numbers(name)).drop_nulls("mw")
        for part, name in _TOTALS_BY_ROW.items()
        if sheet.has(name)
    }
    if sheet.has("offercurve"):
        found[parts.TWO_DAY_CURVES] = _steps(sheet, packed_points(sheet, "offercurve", product=products))
        if parts.CLEARED_TOTALS in found:
            cleared = found[parts.CLEARED_TOTALS].filter(pl.col("mw") > 0).with_columns(service())
            offered = found[parts.TWO_DAY_CURVES].with_columns(service())
            sheet.notes.add_days(_NO_CURVE, cleared.join(offered, on=["hour", "service"], how="anti"))
    return found


def _read_two_day_curve(sheet: Sheet) -> Parts:
    columns = sheet.by_product(_OFFER_PRICE)
    if len(columns) == 1:  # joined files have a column for each product, with one of them filled in each row
        priced_mw(sheet, "mwoffered", *columns.values())
    curve = sheet.long(columns, "price", mw=sheet.numbers("mwoffered"))
    return {parts.TWO_DAY_CURVES: _steps(sheet, curve)}


def _read_daily_curves(sheet: Sheet) -> Parts:
    mw, price = priced_mw(sheet, "quantity", "price")
    products = sheet.products(*SERVICE, needed=mw != 0)
    curves = pl.DataFrame({"hour": sheet.hours, "product": products, "price": price, "mw": mw})
    return {parts.DAILY_CURVES: _steps(sheet, curves)}


def _steps(sheet: Sheet, curves: pl.DataFrame) -> pl.DataFrame:
    """The MW that each price adds, from cumulative curves whose points come in any order."""
    key = ("hour", "product", "price")
    totals = curves.drop_nulls().group_by(key).agg(pl.col("mw").max()).sort(key)
    steps = totals.with_columns((pl.col("mw") - pl.col("mw").shift(fill_value=0).over("hour", "product")).round(6))
    for hour, product, price, _ in steps.filter(pl.col("mw") < 0).head(1).iter_rows():
        raise InputError(
            f"{sheet.raw.name}: the MW of {product} in the hour from {hour:%Y-%m-%d %H:%M %Z} falls at ${price:,.2f}. "
            "It must be cumulative, and rise with the price."
        )
    return steps.filter(pl.col("mw") > 0)


REPORTS = (
    Report(
        "2-day totals",
        lambda header: has_match(header, _BY_COLUMN),
        _read_totals,
        marks={Mark.PUBLICATION},
        amounts=_BY_COLUMN,
        watched="total.*",
        mend=two_day_moves,
    ),
    Report(
        "2-day totals",
        lambda header: has_any(header, *SERVICE) and has_any(header, *_TOTALS_BY_ROW.values(), "offercurve"),
        _read_totals_by_row,
        marks={Mark.PUBLICATION},
        mend=two_day_moves,
    ),
    Report(
        "2-day offer curve",
        lambda header: "mwoffered" in header and has_match(header, _OFFER_PRICE),
        _read_two_day_curve,
        marks={Mark.PUBLICATION},
        amounts=_OFFER_PRICE,
    ),
    Report(
        "aggregated offer curves",
        lambda header: is_hourly(header) and has_any(header, *SERVICE) and {"price", "quantity"} <= header,
        _read_daily_curves,
        marks={Mark.PUBLICATION},
    ),
)
