"""The parts of the result that ERS and EILS build alike."""

import numpy as np
import polars as pl

from fastsettle.ledger.result_tables import DROPPED, Columns, awards_frame, gathered, load_mwh, load_shares
from fastsettle.markets.periods.accounts import PeriodAccounts
from fastsettle.markets.periods.periods import Periods
from fastsettle.markets.periods.schemas import KEY
from fastsettle.support.memory import divided, new_array
from fastsettle.support.threads import over_items
from fastsettle.tables.arrow import labels, scaled_down
from fastsettle.tables.groups import Groups
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.deliveries import COMPETITIVE_SLOT, SELF_PROVIDED_SLOT, Awards, Delivered, Rates, value_awards
from fastsettle_kernels.ers.clearing import STATUSES
from fastsettle_kernels.money import slot_values
from fastsettle_kernels.types import F64, I64, U8


def period_columns(periods: Periods) -> dict[str, pl.Series]:
    """The first columns of `auctions`."""
    return {
        **periods.frame.to_dict(),
        "start": periods.days("start"),
        "end": periods.days("end"),
        "hours": pl.Series(periods.hours),
    }


def period_key_columns(accounts: PeriodAccounts) -> Columns:
    return gathered(accounts.periods.frame, accounts.ledger.auction)


def share_columns(accounts: PeriodAccounts, total_load: F64) -> Columns:
    """The columns `qse` and `lrs` of `amounts`."""
    ledger = accounts.ledger
    return {
        **gathered(ledger.qses.to_frame("qse"), ledger.qse),
        "lrs": lambda: load_shares(ledger, accounts.load, total_load),
    }


def delivery_columns(accounts: PeriodAccounts, total_load: F64, awarded_kw: I64, delivered_kw: I64) -> Columns:
    """The load and the MW behind each account's amounts. The kW have two slots for each account."""

    def awarded_mw(slot: int) -> pl.Series:
        return pl.Series(divided(awarded_kw[slot::2], KW_PER_MW))

    def delivered_mw(slot: int) -> pl.Series:
        mw = new_array(len(accounts.ledger))
        slot_values(delivered_kw, slot, float(KW_PER_MW), mw)
        return pl.Series(mw)

    return {
        "load_mwh": lambda: load_mwh(accounts.ledger, accounts.loads, accounts.load, total_load),
        "competitive_mw": lambda: awarded_mw(COMPETITIVE_SLOT),
        "competitive_delivered_mw": lambda: delivered_mw(COMPETITIVE_SLOT),
        "self_provided_mw": lambda: awarded_mw(SELF_PROVIDED_SLOT),
        "self_provided_delivered_mw": lambda: delivered_mw(SELF_PROVIDED_SLOT),
    }


def period_awards(
    accounts: PeriodAccounts, awards: Awards, status: U8, rates: Rates, factors: tuple[str, ...], threads: int
) -> pl.DataFrame:
    """The table `awards`. `factors` names the columns of `performance` that the market uses."""
    offered = accounts.offered
    performance = accounts.performance
    rows = offered.rows
    in_input_order = offered.groups.ungrouped
    delivered = _value_awards(offered.groups, awards, rates, threads)
    awarded_mw = in_input_order(delivered.awarded_mw)
    columns = {
        "awarded_mw": lambda: pl.Series(awarded_mw),
        "status": lambda: labels(in_input_order(status), STATUSES),
        "amount": lambda: pl.Series(in_input_order(delivered.dollars)),
        "delivered_mw": lambda: pl.Series(in_input_order(delivered.delivered_mw) if len(awards.factor) else awarded_mw),
    }
    if performance is not None:
        columns["factor"] = lambda: performance.series(in_input_order(awards.factor))
        columns |= performance.columns(factors)

    renamed = {"mw": "offered_mw" if offered.clears else DROPPED, "price": "offer_price"}
    if not offered.clears and ("price" not in rows or rows.frame["price"].has_nulls()):
        # A competitive award without a price of its own has that of its period.
        price_cents = np.where(awards.self_provided, offered.grouped("price"), awards.price_cents)
        columns["offer_price"] = lambda: scaled_down(in_input_order(price_cents), CENTS_PER_DOLLAR)
        renamed["price"] = DROPPED
    if "hours" in rows or "exhausted" in rows:
        columns["hours"] = lambda: pl.Series(in_input_order(awards.hours), dtype=pl.Int64)
        renamed["hours"] = DROPPED
    return awards_frame(rows, KEY, columns, renamed, threads)


def _value_awards(groups: Groups, awards: Awards, rates: Rates, threads: int) -> Delivered:
    count = len(awards.kw)
    delivered = Delivered(
        awarded_mw=new_array(count), delivered_mw=new_array(len(awards.factor)), dollars=new_array(count)
    )

    def value_some(first: int, stop: int) -> None:
        value_awards(first, stop, groups.spans, awards, rates, delivered)

    over_items(value_some, groups.sizes, threads)
    return delivered
