"""The stage `clear` of the nodal market: each operating day is cleared apart, and the days are put together."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from fastsettle.errors import listing, warn
from fastsettle.markets.contract.stages import StageInput, Tables
from fastsettle.markets.dam.awards import NodalAwards, energy_awards
from fastsettle.markets.dam.checks import check_case
from fastsettle.markets.dam.clearing import clear_day
from fastsettle.markets.dam.frames import floats, matching_rows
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


class _PriceTable(NamedTuple):
    price_column: str  # the one that is rounded to the cent
    columns: Mapping[str, type[pl.DataType] | pl.DataType]  # all that follow `hour`


_PRICE_TABLES = {
    "system_lambda": _PriceTable("system_lambda", {"system_lambda": pl.Float64, "surplus_mw": pl.Float64}),
    "settlement_point_prices": _PriceTable("price", {"settlement_point": pl.String, "price": pl.Float64}),
    "lmps": _PriceTable("lmp", {"bus": pl.String, "lmp": pl.Float64, "source": LMP_SOURCES}),
    "shadow_prices": _PriceTable(
        "shadow_price",
        {
            "constraint": pl.String,
            "contingency": pl.String,
            "limit_mw": pl.Float64,
            "reverse_limit_mw": pl.Float64,
            "flow_mw": pl.Float64,
            "overload_mw": pl.Float64,
            "shadow_price": pl.Float64,
        },
    ),
}


def clear_days(given: StageInput[DamRules]) -> NodalAwards:
    offered, frames = prepare(given.tables, given.threads)
    has_given_prices = "energy_prices" in given.tables
    jobs = [partial(clear_day, day, in_force(given.rules, day.date), has_given_prices) for day in days_of(frames)]
    cleared = _put_together(in_solver_threads(jobs, given.threads))
    _warn_of_time_limits(cleared["days"])
    _warn_of_excess(cleared.get("system_lambda"), ["hour"], "surplus_mw", "exceeds all bids")
    _warn_of_excess(cleared.get("shadow_prices"), ["hour", "constraint"], "overload_mw", "overloads constraints")
    prices = {name: _to_the_cent(cleared.get(name), layout) for name, layout in _PRICE_TABLES.items()}
    return NodalAwards(
        services=_service_awards(offered, frames["plan"], cleared, given.rules),
        cleared=cleared,
        prices=prices,
        trades=energy_awards(cleared, prices["settlement_point_prices"]),
    )


def prepare(tables: Tables, threads: int) -> tuple[ServiceOffers, Frames]:
    """Check the case, and work out the ancillary needs.

    Returns the ancillary offers as their own settlement takes them, and the tables to clear, whose plan has `need_mw`.
    """
    frames = frames_of(tables)
    check_case(tables, frames)
    offers = tables["offers"] if "offers" in tables else check_empty(OFFERS)
    plan = tables["plan"] if "plan" in tables else check_empty(PLAN)
    offered = service_offers(offers, plan, tables, threads)
    need_mw = need_kw(offered.auctions.table["mw"], offered) / KW_PER_MW
    auction_of_row = matching_rows(frames["plan"], offered.auctions.frame, KEY)
    frames["plan"] = frames["plan"].with_columns(need_mw=need_mw[auction_of_row])
    return offered, frames


def _put_together(days: list[Frames]) -> Frames:
    """Join the days' rows of each table. The rows of an input table go back to their input order."""
    names = dict.fromkeys(name for day in days for name in day)
    tables = {name: pl.concat(day[name] for day in days if name in day) for name in names}
    return {name: table.sort("row") if "row" in table.columns else table for name, table in tables.items()}


def _to_the_cent(table: pl.DataFrame | None, layout: _PriceTable) -> pl.DataFrame:
    """Round a table's prices. One that no day has, such as `lmps` without a network, gets its columns and no rows."""
    if table is None:
        return pl.DataFrame(schema={"hour": HOUR_TYPE, **layout.columns})
    price_cents = in_cents(floats(table, layout.price_column))
    return table.with_columns(pl.Series(layout.price_column, price_cents / CENTS_PER_DOLLAR))


def _service_awards(offered: ServiceOffers, plan: pl.DataFrame, cleared: Frames, rules: DamRules) -> ServiceAwards:
    """The solver's awards and shadow prices, as the payments of the ancillary services take them."""
    auction_count = len(offered.auctions)
    always = np.ones(auction_count, np.bool_)
    never = np.zeros(auction_count, np.bool_)
    options = PricingOptions(
        blocks_set_price=never,
        laar_pro_rata=never,
        separate_laar_price=offered.auctions.timeline(rules).each(lambda dated: dated.rrs_pricing == "separate"),
        substitute_prices=never,
    )
    stack = stack_of(offered, options)
    awarded_kw = np.rint(floats(cleared["offers"], "awarded_mw") * KW_PER_MW).astype(np.int32)
    won = Won(awarded_kw=offered.groups.grouped(awarded_kw), status=np.empty(len(awarded_kw), np.uint8))
    plan_row_of_auction = matching_rows(offered.auctions.frame, plan, KEY)
    shadow_cents = in_cents(floats(cleared["plan"], "price"))[plan_row_of_auction]
    prices = new_cleared(auction_count)
    prices.price_cents[:] = np.nan_to_num(shadow_cents, nan=EMPTY)
    conclude_solved(offered, stack, won, prices, solved=always, by_shadow=always, open_kw=stack.offers.kw)
    return priced(offered, stack, won, prices)


def _warn_of_time_limits(days: pl.DataFrame) -> None:
    unfinished = days.filter(pl.col("status") != "optimal").select("day", "gap").rows()
    if unfinished:
        gaps = listing([f"{day}, within {gap:.4%} of the best" for day, gap in unfinished])
        warn(f"{OUT_OF_TIME} on: {gaps}. Raise `time_limit_seconds` to go on.")


def _warn_of_excess(table: pl.DataFrame | None, key: list[str], excess_column: str, effect: str) -> None:
    """Warn of the rows in which output that must run has left a surplus or an overload."""
    if table is None:
        return
    faults = []
    for *names, excess_mw in table.filter(pl.col(excess_column) > 0).select(*key, excess_column).rows():
        place = " ".join(map(shown, names))
        faults.append(f"{place} by {excess_mw:,.3f} MW")
    if faults:
        warn(f"Output that must run {effect}: {listing(faults)}.")
