"""The stages of EILS. Its awards are always given, so `clear` only groups them by period."""

from dataclasses import dataclass

import numpy as np

from fastsettle.errors import InputError, warn
from fastsettle.ledger.load import check_shares_add_up, with_market_total
from fastsettle.ledger.result_tables import Amounts
from fastsettle.ledger.totals import LOAD_SOURCE, Totals, refuse_balancing_part_of_market, rows_by_entry
from fastsettle.markets.contract.stages import StageInput, Tables
from fastsettle.markets.eils.rules import EilsRules
from fastsettle.markets.periods.accounts import PeriodAccounts, open_accounts
from fastsettle.markets.periods.offers import PeriodOffers, period_offers
from fastsettle.markets.periods.performance import FACTORS, FactorRule
from fastsettle.rules import is_balanced
from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_items
from fastsettle.tables.checks import Checked
from fastsettle_kernels.eils import EilsCharges, EilsPayments, charge_periods, delivery_factors, pay_periods
from fastsettle_kernels.sharing import new_sharing_scratch
from fastsettle_kernels.types import I64, NO_CODE

EILS_FACTOR = FactorRule(columns=("availability", "event_performance"), kernel=delivery_factors)
TOTAL_SOURCES = {
    "payment": "the sum of QSE_EIL over all QSEs, behind the charge on the EILS statement",
    "load_mwh": LOAD_SOURCE,
    "mw": "the contracted MW in the EILS procurement results, to which all self-provision (SP) is added",
    "net_mw": "the sum of EILO over all QSEs, which is all payments over the statement's price EILP",
}


@dataclass(frozen=True, kw_only=True)
class EilsPaid:
    """What the stage `pay` gives."""

    accounts: PeriodAccounts
    payments: EilsPayments


@dataclass(frozen=True, kw_only=True)
class EilsCharged:
    """What the stage `charge` gives."""

    paid: EilsPaid
    charges: EilsCharges
    amounts: Amounts


def clear(_: None, given: StageInput[EilsRules]) -> PeriodOffers:
    return period_offers(given.tables, given.threads, by_type=False)


def pay(contracts: PeriodOffers, given: StageInput[EilsRules]) -> EilsPaid:
    """Pay each contract its own price for the MW that it delivered."""
    accounts = eils_accounts(contracts, given.tables, given.threads)
    payments = new_payments(accounts)
    outcomes = np.empty(len(contracts.periods), np.uint8)

    def pay_some(first: int, stop: int) -> None:
        pay_periods(first, stop, contracts.groups.spans, accounts.awards, payments, new_products(accounts), outcomes)

    over_items(pay_some, contracts.groups.sizes + accounts.ledger.sizes, given.threads)
    contracts.periods.refuse_unsettled(outcomes)
    return EilsPaid(accounts=accounts, payments=payments)


def charge(paid: EilsPaid, given: StageInput[EilsRules]) -> EilsCharged:
    """Share each period's payments by net obligation."""
    accounts = paid.accounts
    ledger = accounts.ledger
    charges = new_charges(accounts, given.rules)
    outcomes = np.empty(len(accounts.periods), np.uint8)

    def charge_some(first: int, stop: int) -> None:
        charge_periods(first, stop, paid.payments, charges, new_sharing_scratch(ledger.most_accounts), outcomes)

    over_items(charge_some, ledger.sizes, given.threads)
    accounts.periods.refuse_unsettled(outcomes)
    amounts = Amounts(ledger, paid.payments.payment_cents, charges.charge_cents, charged=accounts.charged)
    return EilsCharged(paid=paid, charges=charges, amounts=amounts)


def eils_accounts(contracts: PeriodOffers, tables: Tables, threads: int) -> PeriodAccounts:
    """Open the accounts, and check that every contract has its performance factors."""
    accounts = open_accounts(contracts, tables, EILS_FACTOR, threads, by_type=False)
    if accounts.performance is not None:
        for name in FACTORS:
            if name in accounts.performance.table and name not in EILS_FACTOR.columns:
                warn(f"Column {name!r} of 'performance' belongs to ERS, and has no effect in EILS.")
        accounts.performance.refuse_missing(contracts.rows, lambda: contracts.rows["mw"])
    return accounts


def new_payments(accounts: PeriodAccounts) -> EilsPayments:
    count = len(accounts.ledger)
    return EilsPayments(
        first_account=accounts.ledger.first,
        hours=accounts.periods.hours,
        payment_cents=new_array(count, np.int64),
        self_delivered_kw=new_array(count),
        awarded_kw=new_array(2 * count, np.int64),
        delivered_kw=new_array((2 * count, 2), np.int64),
    )


def new_products(accounts: PeriodAccounts) -> I64:
    """Scratch for the payment kernel: an exact sum for each slot of a period."""
    return np.empty((2 * accounts.ledger.most_accounts, 2), np.int64)


def new_charges(accounts: PeriodAccounts, rules: EilsRules) -> EilsCharges:
    """The arrays of the charge kernel, with the market's totals in a case of only some QSEs."""
    periods = accounts.periods
    balanced = periods.timeline(rules).each(is_balanced)
    refuse_balancing_part_of_market(accounts.totals is not None, balanced)
    charges = EilsCharges(
        total_load=accounts.loads.total,
        balanced=balanced,
        given=np.full(len(periods), accounts.totals is not None),
        load=accounts.load,
        total_payment_cents=np.empty(len(periods), np.int64),
        total_kw=np.empty(len(periods)),
        net_kw=np.empty(len(periods)),
        charge_cents=new_array(len(accounts.ledger), np.int64),
        obligation_kw=new_array(len(accounts.ledger)),
    )
    if accounts.totals is not None:
        return _with_market_totals(charges, accounts, accounts.totals)
    check_shares_add_up(accounts.loads, periods, shares_whole_cost=True)
    return charges


def _with_market_totals(charges: EilsCharges, accounts: PeriodAccounts, table: Checked) -> EilsCharges:
    """Take the sums over all QSEs from the table `totals`. Each is needed only where an amount depends on it."""
    periods = accounts.periods
    loads = accounts.loads
    row_periods = periods.find(table)
    if np.bincount(row_periods[row_periods != NO_CODE]).max(initial=0) > 1:
        raise InputError("EILS settles all service types together, so table 'totals' needs one row for each period.")
    rows = rows_by_entry(row_periods, len(periods))
    totals = Totals(table=table, rows=rows, listed=periods.listed, sources=TOTAL_SOURCES)
    is_charged = (accounts.ledger.sizes > 0) & accounts.charged
    payment_cents = totals.payment_cents(is_charged)
    has_cost = is_charged & (payment_cents != 0)
    if accounts.charged:
        load_mwh = totals.values("load_mwh", has_cost & (not loads.is_share))
        loads = with_market_total(loads, load_mwh, periods)
    return charges._replace(
        total_load=loads.total,
        total_payment_cents=payment_cents,
        total_kw=totals.kw("mw", has_cost),
        net_kw=totals.kw("net_mw", has_cost),
    )
