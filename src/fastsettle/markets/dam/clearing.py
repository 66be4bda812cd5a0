"""Clears one operating day as one mixed-integer program (Nodal Protocols 4.5.1)."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.errors import InputError
from fastsettle.markets.dam.frames import matching_rows
from fastsettle.markets.dam.grid import Grid
from fastsettle.markets.dam.inputs import Day, Frames
from fastsettle.markets.dam.resources import RESOURCE_HOUR, ResourceColumns, add_resources
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.dam.services import add_services, at_product_limit
from fastsettle.markets.dam.trades import BUYS, SELLS, TradeColumns, add_energy_trades, add_ptp_bids
from fastsettle.solver.arrays import Ints, look_up
from fastsettle.solver.program import Model, Program
from fastsettle.solver.search import InfeasibleError, Outcome, clear

GAP_TOLERANCE = 1e-9  # a gap this small is the solver's noise, even where `max_gap` is 0


@dataclass(frozen=True, kw_only=True)
class DayModel:
    """A day's program, and where in it each part of the market lies."""

    model: Model
    grid: Grid
    need_rows: Ints  # by row of the plan
    resources: ResourceColumns
    trades: dict[str, TradeColumns]  # by table


def build_day(day: Day, has_given_prices: bool) -> DayModel:
    """Minimise offer-based costs - bid-based revenues over the day (Nodal Protocols 4.5.1(4)).

    Each step says which constraints it adds. Their order is that of the columns and rows, which decides ties.
    """
    program = Program()
    grid = Grid(program, day, has_given_prices=has_given_prices)
    offers, need_rows = add_services(program, day)
    resources = add_resources(program, day, grid, offers)
    trades = {
        "offers": offers,
        "energy_offers": add_energy_trades(program, day, grid, "energy_offers", SELLS),
        "energy_bids": add_energy_trades(program, day, grid, "energy_bids", BUYS),
        "ptp_bids": add_ptp_bids(program, day, grid),
    }
    return DayModel(model=program.model(), grid=grid, need_rows=need_rows, resources=resources, trades=trades)


def clear_day(day: Day, rules: DamRules, has_given_prices: bool) -> Frames:
    """The day's input tables with their awards, its tables of prices, unrounded, and its row of `days`."""
    built = build_day(day, has_given_prices)
    try:
        outcome = clear(built.model, rules.max_gap, rules.time_limit_seconds)
    except InfeasibleError:
        raise InputError(
            f"resources: on {day.date}, no commitment keeps the minimum run and down times together with "
            "`commitment`, `initial_hours` and the hours that have no row."
        ) from None
    summary = {
        "day": day.date,
        "status": "optimal" if outcome.gap <= max(rules.max_gap, GAP_TOLERANCE) else "time-limit",
        "gap": outcome.gap,
        "value_less_cost": round(0.0 - outcome.cost, 2),  # never -0.0
    }
    return {
        **_with_awards(day, built, outcome),
        **built.grid.price_tables(outcome),
        "plan": day["plan"].select("row").with_columns(price=outcome.prices[built.need_rows]),
        "days": pl.DataFrame([summary]),
    }


def _with_awards(day: Day, built: DayModel, outcome: Outcome) -> Frames:
    """The tables of offers, bids and resources, with each row's award and the facts that its status rests on."""
    tables = {
        name: day[name].with_columns(awarded_mw=trades.awarded_mw(outcome), deenergized=trades.is_deenergized)
        for name, trades in built.trades.items()
    }
    resources = built.resources
    on = outcome.values_of(resources.on)
    tables["resources"] = day["resources"].with_columns(
        online=on > 0,
        offers_energy=resources.offers_energy,
        mw=resources.offered_mw,
        first_price=pl.Series(resources.first_price, nan_to_null=True),
        awarded_mw=resources.awarded_mw(outcome),
        deenergized=resources.is_deenergized,
    )
    on_of_offer = look_up(on, matching_rows(day["offers"], day["resources"], RESOURCE_HOUR), default=np.nan)
    tables["offers"] = tables["offers"].with_columns(
        online=pl.Series(on_of_offer, nan_to_null=True) > 0,  # empty if `resources` does not list the resource
        at_product_limit=at_product_limit(day, tables["offers"]),
    )
    return tables
