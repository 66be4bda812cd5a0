"""What the simulations of ERS and EILS share: terms, and performance by term and QSE."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.periods.accounts import PeriodAccounts
from fastsettle.markets.periods.performance import FactorRule
from fastsettle.markets.periods.schemas import AWARDS, MAX_FACTOR
from fastsettle.markets.simulation.loads import LoadTable
from fastsettle.markets.simulation.model import Layout, MarketModel
from fastsettle.markets.simulation.random_numbers import SeedText, key_bits, streams
from fastsettle.markets.simulation.shocks import PERFORMANCE_FACTORS, UNMOVED, Shocks
from fastsettle.rules import Rules
from fastsettle.tables.arrow import scaled_down
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.risk.factors import shock_performance
from fastsettle_kernels.risk.loads import DrawnLoads
from fastsettle_kernels.risk.tally import DrawnFactors
from fastsettle_kernels.types import F64, I32, I64

DEPLOYED_AVAILABILITY_WEIGHT = 0.25  # ERSAFWT in a term with a deployment; event performance has the rest


@dataclass(frozen=True, kw_only=True)
class _PerformanceGroups:
    """Rows with the same term, QSE and row of `performance` perform alike in every draw, so they are drawn once."""

    term: I64  # by group
    qse: I64  # by group
    performance_row: I64  # by group; NO_CODE where the table has none
    row_group: I32  # by row, in kernel order

    def __len__(self) -> int:
        return len(self.term)


class PeriodModel(MarketModel):
    """A market whose auctions are the Time Periods of Contract Periods. A Contract Period is a term."""

    def __init__(
        self,
        *,
        tables: Tables,
        accounts: PeriodAccounts,
        factor_rule: FactorRule,
        total_load: F64,
        rules: Rules,
        seed: int,
    ) -> None:
        """`total_load` is by period."""
        offered = accounts.offered
        layout = Layout(
            tables=tables,
            auctions=offered.periods,
            rows=offered.rows,
            groups=offered.groups,
            ledger=accounts.ledger,
            row_accounts=accounts.awards.account,
            charged=accounts.charged,
        )
        super().__init__(layout, rules, seed)
        self.accounts = accounts
        self.offered = offered
        self._factor_rule = factor_rule
        self._total_load = total_load
        self.awards = self.in_kernel_order(accounts.awards)
        self.most_rows = offered.most_rows

        terms = offered.periods.table.texts["contract_period"].names.to_frame("contract_period")
        self.axes["term"] = terms
        self.axes["term_qse"] = terms.join(self.axes["qse"], how="cross", maintain_order="left_right")

        has_totals = accounts.totals is not None
        self.load_table = LoadTable.of_load(offered.periods.frame, accounts.loads, total_load, has_totals=has_totals)
        stream = streams(seed, SeedText.OFFER, *key_bits(offered.rows, *AWARDS.key))
        self.set_rows(price_cents=self.awards.price_cents, kw=self.awards.kw, stream=stream)

    def values_held(self, shocks: Shocks) -> int:
        columns = len(self._factor_rule.columns) + 1
        performance_values = columns * len(self._performance_groups) if _moves_performance(shocks) else 0
        return super().values_held(shocks) + performance_values

    def drawn_period_loads(self, shocks: Shocks) -> DrawnLoads:
        """The loads in each draw. The load table has a row for each period."""
        return self.drawn_loads(shocks, np.arange(len(self.offered.periods)), self._total_load)

    def drawn_delivery_factors(self, shocks: Shocks) -> DrawnFactors:
        period_factors = np.empty(self.most_rows)
        if not _moves_performance(shocks):
            return DrawnFactors(values=UNMOVED, column=np.empty(0, np.int32), period_factors=period_factors)
        groups = self._performance_groups
        columns = [values.reshape(-1) for values in self._drawn_performance(shocks).values()]
        factors = self._factor_rule.combined(columns).reshape(shocks.draw_count, len(groups))
        return DrawnFactors(values=factors, column=groups.row_group, period_factors=period_factors)

    def changed_period_tables(self, shocks: Shocks) -> dict[str, pl.DataFrame]:
        """`periods` in the first draw, and `performance` too if it moves."""
        periods = self.offered.periods.table
        rows = self.offered.rows
        tables = {"periods": periods.frame}
        if "price" in periods:
            price = scaled_down(self.given_price_cents(shocks, "price")[0], CENTS_PER_DOLLAR)
            tables["periods"] = periods.frame.with_columns(price=price)
        if _moves_performance(shocks) and len(rows):
            key = [name for name in AWARDS.key if name in rows]
            row_group = self._performance_groups.row_group
            columns = {name: values[0, row_group] for name, values in self._drawn_performance(shocks).items()}
            tables["performance"] = rows.frame.select(key)[self.input_row].hstack(pl.DataFrame(columns))
        return tables

    @cached_property
    def _performance_groups(self) -> _PerformanceGroups:
        performance = self.accounts.performance
        row_term = np.repeat(self.offered.periods.table["contract_period"], self.offered.groups.sizes)
        table_row = np.zeros_like(row_term) if performance is None else performance.rows[self.input_row]
        term_qse = row_term.astype(np.int64) * len(self.layout.qses) + self.row_qse
        _, term_qse_number = np.unique(term_qse, return_inverse=True)  # small enough to share a key with the row
        key = term_qse_number * 2**32 + table_row
        _, first_row, row_group = np.unique(key, return_index=True, return_inverse=True)
        return _PerformanceGroups(
            term=row_term[first_row].astype(np.int64),
            qse=self.row_qse[first_row].astype(np.int64),
            performance_row=table_row[first_row].astype(np.int64),
            row_group=row_group.astype(np.int32),
        )

    def _drawn_performance(self, shocks: Shocks) -> dict[str, F64]:
        """The columns of `performance`, by draw and group."""
        groups = self._performance_groups
        columns = {}
        for name in self._factor_rule.columns:
            base = self._base_performance(name)
            if name in shocks.factors:
                term_qse = groups.term * len(self.layout.qses) + groups.qse
                ceiling = np.clip(base, 1, MAX_FACTOR)  # a shock raises nothing past 1, but a higher given value stands
                columns[name] = np.empty((shocks.draw_count, len(groups)))
                shock_performance(base, ceiling, np.ascontiguousarray(shocks.factors[name]), term_qse, columns[name])
            elif name == "availability_weight" and "no_deployment" in shocks.factors:
                no_deployment = shocks.factors["no_deployment"].take(groups.term, axis=1)
                columns[name] = np.where(no_deployment, base, DEPLOYED_AVAILABILITY_WEIGHT)
            else:
                columns[name] = shocks.in_each_draw(base)
        return columns

    def _base_performance(self, column: str) -> F64:
        """A column of `performance` before any shock, by group. It is 1 where the case gives no value."""
        groups = self._performance_groups
        performance = self.accounts.performance
        if performance is None:
            return np.ones(len(groups))
        values: F64 = np.append(performance.factors(column), 1)  # NO_CODE is -1, so it takes the last
        return values[groups.performance_row]


def _moves_performance(shocks: Shocks) -> bool:
    return any(name in shocks.factors for name in PERFORMANCE_FACTORS)
