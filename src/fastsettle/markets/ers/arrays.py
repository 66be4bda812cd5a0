"""An ERS case as the arrays that its kernels take."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastsettle.errors import InputError
from fastsettle.markets.accounts import any_along
from fastsettle.markets.auctions import listed
from fastsettle.markets.ers.budget import Years, budget_years
from fastsettle.markets.ers.rules import ErsRules
from fastsettle.markets.load import in_units, with_market_total
from fastsettle.markets.periods.inputs import PeriodInputs, period_inputs
from fastsettle.markets.periods.performance import FACTORS
from fastsettle.markets.totals import LOAD_SOURCE, Totals, rows_by_entry
from fastsettle.memory import new_array
from fastsettle.tables.checks import Checked
from fastsettle.tables.groups import Index
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.deliveries import Awards
from fastsettle_kernels.ers.payments import ErsAccounts, ErsPeriods, ErsPools, ErsScratch, delivery_factors
from fastsettle_kernels.ers.self_provision import MOST_PASSES
from fastsettle_kernels.ordering import new_keys
from fastsettle_kernels.types import EMPTY, F64, Flags

TOTAL_SOURCES = {
    "payment": "ERSPAMTTOT, in the RTM Market Operating Day Extract (MODE) of the day that carries the ERS settlement",
    "load_mwh": LOAD_SOURCE,
    "mw": "SPCUL and ERSLRS, in your RTM Consolidated Operating Day Extract (CODE): the total is SPCUL / ERSLRS",
    "self_provision_price": "SPAMT, in your RTM CODE extract: the price is that over the MW and hours paid",
}


@dataclass(frozen=True)
class ErsArrays:
    inputs: PeriodInputs
    years: Years
    awards: Awards  # the rows as if all were awarded
    periods: ErsPeriods
    pools: ErsPools
    load: F64  # by account

    def new_book(self) -> ErsAccounts:
        count = len(self.load)
        competitive, self_provision, charge = new_array((3, count), np.int64)
        delivered, limit = new_array((2, count))
        slots = new_array(2 * count, np.int64), new_array((2 * count, 2), np.int64)
        return ErsAccounts(self.load, competitive, self_provision, charge, delivered, limit, *slots)

    def new_scratch(self) -> ErsScratch:
        most = self.inputs.ledger.most
        return ErsScratch(np.empty((2 * most, 2), np.int64), np.empty(most), np.empty(most, np.int64), new_keys(most))


def prepare(tables: Mapping[str, Checked], rules: ErsRules, threads: int) -> ErsArrays:
    inputs = period_inputs(tables, rules, threads, by_type=True)
    timeline, awards = inputs.periods.timeline, inputs.awards(_factors(inputs))
    periods = ErsPeriods(
        np.append(0, np.cumsum(np.count_nonzero(inputs.pooled, axis=1))),
        inputs.periods.hours,
        inputs.loads.total,
        timeline.each(lambda rules: rules.pricing == "pay-as-bid"),
        timeline.each(lambda rules: MOST_PASSES[rules.self_provision], np.int64),
        timeline.each(lambda rules: rules.allocation == "balanced"),
    )
    present = inputs.ledger.present.reshape(*inputs.pooled.shape, len(inputs.qses))
    first_account = np.append(0, np.cumsum(np.count_nonzero(present, axis=2)[inputs.pooled]))
    whole, real = np.zeros((2, len(first_account) - 1), np.int64), np.zeros((3, len(first_account) - 1))
    pools = ErsPools(first_account, np.zeros(real.shape[1], np.bool_), real[0], whole[0], whole[1], real[1], real[2])
    _check_self_providers(inputs)
    if inputs.totals is not None:
        periods, pools = _with_totals(inputs, inputs.totals, awards, periods, pools)
    return ErsArrays(
        inputs, budget_years(inputs.periods, inputs.clears), awards, periods, pools, inputs.account_loads()
    )


def _factors(inputs: PeriodInputs) -> F64:
    if inputs.performance is None:
        return np.empty(0)
    table = inputs.performance.table
    if "event_performance" in table and "availability_weight" not in table:
        raise InputError(
            "Table 'performance' has 'event_performance', so it needs 'availability_weight' too: "
            "ERCOT uses 0.25 in a term with a deployment, and 1 in a term without."
        )
    factor = np.empty(len(table))
    test_factor, weight, availability, event_performance = map(inputs.performance.factors, FACTORS)
    delivery_factors(test_factor, weight, availability, event_performance, factor)
    return factor


def _check_self_providers(inputs: PeriodInputs) -> None:
    rows = inputs.rows
    if "self_provided" in rows and not inputs.charged:
        cause = "self-provision cannot be settled without the table 'load'"
        rows.refuse(rows["self_provided"] & (rows["mw"] > 0), "self_provided", cause)


def _with_totals(
    inputs: PeriodInputs, table: Checked, awards: Awards, periods: ErsPeriods, pools: ErsPools
) -> tuple[ErsPeriods, ErsPools]:
    """Takes the sums over all QSEs from the table."""
    period, kind = (index.astype(np.int32) for index in np.nonzero(inputs.pooled))
    keys = inputs.periods.frame[period].with_columns(service_type=inputs.types.gather(kind))
    keys = keys if len(inputs.types) > 1 else keys.drop("service_type")
    kinds = (
        table.texts["service_type"].within(inputs.types) if len(inputs.types) > 1 else np.zeros(len(table), np.int32)
    )
    entries = Index([period, kind]).find([inputs.periods.find(table), kinds])
    totals = Totals(table, rows_by_entry(entries, len(period)), lambda which: listed(keys.filter(which)), TOTAL_SOURCES)
    unpooled = any_along(inputs.loads.present, 1) & ~any_along(inputs.pooled, 1)
    inputs.periods.refuse(
        unpooled, "Table 'totals' has no 'payment' for", f"ERCOT publishes it as {TOTAL_SOURCES['payment']}."
    )

    account = inputs.groups.spread(inputs.ledger.first[:-1]) + awards.account
    pool = np.searchsorted(pools.first_account, account, side="right") - 1
    competing, providing = (
        _any_in(pool, (awards.kw > 0) & (awards.self_provided == own), len(period)) for own in (False, True)
    )
    needed = (np.diff(pools.first_account) > 0) & inputs.charged
    payment_cents, as_bid = totals.payment_cents(needed), periods.as_bid[period]
    paying = competing | (providing & (payment_cents != 0))
    unpriced = _any_in(period, paying & ~as_bid, len(inputs.periods)) & (inputs.periods.table["price"] == EMPTY)
    cause = "must be given in a case with 'totals'; ERCOT publishes it in the ERS Procurement Results (NP3-144-M)"
    inputs.periods.table.refuse(unpriced, "price", cause)

    total_kw = totals.kw("mw", providing)
    if inputs.charged:
        shared = (needed & (payment_cents != 0)) | (providing & (total_kw > 0))
        load_mwh = np.full(len(inputs.periods), np.nan)
        np.fmax.at(load_mwh, period, totals.values("load_mwh", shared & (not inputs.loads.is_share)))
        periods = periods._replace(total_load=with_market_total(inputs.loads, load_mwh, inputs.periods).total)
    self_price = totals.values("self_provision_price", providing & as_bid & (payment_cents != 0))
    return periods, pools._replace(
        given=np.ones(len(period), np.bool_),
        payment_cents=payment_cents,
        total_kw=total_kw,
        self_price_cents=in_units(np.nan_to_num(self_price), CENTS_PER_DOLLAR),
    )


def _any_in(groups: np.ndarray, chosen: Flags, count: int) -> Flags:
    found: Flags = np.bincount(groups[chosen], minlength=count) > 0
    return found
