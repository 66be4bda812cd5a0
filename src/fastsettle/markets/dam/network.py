"""The network of one hour: how a MW at each bus and settlement point loads each constraint."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.markets.dam.frames import flags, floats, has_match, matching_rows, number_groups
from fastsettle.markets.dam.inputs import Day, Frames
from fastsettle.solver.arrays import NONE, Flags, Floats, Ints, sum_by_group

# Where a bus's LMP comes from, and the place of each among those names.
LMP_SOURCES = pl.Enum(["market", "proxy-bus", "station-and-voltage", "station", "system-lambda"])
_MARKET, _PROXY_BUS, _STATION_AND_VOLTAGE, _STATION, _SYSTEM_LAMBDA = range(len(LMP_SOURCES.categories))

_MAY_BE_HOURLY = ("settlement_points", "constraints", "shift_factors", "deenergized_buses")


@dataclass(frozen=True, kw_only=True)
class Network:
    constraints: pl.DataFrame
    points: pl.DataFrame  # settlement_point
    bus_shift_factors: Floats  # by bus and constraint
    point_shift_factors: Floats  # by settlement point and constraint
    lmp_sources: Ints  # by bus
    is_point_deenergized: Flags  # all of its buses are


def networks_by_slot(day: Day, traded_points: pl.DataFrame) -> dict[int, Network]:
    """Each hour's network, whose settlement points include those that are traded."""
    slots = day.hours["slot"].to_list()
    varies_by_hour = any(day[name]["slot"].is_not_null().any() for name in _MAY_BE_HOURLY)
    if not varies_by_hour:
        return dict.fromkeys(slots, _network(day.frames, traded_points))
    return {slot: _network(_tables_of_slot(day, slot), traded_points) for slot in slots}


def _tables_of_slot(day: Day, slot: int) -> Frames:
    holds_in_slot = pl.col("slot").fill_null(slot) == slot
    return {"buses": day["buses"]} | {name: day[name].filter(holds_in_slot) for name in _MAY_BE_HOURLY}


def _network(tables: Frames, traded_points: pl.DataFrame) -> Network:
    """A settlement point is spread over its buses by their distribution factors (Nodal Protocols 4.5.1(5) and (6))."""
    buses = tables["buses"]
    constraints = tables["constraints"]
    is_deenergized = has_match(buses, tables["deenergized_buses"], ["bus"])
    bus_shift_factors = _bus_shift_factors(buses, constraints, tables["shift_factors"])
    lmp_sources = _stand_in_for_deenergized(bus_shift_factors, buses, is_deenergized)

    members = _with_single_buses(tables["settlement_points"], traded_points, buses)
    point, first_rows = number_groups(members, ["settlement_point"])
    point_count = len(first_rows)
    bus = matching_rows(members, buses, ["bus"])
    share = floats(members, "factor", if_empty=1.0)
    share /= sum_by_group(point, share, point_count)[point]
    point_shift_factors = np.zeros((point_count, len(constraints)))
    np.add.at(point_shift_factors, point, share[:, None] * bus_shift_factors[bus])
    energized_share = sum_by_group(point, np.where(is_deenergized[bus], 0.0, share), point_count)
    return Network(
        constraints=constraints,
        points=members[first_rows].select("settlement_point"),
        bus_shift_factors=bus_shift_factors,
        point_shift_factors=point_shift_factors,
        lmp_sources=lmp_sources,
        is_point_deenergized=energized_share == 0,
    )


def _bus_shift_factors(buses: pl.DataFrame, constraints: pl.DataFrame, shift_factors: pl.DataFrame) -> Floats:
    """The table of shift factors as a matrix, by bus and constraint."""
    bus = matching_rows(shift_factors, buses, ["bus"])
    constraint = matching_rows(shift_factors, constraints, ["constraint", "contingency"])
    is_in_force = constraint != NONE
    matrix = np.zeros((len(buses), len(constraints)))
    matrix[bus[is_in_force], constraint[is_in_force]] = floats(shift_factors, "factor")[is_in_force]
    return matrix


def _with_single_buses(members: pl.DataFrame, traded_points: pl.DataFrame, buses: pl.DataFrame) -> pl.DataFrame:
    """The buses of each settlement point, with a row added for each bus that is traded as a point of its own."""
    unlisted = traded_points.join(members, on="settlement_point", how="anti")
    single_buses = unlisted.with_columns(bus="settlement_point").join(buses, on="bus", how="semi")
    return pl.concat([members, single_buses], how="diagonal").sort("settlement_point", "bus")


def _stand_in_for_deenergized(shift_factors: Floats, buses: pl.DataFrame, is_deenergized: Flags) -> Ints:
    """Give each de-energised bus the shift factors, and so the LMP, of its stand-in (Nodal Protocols 4.5.1(8)).

    The stand-in is its proxy bus; else the average of its station at its voltage; else that of its station; else the
    system lambda. The rules are applied from the last to the first, so that the first one that fits has the last word.
    Returns each bus's place in LMP_SOURCES.
    """
    sources = np.where(is_deenergized, _SYSTEM_LAMBDA, _MARKET)
    if not is_deenergized.any():
        return sources
    shift_factors[is_deenergized] = 0

    for source, key in ((_STATION, ["station"]), (_STATION_AND_VOLTAGE, ["station", "kv"])):
        group, first_rows = number_groups(buses, key)
        is_averaged = ~is_deenergized & flags(buses, pl.all_horizontal(pl.col(key).is_not_null()))
        counts = sum_by_group(group, is_averaged, len(first_rows))
        sums = np.zeros((len(first_rows), shift_factors.shape[1]))
        np.add.at(sums, group[is_averaged], shift_factors[is_averaged])
        fits = is_deenergized & (counts[group] > 0)
        shift_factors[fits] = sums[group[fits]] / counts[group[fits], None]
        sources[fits] = source

    proxy = matching_rows(buses.select(bus="proxy_bus"), buses, ["bus"])
    fits = is_deenergized & (proxy != NONE) & ~is_deenergized[proxy]
    shift_factors[fits] = shift_factors[proxy[fits]]
    sources[fits] = _PROXY_BUS
    return sources
