"""Curves of MW and price, as ERCOT spreads them over numbered columns or gridstatus packs them into one."""

from dataclasses import replace

import polars as pl

from fastsettle.ercot.sheet import Sheet
from fastsettle.tables.faults import refuse

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_EMPTY = r"\(?(?i:nan|none|null)\)?"
_HALF_A_POINT = rf"[\[(]\s*(?:\(?{_NUMBER}\)?[,\s]+{_EMPTY}|{_EMPTY}[,\s]+\(?{_NUMBER}\)?)\s*[\])]"


def points(sheet: Sheet, prefix: str, packed: str, **keys: pl.Series) -> pl.DataFrame:
    """Read a row for each point of each curve: `hour`, the keys, `point` (from 1), `mw` and `price`.

    The points are in the columns `{prefix}mw1`, `{prefix}price1` and so on, or else all in the column `packed`.
    """
    numbers = [int(match[1]) for match in sheet.matching(rf"{prefix}mw(\d+)")]
    if not numbers:
        return packed_points(sheet, packed, **keys)
    rows = pl.DataFrame({"hour": sheet.hours, **keys})
    numbered_points = []
    for number in numbers:
        mw, price = priced_mw(sheet, f"{prefix}mw{number}", f"{prefix}price{number}")
        point = rows.with_columns(point=pl.lit(number, pl.Int32), mw=mw, price=price)
        numbered_points.append(point.drop_nulls(["mw", "price"]))
    return pl.concat(numbered_points)


def priced_mw(sheet: Sheet, mw_name: str, price_name: str) -> tuple[pl.Series, pl.Series]:
    """The MW and the price of a point."""
    mw = sheet.numbers(mw_name)
    price = sheet.numbers(price_name)
    refuse_unpriced(sheet, price_name, mw, price)
    return mw, price


def refuse_unpriced(sheet: Sheet, price_name: str, mw: pl.Series, price: pl.Series) -> None:
    """MW without a price would drop out of the curve, so they are refused."""
    if price.has_nulls():
        refuse(sheet.raw, sheet.column(price_name), price.is_null() & (mw != 0), "but the MW beside it need a price")


def packed_points(sheet: Sheet, name: str, **keys: pl.Series) -> pl.DataFrame:
    """As `points`, from one column of `[[mw, price], ...]`, as lists or as their text."""
    values = _numbers_of_cells(sheet, sheet.column(name))
    rows = pl.DataFrame({"hour": sheet.hours, **keys}).with_columns(
        point=pl.int_ranges(1, pl.lit(values.list.len()) // 2 + 1, dtype=pl.Int32),
        mw=values.list.gather_every(2),
        price=values.list.gather_every(2, offset=1),
    )
    return rows.filter(values.list.len() > 0).explode("point", "mw", "price")


def _numbers_of_cells(sheet: Sheet, column: str) -> pl.Series:
    """Each cell's numbers as one list: MW, price, MW, price."""
    cells = sheet.raw.frame[column]
    # pandas reads curves from Parquet as arrays of arrays, which Polars holds but cannot cast.
    if isinstance(cells.dtype, pl.List | pl.Array) and cells.dtype.inner == pl.Object:
        curves = [None if curve is None else list(map(list, curve)) for curve in cells.to_list()]
        cells = pl.Series(curves, dtype=pl.List(pl.List(pl.Float64)))
    if cells.dtype.is_nested():
        flat = pl.element().explode().drop_nulls().drop_nans()
        pairs = cells.cast(pl.List(pl.List(pl.Float64)))
        values = pairs.list.eval(flat)
        numbers_in_pair = pl.element().list.eval(pl.element().is_not_nan()).list.sum()
        has_half_a_point = pairs.list.eval(numbers_in_pair == 1).list.any()
    else:
        text = cells.cast(pl.String).str.replace_all("np.float64", "", literal=True)
        refuse(sheet.raw, column, text.str.contains("...", literal=True), "a curve that was cut short in print")
        values = text.str.extract_all(_NUMBER).cast(pl.List(pl.Float64))
        has_half_a_point = text.str.contains(_HALF_A_POINT)
    # Two points that each lack a number would otherwise pass for one whole point.
    is_unpaired = (values.list.len() % 2 == 1) | has_half_a_point
    if is_unpaired.any():
        as_text = values.cast(pl.List(pl.String)).list.join(", ").to_frame(column)
        refuse(replace(sheet.raw, frame=as_text), column, is_unpaired, "but must hold pairs of MW and price")
    return values
