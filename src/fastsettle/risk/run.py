"""From a case and its risks to a simulation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from numbers import Number
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.case import Case
from fastsettle.errors import InputError, unknown, warn
from fastsettle.markets.simulation.shocks import Shocks
from fastsettle.risk.draws import Cutter, Part, check_fits_memory
from fastsettle.risk.jobs import jobs_of
from fastsettle.risk.levers import Lever
from fastsettle.risk.own import MAX_DRAWS, Given, own_draws
from fastsettle.risk.parameters import Risk, whole_number
from fastsettle.risk.record import Record
from fastsettle.risk.sampler import Sampler, Study
from fastsettle.risk.simulation import Simulation
from fastsettle.risk.statistics import quantile_levels
from fastsettle.risk.store import load_simulation
from fastsettle.risk.summary import scenario_table, summing
from fastsettle.risk.writing import output_folder, simulation_writer
from fastsettle.support.executors import check_executor, run_jobs, worker_count
from fastsettle.support.threads import thread_count

DRAWS = 10_000


def simulate(
    case: Case,
    risk: Risk | None = None,
    *,
    draws: object = DRAWS,
    seed: int = 0,
    scenario: str | Iterable[str] = (),
    quantiles: Iterable[float] = (),
    out: str | PathLike[str] | None = None,
    threads: int | None = None,
    executor: object = None,
    progress: Callable[[int, int], object] | None = None,
) -> Simulation:
    """Clear and settle a case anew in each of many draws.

    Parameters
    ----------
    risk
        What is drawn. By default, what the section `[risk]` of the case says.
    draws
        How many; or draws of your own, as a table or a dict of arrays. docs/risk.md gives their form.
    seed
        With a draw's number, this decides all that happens in it.
    scenario
        The name of a scenario that holds in every draw, or several.
    quantiles
        Levels to report beside 0.01, 0.05, 0.5, 0.95 and 0.99.
    out
        A folder to stream the draws to, whole or not at all. `load_simulation` opens it.
    threads, executor
        Threads here, by default one for each core; or a `concurrent.futures.Executor` or a Dask client.
        The answer depends on neither.
    progress
        Is called with the draws done and their total.
    """
    if not isinstance(case, Case):
        raise InputError(f"simulate takes a Case, not {type(case).__name__}. load_case(path) opens a stored one.")
    study, levels, threads = _study(case, risk, seed, scenario), quantile_levels(quantiles), thread_count(threads)
    count = whole_number("draws", draws, 1, MAX_DRAWS) if draws is None or isinstance(draws, Number) else 0
    check_executor(executor)
    out = None if out is None else output_folder(out)
    if not (progress is None or callable(progress)):
        raise InputError(f"progress is {progress!r}, but must be a function of the draws done and their total.")

    sampler = Sampler(case, study, threads)
    own = None if count else own_draws(draws, sampler.model)
    count, given, levers = (count, None, ()) if own is None else (own.count, own.given, own.levers)
    _check(sampler, levers)
    record = Record(case.rules, study, count, levels, own is not None)
    run = _Run(record, sampler, levers, threads, executor, progress or (lambda *_: None))
    tables: dict[str, Any] = {name: checked.frame for name, checked in sampler.model.layout.tables.items()}
    kept = _Kept(Case(case.rules, **tables), given)  # as it was read, whatever becomes of its files
    if out is None:
        check_fits_memory(count, len(sampler.model.listed))
        return Simulation(record, run.tables(kept.cut.append, None), kept)

    with simulation_writer(out, record, *kept.inputs()) as writer:
        writer.finish(run.tables(lambda part: writer.add(part.frame()), writer.folder))
    return load_simulation(out)


@dataclass(frozen=True)
class _Kept:
    case: Case
    own: Given | None
    cut: list[Part] = field(default_factory=list)

    def parts(self) -> Sequence[pl.LazyFrame]:
        return [part.scan() for part in self.cut]

    def inputs(self) -> tuple[Case, Given | None]:
        return self.case, self.own


@dataclass(frozen=True)
class _Run:
    record: Record
    sampler: Sampler
    levers: Sequence[Lever]
    threads: int
    executor: object
    progress: Callable[[int, int], object]

    def tables(self, take: Callable[[Part], None], folder: Path | None) -> dict[str, pl.DataFrame]:
        """Runs the draws, hands them to `take`, and sums them up."""
        sampler, model, draws, sent = self.sampler, self.sampler.model, self.record.draws, self.executor is not None
        base = model.run(Shocks(title="The case"))
        scenarios = {name: model.run(sampler.alone(name)) for name in sampler.study.risk.scenarios}
        jobs = jobs_of(sampler, self.levers, draws, worker_count(self.executor) if sent else self.threads, sent=sent)
        cutter, done = Cutter(model.listed_names, model.layout.charged, draws, take), 0
        self.progress(done, draws)
        with summing(model, base, folder) as summary:
            with closing(run_jobs(jobs, self.executor, threads=self.threads)) as batches:
                for batch in batches:
                    summary.add(batch)
                    cutter.add(batch)
                    done += batch.payment_cents.shape[1]
                    self.progress(done, draws)
            return {
                "qses": summary.qses(self.record.quantiles, self.threads),
                "auctions": summary.auctions(self.record.quantiles, self.threads),
                "scenarios": scenario_table(model, base, scenarios),
            }


def _study(case: Case, risk: object, seed: object, scenario: object) -> Study:
    if not (risk is None or isinstance(risk, Risk)):
        hint = " Wrap it: Risk(**values)." if isinstance(risk, Mapping) else ""
        raise InputError(f"risk is {risk!r:.80}, but must be a Risk, such as Risk(price_sigma=0.2).{hint}")
    risk = Risk(**case.risk) if risk is None else risk
    names = scenario if isinstance(scenario, Iterable) and not isinstance(scenario, str) else [scenario]
    held = sorted({str(name) for name in names if name is not None})
    for name in held:
        if name not in risk.scenarios:
            known = {**Risk(**case.risk).scenarios, **risk.scenarios}
            if not known:
                raise InputError(f"There is no scenario {name!r}. Define it in case.toml, as [risk.scenarios.NAME].")
            if name not in known:
                raise unknown("scenario", name, known)
            risk = replace(risk, scenarios={**risk.scenarios, name: known[name]})
    return Study(risk, whole_number("seed", seed, 0, 2**63 - 1), tuple(held))


def _check(sampler: Sampler, levers: Sequence[Lever]) -> None:
    model, drawn = sampler.model, sampler.shocks(0, 1, levers)
    every = [drawn, *map(sampler.alone, sampler.study.risk.scenarios)]
    for shocks in every:
        model.check(shocks)
    if "totals" in model.layout.tables and any(shocks.moves for shocks in every):
        warn(
            "The market's 'totals' stay as given in every draw. Your QSEs' payments and shares move, but the cost "
            "that they share does not. To stress that too, simulate the whole market."
        )
