"""The stage `pay` of ERS. It reads the load too, since a QSE's share of load limits what its self-provision earns."""

from dataclasses import dataclass, replace

import numpy as np

from fastsettle.errors import InputError
from fastsettle.ledger.accounts import any_along
from fastsettle.ledger.auctions import listed
from fastsettle.ledger.load import in_units, with_market_total
from fastsettle.ledger.totals import LOAD_SOURCE, Totals, rows_by_entry
from fastsettle.markets.contract.stages import StageInput, Tables
from fastsettle.markets.ers.clearing import Procurement
from fastsettle.markets.ers.rules import ErsRules
from fastsettle.markets.periods.accounts import PeriodAccounts, open_accounts
from fastsettle.markets.periods.offers import PeriodOffers
from fastsettle.markets.periods.performance import FACTORS, FactorRule
from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_items
from fastsettle.tables.checks import Checked
from fastsettle.tables.groups import Index
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.deliveries import Awards
from fastsettle_kernels.ers.payments import (
    ErsAccounts,
    ErsPeriods,
    ErsPools,
    ErsScratch,
    delivery_factors,
    pay_periods,
)
from fastsettle_kernels.ers.self_provision import MOST_PASSES
from fastsettle_kernels.types import EMPTY, I64, Flags

ERS_FACTOR = FactorRule(columns=FACTORS, kernel=delivery_factors)
TOTAL_SOURCES = {
    "payment": "ERSPAMTTOT, in the RTM Market Operating Day Extract (MODE) of the day that carries the ERS settlement",
    "load_mwh": LOAD_SOURCE,
    "mw": "SPCUL and ERSLRS, in your RTM Consolidated Operating Day Extract (CODE): the total is SPCUL / ERSLRS",
    "self_provision_price": "SPAMT, in your RTM CODE extract: the price is that over the MW and hours paid",
}


@dataclass(frozen=True, kw_only=True)
class PaymentTerms:
    """All that the payment kernel needs beside the awards and their prices."""

    accounts: PeriodAccounts
    periods: ErsPeriods
    pools: ErsPools

    def new_book(self) -> ErsAccounts:
        """The accounts for the kernel to fill in."""
        accounts = len(self.accounts.ledger)
        return ErsAccounts(
            load=self.accounts.load,
            competitive_cents=new_array(accounts, np.int64),
            self_provision_cents=new_array(accounts, np.int64),
            self_delivered_kw=new_array(accounts),
            limit_kw=new_array(accounts),
            awarded_kw=new_array(2 * accounts, np.int64),
            delivered_kw=new_array((2 * accounts, 2), np.int64),
        )

    def new_scratch(self) -> ErsScratch:
        most_accounts = self.accounts.ledger.most_accounts
        return ErsScratch(products=np.empty((2 * most_accounts, 2), np.int64), provider_load=np.empty(most_accounts))


@dataclass(frozen=True, kw_only=True)
class ErsPayments:
    """What the stage `pay` gives."""

    procurement: Procurement
    terms: PaymentTerms  # with its pools filled in
    awards: Awards  # by grouped row
    book: ErsAccounts


def pay(procurement: Procurement, given: StageInput[ErsRules]) -> ErsPayments:
    """Pay each QSE for its competitive awards, and for its self-provision up to its limit."""
    offered = procurement.offered
    groups = offered.groups
    terms = payment_terms(offered, given.tables, given.rules, given.threads)
    accounts = terms.accounts
    awards = accounts.awards._replace(kw=procurement.outcomes.awarded_kw)
    if accounts.performance is not None:
        accounts.performance.refuse_missing(offered.rows, lambda: groups.ungrouped(awards.kw))

    book = terms.new_book()
    outcomes = np.empty(len(offered.periods), np.uint8)

    def pay_some(first: int, stop: int) -> None:
        pay_periods(
            first=first,
            stop=stop,
            spans=groups.spans,
            price_cents=procurement.price_cents,
            awards=awards,
            periods=terms.periods,
            pools=terms.pools,
            book=book,
            scratch=terms.new_scratch(),
            outcomes=outcomes,
        )

    over_items(pay_some, groups.sizes + accounts.ledger.sizes, given.threads)
    offered.periods.refuse_unsettled(outcomes)
    return ErsPayments(procurement=procurement, terms=terms, awards=awards, book=book)


def payment_terms(offered: PeriodOffers, tables: Tables, rules: ErsRules, threads: int) -> PaymentTerms:
    """Open the accounts and the pools, with the market's totals in a case of only some QSEs."""
    _refuse_missing_columns(offered.rows, tables)
    accounts = open_accounts(offered, tables, ERS_FACTOR, threads, by_type=True)
    timeline = offered.periods.timeline(rules)
    periods = ErsPeriods(
        first_pool=np.append(0, np.cumsum(np.count_nonzero(accounts.pooled, axis=1))),
        hours=offered.periods.hours,
        total_load=accounts.loads.total,
        as_bid=timeline.each(lambda rules: rules.pricing == "pay-as-bid"),
        most_passes=timeline.each(lambda rules: MOST_PASSES[rules.self_provision], np.int64),
    )
    present = accounts.ledger.present.reshape(*accounts.pooled.shape, len(accounts.ledger.qses))
    pool_sizes = np.count_nonzero(present, axis=2)[accounts.pooled]
    count = len(pool_sizes)
    pools = ErsPools(
        first_account=np.append(0, np.cumsum(pool_sizes)),
        given=np.zeros(count, np.bool_),
        competitive_kw=np.zeros(count),
        payment_cents=np.zeros(count, np.int64),
        total_kw=np.zeros(count),
        self_price_cents=np.zeros(count),
    )
    terms = PaymentTerms(accounts=accounts, periods=periods, pools=pools)
    return terms if accounts.totals is None else _with_market_totals(terms, accounts.totals)


def _refuse_missing_columns(rows: Checked, tables: Tables) -> None:
    performance = tables.get("performance")
    if performance is not None and "event_performance" in performance and "availability_weight" not in performance:
        raise InputError(
            "Table 'performance' has 'event_performance', so it needs 'availability_weight' too: "
            "ERCOT uses 0.25 in a term with a deployment, and 1 in a term without."
        )
    if "self_provided" in rows and "load" not in tables:
        cause = "self-provision cannot be settled without the table 'load'"
        rows.refuse(rows["self_provided"] & (rows["mw"] > 0), "self_provided", cause)


def _with_market_totals(terms: PaymentTerms, table: Checked) -> PaymentTerms:
    """Take the sums over all QSEs from the table `totals`. Each is needed only where an amount depends on it."""
    accounts = terms.accounts
    periods = accounts.periods
    period, _ = np.nonzero(accounts.pooled)  # by pool, as are the flags below
    totals = _totals_by_pool(accounts, table)
    competes, provides = _sellers_by_pool(terms)
    is_charged = (np.diff(terms.pools.first_account) > 0) & accounts.charged
    payment_cents = totals.payment_cents(is_charged)
    has_cost = payment_cents != 0
    as_bid = terms.periods.as_bid[period]

    pays_period_price = (competes | (provides & has_cost)) & ~as_bid
    needs_price = periods.among(period[pays_period_price])
    cause = "must be given in a case with 'totals'; ERCOT publishes it in the ERS Procurement Results (NP3-144-M)"
    periods.table.refuse(needs_price & (periods.table["price"] == EMPTY), "price", cause)

    total_kw = totals.kw("mw", provides)
    total_load = terms.periods.total_load
    if accounts.charged:
        needs_share = (is_charged & has_cost) | (provides & (total_kw > 0))
        pool_load_mwh = totals.values("load_mwh", needs_share & (not accounts.loads.is_share))
        load_mwh = np.full(len(periods), np.nan)
        np.fmax.at(load_mwh, period, pool_load_mwh)  # a period's load may stand with any of its service types
        total_load = with_market_total(accounts.loads, load_mwh, periods).total
    self_price = totals.values("self_provision_price", provides & as_bid & has_cost)
    pools = terms.pools._replace(
        given=np.ones(len(period), np.bool_),
        payment_cents=payment_cents,
        total_kw=total_kw,
        self_price_cents=in_units(np.nan_to_num(self_price), CENTS_PER_DOLLAR),
    )
    return replace(terms, periods=terms.periods._replace(total_load=total_load), pools=pools)


def _totals_by_pool(accounts: PeriodAccounts, table: Checked) -> Totals:
    """Match the rows of `totals` with the pools. A period that has load and no pool lacks its row."""
    periods = accounts.periods
    types = accounts.types
    unpooled = any_along(accounts.loads.present, 1) & ~any_along(accounts.pooled, 1)
    remedy = f"ERCOT publishes it as {TOTAL_SOURCES['payment']}."
    periods.refuse(unpooled, "Table 'totals' has no 'payment' for", remedy)

    period, service_type = (index.astype(np.int32) for index in np.nonzero(accounts.pooled))
    keys = periods.frame[period]
    row_types = np.zeros(len(table), np.int32)
    if len(types) > 1:
        keys = keys.with_columns(service_type=types.gather(service_type))
        row_types = table.texts["service_type"].within(types)
    row_pools = Index([period, service_type]).find([periods.find(table), row_types])
    return Totals(
        table=table,
        rows=rows_by_entry(row_pools, len(period)),
        listed=lambda which: listed(keys.filter(which)),
        sources=TOTAL_SOURCES,
    )


def _sellers_by_pool(terms: PaymentTerms) -> tuple[Flags, Flags]:
    """The pools in which the case has competitive MW, and those in which it self-provides."""
    accounts = terms.accounts
    awards = accounts.awards
    account = accounts.offered.groups.spread(accounts.ledger.first[:-1]) + awards.account
    pool = np.searchsorted(terms.pools.first_account, account, side="right") - 1
    pool_count = len(terms.pools.given)
    has_mw = awards.kw > 0
    competes = _any_in(pool, has_mw & ~awards.self_provided, pool_count)
    provides = _any_in(pool, has_mw & awards.self_provided, pool_count)
    return competes, provides


def _any_in(group: I64, chosen: Flags, group_count: int) -> Flags:
    """Which groups have a chosen member."""
    has_member: Flags = np.bincount(group[chosen], minlength=group_count) > 0
    return has_member
