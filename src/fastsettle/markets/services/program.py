"""What every solver's program for ancillary services has: needs, links, and prices in cents."""

import numpy as np

from fastsettle.solver.arrays import NONE, Floats, Ints, look_up, max_by_group
from fastsettle.solver.program import Program
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.money import rounded_cents

# The protocols do not say how ties among services fall, so two weights of our own break them:
#
#                        reg_down   reg_up   rrs    ecrs   non_spin
#     nudge              1.90       1.73     1.56   1.39   1.22
#     shortfall weight   1.04       1.03     1.02   1.01   1.00
#
# Prices are read with each need smaller by a hair times its nudge. Of all the prices that support the awards, that
# picks those with the least sum(nudge * MCPC). Likewise, scarce capacity goes where it leaves the least
# sum(weight * MW short). Two things are asked of each series, and the numbers are otherwise arbitrary:
# - It falls in the order of clearing, so that the earlier service gets the lower price, or the scarce capacity.
# - Its first weight is under twice its last, so that one service never outweighs two others.
FIRST_NUDGE = 1.9
NUDGE_STEP = 0.17
FIRST_SHORTFALL_WEIGHT = 1.04
SHORTFALL_WEIGHT_STEP = 0.01

SOLVER_DECIMALS = 4  # of a cent; beyond these, a dual is the solver's noise


def add_needs(program: Program, need_mw: Floats, service: Ints) -> Ints:
    """Add for each auction: sum(MW awarded) + shortfall = need (Nodal Protocols 4.5.1(4)(d)).

    Returns the rows, to which the caller adds the awards. A row's shadow price is the MCPC (4.5.1(9)), and a need of
    zero has none. `service` is each service's place in the order of clearing.
    """
    nudge = np.where(need_mw > 0, FIRST_NUDGE - NUDGE_STEP * service, 0.0)
    rows = program.add_rows(lower=need_mw, upper=need_mw, nudge=nudge)
    program.add_slack(rows, sign=1.0, weight=FIRST_SHORTFALL_WEIGHT - SHORTFALL_WEIGHT_STEP * service)
    return rows


def add_links(program: Program, link: Ints, offered_mw: Floats) -> Ints:
    """Add for each link: sum(MW awarded to its offers) <= its largest offer (Nodal Protocols 4.5.1(4)(c)(iii)(A)).

    Returns each offer's row, to which the caller adds its award, or NONE if it is linked to no other offer.
    """
    is_linked = link != NONE
    link_count = int(link.max(initial=NONE)) + 1
    largest_mw = max_by_group(link[is_linked], offered_mw[is_linked], link_count)
    has_several_offers = np.bincount(link[is_linked], minlength=link_count) > 1
    return look_up(program.add_caps(largest_mw, where=has_several_offers), link)


def in_cents(prices: Floats) -> Floats:
    """Round shadow prices in dollars to whole cents. NaN stays NaN."""
    cents: Floats = rounded_cents(np.round(prices * CENTS_PER_DOLLAR, SOLVER_DECIMALS)) + 0.0  # never -0.0
    return cents
