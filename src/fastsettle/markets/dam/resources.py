"""Adds resources to a day's program: their output along their curves, and the room it leaves for ancillary services."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.markets.dam.commitment import DayFleet, add_commitments
from fastsettle.markets.dam.frames import flags, floats, has_match, ints, matching_rows
from fastsettle.markets.dam.grid import Grid
from fastsettle.markets.dam.inputs import Day
from fastsettle.markets.dam.trades import TradeColumns
from fastsettle.solver.arrays import NONE, Flags, Floats, Ints, look_up, max_by_group, sum_by_group
from fastsettle.solver.program import Program, Role
from fastsettle.solver.search import Outcome

RESOURCE_HOUR = ("slot", "resource")  # the key of a day's `resources`


@dataclass(frozen=True, kw_only=True)
class ResourceColumns:
    """The columns of a day's resources, and what the results say of their offers."""

    # By row of `resources`:
    on: Ints  # the column that is 1 while it is on line
    offers_energy: Flags
    min_energy_mw: Floats  # what it sells just by being on line
    offered_mw: Floats
    first_price: Floats  # of its first MW above the LSL, or NaN
    is_deenergized: Flags
    # By segment of an offer curve:
    segments: Ints  # the column of its MW
    row_of_segment: Ints

    def awarded_mw(self, outcome: Outcome) -> Floats:
        above_lsl_mw = sum_by_group(self.row_of_segment, outcome.values_of(self.segments), len(self.on))
        return (outcome.values_of(self.on) * self.min_energy_mw + above_lsl_mw).round(3)


def add_resources(program: Program, day: Day, grid: Grid, offers: TradeColumns) -> ResourceColumns:
    """Add for each resource and hour: output = LSL * on + sum(MW on each segment of its curve).

    The LSL costs the Minimum-Energy Offer, and the segments follow the Energy Offer Curve (Nodal Protocols
    4.5.1(4)(b)). Output and the ancillary `offers` then have to fit within the resource's limits.
    """
    resources = day["resources"]
    row_count = len(resources)
    fleet = DayFleet.of(resources, day.slot_count)
    nodes = grid.nodes(resources)
    is_deenergized = grid.is_deenergized(nodes)
    row_of_offer = matching_rows(day["offers"], resources, RESOURCE_HOUR)
    is_offline_offer = flags(day["offers"], "offline")

    has_min_energy_offer = flags(resources, pl.col("min_energy_price").is_not_null())
    min_energy_mw = np.where(has_min_energy_offer, floats(resources, "lsl_mw"), 0.0)
    min_energy_price = floats(resources, "min_energy_price", if_empty=0.0)
    on = add_commitments(
        program,
        fleet,
        online_cost=min_energy_mw * (min_energy_price - grid.given_price(nodes)),
        may_prefer_off=(min_energy_mw > 0) | _rows_named(row_of_offer[is_offline_offer], row_count),
        is_deenergized=is_deenergized,
    )
    grid.inject(nodes, on, min_energy_mw)

    curves = _curve_segments(day)
    row_of_segment = ints(curves, "resource_row")
    segment_mw = floats(curves, "mw")
    segment_price = floats(curves, "price")
    segments = program.add_columns(
        Role.DIVISIBLE,
        cost=segment_price - grid.given_price(nodes[row_of_segment]),
        upper=segment_mw,
        rise=floats(curves, "rise"),
    )
    grid.inject(nodes[row_of_segment], segments, 1.0)

    lowest_price = -max_by_group(row_of_segment, -segment_price, row_count)
    added = ResourceColumns(
        on=on,
        offers_energy=has_min_energy_offer | has_match(resources, day["energy_curves"], RESOURCE_HOUR),
        min_energy_mw=min_energy_mw,
        offered_mw=(min_energy_mw + sum_by_group(row_of_segment, segment_mw, row_count)).round(3),
        first_price=np.where(np.isinf(lowest_price), np.nan, lowest_price.round(2)),
        is_deenergized=is_deenergized,
        segments=segments,
        row_of_segment=row_of_segment,
    )
    _add_online_limits(program, day, added, offers, np.where(is_offline_offer, NONE, row_of_offer))
    _add_offline_limits(program, fleet, on, offers, np.where(is_offline_offer, row_of_offer, NONE))
    return added


def _curve_segments(day: Day) -> pl.DataFrame:
    """The straight segments of the curves between LSL and HSL: `mw` wide, and from `price` up by `rise`.

    Each point of a curve ends a segment. Below its first point, a curve keeps that point's price.
    """
    resources = day["resources"]
    resource_row = matching_rows(day["energy_curves"], resources, RESOURCE_HOUR)
    points = day["energy_curves"].with_columns(
        resource_row=resource_row,
        lsl_mw=resources["lsl_mw"].gather(resource_row),
        hsl_mw=resources["hsl_mw"].gather(resource_row),
    )
    has_previous = pl.col("resource_row") == pl.col("resource_row").shift()
    previous_mw = pl.when(has_previous).then(pl.col("mw").shift()).otherwise(0.0)
    previous_price = pl.when(has_previous).then(pl.col("price").shift()).otherwise("price")
    slope = (pl.col("price") - previous_price) / (pl.col("mw") - previous_mw)
    start_mw = pl.max_horizontal(previous_mw, "lsl_mw")
    end_mw = pl.min_horizontal("mw", "hsl_mw")
    segments = points.select(
        "resource_row",
        mw=(end_mw - start_mw).round(3),
        price=previous_price + slope * (start_mw - previous_mw),
        rise=slope * (end_mw - start_mw),
    )
    return segments.filter(pl.col("mw") > 0)


def _add_online_limits(
    program: Program, day: Day, added: ResourceColumns, offers: TradeColumns, row_of_offer: Ints
) -> None:
    """Add for each resource and hour (Nodal Protocols 4.5.1(4)(c)(ii)(A) and (iii)(B)):

        headroom:   energy above the LSL + upward services <= (HSL - LSL) * on
        footroom:   Reg-Down <= energy above the LSL + charging MW * on

    Storage, and a resource with no energy offer, have no footroom unless they give their charging MW. Their Reg-Down
    takes a part of the headroom instead. `row_of_offer` is the row of `resources` for each on-line offer, or NONE.
    """
    resources = day["resources"]
    row_count = len(resources)
    range_mw = floats(resources, (pl.col("hsl_mw") - pl.col("lsl_mw")).round(3))
    charging_mw = floats(resources, "charging_mw", if_empty=0.0)
    has_footroom = (added.offers_energy & ~flags(resources, "storage")) | (charging_mw > 0)
    is_reg_down = flags(day["offers"], pl.col("service") == "reg_down")
    uses_footroom = is_reg_down & look_up(has_footroom, row_of_offer, default=False)
    needs_headroom = _rows_named(row_of_offer[~uses_footroom], row_count) | _rows_named(added.row_of_segment, row_count)
    needs_footroom = _rows_named(row_of_offer[uses_footroom], row_count)

    headroom = program.add_caps(np.zeros(row_count), where=needs_headroom)
    program.add_terms(headroom, added.on, -range_mw)
    program.add_terms(headroom[added.row_of_segment], added.segments)

    footroom = program.add_caps(np.zeros(row_count), where=needs_footroom)
    program.add_terms(footroom, added.on, -charging_mw)
    program.add_terms(footroom[added.row_of_segment], added.segments, -1.0)

    room_of_offer = np.where(uses_footroom, look_up(footroom, row_of_offer), look_up(headroom, row_of_offer))
    program.add_terms(room_of_offer, offers.columns, offers.mw_per_unit)


def _add_offline_limits(program: Program, fleet: DayFleet, on: Ints, offers: TradeColumns, row_of_offer: Ints) -> None:
    """Add for each hour with off-line offers (Nodal Protocols 4.5.1(4)(c)(iii)(A) and (B)):

        a train's off-line services <= the largest HSL that offers them * (1 - sum(on of its configurations))
        a smaller configuration's off-line services <= its own HSL

    `row_of_offer` is the row of `resources` for each off-line offer, or NONE.
    """
    hsl_mw = floats(fleet.table, "hsl_mw")
    has_offer = _rows_named(row_of_offer, len(on))
    train_hour = fleet.train_of_row * fleet.slot_count + fleet.slot_of_row
    train_hsl_mw = max_by_group(train_hour[has_offer], hsl_mw[has_offer], fleet.train_count * fleet.slot_count)

    train_rows = program.add_caps(train_hsl_mw, where=np.isfinite(train_hsl_mw))[train_hour]
    program.add_terms(train_rows, on, train_hsl_mw[train_hour])
    program.add_terms(look_up(train_rows, row_of_offer), offers.columns, offers.mw_per_unit)

    configuration_rows = program.add_caps(hsl_mw, where=has_offer & (hsl_mw < train_hsl_mw[train_hour]))
    program.add_terms(look_up(configuration_rows, row_of_offer), offers.columns, offers.mw_per_unit)


def _rows_named(rows: Ints, row_count: int) -> Flags:
    """Whether each row of `resources` is among these, of which some may be NONE."""
    return np.bincount(rows[rows != NONE], minlength=row_count) > 0
