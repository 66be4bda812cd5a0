"""From a draw's number to what happens in it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.case import Case, sources_of
from fastsettle.errors import InputError, warn
from fastsettle.markets.registry import get_market
from fastsettle.markets.simulation.shocks import AXES, Shocks, bits_of, lognormal, normals, streams
from fastsettle.risk.levers import Lever, require, scenario_factors
from fastsettle.risk.parameters import Risk
from fastsettle.tables.codes import name_bits
from fastsettle_kernels.risk.streams import happens, odds_of
from fastsettle_kernels.types import F64, I64, U64

# Each risk's factor, and the names that get a random number of their own. The factor's name seeds them too.
_DRAWN = {
    "market_price_sigma": ("price", ()),
    "load_sigma": ("load", ("qse",)),
    "plan_sigma": ("plan", ("service",)),
    "budget_sigma": ("budget", ()),
    "deployment_rate": ("calm", ("contract_period",)),
    "availability_sigma": ("availability", ("contract_period", "qse")),
    "event_performance_sigma": ("event_performance", ("contract_period", "qse")),
}


@dataclass(frozen=True)
class Study:
    """With the case and any draws of the user's own, this is all that a draw depends on."""

    risk: Risk
    seed: int
    held: tuple[str, ...]  # the scenarios that hold in every draw


class Sampler:
    """Reads and checks a case, and refuses a risk that it cannot have."""

    def __init__(self, case: Case, study: Study, threads: int = 1) -> None:
        self.study, risk = study, study.risk
        market = get_market(case.market)
        if market.simulation is None:
            raise InputError(f"The {market.name} market has no simulation.")
        tables = market.stages.check(sources_of(case), case.rules, threads)
        self.model = market.simulation(tables, case.rules, study.seed, threads)
        self._streams: dict[str, U64] = {}
        for name, (factor, keys) in _DRAWN.items():
            if getattr(risk, name):
                require(self.model, factor, f"Risk {name!r}")
                self._streams[name] = self._named(factor, self.model.axes[AXES[factor]], keys)
        if risk.shuffle_ties:
            require(self.model, "ties", "Risk 'shuffle_ties'")
        self._storms = None
        if risk.availability_sigma or risk.event_performance_sigma:
            self._storms = self._named("storm", self.model.axes["term"], ["contract_period"])
        elif risk.correlation:
            warn("Risk 'correlation' does nothing without 'availability_sigma' or 'event_performance_sigma'.")

        self._scenarios, self._strikes = {}, {}
        for name, settings in risk.scenarios.items():
            try:
                self._scenarios[name] = scenario_factors(self.model, settings)
            except InputError as error:
                raise InputError(f"Scenario {name!r}: {error}") from None
            if chance := 1.0 if name in study.held else settings.get("chance", 0.0):
                self._strikes[name] = self._named("scenario", pl.DataFrame({"name": [name]}), ["name"]), odds_of(chance)

    def shocks(self, first: int, count: int, levers: Iterable[Lever] = ()) -> Shocks:
        """Draw `first` takes the levers' first values."""
        risk, numbers = self.study.risk, np.arange(first, first + count)
        own = ((lever.factor, lever.factors(0, count)) for lever in levers)
        factors = _multiplied([*self._random(numbers), *self._struck(numbers), *own])
        ties = bits_of(streams(self.study.seed, "ties"), numbers)[:, 0] >> np.uint64(1) if risk.shuffle_ties else None
        return Shocks(first, count, risk.price_sigma, risk.outage_rate, factors, ties)

    def alone(self, scenario: str) -> Shocks:
        """A scenario with no other risk."""
        return Shocks(factors=_multiplied(self._scenarios[scenario].items()), title=f"Scenario {scenario!r}")

    def case(self, shocks: Shocks) -> Case:
        rules, tables = self.model.drawn(shocks)
        return Case(rules, risk=None, **tables)

    def _random(self, numbers: I64) -> Iterator[tuple[str, F64]]:
        risk = self.study.risk
        for name, seeds in self._streams.items():
            factor, size = _DRAWN[name][0], getattr(risk, name)
            if factor == "calm":
                yield factor, 1.0 - happens(bits_of(seeds, numbers), odds_of(size))
                continue
            z = normals(seeds, numbers)
            if AXES[factor] == "term_qse" and self._storms is not None:
                storm = np.repeat(normals(self._storms, numbers), self.model.axes["qse"].height, axis=1)
                z = np.sqrt(risk.correlation) * storm + np.sqrt(1 - risk.correlation) * z
            yield factor, lognormal(size, z)

    def _struck(self, numbers: I64) -> Iterator[tuple[str, F64]]:
        for name, (seeds, odds) in self._strikes.items():
            struck = happens(bits_of(seeds, numbers), odds)
            for factor, values in self._scenarios[name].items():
                yield factor, np.where(struck, values, 1.0)

    def _named(self, purpose: str, axis: pl.DataFrame, keys: Sequence[str]) -> U64:
        return streams(self.study.seed, purpose, *(name_bits(axis[key].cast(pl.String)) for key in keys))


def _multiplied(parts: Iterable[tuple[str, F64]]) -> dict[str, F64]:
    factors: dict[str, F64] = {}
    for factor, values in parts:
        for name in (factor, "load", "qse_mw") if factor == "stays" else (factor,):
            factors[name] = factors[name] * values if name in factors else values
    return factors
