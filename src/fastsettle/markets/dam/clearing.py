"""One operating day as one program (Nodal Protocols 4.5.1)."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.errors import InputError
from fastsettle.markets.dam.frames import places
from fastsettle.markets.dam.grid import Grid
from fastsettle.markets.dam.inputs import Day, Frames
from fastsettle.markets.dam.resources import UNIT, Output, add_resources
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.dam.services import add_services, at_product_limit
from fastsettle.markets.dam.trades import Traded, trade_energy, trade_paths
from fastsettle.solver.program import NONE, Ints, Model, Program, pick
from fastsettle.solver.search import InfeasibleError, Outcome, clear


@dataclass(frozen=True)
class Built:
    model: Model
    grid: Grid
    needs: Ints
    output: Output
    trades: dict[str, Traded]


def build(day: Day, given_prices: bool) -> Built:
    program = Program()
    grid = Grid(program, day, given_prices=given_prices)
    offers, needs = add_services(program, day)
    output = add_resources(program, day, grid, offers)
    trades = {
        "offers": offers,
        "energy_offers": trade_energy(program, day, grid, "energy_offers", 1.0),
        "energy_bids": trade_energy(program, day, grid, "energy_bids", -1.0),
        "ptp_bids": trade_paths(program, day, grid),
    }
    return Built(program.model(), grid, needs, output, trades)


def clear_day(day: Day, rules: DamRules, given_prices: bool) -> Frames:
    """The day's input tables with their awards, and its own tables of prices, unrounded."""
    built = build(day, given_prices)
    try:
        outcome = clear(built.model, rules.max_gap, rules.time_limit_seconds)
    except InfeasibleError:
        raise InputError(
            f"resources: on {day.day}, no commitment keeps the minimum run and down times together with "
            "`commitment`, `initial_hours` and the hours that have no row."
        ) from None
    status = "optimal" if outcome.gap <= max(rules.max_gap, 1e-9) else "time-limit"
    summary = {"day": day.day, "status": status, "gap": outcome.gap, "value_less_cost": round(0.0 - outcome.cost, 2)}
    plan = day["plan"].select("row").with_columns(price=outcome.prices[built.needs])
    return _awards(day, built, outcome) | built.grid.tables(outcome) | {"plan": plan, "days": pl.DataFrame([summary])}


def _awards(day: Day, built: Built, outcome: Outcome) -> Frames:
    output = built.output
    awards = {
        name: day[name].with_columns(awarded_mw=traded.awarded_mw(outcome), dead=traded.barred)
        for name, traded in built.trades.items()
    }
    on = pick(output.on, places(day["offers"], day["resources"], UNIT))
    online = pl.Series(np.where(on == NONE, np.nan, outcome.at(on)), nan_to_null=True) > 0
    resources = day["resources"].with_columns(
        online=outcome.at(output.on) > 0,
        sells=output.sells,
        mw=output.offered_mw,
        first_price=pl.Series(output.first_price, nan_to_null=True),
        awarded_mw=output.awarded_mw(outcome),
        dead=output.dead,
    )
    offers = awards["offers"].with_columns(online=online, capped=at_product_limit(day, awards["offers"]))
    return awards | {"offers": offers, "resources": resources}
