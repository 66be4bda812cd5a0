"""An ERS or EILS case as arrays, up to the point where the two markets part."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastsettle.errors import InputError, listing, warn
from fastsettle.markets.accounts import Ledger, any_along, mark_holders, open_ledger
from fastsettle.markets.load import Loads, check_market_load, gives_shares, no_loads, qse_names
from fastsettle.markets.periods.load import period_loads
from fastsettle.markets.periods.performance import Performance, match_performance
from fastsettle.markets.periods.periods import Periods
from fastsettle.markets.periods.schemas import AWARDS, MAX_HOURS
from fastsettle.markets.totals import check_partial_case
from fastsettle.memory import new_array
from fastsettle.rules import Rules
from fastsettle.tables.checks import Checked, check_empty
from fastsettle.tables.codes import all_names, positions
from fastsettle.tables.groups import Groups
from fastsettle.tables.schema import squash
from fastsettle_kernels.deliveries import Awards
from fastsettle_kernels.types import EMPTY, F64, I32, I64, NO_CODE, Flags


@dataclass(frozen=True)
class PeriodInputs:
    periods: Periods
    rows: Checked  # the offers or the given awards
    groups: Groups
    qses: pl.Series
    types: pl.Series  # the service types that are settled apart; one null where there are none
    pooled: Flags  # by period and service type: which are settled
    ledger: Ledger  # a holder is `service type * len(qses) + qse`
    loads: Loads
    performance: Performance | None
    totals: Checked | None
    charged: bool

    @property
    def clears(self) -> bool:
        return self.rows.table.schema.name == "offers"

    @cached_property
    def account_qses(self) -> I32:
        return self.ledger.holder if len(self.types) == 1 else self.ledger.holder % np.int32(max(len(self.qses), 1))

    def grouped(self, column: str) -> I32:
        return self.groups.grouped(self.rows[column])

    def account_loads(self) -> F64:
        return self.ledger.pick(np.tile(self.loads.units, len(self.types)) if len(self.types) > 1 else self.loads.units)

    def market_payments(self, payment_cents: I64) -> tuple[I64 | None, Flags | None]:
        """In a case of only some QSEs: the market's payments by period, and where `totals` has them."""
        if self.totals is None:
            return None, None
        return payment_cents, np.isin(np.arange(len(self.periods)), self.periods.find(self.totals))

    def awards(self, factor: F64) -> Awards:
        """The rows as if all were awarded. `factor` has an entry for each row of `performance`."""
        by_row = np.empty(0) if self.performance is None else self.groups.grouped(self.performance.spread(factor))
        own = self.groups.grouped(self.rows["self_provided"])
        return Awards(self.ledger.of_row, own, self.grouped("mw"), self._prices(own), by_row, self._own_hours())

    def _prices(self, self_provided: Flags) -> I32:
        prices = self.grouped("price")
        if "price" in self.rows and not self.rows.frame["price"].has_nulls():
            return prices
        cause = "a competitive offer needs one"
        if not self.clears:
            prices = np.where(prices == EMPTY, self.groups.spread(self.periods.table["price"]), prices)
            cause = "a competitive award needs one, here or in 'periods'"
        unpriced = np.equal(prices, EMPTY, out=new_array(len(prices), np.bool_))
        if np.greater(unpriced, self_provided, out=unpriced).any():
            self.rows.refuse(self.groups.ungrouped(unpriced), "price", cause)
        return prices

    def _own_hours(self) -> I32:
        """An exhausted resource is paid from the start of its Contract Period to the end of the term."""
        if "hours" not in self.rows and "exhausted" not in self.rows:
            return np.empty(0, np.int32)
        given, period = self.grouped("hours"), self.groups.spread(np.arange(len(self.periods)))
        exhausted, hours = self.grouped("exhausted") & (given == EMPTY), self.periods.hours[period]
        if exhausted.any():
            needed = np.bincount(period[exhausted], minlength=len(self.periods)) > 0
            to_term_end = self.periods.count_hours(needed, "term_end", "for an exhausted resource without 'hours'")
            self.periods.table.refuse(to_term_end > MAX_HOURS, "term_end", f"must be within {MAX_HOURS:,} hours")
            hours = np.where(exhausted, to_term_end[period], hours)
        return np.where(given == EMPTY, hours, given).astype(np.int32)


def period_inputs(tables: Mapping[str, Checked], rules: Rules, threads: int, *, by_type: bool) -> PeriodInputs:
    periods, rows, totals, load = Periods(tables, rules), _rows(tables, rules), tables.get("totals"), tables.get("load")
    balanced = periods.timeline.each(lambda rules: rules.allocation == "balanced")
    check_partial_case(tables, "offers" in tables, balanced)
    if totals is not None:
        totals.refuse(totals["payment"] > 0, "payment", "must not be positive: a payment is negative, as on statements")
    groups = periods.group(rows, threads)
    qses = qse_names(table for table in (rows, load) if table is not None)

    loads = no_loads(len(periods), len(qses))
    if load is not None:
        has_cost = groups.sizes > 0 if totals is None else _has_cost(periods, totals)
        loads = period_loads(load, gives_shares(load, totals), periods, has_cost, qses, totals is None)
        if totals is None:
            # ERS charges each QSE its own share of the cost. EILS divides all of it among the QSEs that it is given.
            check_market_load(loads, periods, qses, shares_whole_cost=balanced | (not by_type))
        _check_providers_have_load(rows, loads, qses)

    types = _service_types(rows, totals) if by_type else _UNTYPED
    holders = rows.texts["qse"].within(qses, threads)
    if len(types) > 1 and len(rows):
        holders = rows.texts["service_type"].within(types, threads) * np.int32(len(qses)) + holders
    holders, present = groups.grouped(holders), np.zeros((len(periods), len(types), len(qses)), np.bool_)
    by_holder = present.reshape(len(periods), len(types) * len(qses))
    # Where rows have types, a period without rows has no accounts, however many types the other periods have.
    always = len(types) == 1 and not (by_type and "service_type" in rows and totals is None)
    if len(types) == 1:
        by_holder |= loads.present & (always | (groups.sizes > 0))[:, None]
    mark_holders(groups, holders, by_holder)
    pooled = any_along(present, 2) | always
    if totals is not None and len(types) > 1:
        period = periods.find(totals)
        pooled[period[period != NO_CODE], totals.texts["service_type"].within(types)[period != NO_CODE]] = True
    present |= pooled[:, :, None] & loads.present[:, None, :]

    performance = match_performance(tables["performance"], rows, threads) if "performance" in tables else None
    ledger = open_ledger(groups, holders, by_holder)
    return PeriodInputs(
        periods, rows, groups, qses, types, pooled, ledger, loads, performance, totals, load is not None
    )


def _has_cost(periods: Periods, totals: Checked) -> Flags:
    """The periods in which, by the table `totals`, the market paid anything."""
    return np.isin(np.arange(len(periods)), periods.find(totals)[totals["payment"] != 0])


def _check_providers_have_load(rows: Checked, loads: Loads, qses: pl.Series) -> None:
    """Self-provision counts against the QSE's own load, so a name that `load` spells another way would lose it."""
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


def _rows(tables: Mapping[str, Checked], rules: Rules) -> Checked:
    given = [tables[name] for name in ("offers", "awards") if name in tables]
    if len(given) > 1:
        raise InputError(
            "The case has both 'offers' and 'awards'. Keep 'offers' to clear them, or 'awards' to settle them."
        )
    if not given and "totals" not in tables:
        choice = "'offers' or 'awards'" if rules.market == "ers" else "'awards'"
        raise InputError(f"An {rules.market.upper()} case needs the table {choice}.")
    return given[0] if given else check_empty(AWARDS)


def _service_types(rows: Checked, totals: Checked | None) -> pl.Series:
    tables = [table for table in (rows, totals) if table is not None and len(table)]
    types = all_names(table.texts["service_type"] for table in tables if "service_type" in table)
    for table in tables:
        if len(types) > 1 and "service_type" not in table:
            raise InputError(
                f"Each service type is settled apart, so table {table.table.schema.name!r} needs 'service_type' too."
            )
    return types if len(types) else _UNTYPED


_UNTYPED = pl.Series([None], dtype=pl.String)
