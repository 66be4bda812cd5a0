"""What a resource can sell: its output along its curve, and the room that this leaves for ancillary services."""

from typing import NamedTuple

import numpy as np
import polars as pl

from fastsettle.markets.dam.commitment import Units, commit
from fastsettle.markets.dam.frames import flags, floats, ints, places
from fastsettle.markets.dam.grid import Grid
from fastsettle.markets.dam.inputs import Day
from fastsettle.markets.dam.trades import Traded
from fastsettle.solver.program import NONE, Flags, Floats, Ints, Program, Role, largest, pick, totals
from fastsettle.solver.search import Outcome

UNIT = ("slot", "resource")


class Output(NamedTuple):
    """By row of `resources`, except the steps of the curves."""

    on: Ints
    sells: Flags  # it offers energy
    floor_mw: Floats  # what it sells just by being on line
    offered_mw: Floats
    first_price: Floats  # of its first MW above the LSL, or NaN
    dead: Flags
    steps: Ints
    step_rows: Ints

    def awarded_mw(self, outcome: Outcome) -> Floats:
        above = totals(self.step_rows, outcome.at(self.steps), len(self.on))
        return (outcome.at(self.on) * self.floor_mw + above).round(3)


def add_resources(program: Program, day: Day, grid: Grid, offers: Traded) -> Output:
    rows, nodes = day["resources"], grid.nodes(day["resources"])
    fleet, owner = Units.of(rows, day.slots), places(day["offers"], rows, UNIT)
    offline = flags(day["offers"], "offline") & (owner != NONE)
    priced = flags(rows, pl.col("min_energy_price").is_not_null())
    floor_mw, dead = floats(rows, "lsl_mw") * priced, grid.is_dead(nodes)
    cost = floor_mw * (floats(rows, "min_energy_price", 0.0) - grid.given_price(nodes))
    on = commit(program, fleet, cost, (floor_mw > 0) | _has(owner, offline, len(rows)), dead)
    grid.inject(nodes, on, floor_mw)

    pieces = _pieces(day)
    step_rows, mw = ints(pieces, "place"), floats(pieces, "mw")
    step_cost = floats(pieces, "price") - grid.given_price(nodes[step_rows])
    steps = program.columns(Role.OFFER, step_cost, mw, rise=floats(pieces, "rise"))
    grid.inject(nodes[step_rows], steps, 1.0)

    sells = priced | (places(rows, day["energy_curves"], UNIT) != NONE)
    offered_mw = (floor_mw + totals(step_rows, mw, len(rows))).round(3)
    first_price = -largest(step_rows, -floats(pieces, "price"), len(rows))
    first_price = np.where(np.isinf(first_price), np.nan, first_price.round(2))
    output = Output(on, sells, floor_mw, offered_mw, first_price, dead, steps, step_rows)
    _share_online(program, day, output, offers, np.where(offline, NONE, owner))
    _share_offline(program, fleet, on, offers, np.where(offline, owner, NONE))
    return output


def _pieces(day: Day) -> pl.DataFrame:
    """The curves' straight pieces between LSL and HSL. Below its first point, a curve keeps that point's price."""
    rows, points = day["resources"], day["energy_curves"]
    place = places(points, rows, UNIT)
    limits = {name: rows[name].gather(place) for name in ("lsl_mw", "hsl_mw")}
    points = points.select("mw", "price").with_columns(place=place, **limits)
    follows = pl.col("place") == pl.col("place").shift()
    from_mw = pl.when(follows).then(pl.col("mw").shift()).otherwise(0.0)
    from_price = pl.when(follows).then(pl.col("price").shift()).otherwise("price")
    low, high = pl.max_horizontal(from_mw, "lsl_mw"), pl.min_horizontal("mw", "hsl_mw")
    slope = (pl.col("price") - from_price) / (pl.col("mw") - from_mw)
    pieces = points.select(
        "place", mw=(high - low).round(3), price=from_price + slope * (low - from_mw), rise=slope * (high - low)
    )
    return pieces.filter(pl.col("mw") > 0)


def _share_online(program: Program, day: Day, output: Output, offers: Traded, owner: Ints) -> None:
    """Energy and upward services share HSL less LSL. Reg-Down fits under the energy sold above the LSL.

    What a resource can charge adds to that. Otherwise, where there is no energy offer and for storage, Reg-Down takes
    its part of HSL less LSL instead.
    """
    rows, count = day["resources"], len(output.on)
    charging_mw = floats(rows, "charging_mw", 0.0)
    has_footroom = np.append((output.sells & ~flags(rows, "storage")) | (charging_mw > 0), False)[owner]
    under = flags(day["offers"], pl.col("service") == "reg_down") & has_footroom
    wanted = _has(owner, ~under, count) | (np.bincount(output.step_rows, minlength=count) > 0)
    headroom, footroom = (program.caps(np.zeros(count), where) for where in (wanted, _has(owner, under, count)))
    program.put(headroom, output.on, -floats(rows, (pl.col("hsl_mw") - pl.col("lsl_mw")).round(3)))
    program.put(headroom[output.step_rows], output.steps)
    program.put(footroom, output.on, -charging_mw)
    program.put(footroom[output.step_rows], output.steps, -1.0)
    program.put(np.where(under, pick(footroom, owner), pick(headroom, owner)), offers.columns, offers.mw_each)


def _share_offline(program: Program, fleet: Units, on: Ints, offers: Traded, owner: Ints) -> None:
    """Off-line services fit within the HSL, while the whole train is off line."""
    hsl_mw, offering = floats(fleet.rows, "hsl_mw"), _has(owner, owner != NONE, len(on))
    train_slot, count = fleet.train[fleet.unit] * fleet.slots + fleet.slot, fleet.trains * fleet.slots
    most_mw = largest(train_slot[offering], hsl_mw[offering], count)
    of_train = program.caps(most_mw, most_mw >= 0)[train_slot]
    program.put(of_train, on, most_mw[train_slot])
    own = program.caps(hsl_mw, offering & (hsl_mw < most_mw[train_slot]))
    for rows in (of_train, own):
        program.put(pick(rows, owner), offers.columns, offers.mw_each)


def _has(owner: Ints, offers: Flags, count: int) -> Flags:
    """The rows of `resources` that have one of these offers."""
    return np.bincount(owner[offers & (owner != NONE)], minlength=count) > 0
