"""The ancillary needs, and the limits on what may meet them."""

import numpy as np
import polars as pl

from fastsettle.ercot.services import SERVICES
from fastsettle.markets.dam.frames import flags, floats, groups, ints, places
from fastsettle.markets.dam.inputs import Day
from fastsettle.markets.dam.trades import Traded, trade
from fastsettle.markets.services.program import add_links, add_needs
from fastsettle.solver.program import NONE, Ints, Program, pick, totals

_AUCTION = ("slot", "service")


def add_services(program: Program, day: Day) -> tuple[Traded, Ints]:
    """The offers' columns, and the row of each auction's need."""
    offers, plan = day["offers"], day["plan"]
    traded = trade(program, day, "offers", floats(offers, "price"), np.zeros(len(offers), np.bool_))
    auction = places(offers, plan, _AUCTION)
    needs = add_needs(
        program, floats(plan, "need_mw"), ints(plan, pl.col("service").cast(pl.Enum(SERVICES)).to_physical())
    )
    laar_limit_mw = floats(plan, "laar_limit_mw", np.inf)
    laar_limits = program.caps(laar_limit_mw, np.isfinite(laar_limit_mw))
    link = np.where(flags(offers, pl.col("link").is_null()), NONE, groups(offers, ["slot", "resource", "link"])[0])
    for rows in (
        needs[auction],
        np.where(flags(offers, "laar"), laar_limits[auction], NONE),
        add_links(program, link, floats(offers, "mw")),
        _limits(program, offers, day["product_limits"], "product"),
        _limits(program, offers, day["resource_limits"], "resource"),
    ):
        program.put(rows, traded.columns, traded.mw_each)
    return traded, needs


def _limits(program: Program, offers: pl.DataFrame, limits: pl.DataFrame, name: str) -> Ints:
    """The row that caps each offer, or NONE."""
    return pick(program.rows(-np.inf, floats(limits, "mw")), places(offers, limits, [*_AUCTION, name]))


def at_product_limit(day: Day, awards: pl.DataFrame) -> pl.Series:
    """The offers whose product was awarded all that it may be."""
    limits = day["product_limits"]
    limit = places(awards, limits, [*_AUCTION, "product"])
    awarded_mw = totals(limit + 1, floats(awards, "awarded_mw"), len(limits) + 1)
    return pl.Series((awarded_mw.round(3) >= np.append(np.inf, floats(limits, "mw")))[limit + 1])
