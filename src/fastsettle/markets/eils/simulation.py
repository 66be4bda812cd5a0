"""EILS in each draw."""

import numpy as np
import polars as pl

from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.eils.rules import EilsRules
from fastsettle.markets.eils.settlement import EILS_FACTOR, eils_accounts, new_charges, new_payments, new_products
from fastsettle.markets.periods.offers import period_offers
from fastsettle.markets.periods.simulation import PeriodModel
from fastsettle.markets.simulation.model import copied, new_drawn
from fastsettle.markets.simulation.shocks import Shocks
from fastsettle.rules import Rules
from fastsettle_kernels.risk.eils import EilsCase, EilsDraws, EilsWork, simulate_periods
from fastsettle_kernels.risk.tally import Tally
from fastsettle_kernels.sharing import new_sharing_scratch


class EilsModel(PeriodModel):
    def __init__(self, tables: Tables, rules: EilsRules, seed: int, threads: int) -> None:
        accounts = eils_accounts(period_offers(tables, threads, by_type=False), tables, threads)
        self.charges = new_charges(accounts, rules)
        super().__init__(tables, accounts, EILS_FACTOR, self.charges.total_load, rules, seed)
        self.lacks |= {
            "calm": "EILS has no availability weight",
            "plan": "EILS has no ancillary plan",
            **dict.fromkeys(("budget", "ties"), "EILS awards are given, not cleared"),
        }

    def settle(self, shocks: Shocks, tally: Tally) -> None:
        rows, noise = self.rows_and_noise(shocks)
        draws = EilsDraws(
            noise=noise,
            loads=self.loads(shocks, np.arange(len(self.offered.periods)), self.charges.total_load),
            factors=self.factors(shocks),
            price_cents=self.given_prices(shocks, "price"),
        )
        work = EilsWork(
            drawn=new_drawn(self.most_rows),
            stack_kw=np.empty(self.most_rows, np.int32),
            payments=new_payments(self.accounts),
            products=new_products(self.accounts),
            charges=copied(self.charges),
            sharing=new_sharing_scratch(self.layout.ledger.most),
        )
        simulate_periods(EilsCase(first_row=self.first_row, rows=rows, awards=self.awards), draws, work, tally)

    def changes(self, shocks: Shocks) -> tuple[Rules, dict[str, pl.DataFrame]]:
        return self.rules, self.period_changes(shocks)
