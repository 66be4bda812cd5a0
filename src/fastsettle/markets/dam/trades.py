"""Offers and bids as columns: divisible, blocks in quantity, and blocks in time."""

from typing import NamedTuple

import numpy as np
import polars as pl

from fastsettle.markets.dam.frames import flags, floats, groups
from fastsettle.markets.dam.grid import Grid
from fastsettle.markets.dam.inputs import OWNERS, Day
from fastsettle.solver.program import Flags, Floats, Ints, Program, Role, totals
from fastsettle.solver.search import Outcome


class Traded(NamedTuple):
    """Each row's award is its column's value times `mw_each`: 1, or all of a block."""

    columns: Ints
    mw_each: Floats
    barred: Flags

    def awarded_mw(self, outcome: Outcome) -> Floats:
        return outcome.at(self.columns) * self.mw_each


def trade(program: Program, day: Day, name: str, cost: Floats, barred: Flags, rise: Floats | None = None) -> Traded:
    """One column for each row, or for all the rows of a time block, which so get the same MW or all their MW."""
    frame = day[name]
    lone = pl.when(pl.col("time_block").is_null()).then("row")
    group, first = groups(frame.with_columns(lone=lone), [*OWNERS[name], "time_block", "lone"])
    block, mw = flags(frame, "block"), floats(frame, "mw")
    mw_each, upper = np.where(block, mw, 1.0), np.full(len(first), np.inf)
    np.minimum.at(upper, group, np.where(barred, 0.0, np.where(block, 1.0, mw)))
    role = np.select([block, flags(frame, pl.col("time_block").is_not_null())], [Role.WHOLE, Role.HELD], Role.OFFER)
    slope = 0.0 if rise is None else rise[first] * (upper > 0)
    columns = program.columns(role[first], totals(group, cost * mw_each, len(first)), upper, rise=slope)
    return Traded(columns[group], mw_each, barred)


def trade_energy(program: Program, day: Day, grid: Grid, name: str, sign: float) -> Traded:
    """Offers put energy in (`sign` is 1), and bids take it out (-1)."""
    frame, nodes = day[name], grid.nodes(day[name])
    cost = sign * (floats(frame, "price") - grid.given_price(nodes))
    rise = sign * floats(frame, pl.col("end_price") - pl.col("price"), 0.0)
    traded = trade(program, day, name, cost, grid.is_dead(nodes), rise)
    grid.inject(nodes, traded.columns, sign * traded.mw_each)
    return traded


def trade_paths(program: Program, day: Day, grid: Grid) -> Traded:
    """A point-to-point obligation puts energy in at its source, and takes as much out at its sink."""
    frame = day["ptp_bids"]
    sources, sinks = grid.nodes(frame, "source"), grid.nodes(frame, "sink")
    cost = grid.given_price(sinks) - grid.given_price(sources) - floats(frame, "price")
    traded = trade(program, day, "ptp_bids", cost, grid.is_dead(sources) | grid.is_dead(sinks))
    grid.inject(sources, traded.columns, traded.mw_each)
    grid.inject(sinks, traded.columns, -traded.mw_each)
    return traded
