"""What the disclosure shows of each resource, as the limits and energy offers that the market saw."""

from collections.abc import Mapping

import polars as pl

from fastsettle.ercot.assembly import UNKNOWN_QSE
from fastsettle.errors import InputError
from fastsettle.replay.limits import IS_BATTERY, resource_limits
from fastsettle.tables.schema import MAX_OFFER_MW

_UNIT = ("hour", "resource")
_CURVE = {"mw": pl.Float64, "price": pl.Float64, "point": pl.Int64}
_STATUS = pl.col("status").fill_null("")
_SOLD = pl.col("sold")


def resource_tables(offers: pl.DataFrame, tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """`resources`, `energy_curves`, `energy_prices` and `resource_limits`, for the units that offered anything."""
    # Of a unit's energy award, nothing below sees more than whether it had one.
    generators = _with_own_prices(tables["generators"]).with_columns(sold=pl.col("energy_mw") > 0).drop("energy_mw")
    curves = _curves(tables.get("energy_curves", generators.select(_UNIT).clear().hstack(pl.DataFrame(schema=_CURVE))))
    _check_priced(curves, generators)
    loads = tables["load_resources"].select(*_UNIT, hsl_mw="max_mw", lsl_mw="low_mw")
    known = pl.concat([generators, loads], how="diagonal").unique(_UNIT, keep="first")
    units = (
        _offered(offers.filter(pl.col("resource_kind") != "as_only"))
        .join(curves.group_by(_UNIT).agg(top_mw=pl.col("mw").max()), on=_UNIT, how="full", coalesce=True)
        .join(known, on=_UNIT, how="left")
        .with_columns(_SOLD.fill_null(False))
        .sort(_UNIT)
    )
    selling = units.filter(pl.col("top_mw").is_not_null())
    return {
        "resources": _resources(units),
        "energy_curves": curves,
        "energy_prices": selling.select("hour", "settlement_point", price="energy_price").unique(maintain_order=True),
        "resource_limits": resource_limits(units, offers, generators.filter(_SOLD).select(_UNIT)),
    }


def _with_own_prices(generators: pl.DataFrame) -> pl.DataFrame:
    """A unit whose price is not that of all others at its settlement point is given a point of its own."""
    point = pl.col("settlement_point")
    shared = point.is_not_null() & (pl.col("energy_price").drop_nulls().n_unique().over("hour", point) <= 1)
    return generators.with_columns(pl.when(shared).then(point).otherwise(pl.format("at {}", "resource")))


def _curves(points: pl.DataFrame) -> pl.DataFrame:
    """Each curve from 0 MW up, never falling. A battery's bid to charge is cut off where the line crosses 0 MW."""
    mw, price = pl.col("mw"), pl.col("price")
    rising = points.sort(*_UNIT, "point").select(*_UNIT, mw.cum_max().over(_UNIT), price.cum_max().over(_UNIT))
    next_mw, next_price = mw.shift(-1).over(_UNIT), price.shift(-1).over(_UNIT)
    at_zero = (price - mw * (next_price - price) / (next_mw - mw)).round(2)
    cut = rising.with_columns(price=pl.when(mw < 0, next_mw > 0).then(at_zero).when(mw >= 0).then(price))
    return cut.drop_nulls("price").with_columns(mw.clip(0))


def _check_priced(curves: pl.DataFrame, generators: pl.DataFrame) -> None:
    """Without its energy price, a unit's services would clear as if they cost it no energy."""
    unpriced = curves.join(generators.drop_nulls("energy_price"), on=_UNIT, how="anti").sort(_UNIT)
    if unpriced.height:
        first = unpriced.row(0, named=True)
        raise InputError(
            f"{first['resource']} has an energy offer curve but no Energy Settlement Point Price in the hour from "
            f"{first['hour']:%Y-%m-%d %H:%M %Z}. Curves without one: {unpriced.n_unique(_UNIT):,}. "
            "Give their prices, or remove the curves."
        )


def _offered(offers: pl.DataFrame) -> pl.DataFrame:
    upward = ~pl.col("offline") & (pl.col("service") != "reg_down")
    links = offers.group_by(*_UNIT, "link").agg(
        pl.col("qse").min(),
        upward_mw=pl.col("mw").filter(upward).max(),
        offline=pl.col("offline").any(),
        online=~pl.col("offline").all(),
    )
    return links.group_by(_UNIT).agg(
        pl.col("upward_mw").sum().round(3), pl.col("offline", "online").any(), offers_qse=pl.col("qse").min()
    )


def _resources(units: pl.DataFrame) -> pl.DataFrame:
    """A curve with no minimum-energy offer is a self-committed unit's: the market sees it from 0 MW, with no LSL."""
    has_curve = pl.col("top_mw").is_not_null()
    three_part = has_curve & pl.col("min_gen_price").is_not_null()
    available = _SOLD | (_STATUS != "OUT")
    hsl = pl.col("hsl_mw").fill_null(MAX_OFFER_MW).clip(0) * available
    charging_mw = pl.when(available & (pl.col("lsl_mw") < 0)).then(-pl.col("lsl_mw"))
    # A battery whose three-part offer the market did not take still runs, on a schedule of its own unless on test.
    own_schedule = IS_BATTERY & three_part & ~_SOLD & (_STATUS != "ONTEST")
    no_floor = (has_curve & ~three_part) | (_STATUS == "OFFQS")  # a quick-start unit offers all of its MW
    lsl = pl.when(no_floor).then(0.0).otherwise(pl.min_horizontal(pl.col("lsl_mw").fill_null(0).clip(0), hsl))
    online = _was_online(needs_award=three_part & (lsl > 0))
    # Energy and services are the same capacity: the curve's MW, or the services' where they offer more.
    offered_mw = pl.max_horizontal("top_mw", lsl + pl.col("upward_mw").fill_null(0)).round(3)
    return units.select(
        "hour",
        pl.coalesce("offers_qse", "qse", pl.lit(UNKNOWN_QSE)).alias("qse"),
        "resource",
        hsl_mw=pl.when(online & has_curve).then(pl.min_horizontal(hsl, offered_mw)).otherwise(hsl),
        lsl_mw=lsl,
        settlement_point=pl.when(has_curve).then("settlement_point"),
        min_energy_price=pl.when(three_part).then("min_gen_price"),
        commitment=pl.when(online).then(pl.lit("on")).otherwise(pl.lit("off")),
        storage=own_schedule & charging_mw.is_null(),
        charging_mw=charging_mw,
    )


def _was_online(needs_award: pl.Expr) -> pl.Expr:
    """A unit that sold energy was on line, and one that sold less than its LSL was not. Others go by their offers."""
    offers_on, offers_off = (pl.col(name).fill_null(False) for name in ("online", "offline"))
    by_offers = ~offers_off | (offers_on & _STATUS.str.contains("^(ON|OFFQS)"))
    return _SOLD | (~needs_award & by_offers)
