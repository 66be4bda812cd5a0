"""The four tables of an ERS result."""

import numpy as np
import polars as pl

from fastsettle.ledger.result_tables import ResultTables, first_label, frame, gathered
from fastsettle.markets.ers.budget import inflection_mw
from fastsettle.markets.ers.charges import ErsAmounts
from fastsettle.markets.ers.clearing import Procurement
from fastsettle.markets.ers.payments import ERS_FACTOR, ErsPayments
from fastsettle.markets.periods.results import (
    delivery_columns,
    period_awards,
    period_columns,
    period_key_columns,
    share_columns,
)
from fastsettle.support.memory import divided, new_array
from fastsettle.tables.arrow import money, reals, scaled_down, side_by_side
from fastsettle.tables.groups import repeated
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.deliveries import Rates
from fastsettle_kernels.ers.payments import ErsPools, slot_prices
from fastsettle_kernels.types import EMPTY, F64, I64

AUCTION_STATUSES = ("cleared", "none-accepted", "no-offers", "given", "no-awards")


def ers_tables(charged: ErsAmounts) -> ResultTables:
    return {
        "auctions": lambda _: _auctions(charged),
        "awards": lambda threads: _awards(charged.payments, threads),
        "amounts": lambda threads: _amounts(charged, threads),
        "statement": lambda _: charged.amounts.statement(),
    }


def _auctions(charged: ErsAmounts) -> pl.DataFrame:
    terms = charged.payments.terms
    procurement = charged.payments.procurement
    procured = procurement.procured
    accounts = terms.accounts
    pools = terms.pools
    offered = accounts.offered
    periods = accounts.periods
    pool_period, _ = np.nonzero(accounts.pooled)
    payment_cents = np.zeros(len(periods), np.int64)
    np.add.at(payment_cents, pool_period, pools.payment_cents)
    awarded_kw = procured.competitive_kw + procured.self_provided_kw

    def period_mw(kw: F64) -> pl.Series:
        """Add up the pools of each period."""
        return reals(np.bincount(pool_period, kw, len(periods)) / KW_PER_MW)

    columns = {
        **period_columns(periods),
        "price": scaled_down(procurement.price_cents, CENTS_PER_DOLLAR),
        "awarded_mw": pl.Series(awarded_kw / KW_PER_MW),
        "status": _status(procurement, awarded_kw),
        **charged.amounts.by_auction(accounts.market_payments(payment_cents)),
        "limit": scaled_down(procurement.limit_cents, CENTS_PER_DOLLAR),
        "inflection_mw": reals(inflection_mw(procurement.limit_cents, periods.hours, procurement.cap_cents)),
        "offer_cap": scaled_down(procurement.cap_cents, CENTS_PER_DOLLAR),
        "offered_mw": pl.Series(offered.groups.totals(offered.awards.kw) / KW_PER_MW),
        "competitive_mw": pl.Series(procured.competitive_kw / KW_PER_MW),
        "competitive_delivered_mw": period_mw(_competitive_kw(pools)),
        "self_provided_mw": pl.Series(procured.self_provided_kw / KW_PER_MW),
        "load_mwh": reals(accounts.loads.mwh(terms.periods.total_load)),
        "total_mw": period_mw(pools.total_kw),
    }
    return side_by_side(columns)


def _status(procurement: Procurement, awarded_kw: I64) -> pl.Series:
    offered = procurement.offered
    if not offered.clears:
        return first_label(AUCTION_STATUSES, len(awarded_kw), {"no-awards": awarded_kw == 0}, otherwise="given")
    cases = {"no-offers": offered.groups.sizes == 0, "none-accepted": procurement.procured.price_cents == EMPTY}
    return first_label(AUCTION_STATUSES, len(awarded_kw), cases, otherwise="cleared")


def _awards(payments: ErsPayments, threads: int) -> pl.DataFrame:
    terms = payments.terms
    ledger = terms.accounts.ledger
    rates = Rates(
        first_account=ledger.first,
        hours=terms.periods.hours,
        as_bid=terms.periods.as_bid,
        cents=new_array(2 * len(ledger)),
    )
    slot_prices(terms.pools, payments.book, rates.cents)
    status = payments.procurement.outcomes.status
    return period_awards(terms.accounts, payments.awards, status, rates, ERS_FACTOR.columns, threads)


def _amounts(charged: ErsAmounts, threads: int) -> pl.DataFrame:
    terms = charged.payments.terms
    book = charged.payments.book
    accounts = terms.accounts
    pools = terms.pools
    total_load = terms.periods.total_load
    pool_sizes = np.diff(pools.first_account)
    _, pool_type = np.nonzero(accounts.pooled)
    service_type = repeated(pool_type.astype(np.int32), pool_sizes)
    columns = {
        **period_key_columns(accounts),
        **gathered(accounts.types.to_frame("service_type"), service_type),
        **share_columns(accounts, total_load),
        **charged.amounts.columns(),
        "competitive_payment": lambda: money(book.competitive_cents),
        "self_provision_payment": lambda: money(book.self_provision_cents),
        **delivery_columns(accounts, total_load, book.awarded_kw, book.delivered_kw),
        "self_provision_limit_mw": lambda: reals(divided(book.limit_kw, KW_PER_MW)),
        "self_provision_price": lambda: pl.Series(repeated(pools.self_price_cents / CENTS_PER_DOLLAR, pool_sizes)),
        "total_competitive_delivered_mw": lambda: reals(repeated(_competitive_kw(pools) / KW_PER_MW, pool_sizes)),
        "total_mw": lambda: reals(repeated(pools.total_kw / KW_PER_MW, pool_sizes)),
        "total_payment": lambda: money(repeated(pools.payment_cents, pool_sizes)),
    }
    return frame(columns, len(accounts.ledger), threads)


def _competitive_kw(pools: ErsPools) -> F64:
    """COMPDELMWTOT, which a case of only some QSEs does not know."""
    return np.where(pools.given, np.nan, pools.competitive_kw)
