"""The four tables of an EILS result."""

import numpy as np
import polars as pl

from fastsettle.ledger.result_tables import ResultTables, first_label, frame, obligation_price
from fastsettle.markets.eils.settlement import EILS_FACTOR, EilsCharged
from fastsettle.markets.periods.accounts import PeriodAccounts
from fastsettle.markets.periods.offers import as_given
from fastsettle.markets.periods.results import (
    delivery_columns,
    period_awards,
    period_columns,
    period_key_columns,
    share_columns,
)
from fastsettle.tables.arrow import reals, scaled_down, side_by_side
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.deliveries import Rates
from fastsettle_kernels.eils import reported_price
from fastsettle_kernels.ers.clearing import Procured
from fastsettle_kernels.types import U8

AUCTION_STATUSES = ("given", "no-awards")


def eils_tables(charged: EilsCharged) -> ResultTables:
    accounts = charged.paid.accounts
    outcomes, procured = as_given(accounts.offered)
    return {
        "auctions": lambda _: _auctions(charged, procured),
        "awards": lambda threads: _awards(accounts, outcomes.status, threads),
        "amounts": lambda threads: _amounts(charged, threads),
        "statement": lambda _: charged.amounts.statement(),
    }


def _auctions(charged: EilsCharged, procured: Procured) -> pl.DataFrame:
    accounts = charged.paid.accounts
    charges = charged.charges
    periods = accounts.periods
    awarded_kw = procured.competitive_kw + procured.self_provided_kw
    columns = {
        **period_columns(periods),
        "price": scaled_down(reported_price(procured.price_cents, periods.table["price"]), CENTS_PER_DOLLAR),
        "awarded_mw": pl.Series(awarded_kw / KW_PER_MW),
        "status": first_label(AUCTION_STATUSES, len(periods), {"no-awards": awarded_kw == 0}, otherwise="given"),
        **charged.amounts.by_auction(accounts.market_payments(charges.total_payment_cents)),
        "competitive_mw": pl.Series(procured.competitive_kw / KW_PER_MW),
        "self_provided_mw": pl.Series(procured.self_provided_kw / KW_PER_MW),
        "load_mwh": reals(accounts.loads.mwh(charges.total_load)),
        "total_mw": reals(charges.total_kw / KW_PER_MW),
        "net_mw": reals(charges.net_kw / KW_PER_MW),
        "obligation_price": obligation_price(charges.total_payment_cents, charges.net_kw),
    }
    return side_by_side(columns)


def _awards(accounts: PeriodAccounts, status: U8, threads: int) -> pl.DataFrame:
    # Each contract is paid its own price, and self-provision nothing.
    rates = Rates(
        first_account=accounts.ledger.first,
        hours=accounts.periods.hours,
        as_bid=np.ones(len(accounts.periods), np.bool_),
        cents=np.zeros(2 * len(accounts.ledger)),
    )
    return period_awards(accounts, accounts.awards, status, rates, EILS_FACTOR.columns, threads)


def _amounts(charged: EilsCharged, threads: int) -> pl.DataFrame:
    accounts = charged.paid.accounts
    payments = charged.paid.payments
    charges = charged.charges
    columns = {
        **period_key_columns(accounts),
        **share_columns(accounts, charges.total_load),
        **charged.amounts.columns(),
        **delivery_columns(accounts, charges.total_load, payments.awarded_kw, payments.delivered_kw),
        "obligation_mw": lambda: reals(charges.obligation_kw / KW_PER_MW),
    }
    return frame(columns, len(accounts.ledger), threads)
