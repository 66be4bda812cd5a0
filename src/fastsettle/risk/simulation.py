"""A simulation: its summaries, its draws, and the way back from a draw to a case."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import Protocol

import numpy as np
import polars as pl

from fastsettle.case import Case
from fastsettle.errors import InputError, held_warnings, listing
from fastsettle.markets.registry import get_market
from fastsettle.risk.levers import Lever
from fastsettle.risk.own import Given, own_draws
from fastsettle.risk.parameters import Risk, whole_number
from fastsettle.risk.record import Record
from fastsettle.risk.sampler import Sampler
from fastsettle.risk.spool import Spool
from fastsettle.risk.summary import amount_columns
from fastsettle.rules import Rules, described
from fastsettle.support.display import ROWS_SHOWN, Summary, counted
from fastsettle.support.forks import check_fork
from fastsettle.support.threads import thread_count
from fastsettle.tables.readers.limits import reading


class Contents(Protocol):
    """What is too large to load at once."""

    def parts(self) -> Sequence[pl.LazyFrame]: ...

    def inputs(self) -> tuple[Case, Given | None]: ...


class Simulation:
    """What `simulate` and `load_simulation` return. A QSE's net is positive where it pays, so a high net is bad."""

    def __init__(self, record: Record, tables: Mapping[str, pl.DataFrame], contents: Contents) -> None:
        self._record, self._tables, self._contents = record, tables, contents

    @property
    def rules(self) -> Rules:
        return self._record.rules

    @property
    def market(self) -> str:
        return self.rules.market

    @property
    def risk(self) -> Risk:
        return self._record.study.risk

    @property
    def seed(self) -> int:
        return self._record.study.seed

    def __len__(self) -> int:
        """The number of draws."""
        return self._record.draws

    @property
    def qses(self) -> pl.DataFrame:
        """One row for each QSE: the spread of its net, and its worst draw."""
        return self._tables["qses"]

    @property
    def auctions(self) -> pl.DataFrame:
        """One row for each auction: the spread of its price and awarded MW, and the chance of a shortfall."""
        return self._tables["auctions"]

    @property
    def scenarios(self) -> pl.DataFrame:
        """One row for each named scenario and QSE: its amounts under that scenario alone, with no other risk."""
        return self._tables["scenarios"]

    @property
    def draws(self) -> pl.LazyFrame:
        """One row for each draw and QSE, in that order: draw, qse, payment, charge, net."""
        check_fork()
        return pl.concat(self._contents.parts())

    def case(self, draw: int) -> Case:
        """A draw as an ordinary case, which settles to that draw's amounts."""
        check_fork()
        number = whole_number("draw", draw, 0, len(self) - 1)
        sampler, levers = self._sampler
        return sampler.case(sampler.shocks(number, 1, [lever.part(number, 1) for lever in levers]))

    def compare(self, other: "Simulation") -> pl.DataFrame:
        """One row for each QSE: the spread of its net in `other` less its net here, draw by draw."""
        check_fork()
        self._check_paired(other)
        qses = self.qses.height
        worse, better = np.zeros((2, qses), np.int64)
        with Spool(qses, None) as changes:
            for old, new in zip(self._contents.parts(), other._contents.parts(), strict=True) if qses else ():
                cents = (_net_cents(new) - _net_cents(old)).reshape(-1, qses).T
                worse += np.count_nonzero(cents > 0, axis=1)
                better += np.count_nonzero(cents < 0, axis=1)
                changes.add(cents)
            if not qses:
                changes.add(np.empty((0, len(self)), np.int64))
            columns = amount_columns(changes, self._record.quantiles, thread_count(None))
        chances = {"worse_chance": worse / len(self), "better_chance": better / len(self)}
        return pl.DataFrame(
            {"qse": self.qses["qse"], "base": other.qses["base"] - self.qses["base"]} | columns | chances
        )

    def write(self, path: str | PathLike[str]) -> None:
        """Save to a folder, whole or not at all, so that `load_simulation` opens it."""
        from fastsettle.risk.writing import simulation_writer

        check_fork()
        with simulation_writer(path, self._record, *self._contents.inputs()) as writer:
            for part in self._contents.parts():
                writer.add(part.collect())
            writer.finish(self._tables)

    @cached_property
    def _sampler(self) -> tuple[Sampler, Sequence[Lever]]:
        case, given = self._contents.inputs()
        with held_warnings():  # they were given when the draws ran
            sampler = Sampler(case, self._record.study, thread_count(None))
            return sampler, () if given is None else own_draws(given, sampler.model).levers

    def _check_paired(self, other: object) -> None:
        if not isinstance(other, Simulation):
            raise InputError(f"compare takes a Simulation, not {type(other).__name__}. load_simulation opens one.")
        if (len(self), self.seed) != (len(other), other.seed):
            runs = " and ".join(f"{counted(len(run), 'draw')} on seed {run.seed}" for run in (self, other))
            raise InputError(f"Draws pair up only with the same seed and number of draws, but these are {runs}.")
        if lone := sorted(set(self.qses["qse"]) ^ set(other.qses["qse"])):
            raise InputError(f"These QSEs are in only one of the two simulations: {listing(lone)}.")

    def __reduce__(self) -> tuple[object, ...]:
        return Simulation, (self._record, self._tables, self._contents)

    def _summary(self) -> Summary:
        check_fork()
        exposed = most_exposed(self.qses).head(ROWS_SHOWN)
        caption = "The most exposed QSEs' net" if self.qses.height > ROWS_SHOWN else "Net"
        lines = [*in_words(self), described(self.rules), "Tables: qses, auctions, scenarios, draws."]
        title = f"Simulation: {get_market(self.market).title}"
        return Summary(title, lines, {f"{caption}, in $ (a payment is negative)": exposed})

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def most_exposed(qses: pl.DataFrame) -> pl.DataFrame:
    """The main figures, with those first whose bad draws lie furthest from the case as it stands."""
    ranked = qses.sort(pl.col("base").cast(pl.Float64) - pl.col("es99"), "qse")
    return ranked.select("qse", "base", "mean", "std", "p95", "es99", "max", pl.col("worst_draw").cast(pl.String))


def in_words(simulation: Simulation) -> list[str]:
    """What was drawn."""
    record = simulation._record
    risks = [f"{name}={value}" for name, value in simulation.risk if name != "scenarios"]
    for name, settings in simulation.risk.scenarios.items():
        if name in record.study.held:
            risks.append(f"scenario {name} in every draw")
        elif settings.get("chance"):
            risks.append(f"scenario {name} at a chance of {settings['chance']:g}")
    risks += ["your own draws"] * record.has_own_draws
    sizes = counted(simulation.auctions.height, "auction"), counted(simulation.qses.height, "QSE")
    return [
        f"{counted(len(simulation), 'draw')} of {' and '.join(sizes)}, on seed {simulation.seed}.",
        f"Risks: {', '.join(risks)}." if risks else "No risk is on, so every draw is the case as it stands.",
    ]


def _net_cents(part: pl.LazyFrame) -> np.ndarray:
    with reading("the simulation's draws"):
        return part.select("net").collect().to_series().to_physical().cast(pl.Int64).to_numpy()
