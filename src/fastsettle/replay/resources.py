"""What the disclosure shows of each resource, as the limits and energy offers that the market saw."""

from collections.abc import Mapping

import polars as pl

from fastsettle.ercot.assembly import UNKNOWN_QSE
from fastsettle.errors import InputError
from fastsettle.replay.limits import IS_BATTERY, resource_limits
from fastsettle.tables.schema import MAX_OFFER_MW

_UNIT = ("hour", "resource")
_CURVE_POINT = pl.Schema({"mw": pl.Float64, "price": pl.Float64, "point": pl.Int64})
_STATUS = pl.col("status").fill_null("")
_SOLD_ENERGY = pl.col("sold_energy")


def resource_tables(offers: pl.DataFrame, tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """`resources`, `energy_curves`, `energy_prices` and `resource_limits`, for the units that offered anything."""
    generators = _with_priced_points(tables["generators"])
    # Of a unit's energy award, nothing below sees more than whether it had one.
    generators = generators.with_columns(sold_energy=pl.col("energy_mw") > 0).drop("energy_mw")
    no_curves = generators.select(_UNIT).clear().hstack(_CURVE_POINT.to_frame())
    curves = _curves(tables.get("energy_curves", no_curves))
    _check_priced(curves, generators)
    units = _units(offers, curves, generators, tables["load_resources"])
    with_curves = units.filter(pl.col("top_mw").is_not_null())
    energy_prices = with_curves.select("hour", "settlement_point", price="energy_price").unique(maintain_order=True)
    return {
        "resources": _resources(units),
        "energy_curves": curves,
        "energy_prices": energy_prices,
        "resource_limits": resource_limits(units, offers, generators.filter(_SOLD_ENERGY).select(_UNIT)),
    }


def _units(offers: pl.DataFrame, curves: pl.DataFrame, generators: pl.DataFrame, loads: pl.DataFrame) -> pl.DataFrame:
    """A row for each hour in which a resource offered a service or energy, with its resource data."""
    load_limits = loads.select(*_UNIT, hsl_mw="max_mw", lsl_mw="low_mw")
    resource_data = pl.concat([generators, load_limits], how="diagonal").unique(_UNIT, keep="first")
    curve_tops = curves.group_by(_UNIT).agg(top_mw=pl.col("mw").max())
    return (
        _offered(offers.filter(pl.col("resource_kind") != "as_only"))
        .join(curve_tops, on=_UNIT, how="full", coalesce=True)
        .join(resource_data, on=_UNIT, how="left")
        .with_columns(_SOLD_ENERGY.fill_null(False))
        .sort(_UNIT)
    )


def _with_priced_points(generators: pl.DataFrame) -> pl.DataFrame:
    """A unit whose price is not that of all others at its settlement point is given a point of its own."""
    point = pl.col("settlement_point")
    prices_at_point = pl.col("energy_price").drop_nulls().n_unique().over("hour", point)
    has_one_price = point.is_not_null() & (prices_at_point <= 1)
    point_of_its_own = pl.format("at {}", "resource")
    return generators.with_columns(settlement_point=pl.when(has_one_price).then(point).otherwise(point_of_its_own))


def _curves(points: pl.DataFrame) -> pl.DataFrame:
    """Each curve from 0 MW up, never falling. A battery's bid to charge is cut off where the line crosses 0 MW."""
    mw = pl.col("mw")
    price = pl.col("price")
    rising = points.sort(*_UNIT, "point").select(*_UNIT, mw.cum_max().over(_UNIT), price.cum_max().over(_UNIT))
    next_mw = mw.shift(-1).over(_UNIT)
    next_price = price.shift(-1).over(_UNIT)
    crosses_zero = (mw < 0) & (next_mw > 0)
    price_at_zero = (price - mw * (next_price - price) / (next_mw - mw)).round(2)
    cut = rising.with_columns(price=pl.when(crosses_zero).then(price_at_zero).when(mw >= 0).then(price))
    return cut.drop_nulls("price").with_columns(mw.clip(0))


def _check_priced(curves: pl.DataFrame, generators: pl.DataFrame) -> None:
    """Refuse an energy curve without its price, since the unit's services would clear as if they cost no energy."""
    unpriced = curves.join(generators.drop_nulls("energy_price"), on=_UNIT, how="anti").sort(_UNIT)
    if unpriced.height:
        first = unpriced.row(0, named=True)
        raise InputError(
            f"{first['resource']} has an energy offer curve but no Energy Settlement Point Price in the hour from "
            f"{first['hour']:%Y-%m-%d %H:%M %Z}. Curves without one: {unpriced.n_unique(_UNIT):,}. "
            "Give their prices, or remove the curves."
        )


def _offered(offers: pl.DataFrame) -> pl.DataFrame:
    """Sum up each unit's offers: their `upward_mw`, whether any is `offline` or `online`, and their QSE.

    The offers of one link are the same capacity, so it counts once.
    """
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
    """Build the table `resources`: each unit's limits as the market saw them, and whether it was on line."""
    has_curve = pl.col("top_mw").is_not_null()
    is_three_part = has_curve & pl.col("min_gen_price").is_not_null()
    # A curve with no minimum-energy offer is a self-committed unit's: the market sees it from 0 MW, with no LSL.
    is_self_committed = has_curve & ~is_three_part
    is_quick_start = _STATUS == "OFFQS"  # it offers all of its MW
    is_available = _SOLD_ENERGY | (_STATUS != "OUT")

    hsl_mw = pl.when(is_available).then(pl.col("hsl_mw").fill_null(MAX_OFFER_MW).clip(0)).otherwise(0.0)
    stated_lsl_mw = pl.min_horizontal(pl.col("lsl_mw").fill_null(0).clip(0), hsl_mw)
    lsl_mw = pl.when(is_self_committed | is_quick_start).then(0.0).otherwise(stated_lsl_mw)
    charging_mw = pl.when(is_available & (pl.col("lsl_mw") < 0)).then(-pl.col("lsl_mw"))
    # Energy and services are the same capacity: the curve's MW, or the services' where they offer more.
    offered_mw = pl.max_horizontal("top_mw", lsl_mw + pl.col("upward_mw").fill_null(0)).round(3)

    is_online = _was_online(needs_award=is_three_part & (lsl_mw > 0))
    # A battery whose three-part offer the market did not take still runs, on a schedule of its own unless on test.
    is_self_scheduled = IS_BATTERY & is_three_part & ~_SOLD_ENERGY & (_STATUS != "ONTEST")
    return units.select(
        "hour",
        pl.coalesce("offers_qse", "qse", pl.lit(UNKNOWN_QSE)).alias("qse"),
        "resource",
        hsl_mw=pl.when(is_online & has_curve).then(pl.min_horizontal(hsl_mw, offered_mw)).otherwise(hsl_mw),
        lsl_mw=lsl_mw,
        settlement_point=pl.when(has_curve).then("settlement_point"),
        min_energy_price=pl.when(is_three_part).then("min_gen_price"),
        commitment=pl.when(is_online).then(pl.lit("on")).otherwise(pl.lit("off")),
        storage=is_self_scheduled & charging_mw.is_null(),
        charging_mw=charging_mw,
    )


def _was_online(needs_award: pl.Expr) -> pl.Expr:
    """A unit that sold energy was on line, and one that needs an award to run and had none was not.

    Others go by their offers, and by their status where they offered both on-line and off-line services.
    """
    offers_online = pl.col("online").fill_null(False)
    offers_offline = pl.col("offline").fill_null(False)
    online_by_offers = ~offers_offline | (offers_online & _STATUS.str.contains("^(ON|OFFQS)"))
    return _SOLD_ENERGY | (~needs_award & online_by_offers)
