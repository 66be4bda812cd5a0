"""The stage `clear` of the nodal market: each operating day is cleared apart, and the days are put together."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from fastsettle.errors import listing, warn
from fastsettle.markets.contract.stages import StageInput, Tables
from fastsettle.markets.dam.awards import NodalAwards, energy_awards
from fastsettle.markets.dam.checks import check_case
from fastsettle.markets.dam.clearing import clear_day
from fastsettle.markets.dam.frames import floats, places
from fastsettle.markets.dam.inputs import Frames, days_of, frames_of
from fastsettle.markets.dam.network import LMP_SOURCES
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.dam.schemas import OFFERS
from fastsettle.markets.services.awards import (
    PricingOptions,
    ServiceAwards,
    conclude_solved,
    need_kw,
    new_cleared,
    priced,
    stack_of,
)
from fastsettle.markets.services.offers import ServiceOffers, service_offers
from fastsettle.markets.services.program import in_cents
from fastsettle.markets.services.schemas import KEY, PLAN
from fastsettle.rules import in_force
from fastsettle.solver.highs import in_solver_threads
from fastsettle.solver.limits import OUT_OF_TIME
from fastsettle.tables.checks import check_empty
from fastsettle.tables.schema import CENTS_PER_DOLLAR, HOUR_TYPE, KW_PER_MW
from fastsettle.tables.values import shown
from fastsettle_kernels.ancillary.clearing import Won
from fastsettle_kernels.types import EMPTY

ColumnTypes = Mapping[str, pl.DataType | type[pl.DataType]]

_FLOWS = dict.fromkeys(("limit_mw", "reverse_limit_mw", "flow_mw", "overload_mw", "shadow_price"), pl.Float64)
# Each table of prices: the column that is rounded to the cent, and its columns after `hour`.
_PRICE_TABLES: Mapping[str, tuple[str, ColumnTypes]] = {
    "system_lambda": ("system_lambda", {"system_lambda": pl.Float64, "surplus_mw": pl.Float64}),
    "settlement_point_prices": ("price", {"settlement_point": pl.String, "price": pl.Float64}),
    "lmps": ("lmp", {"bus": pl.String, "lmp": pl.Float64, "source": LMP_SOURCES}),
    "shadow_prices": ("shadow_price", {"constraint": pl.String, "contingency": pl.String, **_FLOWS}),
}


def clear_days(given: StageInput[DamRules]) -> NodalAwards:
    offered, frames = prepare(given.tables, given.threads)
    has_given_prices = "energy_prices" in given.tables
    jobs = [partial(clear_day, day, in_force(given.rules, day.day), has_given_prices) for day in days_of(frames)]
    cleared = _put_together(in_solver_threads(jobs, given.threads))
    _warn_of_limits(cleared)
    prices = {name: _to_the_cent(cleared.get(name), *form) for name, form in _PRICE_TABLES.items()}
    return NodalAwards(
        services=_service_awards(offered, frames["plan"], cleared, given.rules),
        cleared=cleared,
        prices=prices,
        trades=energy_awards(cleared, prices["settlement_point_prices"]),
    )


def prepare(tables: Tables, threads: int) -> tuple[ServiceOffers, Frames]:
    """The ancillary offers as their own settlement takes them, and the tables to clear, with the plan's `need_mw`."""
    frames = frames_of(tables)
    check_case(tables, frames)
    offers, plan = (tables[schema.name] if schema.name in tables else check_empty(schema) for schema in (OFFERS, PLAN))
    offered = service_offers(offers, plan, tables, threads)
    need_mw = need_kw(offered.auctions.table["mw"], offered) / KW_PER_MW
    auction_of_row = places(frames["plan"], offered.auctions.frame, KEY)
    return offered, frames | {"plan": frames["plan"].with_columns(need_mw=need_mw[auction_of_row])}


def _put_together(days: list[Frames]) -> Frames:
    """Each table of all the days. The rows of an input table go back to their input order."""
    names = dict.fromkeys(name for day in days for name in day)
    tables = {name: pl.concat(day[name] for day in days if name in day) for name in names}
    return {name: table.sort("row") if "row" in table.columns else table for name, table in tables.items()}


def _to_the_cent(table: pl.DataFrame | None, price: str, columns: ColumnTypes) -> pl.DataFrame:
    if table is None:
        return pl.DataFrame(schema={"hour": HOUR_TYPE, **columns})
    return table.with_columns(pl.Series(price, in_cents(floats(table, price)) / CENTS_PER_DOLLAR))


def _service_awards(offered: ServiceOffers, plan: pl.DataFrame, cleared: Frames, rules: DamRules) -> ServiceAwards:
    """The solver's awards and shadow prices, as the payments of the ancillary services take them."""
    count = len(offered.auctions)
    every, none = np.ones(count, np.bool_), np.zeros(count, np.bool_)
    options = PricingOptions(
        blocks_set_price=none,
        laar_pro_rata=none,
        separate_laar_price=offered.auctions.timeline(rules).each(lambda dated: dated.rrs_pricing == "separate"),
        substitute_prices=none,
    )
    stack = stack_of(offered, options)
    awarded_kw = np.rint(floats(cleared["offers"], "awarded_mw") * KW_PER_MW).astype(np.int32)
    won = Won(awarded_kw=offered.groups.grouped(awarded_kw), status=np.empty(len(awarded_kw), np.uint8))
    shadow_cents = in_cents(floats(cleared["plan"], "price"))[places(offered.auctions.frame, plan, KEY)]
    prices = new_cleared(count)
    prices.price_cents[:] = np.nan_to_num(shadow_cents, nan=EMPTY)
    conclude_solved(offered, stack, won, prices, solved=every, by_shadow=every, open_kw=stack.offers.kw)
    return priced(offered, stack, won, prices)


def _warn_of_limits(cleared: Frames) -> None:
    late = cleared["days"].filter(pl.col("status") != "optimal").select("day", "gap").rows()
    if late:
        gaps = listing([f"{day}, within {gap:.4%} of the best" for day, gap in late])
        warn(f"{OUT_OF_TIME} on: {gaps}. Raise `time_limit_seconds` to go on.")
    for table, column, names, cause in (
        ("system_lambda", "surplus_mw", ["hour"], "Output that must run exceeds all bids"),
        ("shadow_prices", "overload_mw", ["hour", "constraint"], "Output that must run overloads constraints"),
    ):
        rows = cleared[table].filter(pl.col(column) > 0).select(*names, column).rows() if table in cleared else []
        if rows:
            faults = [" ".join(map(shown, key)) + f" by {mw:,.3f} MW" for *key, mw in rows]
            warn(f"{cause}: {listing(faults)}.")
