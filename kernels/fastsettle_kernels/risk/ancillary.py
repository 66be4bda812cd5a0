"""Clears and settles the ancillary stack for a batch of draws."""

from typing import NamedTuple

from fastsettle_kernels.ancillary.charges import Charges, ChargeTerms, charge_auction
from fastsettle_kernels.ancillary.clearing import Cleared, ClearingScratch, Plan, Won, clear_hour
from fastsettle_kernels.ancillary.offers import Offers, offers_in
from fastsettle_kernels.ancillary.payments import Payments, Prices, Sales, pay_auction
from fastsettle_kernels.ancillary.prices import PriceRules, price_hour
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.jit import inlined, kernel
from fastsettle_kernels.risk.offers import Drawn, Noise, Rows, draw_rows
from fastsettle_kernels.risk.tally import DrawnLoads, Tally, add_amounts, set_accounts
from fastsettle_kernels.sharing import SharingScratch
from fastsettle_kernels.types import EMPTY, F64, I32, I64


class AncillaryCase(NamedTuple):
    first_auction: I64  # by hour, and one more
    first_row: I64  # by auction, and one more
    spans: Spans  # by auction, counted from the first row of its hour
    rows: Rows
    sales: Sales


class AncillaryDraws(NamedTuple):
    noise: Noise
    loads: DrawnLoads
    self_arranged_kw: F64  # by draw and account; may have no rows


class AncillaryWork(NamedTuple):
    """All of it is written to, so each thread needs its own."""

    drawn: Drawn  # as long as the largest hour
    prices: Prices
    payments: Payments
    terms: ChargeTerms
    charges: Charges
    sharing: SharingScratch


class Clearing(NamedTuple):
    """What offers need beyond that. The plan is written to. `cleared` shares its LaaR prices with the work."""

    offers: Offers
    plan: Plan
    price_rules: PriceRules
    need_kw: I64  # by draw and auction
    unsubstituted_cents: I64  # the same, filled in
    won: Won  # as long as the largest hour
    cleared: Cleared
    scratch: ClearingScratch


@kernel
def simulate_offers(
    case: AncillaryCase, draws: AncillaryDraws, clearing: Clearing, work: AncillaryWork, tally: Tally
) -> None:
    """Each hour goes through all the draws while its offers are in the cache."""
    plan, cleared = clearing.plan, clearing.cleared
    for hour in range(len(case.first_auction) - 1):
        auctions = range(case.first_auction[hour], case.first_auction[hour + 1])
        first, stop = case.first_row[case.first_auction[hour]], case.first_row[case.first_auction[hour + 1]]
        offers = offers_in(clearing.offers, slice(first, stop))
        for draw in range(len(tally.payment_cents)):
            price_cents, kw = draw_rows(case.rows, first, stop, draws.noise, draw, work.drawn)
            for auction in auctions:
                plan.need_kw[auction] = clearing.need_kw[draw, auction]
            drawn, unsubstituted_cents = Offers(price_cents, kw, *offers[2:]), clearing.unsubstituted_cents[draw]
            clear_hour(hour, case.spans, drawn, plan, clearing.won, cleared, clearing.scratch)
            price_hour(hour, clearing.price_rules, cleared.price_cents, unsubstituted_cents, work.prices.price_cents)
            for auction in auctions:
                tally.shortfall_kw[auction, draw] = cleared.shortfall_kw[auction]
                _settle(case, draws, auction, draw, clearing.won.awarded_kw, work, tally)


@kernel
def simulate_awards(
    case: AncillaryCase, draws: AncillaryDraws, price_cents: I64, work: AncillaryWork, tally: Tally
) -> None:
    """`price_cents` holds the MCPC and then LaaR's price, by draw and auction."""
    for hour in range(len(case.first_auction) - 1):
        first, stop = case.first_row[case.first_auction[hour]], case.first_row[case.first_auction[hour + 1]]
        for draw in range(len(tally.payment_cents)):
            _, kw = draw_rows(case.rows, first, stop, draws.noise, draw, work.drawn)
            for auction in range(case.first_auction[hour], case.first_auction[hour + 1]):
                work.prices.price_cents[auction] = price_cents[0, draw, auction]
                work.prices.laar_price_cents[auction] = price_cents[1, draw, auction]
                tally.shortfall_kw[auction, draw] = EMPTY
                _settle(case, draws, auction, draw, kw, work, tally)


@inlined
def _settle(
    case: AncillaryCase, draws: AncillaryDraws, auction: int, draw: int, hour_kw: I32, work: AncillaryWork, tally: Tally
) -> None:
    terms, payments = work.terms, work.payments
    first, stop = terms.first_account[auction], terms.first_account[auction + 1]
    set_accounts(draws.self_arranged_kw, draw, first, stop, terms.self_arranged_kw)
    if len(draws.loads.total):
        set_accounts(draws.loads.units, draw, first, stop, terms.load)
        terms.total_load[auction] = draws.loads.total[draw, auction]

    rows = slice(case.first_row[auction], case.first_row[auction + 1])
    kw = hour_kw[case.spans.starts[auction] : case.spans.stops[auction]]
    outcome = pay_auction(auction, Sales(case.sales.account[rows], case.sales.laar[rows], kw), work.prices, payments)
    payment_cents, awarded_kw = payments.total_payment_cents[auction], payments.total_awarded_kw[auction]
    tally.price_cents[auction, draw] = work.prices.price_cents[auction]
    tally.awarded_kw[auction, draw] = awarded_kw
    tally.outcomes[auction, draw] = (
        outcome
        or charge_auction(auction, payment_cents, awarded_kw, terms, work.charges, work.sharing)
        or add_amounts(tally, draw, first, payments.payment_cents[first:stop], work.charges.charge_cents[first:stop])
    )
