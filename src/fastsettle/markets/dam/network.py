"""The network of one hour: how each bus and settlement point loads each constraint."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.markets.dam.frames import flags, floats, groups, places
from fastsettle.markets.dam.inputs import Day
from fastsettle.solver.program import NONE, Flags, Floats, Ints, totals

LMP_SOURCES = pl.Enum(["market", "proxy-bus", "station-and-voltage", "station", "system-lambda"])
_MARKET, _PROXY, _VOLTAGE, _STATION, _LAMBDA = range(5)
_HOURLY = ("settlement_points", "constraints", "shift_factors", "deenergized_buses")


@dataclass(frozen=True)
class Network:
    constraints: pl.DataFrame
    points: pl.DataFrame  # settlement_point
    bus_shifts: Floats  # by bus and constraint
    point_shifts: Floats  # by settlement point and constraint
    lmp_sources: Ints  # by bus
    dead_points: Flags  # all of its buses are de-energised


def networks(day: Day, named: pl.DataFrame) -> dict[int, Network]:
    """Each slot's network, whose settlement points include those `named`."""
    slots = day.hours["slot"].to_list()
    if all(day[name]["slot"].null_count() == len(day[name]) for name in _HOURLY):
        return dict.fromkeys(slots, _network(day["buses"], named, *(day[name] for name in _HOURLY)))
    return {slot: _network(day["buses"], named, *(_in_slot(day[name], slot) for name in _HOURLY)) for slot in slots}


def _in_slot(frame: pl.DataFrame, slot: int) -> pl.DataFrame:
    return frame.filter(pl.col("slot").fill_null(slot) == slot)


def _network(
    buses: pl.DataFrame,
    named: pl.DataFrame,
    members: pl.DataFrame,
    constraints: pl.DataFrame,
    shifts: pl.DataFrame,
    outages: pl.DataFrame,
) -> Network:
    dead = places(buses, outages, ["bus"]) != NONE
    bus_shifts = np.zeros((len(buses), len(constraints)))
    constraint = places(shifts, constraints, ["constraint", "contingency"])
    used = constraint != NONE
    bus_shifts[places(shifts, buses, ["bus"])[used], constraint[used]] = floats(shifts, "factor")[used]
    sources = _fall_back(bus_shifts, buses, dead)

    members = _with_single_buses(members, named, buses)
    point, first = groups(members, ["settlement_point"])
    bus, weight = places(members, buses, ["bus"]), floats(members, "factor", 1.0)
    weight /= totals(point, weight, len(first))[point]
    point_shifts = np.zeros((len(first), len(constraints)))
    np.add.at(point_shifts, point, weight[:, None] * bus_shifts[bus])
    dead_points = totals(point, weight * ~dead[bus], len(first)) == 0
    return Network(
        constraints, members[first].select("settlement_point"), bus_shifts, point_shifts, sources, dead_points
    )


def _with_single_buses(members: pl.DataFrame, named: pl.DataFrame, buses: pl.DataFrame) -> pl.DataFrame:
    singles = named.join(members, on="settlement_point", how="anti").with_columns(bus="settlement_point")
    both = pl.concat([members, singles.join(buses, on="bus", how="semi")], how="diagonal")
    return both.sort("settlement_point", "bus")


def _fall_back(shifts: Floats, buses: pl.DataFrame, dead: Flags) -> Ints:
    """Gives each de-energised bus the shift factors, and so the LMP, of its stand-in (Nodal Protocols 4.5.1(8)).

    The rules are applied from the last to the first, so that the first one that fits has the last word.
    """
    sources = np.where(dead, _LAMBDA, _MARKET)
    if not dead.any():
        return sources
    shifts[dead] = 0
    for source, key in ((_STATION, ["station"]), (_VOLTAGE, ["station", "kv"])):
        group, first = groups(buses, key)
        live = ~dead & flags(buses, pl.all_horizontal(pl.col(key).is_not_null()))
        counts, sums = totals(group, live, len(first)), np.zeros((len(first), shifts.shape[1]))
        np.add.at(sums, group[live], shifts[live])
        fits = dead & (counts[group] > 0)
        shifts[fits], sources[fits] = sums[group[fits]] / counts[group[fits], None], source
    proxy = places(buses.select(bus="proxy_bus"), buses, ["bus"])
    fits = dead & (proxy != NONE) & ~dead[proxy]
    shifts[fits], sources[fits] = shifts[proxy[fits]], _PROXY
    return sources
