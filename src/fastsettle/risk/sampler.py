"""Turns a draw's number into the shocks that happen in it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.case import Case, sources_of
from fastsettle.errors import InputError, held_warnings, warn
from fastsettle.markets.registry import get_market
from fastsettle.markets.simulation.random_numbers import NO_STREAMS, SeedText, lognormals, random_bits, streams
from fastsettle.markets.simulation.shocks import FACTOR_AXES, Shocks
from fastsettle.risk.parameters import Risk
from fastsettle.risk.user_factors import UserFactor, refuse_inapplicable, scenario_factors
from fastsettle.tables.checks import check
from fastsettle.tables.codes import name_bits
from fastsettle.tables.schema import NOT_A_TOTAL, Schema
from fastsettle.tables.source import Source
from fastsettle.tables.sums import SumError
from fastsettle_kernels.risk.streams import chance_threshold, happens
from fastsettle_kernels.types import F64, I64, U64


@dataclass(frozen=True, kw_only=True)
class _RandomFactor:
    """How a risk becomes a factor."""

    name: str  # in FACTOR_AXES
    seed_text: SeedText
    keys: tuple[str, ...] = ()  # each distinct value of these columns gets a random number of its own


# By the name of the risk. `price_sigma` and `outage_rate` are missing, since the kernels draw them row by row.
_RANDOM_FACTORS = {
    "market_price_sigma": _RandomFactor(name="price", seed_text=SeedText.MARKET_PRICE),
    "load_sigma": _RandomFactor(name="load", seed_text=SeedText.LOAD, keys=("qse",)),
    "plan_sigma": _RandomFactor(name="plan", seed_text=SeedText.PLAN, keys=("service",)),
    "budget_sigma": _RandomFactor(name="budget", seed_text=SeedText.BUDGET),
    "deployment_rate": _RandomFactor(name="no_deployment", seed_text=SeedText.DEPLOYMENT, keys=("contract_period",)),
    "availability_sigma": _RandomFactor(
        name="availability", seed_text=SeedText.AVAILABILITY, keys=("contract_period", "qse")
    ),
    "event_performance_sigma": _RandomFactor(
        name="event_performance", seed_text=SeedText.EVENT_PERFORMANCE, keys=("contract_period", "qse")
    ),
}


@dataclass(frozen=True, kw_only=True)
class Study:
    """What is drawn. With the case and any draws of the user's own, this is all that a draw depends on."""

    risk: Risk
    seed: int
    scenarios_in_every_draw: tuple[str, ...]

    def chance_of(self, scenario: str) -> float:
        """The chance that a scenario strikes in a draw."""
        if scenario in self.scenarios_in_every_draw:
            return 1.0
        return float(self.risk.scenarios[scenario].get("chance", 0.0))


class Sampler:
    """Makes the shocks of any draw. It first reads and checks the case, and refuses a risk that cannot apply to it."""

    def __init__(self, case: Case, study: Study, threads: int = 1) -> None:
        market = get_market(case.market)
        if market.simulation is None:
            raise InputError(f"The {market.name} market has no simulation.")
        tables = market.stages.check(sources_of(case), case.rules, threads)
        self.study = study
        self.model = market.simulation(tables, case.rules, study.seed, threads)
        self._risk_streams = self._streams_by_risk()
        if study.risk.shuffle_ties:
            refuse_inapplicable(self.model, "ties", "Risk 'shuffle_ties'")
        self._storm_streams = self._storms_by_term()
        self._scenario_factors = self._factors_by_scenario()
        self._scenario_streams = {
            name: self._streams_of(SeedText.SCENARIO, pl.DataFrame({"name": [name]}), ["name"])
            for name in study.risk.scenarios
            if study.chance_of(name) > 0
        }

    def shocks(self, first_draw: int, count: int, user_factors: Iterable[UserFactor] = ()) -> Shocks:
        """The shocks of `count` consecutive draws. The user's factors must be sliced to begin at `first_draw`."""
        risk = self.study.risk
        draw_numbers = np.arange(first_draw, first_draw + count)
        factors = [*self._random_factors(draw_numbers), *self._struck_scenarios(draw_numbers)]
        factors += [(factor.name, factor.first_draws(count)) for factor in user_factors]
        return Shocks(
            first_draw=first_draw,
            draw_count=count,
            price_sigma=risk.price_sigma,
            outage_rate=risk.outage_rate,
            factors=_multiplied(factors),
            tie_seed=self._tie_seeds(draw_numbers) if risk.shuffle_ties else None,
        )

    def scenario_shocks(self, scenario: str) -> Shocks:
        """One draw in which a scenario holds, with no other risk."""
        return Shocks(factors=_multiplied(self._scenario_factors[scenario].items()), title=f"Scenario {scenario!r}")

    def case(self, shocks: Shocks) -> Case:
        """The first of the draws, as an ordinary case."""
        rules, tables = self.model.drawn_inputs(shocks)
        market = get_market(rules.market)
        return Case(
            rules, risk=None, **{name: _vouched_for(rows, market.schema(name)) for name, rows in tables.items()}
        )

    def _streams_by_risk(self) -> dict[str, U64]:
        """For each risk that is on, a stream for each column of its factor."""
        by_risk = {}
        for risk_name, factor in _RANDOM_FACTORS.items():
            if getattr(self.study.risk, risk_name):
                refuse_inapplicable(self.model, factor.name, f"Risk {risk_name!r}")
                axis = self.model.axes[FACTOR_AXES[factor.name]]
                by_risk[risk_name] = self._streams_of(factor.seed_text, axis, factor.keys)
        return by_risk

    def _storms_by_term(self) -> U64:
        """By term and QSE, the stream of the term's storm: the part of Z that all performance in the term shares."""
        risk = self.study.risk
        if risk.availability_sigma or risk.event_performance_sigma:
            return self._streams_of(SeedText.STORM, self.model.axes["term_qse"], ["contract_period"])
        if risk.correlation:
            warn("Risk 'correlation' does nothing without 'availability_sigma' or 'event_performance_sigma'.")
        return NO_STREAMS

    def _factors_by_scenario(self) -> dict[str, dict[str, F64]]:
        by_scenario = {}
        for name, settings in self.study.risk.scenarios.items():
            try:
                by_scenario[name] = scenario_factors(self.model, settings)
            except InputError as error:
                raise InputError(f"Scenario {name!r}: {error}") from None
        return by_scenario

    def _streams_of(self, seed_text: SeedText, axis: pl.DataFrame, keys: Sequence[str]) -> U64:
        """A stream for each row of an axis, from its names in the key columns. With no keys there is one stream."""
        key_hashes = [name_bits(axis[key].cast(pl.String)) for key in keys]
        return streams(self.study.seed, seed_text, *key_hashes)

    def _random_factors(self, draw_numbers: I64) -> Iterator[tuple[str, F64]]:
        """The name and the values of the factor of each risk that is on."""
        risk = self.study.risk
        for risk_name, risk_streams in self._risk_streams.items():
            factor = _RANDOM_FACTORS[risk_name].name
            if risk_name == "deployment_rate":
                deployed = happens(random_bits(risk_streams, draw_numbers), chance_threshold(risk.deployment_rate))
                yield factor, 1.0 - deployed
                continue
            storms = self._storm_streams if FACTOR_AXES[factor] == "term_qse" else NO_STREAMS
            sigma = getattr(risk, risk_name)
            yield (
                factor,
                lognormals(risk_streams, sigma, draw_numbers, shared_streams=storms, correlation=risk.correlation),
            )

    def _struck_scenarios(self, draw_numbers: I64) -> Iterator[tuple[str, F64]]:
        """The name and the values of each scenario's factors. They are 1 in the draws in which it does not strike."""
        for name, stream in self._scenario_streams.items():
            strikes = happens(random_bits(stream, draw_numbers), chance_threshold(self.study.chance_of(name)))
            for factor, values in self._scenario_factors[name].items():
                yield factor, np.where(strikes, values, 1.0)

    def _tie_seeds(self, draw_numbers: I64) -> U64:
        """A value of the rule `seed` for each draw. That rule takes only 63 bits."""
        bits = random_bits(streams(self.study.seed, SeedText.TIES), draw_numbers)
        return bits[:, 0] >> np.uint64(1)


def _multiplied(factors: Iterable[tuple[str, F64]]) -> dict[str, F64]:
    """The product of the factors of each name. A default also takes away the QSE's load and its MW."""
    products: dict[str, F64] = {}
    for factor, values in factors:
        moved = ("no_default", "load", "qse_mw") if factor == "no_default" else (factor,)
        for name in moved:
            products[name] = products[name] * values if name in products else values
    return products


def _vouched_for(drawn: pl.DataFrame, schema: Schema) -> pl.DataFrame:
    """A drawn row may add up others by chance. It is no total, since it was none in the case that it is drawn from."""
    if NOT_A_TOTAL not in schema.columns:
        return drawn
    try:
        with held_warnings():
            check(Source.of(drawn, schema).read())
    except SumError:
        return drawn.with_columns(pl.lit(True).alias(NOT_A_TOTAL.name))
    except InputError:  # settling the case reports it
        pass
    return drawn
