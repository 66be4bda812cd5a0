"""Clears each hour's upward services together, at the least offer cost (PRR342)."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fastsettle.markets.ancillary.rules import AncillaryRules
from fastsettle.markets.services.awards import ServiceStack, conclude_solved
from fastsettle.markets.services.offers import ServiceOffers
from fastsettle.markets.services.program import add_links, add_needs, in_cents
from fastsettle.rules import Timeline
from fastsettle.solver.highs import in_solver_threads
from fastsettle.solver.limits import OUT_OF_TIME
from fastsettle.solver.program import NONE, Flags, Floats, Ints, Program, Role, largest, positions, totals
from fastsettle.solver.search import clear
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.ancillary.clearing import Cleared, Won
from fastsettle_kernels.ancillary.offers import NO_LIMIT, Offers
from fastsettle_kernels.ancillary.services import REG_DOWN
from fastsettle_kernels.types import EMPTY, I32, NO_CODE

SECONDS_PER_HOUR = 60.0  # of search for one hour's blocks


def clear_together(
    offered: ServiceOffers, stack: ServiceStack, won: Won, cleared: Cleared, timeline: Timeline[AncillaryRules]
) -> None:
    """Replace the stack's answer in the auctions that have a block or a link. In the others it is already the best."""
    auctions = offered.auctions
    is_simultaneous = timeline.each(lambda rules: rules.method == "simultaneous")
    hours = np.flatnonzero(is_simultaneous[auctions.first_auction[:-1]]).tolist()
    open_kw = stack.offers.kw.copy()
    solved, gaps = np.zeros(len(auctions), np.bool_), np.zeros(len(auctions))

    def clear_hour(hour: int) -> None:
        own = np.arange(auctions.first_auction[hour], auctions.first_auction[hour + 1])
        redone, gaps[own] = _Hour(offered, stack, own).clear(won.awarded_kw, open_kw, cleared)
        solved[redone] = True

    in_solver_threads([partial(clear_hour, hour) for hour in hours], offered.groups.threads)
    by_shadow = timeline.each(lambda rules: rules.price_rule == "shadow")
    conclude_solved(offered, stack, won, cleared, solved, by_shadow, open_kw)
    remedy = f"Their cost may be up to {gaps.max(initial=0):.4%} above the least."
    auctions.warn(solved & (gaps > 1e-6), f"{OUT_OF_TIME} of {SECONDS_PER_HOUR:.0f} seconds in", remedy)


class _Hour:
    """An hour's offers, in an order that depends only on their values."""

    def __init__(self, offered: ServiceOffers, stack: ServiceStack, auctions: Ints) -> None:
        starts, stops = (ends[auctions] for ends in offered.groups.spans)
        place = np.repeat(np.arange(len(auctions)), stops - starts)
        rows = starts[place] + positions(stops - starts)
        given = Offers._make(column[rows] if len(column) else np.full(len(rows), NO_CODE) for column in stack.offers)
        order = np.lexsort(
            [given.price_cents, given.kw, given.block, given.laar, given.link, given.qse, given.resource, place]
        )
        self.auctions, self.service, self.plan = auctions, offered.auctions.service[auctions], stack.plan
        self.rows, self.place, self.offers = rows[order], place[order], Offers._make(column[order] for column in given)
        pair = self.offers.resource.astype(np.int64) << 32 | self.offers.link
        self.link = np.where(self.offers.link == NO_CODE, NONE, np.unique(pair, return_inverse=True)[1])

    def clear(self, awarded_kw: I32, open_kw: I32, cleared: Cleared) -> tuple[Ints, float]:
        """Writes the awards and shadow prices of the auctions that it clears anew, and returns them and the gap."""
        offers, down = self.offers, self.service[self.place] == REG_DOWN
        tangled = (offers.block | (self._of_link(offers.kw > 0) > 1)) & ~down & (offers.kw > 0)
        redone = totals(self.place, tangled, len(self.auctions)) > 0
        if not redone.any():
            return self.auctions[:0], 0.0
        sold_kw = self._of_link(awarded_kw[self.rows] * down)
        kw = np.where(offers.block & (sold_kw > 0), 0, (offers.kw - sold_kw).clip(0)) * redone[self.place]

        program, needs, columns, mw_each = self._program(kw / KW_PER_MW, redone)
        outcome = clear(program.model(), 0.0, SECONDS_PER_HOUR)
        won_kw, own = np.rint(outcome.at(columns) * mw_each * KW_PER_MW), redone[self.place]
        awarded_kw[self.rows[own]], open_kw[self.rows[own]] = won_kw[own], self._open_kw(kw, won_kw)[own]
        cleared.price_cents[self.auctions[redone]] = np.nan_to_num(in_cents(outcome.prices[needs]), nan=EMPTY)[redone]
        return self.auctions[redone], outcome.gap

    def _program(self, mw: Floats, redone: Flags) -> tuple[Program, Ints, Ints, Floats]:
        program, offers, limit_kw = Program(), self.offers, self.plan.laar_limit_kw[self.auctions]
        mw_each = np.where(offers.block, mw, 1.0)
        role, upper = np.where(offers.block, Role.WHOLE, Role.OFFER), np.where(offers.block, mw > 0, mw)
        columns = program.columns(role, offers.price_cents / CENTS_PER_DOLLAR * mw_each, upper)
        needs = add_needs(program, self.plan.need_kw[self.auctions] * redone / KW_PER_MW, self.service)
        limits = program.caps(limit_kw / KW_PER_MW, limit_kw != NO_LIMIT)
        laar_rows = np.where(offers.laar, limits[self.place], NONE)
        for rows in (needs[self.place], laar_rows, add_links(program, self.link, mw)):
            program.put(rows, columns, mw_each)
        return program, needs, columns, mw_each

    def _open_kw(self, kw: Floats, won_kw: Floats) -> Floats:
        """Each offer's award, and what its link has left. Of a link's LaaR offers, only the cheapest counts that."""
        offers, linked = self.offers, self.link != NONE
        links = int(self.link.max(initial=NONE)) + 1
        most_kw = np.append(largest(self.link[linked], kw[linked], links), np.inf)[self.link]
        rank = np.where(
            offers.laar & ~offers.block & (kw > 0), -(offers.price_cents + np.linspace(0, 0.5, len(kw))), -np.inf
        )
        best = np.append(largest(self.link[linked], rank[linked], links), -np.inf)[self.link]
        spare_kw = np.where(offers.laar & ~offers.block & (rank < best), 0, most_kw - self._of_link(won_kw))
        open_kw = np.minimum(kw, won_kw + spare_kw)
        return np.where(offers.block & (open_kw < kw), 0, open_kw)

    def _of_link(self, values: ArrayLike) -> Floats:
        """The sum over each offer's link, and zero for an offer with none."""
        sums = totals(self.link + 1, values, 1)
        sums[0] = 0
        return sums.take(self.link + 1)
