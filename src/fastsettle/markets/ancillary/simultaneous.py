"""Clears each hour's upward services together, at the least offer cost (PRR342).

The stack has cleared every auction first. Its answer stands for Reg-Down, and for any auction with no block and no
link, where it is already the best. The solver clears the other auctions again.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsettle.markets.ancillary.rules import AncillaryRules
from fastsettle.markets.services.awards import ServiceStack, conclude_solved
from fastsettle.markets.services.offers import ServiceOffers
from fastsettle.markets.services.program import add_links, add_needs, in_cents
from fastsettle.rules import Timeline
from fastsettle.solver.arrays import NONE, Flags, Floats, Ints, look_up, max_by_group, positions_in_groups, sum_by_group
from fastsettle.solver.highs import in_solver_threads
from fastsettle.solver.limits import OUT_OF_TIME
from fastsettle.solver.program import Model, Program, Role
from fastsettle.solver.search import clear
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.ancillary.clearing import Cleared, Won
from fastsettle_kernels.ancillary.offers import NO_LIMIT, Offers
from fastsettle_kernels.ancillary.services import REG_DOWN
from fastsettle_kernels.types import EMPTY, I32, NO_CODE

SEARCH_SECONDS = 60.0  # for one hour's blocks
NEGLIGIBLE_GAP = 1e-6  # a search that ends this near to the least cost gets no warning


def clear_together(
    offered: ServiceOffers, stack: ServiceStack, won: Won, cleared: Cleared, timeline: Timeline[AncillaryRules]
) -> None:
    """Replace the stack's answer, in `won` and `cleared`, for the auctions that have a block or a link."""
    auctions = offered.auctions
    is_simultaneous = timeline.each(lambda rules: rules.method == "simultaneous")
    hours = np.flatnonzero(is_simultaneous[auctions.first_auction[:-1]]).tolist()
    open_kw = stack.offers.kw.copy()
    is_solved = np.zeros(len(auctions), np.bool_)
    gaps = np.zeros(len(auctions))

    def clear_hour(hour: int) -> None:
        of_hour = np.arange(auctions.first_auction[hour], auctions.first_auction[hour + 1])
        solved, gap = _HourOffers(offered, stack, of_hour).clear(won.awarded_kw, open_kw, cleared)
        is_solved[solved] = True
        gaps[of_hour] = gap

    in_solver_threads([partial(clear_hour, hour) for hour in hours], offered.groups.threads)
    by_shadow = timeline.each(lambda rules: rules.price_rule == "shadow")
    conclude_solved(offered, stack, won, cleared, is_solved, by_shadow, open_kw)
    remedy = f"Their cost may be up to {gaps.max(initial=0):.4%} above the least."
    auctions.warn(is_solved & (gaps > NEGLIGIBLE_GAP), f"{OUT_OF_TIME} of {SEARCH_SECONDS:.0f} seconds in", remedy)


class _HourModel(NamedTuple):
    model: Model
    need_rows: Ints  # by auction
    columns: Ints  # by offer
    mw_per_unit: Floats  # by offer: 1, or all the MW of a block


class _HourOffers:
    """An hour's offers, in an order that depends only on their values."""

    def __init__(self, offered: ServiceOffers, stack: ServiceStack, auctions: Ints) -> None:
        self.auctions = auctions
        self.service = offered.auctions.service[auctions]
        self.plan = stack.plan

        all_starts, all_stops = offered.groups.spans
        starts = all_starts[auctions]
        offer_counts = all_stops[auctions] - starts
        auction = np.repeat(np.arange(len(auctions)), offer_counts)
        rows = starts[auction] + positions_in_groups(offer_counts)
        offers = _take(stack.offers, rows)
        order = np.lexsort(  # by the last key first
            [
                offers.price_cents,
                offers.kw,
                offers.block,
                offers.laar,
                offers.link,
                offers.qse,
                offers.resource,
                auction,
            ]
        )
        # By offer:
        self.offers = _take(offers, order)
        self.rows = rows[order]  # its place in the stack
        self.auction = auction[order]  # its auction's place in the hour
        self.link = _number_links(self.offers)

    def clear(self, awarded_kw: I32, open_kw: I32, cleared: Cleared) -> tuple[Ints, float]:
        """Write the awards and shadow prices of the auctions that need the solver. Returns those, and the gap."""
        offers = self.offers
        is_reg_down = self.service[self.auction] == REG_DOWN
        has_mw = offers.kw > 0
        shares_its_link = self._sum_over_link(has_mw) > 1
        needs_solver = (offers.block | shares_its_link) & has_mw & ~is_reg_down
        is_solved = sum_by_group(self.auction, needs_solver, len(self.auctions)) > 0
        solved = self.auctions[is_solved]
        if not len(solved):
            return solved, 0.0

        # What a link has sold as Reg-Down is gone from its other offers, and a block that has lost any MW is out.
        in_solved = is_solved[self.auction]
        reg_down_kw = self._sum_over_link(np.where(is_reg_down, awarded_kw[self.rows], 0))
        is_broken_block = offers.block & (reg_down_kw > 0)
        available_kw = np.where(in_solved & ~is_broken_block, (offers.kw - reg_down_kw).clip(0), 0.0)

        built = self._build(available_kw / KW_PER_MW, is_solved)
        outcome = clear(built.model, max_gap=0.0, seconds=SEARCH_SECONDS)
        won_kw = np.rint(outcome.values_of(built.columns) * built.mw_per_unit * KW_PER_MW)
        shadow_cents = np.nan_to_num(in_cents(outcome.prices[built.need_rows]), nan=EMPTY)
        awarded_kw[self.rows[in_solved]] = won_kw[in_solved]
        open_kw[self.rows[in_solved]] = self._open_kw(available_kw, won_kw)[in_solved]
        cleared.price_cents[solved] = shadow_cents[is_solved]
        return solved, outcome.gap

    def _build(self, available_mw: Floats, is_solved: Flags) -> _HourModel:
        """Minimise sum(offer price * MW awarded) over the hour (PRR342), subject to:

        0 <= MW awarded <= MW available, and all or nothing for a block    for each offer
        sum(MW awarded) + shortfall = need                                 for each auction that is solved
        sum(MW awarded to LaaR) <= LaaR limit                              for each auction that has one
        sum(MW awarded) <= the largest of its offers                       for each link
        """
        program = Program()
        offers = self.offers
        mw_per_unit = np.where(offers.block, available_mw, 1.0)
        columns = program.add_columns(
            np.where(offers.block, Role.BINARY, Role.DIVISIBLE),
            cost=offers.price_cents / CENTS_PER_DOLLAR * mw_per_unit,
            upper=np.where(offers.block, available_mw > 0, available_mw),
        )
        need_kw = np.where(is_solved, self.plan.need_kw[self.auctions], 0)
        need_rows = add_needs(program, need_kw / KW_PER_MW, self.service)
        laar_limit_kw = self.plan.laar_limit_kw[self.auctions]
        laar_limit_rows = program.add_caps(laar_limit_kw / KW_PER_MW, where=laar_limit_kw != NO_LIMIT)
        link_rows = add_links(program, self.link, available_mw)

        program.add_terms(need_rows[self.auction], columns, mw_per_unit)
        program.add_terms(np.where(offers.laar, laar_limit_rows[self.auction], NONE), columns, mw_per_unit)
        program.add_terms(link_rows, columns, mw_per_unit)
        return _HourModel(model=program.model(), need_rows=need_rows, columns=columns, mw_per_unit=mw_per_unit)

    def _open_kw(self, available_kw: Floats, won_kw: Floats) -> Floats:
        """What each offer could have sold: its award, and what its link has left unsold.

        Of a link's divisible LaaR offers, only the cheapest counts the unsold MW.
        """
        offers = self.offers
        unsold_kw = self._max_over_link(available_kw, default=np.inf) - self._sum_over_link(won_kw)

        is_divisible_laar = offers.laar & ~offers.block
        tie_breaker_cents = np.linspace(0, 0.5, len(available_kw))  # of equal prices, the first offer is the cheapest
        ranked_cents = offers.price_cents + tie_breaker_cents
        cheapness = np.where(is_divisible_laar & (available_kw > 0), -ranked_cents, -np.inf)
        has_cheaper_laar = is_divisible_laar & (cheapness < self._max_over_link(cheapness, default=-np.inf))

        open_kw = np.minimum(available_kw, won_kw + np.where(has_cheaper_laar, 0, unsold_kw))
        return np.where(offers.block & (open_kw < available_kw), 0, open_kw)

    def _sum_over_link(self, values: ArrayLike) -> Floats:
        """For each offer, the sum over its link, or zero if it has none."""
        is_linked = self.link != NONE
        sums = sum_by_group(self.link[is_linked], np.asarray(values)[is_linked], len(self.link))
        return look_up(sums, self.link, default=0.0)

    def _max_over_link(self, values: Floats, default: float) -> Floats:
        """For each offer, the largest value of its link, or `default` if it has none."""
        is_linked = self.link != NONE
        return look_up(max_by_group(self.link[is_linked], values[is_linked], len(self.link)), self.link, default)


def _take(offers: Offers, rows: Ints) -> Offers:
    """Some of the offers. A column that the case lacks is filled with NO_CODE."""
    columns = {
        name: column[rows] if len(column) else np.full(len(rows), NO_CODE) for name, column in offers._asdict().items()
    }
    return Offers(**columns)


def _number_links(offers: Offers) -> Ints:
    """A number for each offer that is the same for one resource and link, or NONE if it has no link."""
    resource_and_link = offers.resource.astype(np.int64) << 32 | offers.link
    _, numbers = np.unique(resource_and_link, return_inverse=True)
    return np.where(offers.link == NO_CODE, NONE, numbers)
