"""What the simulations of ERS and EILS share: terms, and performance by term and QSE."""

from functools import cached_property

import numpy as np
import polars as pl

from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.periods.accounts import PeriodAccounts
from fastsettle.markets.periods.performance import FactorRule
from fastsettle.markets.periods.schemas import AWARDS, MAX_FACTOR
from fastsettle.markets.simulation.loads import load_table
from fastsettle.markets.simulation.model import ABSENT, Layout, MarketModel, each_draw
from fastsettle.markets.simulation.shocks import Shocks, key_bits, streams
from fastsettle.rules import Rules
from fastsettle.tables.arrow import scaled_down
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.risk.tally import DrawnFactors
from fastsettle_kernels.types import F64, I32, I64

DEPLOYED_WEIGHT = 0.25


class PeriodModel(MarketModel):
    def __init__(
        self,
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
        self.accounts, self.offered, self.factor_rule = accounts, offered, factor_rule
        self.awards = self.all_ordered(accounts.awards)
        terms = self.axes["term"] = offered.periods.table.texts["contract_period"].names.to_frame("contract_period")
        self.axes["term_qse"] = terms.join(self.axes["qse"], how="cross", maintain_order="left_right")
        self.most_rows = int(offered.groups.sizes.max(initial=0))
        self.load_table = load_table(offered.periods.frame, accounts.loads, total_load, accounts.totals is not None)
        stream = streams(seed, "offer", *key_bits(offered.rows, *AWARDS.key))
        self.set_rows(self.awards.price_cents, self.awards.kw, stream, np.empty(0, np.uint64))

    def factors(self, shocks: Shocks) -> DrawnFactors:
        scratch = np.empty(self.most_rows)
        if not _moves_performance(shocks):
            return DrawnFactors(ABSENT, np.empty(0, np.int32), scratch)
        values = self.factor_rule.combined([column.reshape(-1) for column in self._performance(shocks).values()])
        return DrawnFactors(values.reshape(shocks.count, self._cells[0].shape[1]), self._cells[1], scratch)

    def period_changes(self, shocks: Shocks) -> dict[str, pl.DataFrame]:
        periods, rows = self.offered.periods.table, self.offered.rows
        tables = {"periods": periods.frame}
        if "price" in periods:
            price = scaled_down(self.given_prices(shocks, "price")[0], CENTS_PER_DOLLAR)
            tables["periods"] = periods.frame.with_columns(price=price)
        if _moves_performance(shocks) and len(rows):
            keys = rows.frame.select(name for name in AWARDS.key if name in rows)[self.input_row]
            columns = {name: values[0, self._cells[1]] for name, values in self._performance(shocks).items()}
            tables["performance"] = keys.hstack(pl.DataFrame(columns))
        return tables

    @cached_property
    def _cells(self) -> tuple[I64, I32]:
        """A cell's rows perform alike. Gives each cell's term, QSE and row of `performance`, and each row's cell."""
        performance = self.accounts.performance
        term = np.repeat(self.offered.periods.table["contract_period"], self.offered.groups.sizes)
        given = np.zeros_like(term) if performance is None else performance.rows[self.input_row]
        cells, of_row = np.unique(np.stack([term, self.row_qses, given]), axis=1, return_inverse=True)
        return cells.astype(np.int64), of_row.reshape(-1).astype(np.int32)

    def _performance(self, shocks: Shocks) -> dict[str, F64]:
        """The columns of `performance`, by draw and cell."""
        (term, qse, given), performance, columns = self._cells[0], self.accounts.performance, {}
        for name in self.factor_rule.columns:
            base = np.ones(len(term)) if performance is None else np.append(performance.factors(name), 1)[given]
            if name in shocks.factors:
                factors = shocks.factors[name].take(term * len(self.layout.qses) + qse, axis=1)
                columns[name] = np.minimum(base * factors, np.clip(base, 1, MAX_FACTOR))
            elif name == "availability_weight" and "calm" in shocks.factors:
                columns[name] = np.where(shocks.factors["calm"].take(term, axis=1), base, DEPLOYED_WEIGHT)
            else:
                columns[name] = each_draw(base, shocks)
        return columns


def _moves_performance(shocks: Shocks) -> bool:
    return not shocks.factors.keys().isdisjoint({"availability", "event_performance", "calm"})
