"""Who has a part in each period of ERS or EILS, with their load and their performance."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.errors import InputError, listing, warn
from fastsettle.ledger.accounts import Ledger, any_along, mark_holders
from fastsettle.ledger.load import Loads, check_market_load, gives_shares, no_loads, qse_names
from fastsettle.ledger.result_tables import MarketPayments
from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.periods.load import period_loads
from fastsettle.markets.periods.offers import PeriodOffers
from fastsettle.markets.periods.performance import FactorRule, Performance, match_performance
from fastsettle.markets.periods.periods import Periods
from fastsettle.tables.checks import Checked
from fastsettle.tables.codes import all_names, positions, take
from fastsettle.tables.schema import squash
from fastsettle_kernels.deliveries import Awards
from fastsettle_kernels.types import F64, I32, I64, NO_CODE, Flags

ACCOUNT_TABLES = ("performance", "load", "totals")

_UNTYPED = pl.Series([None], dtype=pl.String)


@dataclass(frozen=True, kw_only=True)
class PeriodAccounts:
    """The accounts of all periods. A pool is one service type in one period. It is settled apart, with its own QSEs."""

    offered: PeriodOffers
    types: pl.Series  # the service types; one null where there are none
    pooled: Flags  # by period and service type: which are settled
    ledger: Ledger
    awards: Awards  # the grouped rows as if all were awarded, each with its account and its delivery factor
    performance: Performance | None
    loads: Loads
    load: F64  # by account
    charged: bool  # the case has load
    totals: Checked | None

    @property
    def periods(self) -> Periods:
        return self.offered.periods

    def market_payments(self, payment_cents: I64) -> MarketPayments | None:
        """The market's payments by period, in a case of only some QSEs, and else None."""
        if self.totals is None:
            return None
        return MarketPayments(cents=payment_cents, known=self.periods.among(self.periods.find(self.totals)))


def open_accounts(
    offered: PeriodOffers, tables: Tables, factor_rule: FactorRule, threads: int, *, by_type: bool
) -> PeriodAccounts:
    """Open an account for each QSE with an offer, an award or load. `by_type` settles each service type apart."""
    rows = offered.rows
    groups = offered.groups
    totals = tables.get("totals")
    if totals is not None:
        totals.refuse(totals["payment"] > 0, "payment", "must not be positive: a payment is negative, as on statements")
    if "load" in tables:
        qses = qse_names([rows, tables["load"]])
        loads = _loads(offered, tables, qses)
    else:
        qses = qse_names([rows])
        loads = no_loads(len(offered.periods), len(qses))
    types = _service_types(rows, totals) if by_type else _UNTYPED
    holders = _holders(offered, types, qses, threads)
    pooled, present = _pools(offered, holders, types, loads, totals)
    ledger = Ledger(qses, present)

    performance = None
    factor = np.empty(0)
    if "performance" in tables:
        performance = match_performance(tables["performance"], rows, threads)
        factor_by_input_row = performance.spread(performance.delivery_factors(factor_rule))
        factor = groups.grouped(factor_by_input_row)
    load_by_holder = np.tile(loads.units, len(types)) if len(types) > 1 else loads.units
    return PeriodAccounts(
        offered=offered,
        types=types,
        pooled=pooled,
        ledger=ledger,
        awards=offered.awards._replace(account=ledger.accounts_of(groups, holders), factor=factor),
        performance=performance,
        loads=loads,
        load=ledger.pick(load_by_holder),
        charged="load" in tables,
        totals=totals,
    )


def _loads(offered: PeriodOffers, tables: Tables, qses: pl.Series) -> Loads:
    """Read and check the load. Only a period that has something to pay for needs any."""
    periods = offered.periods
    load = tables["load"]
    totals = tables.get("totals")
    if totals is None:
        has_cost = offered.groups.sizes > 0
    else:
        has_cost = periods.among(periods.find(totals)[totals["payment"] != 0])
    loads = period_loads(load, gives_shares(load, totals), periods, has_cost, qses, whole_market=totals is None)
    if totals is None:
        check_market_load(loads, periods, qses)
    _check_providers_have_load(offered.rows, loads, qses)
    return loads


def _check_providers_have_load(rows: Checked, loads: Loads, qses: pl.Series) -> None:
    """Refuse a self-provider that `load` spells another way, and warn of one that it lacks.

    Self-provision counts against the QSE's own load, so it would earn nothing.
    """
    if "self_provided" not in rows:
        return
    names = rows.texts["qse"].names
    has_no_load = ~loads.holders[positions(names, qses)]
    if not has_no_load.any():
        return
    provides = np.bincount(np.compress(rows["self_provided"], rows["qse"]), minlength=len(names)) > 0
    without_load = names.filter(has_no_load & provides).to_list()
    with_load = {_bare_name(name): name for name in qses.filter(loads.holders)}
    for name in without_load:
        if spelling := with_load.get(_bare_name(name)):
            raise InputError(f"QSE {name!r} self-provides, but table 'load' spells it {spelling!r}. Use one spelling.")
    if without_load:
        warn(
            f"Table 'load' has no rows for these QSEs, so their self-provision earns nothing: {listing(without_load)}."
        )


def _bare_name(name: str) -> str:
    """A name without its case, its punctuation, and the leading zeros that a spreadsheet drops."""
    return squash(name).lstrip("0")


def _service_types(rows: Checked, totals: Checked | None) -> pl.Series:
    """The service types of the rows and of `totals`, in order; or one null where neither has any."""
    tables = [table for table in (rows, totals) if table is not None and len(table)]
    types = all_names(table.texts["service_type"] for table in tables if "service_type" in table)
    for table in tables:
        if len(types) > 1 and "service_type" not in table:
            raise InputError(
                f"Each service type is settled apart, so table {table.table.schema.name!r} needs 'service_type' too."
            )
    return types if len(types) else _UNTYPED


def _holders(offered: PeriodOffers, types: pl.Series, qses: pl.Series, threads: int) -> I32:
    """Each grouped row's holder, counted among all service types and QSEs and not only its own table's."""
    texts = offered.rows.texts
    renumbered = positions(texts["qse"].names, qses)
    if offered.by_type:
        first_of_type = positions(texts["service_type"].names, types) * np.int32(len(qses))
        renumbered = np.add.outer(first_of_type, renumbered).reshape(-1)
    if np.array_equal(renumbered, np.arange(len(renumbered))):
        return offered.awards.account
    return take(renumbered, offered.awards.account, threads)


def _pools(
    offered: PeriodOffers, holders: I32, types: pl.Series, loads: Loads, totals: Checked | None
) -> tuple[Flags, Flags]:
    """Which pools are settled, by period and service type; and which accounts there are, by period and holder."""
    periods = offered.periods
    groups = offered.groups
    qse_count = loads.present.shape[1]
    present = np.zeros((len(periods), len(types), qse_count), np.bool_)
    by_holder = present.reshape(len(periods), len(types) * qse_count)  # a view of the same flags
    # Where rows have types, a period without rows has no accounts, however many types the other periods have.
    pools_every_period = len(types) == 1 and not (offered.by_type and totals is None)
    if len(types) == 1:  # with the load marked first, the rows often need not be looked at
        has_pool = pools_every_period | (groups.sizes > 0)
        by_holder |= loads.present & has_pool[:, None]
    mark_holders(groups, holders, by_holder)

    pooled = any_along(present, 2) | pools_every_period
    if totals is not None and len(types) > 1:
        period = periods.find(totals)
        service_type = totals.texts["service_type"].within(types)
        in_case = period != NO_CODE
        pooled[period[in_case], service_type[in_case]] = True
    present |= pooled[:, :, None] & loads.present[:, None, :]
    return pooled, by_holder
