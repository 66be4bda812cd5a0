"""Adds to a day's program the balance of energy and the limits on flows, and reads the energy prices off them."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastsettle.markets.dam.frames import floats, ints, matching_rows
from fastsettle.markets.dam.inputs import Day, Frames
from fastsettle.markets.dam.network import LMP_SOURCES, Network, networks_by_slot
from fastsettle.markets.dam.schemas import POINT_COLUMNS
from fastsettle.solver.arrays import NONE, Flags, Floats, Ints, look_up
from fastsettle.solver.program import Program
from fastsettle.solver.search import Outcome

# An ancillary shortfall weighs about 1, so no line is overloaded, and no energy dumped, to meet an ancillary need.
GRID_SLACK_WEIGHT = 1e3
# Where a range of prices supports the awards, the row with the larger nudge gets the low end first. The ancillary
# needs lie between these two.
BALANCE_NUDGE = 1.0
FLOW_LIMIT_NUDGE = 3.0

_NODE = ("slot", "settlement_point")


@dataclass(frozen=True, kw_only=True)
class _FlowLimits:
    """The rows and columns of one hour's transmission constraints."""

    network: Network
    # By node of the hour:
    points: Ints  # its place among the network's settlement points
    injections: Ints
    # By constraint:
    rows: Ints
    forward_overloads: Ints
    reverse_overloads: Ints


class Grid:
    """Where a day's offers and bids put energy in and take it out. A node is a settlement point in an hour.

    With given prices there is no balance and no flow limit: a node buys and sells any amount at its price.
    """

    def __init__(self, program: Program, day: Day, *, has_given_prices: bool) -> None:
        self._program = program
        self._day = day
        self._has_given_prices = has_given_prices
        named = pl.concat(day[name].select("slot", "hour", settlement_point=column) for name, column in POINT_COLUMNS)
        self._nodes = named.drop_nulls().unique().sort(_NODE)
        # By node:
        self._slots = ints(self._nodes, "slot")
        self._is_deenergized = np.zeros(len(self._nodes), np.bool_)
        self._given_prices = np.zeros(len(self._nodes))
        self._injection_rows = np.full(len(self._nodes), NONE)
        # By slot:
        self._balance_rows = np.full(day.slot_count, NONE)
        self._surplus_columns = np.full(day.slot_count, NONE)
        self._flow_limits: dict[int, _FlowLimits] = {}

        if has_given_prices:
            prices = day["energy_prices"]
            self._given_prices = floats(prices, "price")[matching_rows(self._nodes, prices, _NODE)]
        else:
            self._add_balances()
            if len(day["buses"]):
                self._add_networks()

    def nodes(self, frame: pl.DataFrame, column: str = "settlement_point") -> Ints:
        """Each row's node, or NONE where it names no settlement point."""
        return matching_rows(frame.select("slot", settlement_point=column), self._nodes, _NODE)

    def is_deenergized(self, nodes: Ints) -> Flags:
        return look_up(self._is_deenergized, nodes, default=False)

    def given_price(self, nodes: Ints) -> Floats:
        """What a MWh earns outside the program: nothing, unless prices are given."""
        return look_up(self._given_prices, nodes, default=0.0)

    def inject(self, nodes: Ints, columns: Ints, mw_per_unit: ArrayLike) -> None:
        """Add mw_per_unit * column to its node's injection, and to its hour's balance."""
        self._program.add_terms(look_up(self._balance_rows[self._slots], nodes), columns, mw_per_unit)
        self._program.add_terms(look_up(self._injection_rows, nodes), columns, mw_per_unit)

    def price_tables(self, outcome: Outcome) -> Frames:
        """The day's tables of energy prices, unrounded."""
        if self._has_given_prices:
            return {"settlement_point_prices": self._day["energy_prices"].select("hour", "settlement_point", "price")}

        traded_hours = self._day.hours.filter(self._balance_rows[ints(self._day.hours, "slot")] != NONE)
        hours = traded_hours.select("hour")
        slots = ints(traded_hours, "slot")
        lambda_by_slot = look_up(np.nan_to_num(outcome.prices), self._balance_rows, default=0.0)
        system_lambda = hours.with_columns(
            system_lambda=lambda_by_slot[slots], surplus_mw=outcome.values_of(self._surplus_columns[slots])
        )
        if not self._flow_limits or hours.is_empty():  # energy has one price everywhere
            prices = self._nodes.select("hour", "settlement_point").with_columns(price=lambda_by_slot[self._slots])
            return {"system_lambda": system_lambda, "settlement_point_prices": prices}

        hourly = [
            self._network_prices(hours[row], self._flow_limits[slot], lambda_by_slot[slot], outcome)
            for row, slot in enumerate(slots)
        ]
        whole_day = {name: pl.concat(tables[name] for tables in hourly) for name in hourly[0]}
        return {"system_lambda": system_lambda} | whole_day

    def _add_balances(self) -> None:
        """Add for each hour: sum(injections) - surplus = 0 (Nodal Protocols 4.5.1(4)(c)(i)(C)).

        The row's shadow price is the system lambda. A surplus is output that must run and finds no buyer.
        """
        slots = np.unique(self._slots)
        rows = self._program.add_rows(lower=np.zeros(len(slots)), upper=0.0, nudge=BALANCE_NUDGE)
        self._balance_rows[slots] = rows
        self._surplus_columns[slots] = self._program.add_slack(rows, sign=-1.0, weight=GRID_SLACK_WEIGHT)

    def _add_networks(self) -> None:
        """Add for each node: injection = MW sold there - MW bought there. Then add each hour's flow limits."""
        self._injection_rows, injections = self._program.add_sums(len(self._nodes))
        traded_points = self._nodes.select("settlement_point").unique()
        for slot, network in networks_by_slot(self._day, traded_points).items():
            in_slot = self._slots == slot
            points = matching_rows(self._nodes.filter(in_slot), network.points, ["settlement_point"])
            self._is_deenergized[in_slot] = network.is_point_deenergized[points]
            self._flow_limits[slot] = _add_flow_limits(self._program, network, points, injections[in_slot])

    def _network_prices(
        self, hour: pl.DataFrame, limits: _FlowLimits, system_lambda: float, outcome: Outcome
    ) -> Frames:
        """One hour's prices, where LMP = system lambda - sum(shift factor * shadow price)."""
        network = limits.network
        shadow_price = 0.0 - outcome.prices[limits.rows]  # never -0.0
        point_prices = system_lambda - np.einsum("pc,c->p", network.point_shift_factors, shadow_price)
        lmps = system_lambda - np.einsum("bc,c->b", network.bus_shift_factors, shadow_price)
        lmp_sources = LMP_SOURCES.categories.gather(network.lmp_sources).cast(LMP_SOURCES)
        injected_mw = outcome.values_of(limits.injections)
        flow_mw = np.einsum("nc,n->c", network.point_shift_factors[limits.points], injected_mw)
        overload_mw = outcome.values_of(limits.forward_overloads) + outcome.values_of(limits.reverse_overloads)
        constraints = network.constraints.select("constraint", "contingency", "limit_mw", "reverse_limit_mw")
        tables = {
            "settlement_point_prices": network.points.with_columns(price=point_prices),
            "lmps": self._day["buses"].select("bus").with_columns(lmp=lmps, source=lmp_sources),
            "shadow_prices": constraints.with_columns(
                flow_mw=flow_mw.round(3) + 0.0, overload_mw=overload_mw, shadow_price=shadow_price
            ),
        }
        return {name: hour.join(table, how="cross", maintain_order="right") for name, table in tables.items()}


def _add_flow_limits(program: Program, network: Network, points: Ints, injections: Ints) -> _FlowLimits:
    """Add for each constraint: -reverse limit <= sum(shift factor * injection) <= limit.

    These are the transmission constraints of Nodal Protocols 4.5.1(4)(c)(i). Only output that must run may overload
    one, either way.
    """
    rows = program.add_rows(
        lower=-floats(network.constraints, "reverse_limit_mw", if_empty=np.inf),
        upper=floats(network.constraints, "limit_mw"),
        nudge=FLOW_LIMIT_NUDGE,
        is_loose=True,
    )
    shift_factors = network.point_shift_factors[points]
    node, constraint = np.nonzero(shift_factors)
    program.add_terms(rows[constraint], injections[node], shift_factors[node, constraint])
    forward_overloads = program.add_slack(rows, sign=-1.0, weight=GRID_SLACK_WEIGHT)
    reverse_overloads = program.add_slack(rows, sign=1.0, weight=GRID_SLACK_WEIGHT)
    return _FlowLimits(
        network=network,
        points=points,
        injections=injections,
        rows=rows,
        forward_overloads=forward_overloads,
        reverse_overloads=reverse_overloads,
    )
