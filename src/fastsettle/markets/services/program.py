"""What every solver's program for ancillary services has: needs, links, and prices in cents."""

import numpy as np

from fastsettle.solver.program import NONE, Floats, Ints, Program, largest, pick
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.money import rounded_cents

# Two weights break ties among services. Only their order matters: each falls from the first service to clear to the
# last, and stays within a factor of two, so that one service never outweighs two others.
# Where a range of prices supports the awards, the service with the larger nudge gets the low end first.
FIRST_NUDGE, NUDGE_STEP = 1.9, 0.17
# Where capacity is too scarce for all services, the one with the larger weight on its shortfall gets it.
FIRST_SHORTFALL_WEIGHT, SHORTFALL_WEIGHT_STEP = 1.04, 0.01

SOLVER_DECIMALS = 4  # of a cent; beyond these, a dual is the solver's noise


def add_needs(program: Program, need_mw: Floats, service: Ints) -> Ints:
    """Add a row for each need, which is met exactly or falls short. A need of zero has no price.

    `service` counts in the order of clearing.
    """
    rows = program.rows(need_mw, need_mw, nudge=(need_mw > 0) * (FIRST_NUDGE - NUDGE_STEP * service))
    program.slack(rows, 1.0, FIRST_SHORTFALL_WEIGHT - SHORTFALL_WEIGHT_STEP * service)
    return rows


def add_links(program: Program, link: Ints, mw: Floats) -> Ints:
    """Hold the offers of each link together to the largest of them. Returns each offer's row, or NONE."""
    is_linked = link != NONE
    links = int(link.max(initial=NONE)) + 1
    has_several = np.bincount(link[is_linked], minlength=links) > 1
    return pick(program.caps(largest(link[is_linked], mw[is_linked], links), has_several), link)


def in_cents(prices: Floats) -> Floats:
    """Duals in dollars as whole cents. NaN stays."""
    cents: Floats = rounded_cents(np.round(prices * CENTS_PER_DOLLAR, SOLVER_DECIMALS)) + 0.0  # never -0.0
    return cents
