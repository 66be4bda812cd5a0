"""What must hold between a case's columns and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.errors import InputError, listing, warn
from fastsettle.markets.dam.frames import flags, places
from fastsettle.markets.dam.inputs import OWNERS, TRADED, Frames, case_hours
from fastsettle.markets.dam.schemas import NETWORK, POINT_COLUMNS
from fastsettle.solver.program import NONE, Flags
from fastsettle.tables.checks import Checked
from fastsettle.tables.schema import squash
from fastsettle.tables.values import shown

FACTOR_TOLERANCE = 1e-3  # published distribution factors are rounded

_DAY = pl.col("hour").dt.date().alias("day")
_UNIT = ("hour", "resource")


@dataclass(frozen=True)
class _Case:
    tables: Mapping[str, Checked]
    frames: Frames

    def refuse(self, name: str, wrong: pl.Expr | Flags, column: str, cause: str) -> None:
        if name in self.tables:
            rows = flags(self.frames[name], wrong) if isinstance(wrong, pl.Expr) else wrong
            self.tables[name].refuse(rows, column, cause)

    def absent(self, name: str, other: str, key: Sequence[str]) -> Flags:
        """The rows of one table whose key the other lacks."""
        missing: Flags = places(self.frames[name], self.frames[other], key) == NONE
        return missing

    def is_hourly(self, name: str) -> bool:
        return name in self.tables and "hour" in self.tables[name]


def check_case(tables: Mapping[str, Checked], frames: Frames) -> None:
    case = _Case(tables, frames)
    if case_hours(frames).is_empty():
        raise InputError(f"A dam case needs rows in at least one of these tables: {', '.join(TRADED)}.")
    _check_resources(case)
    _check_trains(case)
    _check_curves(case)
    _check_offers(case)
    _check_trades(case)
    _check_network_tables(case)
    if "buses" in tables:
        _check_buses(case)
        _check_constraints(case)
    _check_points(case)


def _check_resources(case: _Case) -> None:
    lsl, unpriced = pl.col("lsl_mw"), pl.col("min_energy_price").is_null()
    has_curve = pl.lit(pl.Series(~case.absent("resources", "energy_curves", _UNIT)))
    case.refuse("resources", lsl > pl.col("hsl_mw"), "lsl_mw", "must not be above `hsl_mw`")
    cause = "a resource with an energy curve and an LSL above 0 needs one"
    case.refuse("resources", has_curve & unpriced & (lsl > 0), "min_energy_price", cause)
    nowhere = (has_curve | ~unpriced) & pl.col("settlement_point").is_null()
    case.refuse("resources", nowhere, "settlement_point", "a resource that offers energy needs one")
    both = pl.col("storage") & (pl.col("charging_mw") > 0)
    case.refuse("resources", both, "charging_mw", "cannot go with `storage`, which is another rule for its Reg-Down")
    case.refuse("resources", pl.col("initial_hours") == 0, "initial_hours", "must be above 0 (on) or below 0 (off)")
    for name in ("min_run_hours", "min_down_hours", "initial_hours"):
        differs = pl.col(name) != pl.col(name).drop_nulls().first().over(_DAY, "resource")
        case.refuse("resources", differs, name, "an earlier row of the same resource and day has another value")


def _check_trains(case: _Case) -> None:
    train, is_on, began_on = pl.col("train"), pl.col("commitment") == "on", pl.col("initial_hours") > 0
    moved = train.ne_missing(train.first().over(_DAY, "resource"))
    case.refuse("resources", moved, "train", "an earlier row of the same resource and day has another")
    cause = "a train has only one configuration on line at a time"
    case.refuse("resources", train.is_not_null() & is_on & (is_on.sum().over("hour", "train") > 1), "commitment", cause)
    several = pl.col("resource").filter(began_on).n_unique().over(_DAY, "train") > 1
    case.refuse("resources", train.is_not_null() & began_on & several, "initial_hours", cause)


def _check_curves(case: _Case) -> None:
    strays = case.absent("energy_curves", "resources", _UNIT)
    case.refuse("energy_curves", strays, "resource", "`resources` has no row for it in this hour")
    falls = pl.col("price").diff().over(_UNIT, order_by=("mw", "price")) < 0
    case.refuse("energy_curves", falls, "price", "a curve's price must not fall as its MW rises")


def _check_offers(case: _Case) -> None:
    offers, resources = case.frames["offers"].with_columns(_DAY), case.frames["resources"].with_columns(_DAY)
    for name in ("offers", "product_limits", "resource_limits"):
        unplanned = case.absent(name, "plan", ("hour", "service"))
        case.refuse(name, unplanned, "service", "`plan` has no row for it in this hour")
    listed, unlisted_hour = (
        places(offers, resources, ("day", "resource")) != NONE,
        case.absent("offers", "resources", _UNIT),
    )
    case.refuse("offers", listed & unlisted_hour, "resource", "`resources` lists it only in other hours of the day")
    strangers = listed & case.absent("offers", "resources", (*_UNIT, "qse"))
    case.refuse("offers", strangers, "qse", "`resources` gives the resource another QSE")
    wrong = pl.col("offline") & ~pl.col("service").is_in(["ecrs", "non_spin"])
    case.refuse("offers", wrong, "offline", "only ecrs and non_spin can be offered off line")
    unknown = ~pl.col("resource").is_in(pl.concat([offers["resource"], resources["resource"]]).unique().implode())
    case.refuse("resource_limits", unknown, "resource", "neither `offers` nor `resources` names it")
    offered = {squash(product): product for product in offers["product"].unique().drop_nulls()}
    for product in sorted(set(case.frames["product_limits"]["product"]) - set(offered.values())):
        if spelling := offered.get(squash(product)):
            case.refuse("product_limits", pl.col("product") == product, "product", f"`offers` spells it {spelling!r}")
        warn(f"product_limits: no row of `offers` has the product {product!r}, so its limits cap nothing.")


def _check_trades(case: _Case) -> None:
    timed, block = pl.col("time_block").is_not_null(), pl.col("block")
    for name, owner in OWNERS.items():
        twice = pl.len().over("hour", *owner, "time_block") > 1
        case.refuse(name, timed & twice, "time_block", "a time block has only one row in an hour")
        mixed = block != block.first().over(_DAY, *owner, "time_block")
        case.refuse(name, timed & mixed, "block", "the rows of a time block must agree on it")
    rise = pl.col("end_price") - pl.col("price")
    for name, wrong, side in (("energy_offers", rise < 0, "below"), ("energy_bids", rise > 0, "above")):
        case.refuse(name, wrong, "end_price", f"must not be {side} `price`")
        case.refuse(name, (rise != 0) & (timed | block), "end_price", "a block has a single price")
    case.refuse("ptp_bids", pl.col("source") == pl.col("sink"), "sink", "must differ from `source`")


def _check_network_tables(case: _Case) -> None:
    given = [schema.name for schema in NETWORK if schema.name in case.tables]
    if given and "energy_prices" in case.tables:
        raise InputError(f"`energy_prices` stands in place of a network, so the case cannot also have `{given[0]}`.")
    if given and "buses" not in given:
        raise InputError(f"`{given[0]}` needs a `buses` table beside it, which lists every bus.")
    for name in filter(case.is_hourly, ("settlement_points", "shift_factors")):
        needed = case_hours(case.frames)
        if name == "shift_factors" and case.is_hourly("constraints"):
            needed = needed.join(case.frames["constraints"], on="hour", how="semi", maintain_order="left")
        missing = needed.join(case.frames[name], on="hour", how="anti", maintain_order="left")["hour"]
        if len(missing):
            raise InputError(f"`{name}` has no rows for these hours: {listing([shown(hour) for hour in missing])}.")


def _check_buses(case: _Case) -> None:
    known = case.frames["buses"]["bus"].implode()
    for name in ("settlement_points", "shift_factors", "deenergized_buses"):
        case.refuse(name, ~pl.col("bus").is_in(known), "bus", "`buses` does not list it")
    case.refuse("buses", ~pl.col("proxy_bus").is_in(known), "proxy_bus", "`buses` does not list it")
    factor = pl.col("factor")
    uneven = factor.is_not_null() & ((factor.sum().over("hour", "settlement_point") - 1).abs() > FACTOR_TOLERANCE)
    case.refuse("settlement_points", uneven, "factor", "the factors of a settlement point must add up to 1")


def _check_constraints(case: _Case) -> None:
    key = ["constraint", "contingency"]
    cause = "`constraints` has no row for it under this contingency"
    case.refuse("shift_factors", case.absent("shift_factors", "constraints", key), "constraint", cause)
    bare = _lacking(case, case.frames["constraints"], "shift_factors", key)
    case.refuse("constraints", bare, "constraint", "`shift_factors` has no row for it, in its hour and contingency")


def _check_points(case: _Case) -> None:
    for name, column in POINT_COLUMNS:
        rows = case.frames[name].select("hour", settlement_point=column)
        named = flags(rows, pl.col("settlement_point").is_not_null())
        if "energy_prices" in case.tables:
            unpriced = _lacking(case, rows, "energy_prices", ["settlement_point"])
            case.refuse(name, named & unpriced, column, "`energy_prices` has no price for it in this hour")
        elif "buses" in case.tables:
            no_bus = places(rows.rename({"settlement_point": "bus"}), case.frames["buses"], ["bus"]) == NONE
            unknown = no_bus & _lacking(case, rows, "settlement_points", ["settlement_point"])
            case.refuse(name, named & unknown, column, "is neither a bus nor in `settlement_points` for this hour")


def _lacking(case: _Case, rows: pl.DataFrame, other: str, key: list[str]) -> Flags:
    """The rows whose key the other table lacks in their hour. A row with no hour needs it in every hour."""
    if not case.is_hourly(other):
        return np.asarray(places(rows, case.frames[other], key) == NONE)
    if not rows["hour"].has_nulls():
        return np.asarray(places(rows, case.frames[other], ["hour", *key]) == NONE)
    hours = case_hours(case.frames)
    present = case.frames[other].select("hour", *key).unique().join(hours, on="hour")
    always = present.group_by(key).len().filter(pl.col("len") == len(hours))
    return np.asarray(places(rows, always, key) == NONE)
