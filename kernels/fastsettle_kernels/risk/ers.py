"""Clears and settles ERS for a batch of draws."""

from typing import NamedTuple

from fastsettle_kernels.deliveries import Awards, awards_in, sum_given
from fastsettle_kernels.ers.budget import Budget, paid_price, period_limit, spent_after
from fastsettle_kernels.ers.charges import ErsCharges, charge_period
from fastsettle_kernels.ers.clearing import (
    ErsOffers,
    Outcomes,
    PeriodTerms,
    Terms,
    Workspace,
    clear_period,
    offers_in,
    room_at,
)
from fastsettle_kernels.ers.payments import ErsAccounts, ErsPeriods, ErsPools, ErsScratch, pay_period
from fastsettle_kernels.jit import inlined, kernel
from fastsettle_kernels.money import SETTLED
from fastsettle_kernels.risk.offers import Drawn, Noise, Rows, draw_rows
from fastsettle_kernels.risk.tally import DrawnFactors, DrawnLoads, Tally, add_amounts, set_accounts, set_factors
from fastsettle_kernels.sharing import SharingScratch
from fastsettle_kernels.types import EMPTY, I64, U64


class ErsCase(NamedTuple):
    """The budget, the periods and the pools are written to, so each thread needs its own."""

    first_row: I64  # by period, and one more
    rows: Rows
    clears: bool
    offers: ErsOffers
    terms: PeriodTerms
    resource_bits: U64
    budget: Budget
    year: I64
    awards: Awards
    periods: ErsPeriods
    pools: ErsPools


class ErsDraws(NamedTuple):
    """The last four are by draw and period."""

    noise: Noise
    loads: DrawnLoads
    factors: DrawnFactors
    price_cents: I64  # as in `periods`
    limit_cents: I64  # as in `periods`
    annual_cents: I64
    tie_seed: U64


class ErsWork(NamedTuple):
    drawn: Drawn
    outcomes: Outcomes  # as long as the largest period
    clearing: Workspace
    book: ErsAccounts
    paying: ErsScratch
    charges: ErsCharges  # shares its load with the book
    sharing: SharingScratch
    spent_before: I64  # millicents by draw and year, before this turn
    spent: I64  # and so far


@kernel
def simulate_turn(turn: I64, case: ErsCase, draws: ErsDraws, work: ErsWork, tally: Tally) -> None:
    """Some periods whose limits are known. Each goes through all the draws while its offers are in the cache."""
    for period in turn:
        first, stop, year = case.first_row[period], case.first_row[period + 1], case.year[period]
        offers, given = offers_in(case.offers, slice(first, stop)), awards_in(case.awards, slice(first, stop))
        won = Outcomes(work.outcomes.awarded_kw[: stop - first], work.outcomes.status[: stop - first])
        factor = draws.factors.scratch[: stop - first] if len(draws.factors.values) else given.factor
        for draw in range(len(tally.payment_cents)):
            price_cents, kw = draw_rows(case.rows, first, stop, draws.noise, draw, work.drawn)
            set_factors(draws.factors, draw, first, stop)
            awarded_kw = won.awarded_kw if case.clears else kw
            awards = Awards(given.account, given.self_provided, awarded_kw, price_cents, factor, given.hours)
            terms = _terms(case, draws, period, draw, int(work.spent_before[draw, year]))
            if case.clears:
                drawn = ErsOffers(price_cents, kw, *offers[2:])
                price, competitive_kw, self_kw = clear_period(drawn, terms, case.resource_bits, won, work.clearing)
            else:
                price, competitive_kw, self_kw = sum_given(awards, won.awarded_kw)
            price = paid_price(draws.price_cents[draw, period], price)

            total_kw = competitive_kw + self_kw
            work.spent[draw, year] = spent_after(int(work.spent[draw, year]), price, terms.hours, total_kw)
            tally.price_cents[period, draw], tally.awarded_kw[period, draw] = price, total_kw
            tally.shortfall_kw[period, draw] = _shortfall(terms, total_kw) if case.clears else EMPTY

            _set_loads(case, draws.loads, period, draw, work.book)
            tally.outcomes[period, draw] = (
                pay_period(period, price, awards, case.periods, case.pools, work.book, work.paying)
                or charge_period(period, case.periods, case.pools, work.charges, work.sharing)
                or _add_pools(case, period, draw, work, tally)
            )


@inlined
def _terms(case: ErsCase, draws: ErsDraws, period: int, draw: int, spent_millicents: int) -> Terms:
    budget, terms = case.budget, case.terms
    budget.given_cents[period] = draws.limit_cents[draw, period]
    budget.annual_cents[period] = draws.annual_cents[draw, period]
    limit_cents, tie_seed = period_limit(budget, period, spent_millicents), draws.tie_seed[draw, period]
    return Terms(limit_cents, terms.hours[period], terms.cap_cents[period], terms.min_offer_kw[period], tie_seed)


@inlined
def _shortfall(terms: Terms, awarded_kw: int) -> int:
    """How far the awards fall short of the inflection point, which is what ERCOT would buy even at the cap."""
    return max(0, room_at(terms, terms.cap_cents, awarded_kw)) if terms.hours > 0 else 0


@inlined
def _set_loads(case: ErsCase, loads: DrawnLoads, period: int, draw: int, book: ErsAccounts) -> None:
    if len(loads.total):
        first_pool, first_account = case.periods.first_pool, case.pools.first_account
        first, stop = first_account[first_pool[period]], first_account[first_pool[period + 1]]
        set_accounts(loads.units, draw, first, stop, book.load)
        case.periods.total_load[period] = loads.total[draw, period]


@inlined
def _add_pools(case: ErsCase, period: int, draw: int, work: ErsWork, tally: Tally) -> int:
    book, outcome = work.book, SETTLED
    for pool in range(case.periods.first_pool[period], case.periods.first_pool[period + 1]):
        accounts = slice(case.pools.first_account[pool], case.pools.first_account[pool + 1])
        payments, self_provision = book.competitive_cents[accounts], book.self_provision_cents[accounts]
        for account in range(len(payments)):
            payments[account] += self_provision[account]
        outcome = max(outcome, add_amounts(tally, draw, accounts.start, payments, work.charges.charge_cents[accounts]))
    return outcome
