"""Adds offers and bids to a day's program: divisible ones, blocks in quantity, and blocks in time."""

from typing import NamedTuple

import numpy as np
import polars as pl

from fastsettle.markets.dam.frames import flags, floats, number_groups
from fastsettle.markets.dam.grid import Grid
from fastsettle.markets.dam.inputs import TIME_BLOCK_OWNERS, Day
from fastsettle.solver.arrays import Flags, Floats, Ints, sum_by_group
from fastsettle.solver.program import Program, Role
from fastsettle.solver.search import Outcome

# The sign of what a row puts into the grid.
SELLS = 1.0
BUYS = -1.0


class TradeColumns(NamedTuple):
    """The columns of a table of offers or bids, by its rows. An award is its column's value times `mw_per_unit`."""

    columns: Ints
    mw_per_unit: Floats  # 1, or all the MW of a block
    is_deenergized: Flags

    def awarded_mw(self, outcome: Outcome) -> Floats:
        return outcome.values_of(self.columns) * self.mw_per_unit


def add_trades(
    program: Program, day: Day, table: str, *, cost: Floats, is_deenergized: Flags, rise: Floats | None = None
) -> TradeColumns:
    """Add for each offer or bid: 0 <= MW awarded <= MW offered (Nodal Protocols 4.5.1(4)(c)(iii)(C) and (D)).

    A block gets all its MW or none. The rows of a time block share one column, so they get the same MW in each hour,
    or as blocks all their MW or none. Nothing clears at a de-energised settlement point.

    `cost` is that of the first MW, and `rise` how much more the last MW costs.
    """
    trades = day[table]
    row_if_alone = pl.when(pl.col("time_block").is_null()).then("row")
    key = [*TIME_BLOCK_OWNERS[table], "time_block", "row_if_alone"]
    column_of_row, first_rows = number_groups(trades.with_columns(row_if_alone=row_if_alone), key)
    column_count = len(first_rows)

    is_block = flags(trades, "block")
    is_time_block = flags(trades, pl.col("time_block").is_not_null())
    role = np.select([is_block, is_time_block], [Role.BINARY, Role.PRICE_TAKER], Role.DIVISIBLE)
    offered_mw = floats(trades, "mw")
    mw_per_unit = np.where(is_block, offered_mw, 1.0)
    most_units = np.select([is_deenergized, is_block], [0.0, 1.0], offered_mw)
    upper = np.full(column_count, np.inf)
    np.minimum.at(upper, column_of_row, most_units)

    columns = program.add_columns(
        role[first_rows],
        cost=sum_by_group(column_of_row, cost * mw_per_unit, column_count),
        upper=upper,
        rise=0.0 if rise is None else np.where(upper > 0, rise[first_rows], 0.0),
    )
    return TradeColumns(columns=columns[column_of_row], mw_per_unit=mw_per_unit, is_deenergized=is_deenergized)


def add_energy_trades(program: Program, day: Day, grid: Grid, table: str, sign: float) -> TradeColumns:
    """Add energy-only offers or energy bids: injection = sign * MW awarded (Nodal Protocols 4.5.1(4)(a) and (b)).

    An offer, with the sign SELLS, adds its price to the day's cost. A bid, with BUYS, takes its price off.
    """
    trades = day[table]
    nodes = grid.nodes(trades)
    added = add_trades(
        program,
        day,
        table,
        cost=sign * (floats(trades, "price") - grid.given_price(nodes)),
        rise=sign * floats(trades, pl.col("end_price") - pl.col("price"), if_empty=0.0),
        is_deenergized=grid.is_deenergized(nodes),
    )
    grid.inject(nodes, added.columns, sign * added.mw_per_unit)
    return added


def add_ptp_bids(program: Program, day: Day, grid: Grid) -> TradeColumns:
    """Add PTP bids: injection at the source = withdrawal at the sink = MW awarded (Nodal Protocols 4.5.1(4)(a))."""
    bids = day["ptp_bids"]
    sources = grid.nodes(bids, "source")
    sinks = grid.nodes(bids, "sink")
    added = add_trades(
        program,
        day,
        "ptp_bids",
        cost=grid.given_price(sinks) - grid.given_price(sources) - floats(bids, "price"),
        is_deenergized=grid.is_deenergized(sources) | grid.is_deenergized(sinks),
    )
    grid.inject(sources, added.columns, added.mw_per_unit)
    grid.inject(sinks, added.columns, -added.mw_per_unit)
    return added
