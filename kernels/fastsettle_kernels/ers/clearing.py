"""Clears ERS offers under a period's expenditure limit (ERS Procurement Methodology)."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.hashing import mixed
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.money import MILLI
from fastsettle_kernels.ordering import item_at, packed, put, sort_keys
from fastsettle_kernels.supply import extent, higher_if, kw_up_to, middle_price, price_found, rows_between
from fastsettle_kernels.types import EMPTY, I32, I64, U8, U64, Flags

STATUSES = ("awarded", "prorated", "self-provided", "under-min-offer", "over-cap", "over-limit", "under-min-mw")
AWARDED, PRORATED, SELF_PROVIDED, UNDER_MIN_OFFER, OVER_CAP, OVER_LIMIT, UNDER_MIN_MW = range(len(STATUSES))


class ErsOffers(NamedTuple):
    """The offers of ERS, with an entry for each."""

    price_cents: I32
    kw: I32
    self_provided: Flags
    prorate: Flags
    min_kw: I32  # may be absent
    tie_rank: I32  # may be absent
    resource: I32
    account: I32  # its service type and QSE, in name order


class Terms(NamedTuple):
    """What one period clears under."""

    limit_cents: int
    hours: int
    cap_cents: int
    min_offer_kw: int
    tie_seed: np.uint64  # from the seed and the period's name


class PeriodTerms(NamedTuple):
    """The `Terms` of all periods, with an entry for each."""

    limit_cents: I64
    hours: I64
    cap_cents: I64
    min_offer_kw: I64
    tie_seed: U64


class Outcomes(NamedTuple):
    """Each offer's award and status."""

    awarded_kw: I32
    status: U8


class Workspace(NamedTuple):
    """Scratch for clearing. Each array is as long as the largest period."""

    rows: I32
    keys: I64


class Procured(NamedTuple):
    """What each period bought, and its clearing price or EMPTY."""

    price_cents: I64
    competitive_kw: I64
    self_provided_kw: I64


@helper
def clear_period(
    offers: ErsOffers, terms: Terms, resource_bits: U64, outcomes: Outcomes, scratch: Workspace
) -> tuple[int, int, int]:
    """Accept offers from the cheapest up, while price * hours * all MW taken stays within the limit.

    Returns the clearing price or EMPTY, the competitive kW and the self-provided kW.
    The result is that of a walk up the sorted stack. Only the offers above the last price that fits whole are sorted.
    """
    price_cents = offers.price_cents
    awarded_kw = outcomes.awarded_kw
    self_provided_kw = _screen(offers, terms, outcomes)  # leaves the competitive stack in awarded_kw
    level_cents, taken_kw = _last_full_price(price_cents, awarded_kw, terms, self_provided_kw)
    count = _sort_marginal_offers(offers, terms, resource_bits, awarded_kw, level_cents, taken_kw, scratch)
    clearing_cents = _take_up_to(offers, level_cents, outcomes)
    for place in range(count):
        row = item_at(scratch.keys, place)
        room_kw = room_at(terms, price_cents[row], taken_kw)
        if room_kw <= 0:
            break
        awarded_kw[row], outcomes.status[row] = _award(offers, row, terms, room_kw)
        if awarded_kw[row] > 0:
            clearing_cents = int(price_cents[row])
            taken_kw += int(awarded_kw[row])
    return clearing_cents, taken_kw - self_provided_kw, self_provided_kw


@inlined
def affordable_kw(limit_cents: int, price_cents: int, hours: int) -> int:
    """What a limit buys at a price: limit / (price * hours), rounded down to the kW."""
    return int(limit_cents) * MILLI // (int(price_cents) * int(hours))


@inlined
def dearest_affordable_cents(terms: Terms, taken_kw: int) -> int:
    """The highest price, up to the cap, at which the limit buys even one more kW."""
    if terms.hours == 0:
        return int(terms.cap_cents)
    return min(int(terms.cap_cents), int(terms.limit_cents) * MILLI // ((taken_kw + 1) * int(terms.hours)))


@inlined
def least_offer_kw(min_offer_kw: int) -> np.int32:
    """A smaller offer than this is set aside."""
    return np.int32(max(min_offer_kw, 1))


@inlined
def room_at(terms: Terms, price_cents: int, taken_kw: int) -> int:
    """How many more kW the period's limit buys at a price, beyond those that are taken."""
    return affordable_kw(terms.limit_cents, price_cents, terms.hours) - taken_kw


@inlined
def _award(offers: ErsOffers, row: int, terms: Terms, room_kw: int) -> tuple[int, int]:
    """An offer's kW and status, where `room_kw` is left at its price."""
    if offers.kw[row] <= room_kw:
        return int(offers.kw[row]), AWARDED
    if not offers.prorate[row]:
        return 0, OVER_LIMIT
    if room_kw < terms.min_offer_kw or (len(offers.min_kw) > 0 and room_kw < offers.min_kw[row]):
        return 0, UNDER_MIN_MW
    return room_kw, PRORATED


@helper
def _screen(offers: ErsOffers, terms: Terms, outcomes: Outcomes) -> int:
    """Set aside the offers that are too small, self-provided or over the cap, and return the self-provided kW.

    Each other offer gets its kW in `awarded_kw`, and the status OVER_LIMIT until it is accepted.
    """
    price_cents = offers.price_cents
    kw = offers.kw
    self_provided = offers.self_provided
    least_kw = least_offer_kw(terms.min_offer_kw)
    cap_cents = np.int32(terms.cap_cents)
    self_provided_kw = 0
    for row in range(len(kw)):
        offer_kw = kw[row]
        is_too_small = offer_kw < least_kw
        is_self_provided = self_provided[row]
        is_over_cap = price_cents[row] > cap_cents
        self_provided_kw += int(offer_kw) * int(is_self_provided & (not is_too_small))
        outcomes.awarded_kw[row] = offer_kw * (not (is_too_small | is_self_provided | is_over_cap))
        # Each line overrules those before it.
        status = OVER_CAP if is_over_cap else OVER_LIMIT
        status = SELF_PROVIDED if is_self_provided else status
        outcomes.status[row] = UNDER_MIN_OFFER if is_too_small else status
    return self_provided_kw


@helper
def _last_full_price(price_cents: I32, kw: I32, terms: Terms, self_provided_kw: int) -> tuple[int, int]:
    """The highest price up to which every offer fits, by bisection, and the kW then taken. Offers at $0 always fit."""
    total_kw, _, highest_cents = extent(price_cents, kw)
    low_cents = 0
    high_cents = max(highest_cents, 0)
    if terms.hours == 0:  # nothing costs anything
        low_cents = high_cents
    while low_cents < high_cents:
        middle_cents = middle_price(low_cents, high_cents) + 1
        if room_at(terms, middle_cents, self_provided_kw) >= kw_up_to(price_cents, kw, middle_cents, total_kw):
            low_cents = middle_cents
        else:
            high_cents = middle_cents - 1
    return low_cents, self_provided_kw + kw_up_to(price_cents, kw, low_cents, total_kw)


@helper
def _sort_marginal_offers(
    offers: ErsOffers,
    terms: Terms,
    resource_bits: U64,
    stack_kw: I32,
    level_cents: int,
    taken_kw: int,
    scratch: Workspace,
) -> int:
    """Sort into `scratch.keys` the offers above a price that the limit might still buy, and return their count.

    Offers at one price go by `tie_rank`, then by a seeded draw, and then by name.
    """
    if terms.hours == 0:
        return 0
    last_cents = dearest_affordable_cents(terms, taken_kw)
    most_kw = room_at(terms, level_cents + 1, taken_kw)
    candidates = rows_between(offers.price_cents, stack_kw, level_cents + 1, last_cents, scratch.rows)
    count = 0
    for row in scratch.rows[:candidates]:
        if offers.prorate[row] or offers.kw[row] <= most_kw:
            rank = offers.tie_rank[row] if len(offers.tie_rank) else 0
            draw = int(np.int64(mixed(terms.tie_seed ^ resource_bits[offers.resource[row]])))
            name = packed(offers.resource[row], offers.account[row])
            put(scratch.keys, count, (packed(offers.price_cents[row], rank), draw, name, int(row)))
            count += 1
    sort_keys(scratch.keys, count)
    return count


@helper
def _take_up_to(offers: ErsOffers, level_cents: int, outcomes: Outcomes) -> int:
    """Award the stack up to a price, and the self-provision. Returns the highest price taken."""
    price_cents = offers.price_cents
    kw = offers.kw
    awarded_kw = outcomes.awarded_kw
    status = outcomes.status
    top_cents = np.int32(level_cents)
    highest_cents = np.int32(EMPTY)
    for row in range(len(kw)):
        offer_cents = price_cents[row]
        screened_status = status[row]
        is_taken = (awarded_kw[row] > 0) & (offer_cents <= top_cents)
        highest_cents = higher_if(is_taken, offer_cents, highest_cents)
        awarded_kw[row] = kw[row] * (is_taken | (screened_status == SELF_PROVIDED))
        status[row] = AWARDED if is_taken else screened_status
    return price_found(highest_cents)


@inlined
def offers_in(offers: ErsOffers, rows: slice) -> ErsOffers:
    return ErsOffers(
        price_cents=offers.price_cents[rows],
        kw=offers.kw[rows],
        self_provided=offers.self_provided[rows],
        prorate=offers.prorate[rows],
        min_kw=offers.min_kw[rows],
        tie_rank=offers.tie_rank[rows],
        resource=offers.resource[rows],
        account=offers.account[rows],
    )


@kernel
def clear_periods(
    periods: I64,
    spans: Spans,
    offers: ErsOffers,
    terms: PeriodTerms,
    resource_bits: U64,
    outcomes: Outcomes,
    procured: Procured,
    scratch: Workspace,
) -> None:
    """Clear some periods whose limits are known, and fill in their `outcomes` and `procured`."""
    for period in periods:
        rows = slice(spans.starts[period], spans.stops[period])
        period_terms = Terms(
            limit_cents=terms.limit_cents[period],
            hours=terms.hours[period],
            cap_cents=terms.cap_cents[period],
            min_offer_kw=terms.min_offer_kw[period],
            tie_seed=terms.tie_seed[period],
        )
        period_outcomes = Outcomes(awarded_kw=outcomes.awarded_kw[rows], status=outcomes.status[rows])
        price_cents, competitive_kw, self_provided_kw = clear_period(
            offers_in(offers, rows), period_terms, resource_bits, period_outcomes, scratch
        )
        procured.price_cents[period] = price_cents
        procured.competitive_kw[period] = competitive_kw
        procured.self_provided_kw[period] = self_provided_kw
