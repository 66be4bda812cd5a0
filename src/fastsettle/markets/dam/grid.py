"""Where energy meets: one balance for each hour and the flow limits, or given prices in their place."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastsettle.markets.dam.frames import floats, ints, places
from fastsettle.markets.dam.inputs import Day
from fastsettle.markets.dam.network import LMP_SOURCES, Network, networks
from fastsettle.markets.dam.schemas import POINT_COLUMNS
from fastsettle.solver.program import NONE, Flags, Floats, Ints, Program, pick
from fastsettle.solver.search import Outcome

GRID_WEIGHT = 1e3  # no line is overloaded, and no energy dumped, to meet an ancillary need
BALANCE_NUDGE, LIMIT_NUDGE = 1.0, 3.0

_PLACE = ("slot", "settlement_point")


class _Flows(NamedTuple):
    """One hour's rows for its constraints."""

    network: Network
    rows: Ints
    points: Ints  # which of the network's points each node is
    injections: Ints  # each node's column
    overloads: tuple[Ints, Ints]


class Grid:
    """A node is a settlement point in an hour."""

    def __init__(self, program: Program, day: Day, *, given_prices: bool) -> None:
        self._program, self._day, self._given = program, day, given_prices
        named = pl.concat(day[name].select("slot", "hour", settlement_point=column) for name, column in POINT_COLUMNS)
        self._nodes = named.drop_nulls().unique().sort(_PLACE)
        self._slots, count = ints(self._nodes, "slot"), len(self._nodes)
        self._dead, self._prices = np.zeros(count, np.bool_), np.zeros(count)
        self._sums, self._flows = np.full(count, NONE), dict[int, _Flows]()
        self._balance = self._surplus = np.full(day.slots, NONE)
        if given_prices:
            self._prices = floats(day["energy_prices"], "price")[places(self._nodes, day["energy_prices"], _PLACE)]
            return
        traded = np.unique(self._slots)
        self._balance, self._surplus = self._balance.copy(), self._surplus.copy()
        self._balance[traded] = program.rows(np.zeros(len(traded)), 0.0, nudge=BALANCE_NUDGE)
        self._surplus[traded] = program.slack(self._balance[traded], -1.0, GRID_WEIGHT)
        if len(day["buses"]):
            self._sums, injections = program.sums(count)
            for slot, network in networks(day, self._nodes.select("settlement_point").unique()).items():
                self._flows[slot] = self._limit_flows(network, self._slots == slot, injections)

    def nodes(self, frame: pl.DataFrame, column: str = "settlement_point") -> Ints:
        """Each row's node, or NONE where it names no settlement point."""
        return places(frame.select("slot", settlement_point=column), self._nodes, _PLACE)

    def is_dead(self, nodes: Ints) -> Flags:
        return np.append(self._dead, False)[nodes]

    def given_price(self, nodes: Ints) -> Floats:
        """What a MWh earns outside the program: nothing, unless prices are given."""
        return np.append(self._prices, 0.0)[nodes]

    def inject(self, nodes: Ints, columns: Ints, mw: ArrayLike) -> None:
        self._program.put(pick(self._balance[self._slots], nodes), columns, mw)
        self._program.put(pick(self._sums, nodes), columns, mw)

    def tables(self, outcome: Outcome) -> dict[str, pl.DataFrame]:
        """The day's prices, unrounded."""
        traded = self._day.hours.filter(self._balance[ints(self._day.hours, "slot")] != NONE)
        hours, slots = traded.select("hour"), ints(traded, "slot")
        lambdas = np.append(np.nan_to_num(outcome.prices), 0.0)[self._balance]
        system = hours.with_columns(system_lambda=lambdas[slots], surplus_mw=outcome.at(self._surplus[slots]))
        if self._given:
            points = self._day["energy_prices"].select("hour", "settlement_point", "price")
            return {"settlement_point_prices": points}
        if not self._flows or traded.is_empty():
            points = self._nodes.select("hour", "settlement_point").with_columns(price=lambdas[self._slots])
            return {"system_lambda": system, "settlement_point_prices": points}
        hourly = [self._priced(hours[at], self._flows[slot], lambdas[slot], outcome) for at, slot in enumerate(slots)]
        return {"system_lambda": system} | {name: pl.concat(hour[name] for hour in hourly) for name in hourly[0]}

    def _limit_flows(self, network: Network, nodes: Flags, injections: Ints) -> _Flows:
        program, limits = self._program, network.constraints
        points = places(self._nodes.filter(nodes), network.points, ["settlement_point"])
        self._dead[nodes] = network.dead_points[points]
        lower, upper = -floats(limits, "reverse_limit_mw", np.inf), floats(limits, "limit_mw")
        rows = program.rows(lower, upper, nudge=LIMIT_NUDGE, loose=True)
        shifts = network.point_shifts[points]
        node, constraint = np.nonzero(shifts)
        program.put(rows[constraint], injections[nodes][node], shifts[node, constraint])
        overloads = program.slack(rows, -1.0, GRID_WEIGHT), program.slack(rows, 1.0, GRID_WEIGHT)
        return _Flows(network, rows, points, injections[nodes], overloads)

    def _priced(self, hour: pl.DataFrame, flows: _Flows, lambda_: float, outcome: Outcome) -> dict[str, pl.DataFrame]:
        """LMP = lambda - sum(shift factor x shadow price)."""
        network, shadow = flows.network, 0.0 - outcome.prices[flows.rows]
        flow_mw = np.einsum("nc,n->c", network.point_shifts[flows.points], outcome.at(flows.injections))
        frames = {
            "settlement_point_prices": network.points.with_columns(
                price=lambda_ - np.einsum("pc,c->p", network.point_shifts, shadow)
            ),
            "lmps": self._day["buses"]
            .select("bus")
            .with_columns(
                lmp=lambda_ - np.einsum("bc,c->b", network.bus_shifts, shadow),
                source=LMP_SOURCES.categories.gather(network.lmp_sources).cast(LMP_SOURCES),
            ),
            "shadow_prices": network.constraints.select(
                "constraint", "contingency", "limit_mw", "reverse_limit_mw"
            ).with_columns(
                flow_mw=flow_mw.round(3) + 0.0,
                overload_mw=outcome.at(flows.overloads[0]) + outcome.at(flows.overloads[1]),
                shadow_price=shadow,
            ),
        }
        return {name: hour.join(frame, how="cross", maintain_order="right") for name, frame in frames.items()}
