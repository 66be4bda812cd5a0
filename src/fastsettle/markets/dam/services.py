"""Adds the ancillary offers to a day's program, with the needs that they meet and the limits on them."""

import numpy as np
import polars as pl

from fastsettle.ercot.services import SERVICES
from fastsettle.markets.dam.frames import flags, floats, ints, matching_rows, number_groups
from fastsettle.markets.dam.inputs import Day
from fastsettle.markets.dam.trades import TradeColumns, add_trades
from fastsettle.markets.services.program import add_links, add_needs
from fastsettle.solver.arrays import NONE, Ints, look_up, sum_by_group
from fastsettle.solver.program import Program

_AUCTION = ("slot", "service")


def add_services(program: Program, day: Day) -> tuple[TradeColumns, Ints]:
    """Add the ancillary offers, and these constraints on their awards (Nodal Protocols 4.5.1(4)):

        sum(MW) + shortfall = need                  for each service and hour: paragraph (d)
        sum(MW of LaaR) <= LaaR limit               for each service and hour that has one
        sum(MW) <= the largest of its offers        for each link: paragraph (c)(iii)(A)
        sum(MW) <= product limit                    for each row of `product_limits`
        sum(MW) <= what it is qualified for         for each row of `resource_limits`: paragraph (c)(iii)(B)

    Returns the offers' columns, and the need's row for each row of the plan.
    """
    offers = day["offers"]
    plan = day["plan"]
    added = add_trades(
        program, day, "offers", cost=floats(offers, "price"), is_deenergized=np.zeros(len(offers), np.bool_)
    )
    auction = matching_rows(offers, plan, _AUCTION)
    place_in_clearing = ints(plan, pl.col("service").cast(pl.Enum(SERVICES)).to_physical())
    need_rows = add_needs(program, floats(plan, "need_mw"), place_in_clearing)
    laar_rows = _add_laar_limits(program, offers, plan, auction)
    link_rows = add_links(program, _number_links(offers), floats(offers, "mw"))
    product_rows = _add_limits(program, offers, day["product_limits"], "product")
    resource_rows = _add_limits(program, offers, day["resource_limits"], "resource")
    for row_of_offer in (need_rows[auction], laar_rows, link_rows, product_rows, resource_rows):
        program.add_terms(row_of_offer, added.columns, added.mw_per_unit)
    return added, need_rows


def _add_laar_limits(program: Program, offers: pl.DataFrame, plan: pl.DataFrame, auction: Ints) -> Ints:
    """Add for each auction that has one: sum(MW awarded to LaaR) <= LaaR limit. Returns each offer's row, or NONE."""
    limit_mw = floats(plan, "laar_limit_mw", if_empty=np.inf)
    rows = program.add_caps(limit_mw, where=np.isfinite(limit_mw))
    return np.where(flags(offers, "laar"), rows[auction], NONE)


def _add_limits(program: Program, offers: pl.DataFrame, limits: pl.DataFrame, column: str) -> Ints:
    """Add for each limit: sum(MW awarded to its product or resource) <= its MW. Returns each offer's row, or NONE."""
    rows = program.add_rows(lower=-np.inf, upper=floats(limits, "mw"))
    return look_up(rows, matching_rows(offers, limits, [*_AUCTION, column]))


def _number_links(offers: pl.DataFrame) -> Ints:
    """A number for each offer that is the same for one hour, resource and link, or NONE if it has no link."""
    link, _ = number_groups(offers, ["slot", "resource", "link"])
    return np.where(flags(offers, pl.col("link").is_null()), NONE, link)


def at_product_limit(day: Day, awards: pl.DataFrame) -> pl.Series:
    """Whether each offer's product was awarded all that its limit allows."""
    limits = day["product_limits"]
    limit = matching_rows(awards, limits, [*_AUCTION, "product"])
    has_limit = limit != NONE
    awarded_mw = sum_by_group(limit[has_limit], floats(awards, "awarded_mw")[has_limit], len(limits))
    is_reached = awarded_mw.round(3) >= floats(limits, "mw")
    return pl.Series(look_up(is_reached, limit, default=False))
