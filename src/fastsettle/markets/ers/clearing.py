"""The stage `clear` of ERS: the offers clear under each period's limit, term by term where money is carried forward."""

from dataclasses import dataclass

import numpy as np

from fastsettle.markets.contract.stages import StageInput
from fastsettle.markets.ers.budget import BudgetYears, budget_years, offer_cap_cents
from fastsettle.markets.ers.rules import ErsRules
from fastsettle.markets.periods.offers import PeriodOffers, as_given, new_procured, period_offers
from fastsettle.markets.periods.periods import Periods
from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_items
from fastsettle.tables.checks import Checked
from fastsettle.tables.codes import name_bits
from fastsettle.tables.schema import KW_PER_MW
from fastsettle_kernels.ers.budget import add_costs, paid_price, set_limits
from fastsettle_kernels.ers.clearing import ErsOffers, Outcomes, PeriodTerms, Procured, Workspace, clear_periods
from fastsettle_kernels.hashing import mixed
from fastsettle_kernels.ordering import new_keys
from fastsettle_kernels.types import I32, I64, U64

LAST_TIE_RANK = 2**31 - 1  # for an offer without `tie_order`


@dataclass(frozen=True, kw_only=True)
class ErsStack:
    """The offers as the clearing kernel takes them. The limits of `terms` are filled in as the terms clear."""

    offers: ErsOffers
    terms: PeriodTerms
    resource_bits: U64  # a hash of each resource's name, for the draw among equal offers


@dataclass(frozen=True, kw_only=True)
class Procurement:
    """What the stage `clear` gives."""

    offered: PeriodOffers
    outcomes: Outcomes  # by grouped row
    procured: Procured  # by period, as are the rest
    limit_cents: I64
    cap_cents: I64
    price_cents: I64  # what is paid: the price in `periods`, else the clearing price, or EMPTY


def clear(_: None, given: StageInput[ErsRules]) -> Procurement:
    offered = period_offers(given.tables, given.threads, by_type=True)
    years = budget_years(offered.periods, offered.periods.timeline(given.rules), needs_limits=offered.clears)
    return procure(offered, years, given.rules)


def procure(offered: PeriodOffers, years: BudgetYears, rules: ErsRules) -> Procurement:
    """Clear offers, or take given awards as they are. Either way, each period gets its limit and its price."""
    periods = offered.periods
    if offered.clears:
        stack = stack_of(offered, rules)
        limit_cents = stack.terms.limit_cents
        offer_count = len(offered.rows)
        outcomes = Outcomes(awarded_kw=new_array(offer_count, np.int32), status=new_array(offer_count, np.uint8))
        procured = new_procured(len(periods))
    else:
        stack = None
        limit_cents = np.empty(len(periods), np.int64)
        outcomes, procured = as_given(offered)

    price_cents = periods.table["price"].astype(np.int64)
    spent_millicents = np.zeros(years.count, np.int64)  # by budget year
    for round_periods in years.clearing_rounds():
        set_limits(years.budget, round_periods, years.year, spent_millicents, limit_cents)
        if stack is not None:
            _clear_periods(offered, stack, round_periods, outcomes, procured)
        price_cents[round_periods] = paid_price(price_cents[round_periods], procured.price_cents[round_periods])
        awarded_kw = procured.competitive_kw + procured.self_provided_kw
        add_costs(round_periods, years.year, price_cents, periods.hours, awarded_kw, spent_millicents)
    return Procurement(
        offered=offered,
        outcomes=outcomes,
        procured=procured,
        limit_cents=limit_cents,
        cap_cents=offer_cap_cents(periods.timeline(rules)),
        price_cents=price_cents,
    )


def stack_of(offered: PeriodOffers, rules: ErsRules) -> ErsStack:
    rows = offered.rows
    periods = offered.periods
    awards = offered.awards
    absent = np.empty(0, np.int32)
    offers = ErsOffers(
        price_cents=awards.price_cents,
        kw=awards.kw,
        self_provided=awards.self_provided,
        prorate=offered.groups.grouped(rows["prorate"]),
        min_kw=offered.grouped("min_mw") if "min_mw" in rows else absent,
        tie_rank=offered.groups.grouped(_tie_ranks(rows)) if "tie_order" in rows else absent,
        resource=offered.grouped("resource"),
        account=awards.account,
    )
    timeline = periods.timeline(rules)
    terms = PeriodTerms(
        limit_cents=np.empty(len(periods), np.int64),
        hours=periods.hours,
        cap_cents=offer_cap_cents(timeline),
        min_offer_kw=timeline.each(_min_offer_kw, np.int64),
        tie_seed=tie_seeds(periods, rules.seed),
    )
    return ErsStack(offers=offers, terms=terms, resource_bits=name_bits(rows.texts["resource"].names))


def tie_seeds(periods: Periods, seed: int | U64) -> U64:
    """Hash the seed with each period's names. With the resource's name, this decides the draw among equal offers."""
    bits = mixed(np.array(seed, np.uint64, ndmin=1))  # a column of seeds gives a row for each
    for name in periods.key:
        coded = periods.table.texts[name]
        bits = mixed(bits ^ name_bits(coded.names)[coded.codes])
    return np.asarray(bits)


def new_workspace(offered: PeriodOffers) -> Workspace:
    return Workspace(rows=np.empty(offered.most_rows, np.int32), keys=new_keys(offered.most_rows))


def _clear_periods(
    offered: PeriodOffers, stack: ErsStack, periods: I64, outcomes: Outcomes, procured: Procured
) -> None:
    groups = offered.groups

    def clear_some(first: int, stop: int) -> None:
        clear_periods(
            periods=periods[first:stop],
            spans=groups.spans,
            offers=stack.offers,
            terms=stack.terms,
            resource_bits=stack.resource_bits,
            outcomes=outcomes,
            procured=procured,
            scratch=new_workspace(offered),
        )

    over_items(clear_some, groups.sizes[periods], groups.threads)


def _min_offer_kw(rules: ErsRules) -> float:
    """The least offer, rounded up to the kW once the noise of binary fractions is off it."""
    return float(np.ceil(round(rules.min_offer_mw * KW_PER_MW, 6)))


def _tie_ranks(rows: Checked) -> I32:
    """`tie_order` as whole numbers. An offer without one goes after those that have one."""
    order = rows["tie_order"]
    has_order = ~np.isnan(order)
    is_rank = (order >= 0) & (order < LAST_TIE_RANK) & (order == np.floor(order))
    if not (is_rank | ~has_order).all():
        _, order = np.unique(order, return_inverse=True)
    return np.where(has_order, order, LAST_TIE_RANK).astype(np.int32)
