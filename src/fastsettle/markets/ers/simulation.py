"""ERS in each draw."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fastsettle.errors import InputError, warn
from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.ers.budget import budget_years
from fastsettle.markets.ers.charges import new_charges
from fastsettle.markets.ers.clearing import ErsStack, new_workspace, procure, stack_of, tie_seeds
from fastsettle.markets.ers.payments import ERS_FACTOR, payment_terms
from fastsettle.markets.ers.rules import ErsRules
from fastsettle.markets.periods.offers import period_offers
from fastsettle.markets.periods.simulation import PeriodModel
from fastsettle.markets.simulation.model import copied, each_draw, new_drawn
from fastsettle.markets.simulation.shocks import Shocks, times
from fastsettle.rules import Rules, as_dict
from fastsettle.tables.arrow import scaled_down
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.ers.clearing import ErsOffers, Outcomes, PeriodTerms
from fastsettle_kernels.money import MAX_CENTS
from fastsettle_kernels.risk.ers import ErsCase, ErsDraws, ErsWork, simulate_turn
from fastsettle_kernels.risk.tally import Tally
from fastsettle_kernels.sharing import new_sharing_scratch
from fastsettle_kernels.types import I32, I64


class ErsModel(PeriodModel):
    rules: ErsRules

    def __init__(self, tables: Tables, rules: ErsRules, seed: int, threads: int) -> None:
        offered = period_offers(tables, threads, by_type=True)
        self.years = budget_years(offered.periods, offered.periods.timeline(rules), needs_limits=offered.clears)
        self.terms = payment_terms(offered, tables, rules, threads)
        self.charges = new_charges(self.terms.accounts, rules)
        super().__init__(tables, self.terms.accounts, ERS_FACTOR, self.terms.periods.total_load, rules, seed)
        stack = stack_of(offered, rules) if offered.clears else _no_stack(offered.periods.hours)
        self.stack = replace(stack, offers=self.all_ordered(stack.offers))
        self.rounds = self.years.clearing_rounds()
        self.lacks |= {"plan": "ERS has a budget, not a plan"}
        if not offered.clears:
            self.lacks |= dict.fromkeys(("budget", "ties"), "the case's awards are given, not cleared")

    def check(self, shocks: Shocks) -> None:
        rows, performance = self.offered.rows, self.accounts.performance
        weighs_events = performance is not None and (performance.factors("availability_weight") < 1).any()
        if "event_performance" in shocks.factors and "calm" not in shocks.factors and not weighs_events:
            warn("Event performance counts only in a term with a deployment, and there is none. Set deployment_rate.")
        if performance is None:
            return None
        if not (shocks.moves and self.offered.clears):
            return performance.refuse_missing(rows, self._awarded_kw)
        try:
            performance.refuse_missing(rows, lambda: rows["mw"])
        except InputError as error:
            raise InputError(f"In a simulation any offer may be awarded. {error}") from None

    def settle(self, shocks: Shocks, tally: Tally) -> None:
        offered, stack, terms, budget = self.offered, self.stack, self.terms, self.years.budget
        rows, noise = self.rows_and_noise(shocks)
        offers, tie_seed = stack.offers, each_draw(stack.terms.tie_seed, shocks)
        if shocks.tie_seed is not None:
            offers = offers._replace(tie_rank=offers.tie_rank[:0])
            tie_seed = tie_seeds(offered.periods, shocks.tie_seed[:, None])
        case = ErsCase(
            first_row=self.first_row,
            rows=rows,
            clears=offered.clears,
            offers=offers,
            terms=stack.terms,
            resource_bits=stack.resource_bits,
            budget=copied(budget),
            year=self.years.year,
            awards=self.awards,
            periods=copied(terms.periods),
            pools=copied(terms.pools),
        )
        draws = ErsDraws(
            noise=noise,
            loads=self.loads(shocks, np.arange(len(offered.periods)), terms.periods.total_load),
            factors=self.factors(shocks),
            price_cents=self.given_prices(shocks, "price"),
            limit_cents=_budgeted(budget.given_cents, shocks),
            annual_cents=_budgeted(budget.annual_cents, shocks),
            tie_seed=tie_seed,
        )
        charges = copied(self.charges)
        work = ErsWork(
            drawn=new_drawn(self.most_rows),
            outcomes=Outcomes(np.empty(self.most_rows, np.int32), np.empty(self.most_rows, np.uint8)),
            clearing=new_workspace(offered),
            book=terms.new_book()._replace(load=charges.load),
            paying=terms.new_scratch(),
            charges=charges,
            sharing=new_sharing_scratch(self.layout.ledger.most),
            spent_before=np.zeros((shocks.count, self.years.count), np.int64),
            spent=np.zeros((shocks.count, self.years.count), np.int64),
        )
        for periods in self.rounds:
            work.spent_before[:] = work.spent
            simulate_turn(periods, case, draws, work, tally)

    def changes(self, shocks: Shocks) -> tuple[Rules, dict[str, pl.DataFrame]]:
        values, tables = as_dict(self.rules), self.period_changes(shocks)
        if "budget" in shocks.factors:
            for rules in (values, *values.get("changes", {}).values()):
                _scale_annual_limit(rules, shocks)
            limit_cents = _budgeted(self.years.budget.given_cents, shocks)[0]
            tables["periods"] = tables["periods"].with_columns(limit=scaled_down(limit_cents, CENTS_PER_DOLLAR))
        if shocks.tie_seed is not None:
            values["seed"], tables["offers"] = int(shocks.tie_seed[0]), self.offered.rows.frame
            tables["offers"] = tables["offers"].drop("tie_order", strict=False)
        return ErsRules(**values), tables

    def _awarded_kw(self) -> I32:
        won = procure(self.offered, self.years, self.rules).outcomes
        return self.offered.groups.ungrouped(won.awarded_kw)


def _budgeted(cents: I64, shocks: Shocks) -> I64:
    return times(cents, shocks.factors.get("budget", np.ones((shocks.count, 1))), MAX_CENTS)


def _scale_annual_limit(rules: dict[str, Any], shocks: Shocks) -> None:
    if "annual_limit" in rules:
        cents = np.array([round(rules["annual_limit"] * CENTS_PER_DOLLAR)])
        rules["annual_limit"] = int(_budgeted(cents, shocks)[0, 0]) / CENTS_PER_DOLLAR


def _no_stack(hours: I64) -> ErsStack:
    """Given awards go through the same kernel, which then clears nothing."""
    whole, flags = np.empty(0, np.int32), np.empty(0, np.bool_)
    return ErsStack(
        offers=ErsOffers(whole, whole, flags, flags, whole, whole, whole, whole),
        terms=PeriodTerms(hours, hours, hours, hours, np.zeros(len(hours), np.uint64)),
        resource_bits=np.empty(0, np.uint64),
    )
