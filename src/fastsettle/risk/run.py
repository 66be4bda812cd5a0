"""Runs a simulation: checks the arguments, runs the draws and sums them up."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Number
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.case import Case
from fastsettle.errors import InputError, unknown, warn
from fastsettle.risk.draws import DrawChunk, DrawChunker, check_fits_memory
from fastsettle.risk.jobs import jobs_of
from fastsettle.risk.own_draws import MAX_DRAWS, OwnDrawInput, read_own_draws
from fastsettle.risk.parameters import Risk, one_or_many, whole_number
from fastsettle.risk.record import SimulationRecord
from fastsettle.risk.sampler import Sampler, Study
from fastsettle.risk.simulation import Simulation
from fastsettle.risk.statistics import quantile_levels
from fastsettle.risk.store import load_simulation
from fastsettle.risk.summary import running_summary, scenario_table
from fastsettle.risk.user_factors import UserFactor
from fastsettle.risk.writing import output_folder, simulation_writer
from fastsettle.support.executors import check_executor, run_jobs, worker_count
from fastsettle.support.threads import thread_count

DRAWS = 10_000  # by default
MAX_SEED = 2**63 - 1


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
    study = _checked_study(case, risk, seed, scenario)
    levels = quantile_levels(quantiles)
    threads = thread_count(threads)
    has_own_draws = draws is not None and not isinstance(draws, Number)
    draw_count = 0 if has_own_draws else whole_number("draws", draws, 1, MAX_DRAWS)  # own draws are counted below
    check_executor(executor)
    folder = None if out is None else output_folder(out)
    if not (progress is None or callable(progress)):
        raise InputError(f"progress is {progress!r}, but must be a function of the draws done and their total.")

    sampler = Sampler(case, study, threads)
    own_input: OwnDrawInput | None = None
    user_factors: Sequence[UserFactor] = ()
    if has_own_draws:
        own_draws = read_own_draws(draws, sampler.model)
        draw_count = own_draws.draw_count
        own_input = own_draws.checked_input
        user_factors = own_draws.factors
    _check_shocks(sampler, user_factors)

    record = SimulationRecord(
        rules=case.rules, study=study, draw_count=draw_count, quantiles=levels, has_own_draws=has_own_draws
    )
    runner = _DrawRunner(
        record=record,
        sampler=sampler,
        user_factors=user_factors,
        own_input=own_input,
        threads=threads,
        executor=executor,
        progress=progress or (lambda done, total: None),
    )
    return runner.run_in_memory() if folder is None else runner.run_to_folder(folder)


@dataclass(frozen=True, kw_only=True)
class _ContentsInMemory:
    """The draws and the inputs of a simulation that was not streamed to a folder."""

    case: Case
    own_input: OwnDrawInput | None
    chunks: Sequence[DrawChunk]

    def draw_chunks(self) -> Sequence[pl.LazyFrame]:
        return [chunk.scan() for chunk in self.chunks]

    def inputs(self) -> tuple[Case, OwnDrawInput | None]:
        return self.case, self.own_input


@dataclass(frozen=True, kw_only=True)
class _DrawRunner:
    """A simulation whose inputs are checked, and whose draws have yet to run."""

    record: SimulationRecord
    sampler: Sampler
    user_factors: Sequence[UserFactor]
    own_input: OwnDrawInput | None  # what `user_factors` came from
    threads: int
    executor: object
    progress: Callable[[int, int], object]

    def run_in_memory(self) -> Simulation:
        check_fits_memory(self.record.draw_count, len(self.sampler.model.statement_qses))
        chunks: list[DrawChunk] = []
        summaries = self._run(keep=chunks.append, spool_folder=None)
        contents = _ContentsInMemory(case=self._case_as_read(), own_input=self.own_input, chunks=chunks)
        return Simulation(self.record, summaries, contents)

    def run_to_folder(self, folder: Path) -> Simulation:
        with simulation_writer(folder, self.record, self._case_as_read(), self.own_input) as writer:
            summaries = self._run(keep=lambda chunk: writer.add(chunk.frame()), spool_folder=writer.folder)
            writer.finish(summaries)
        return load_simulation(folder)

    def _case_as_read(self) -> Case:
        """The case with its tables in memory, so that a draw can be made again whatever becomes of its files."""
        tables: dict[str, Any] = {name: checked.frame for name, checked in self.sampler.model.layout.tables.items()}
        return Case(self.record.rules, **tables)

    def _run(self, *, keep: Callable[[DrawChunk], None], spool_folder: Path | None) -> dict[str, pl.DataFrame]:
        """Run the draws, give each chunk of them to `keep`, and return the summaries."""
        sampler = self.sampler
        model = sampler.model
        draw_count = self.record.draw_count
        model.bundling.expect(draw_count * model.values_per_draw)
        base = model.base_draw
        scenarios = {name: model.run(sampler.scenario_shocks(name)) for name in sampler.study.risk.scenarios}

        sent = self.executor is not None
        workers = worker_count(self.executor) if sent else self.threads
        jobs = jobs_of(sampler, self.user_factors, draw_count, workers, sent=sent)
        chunker = DrawChunker(qses=model.statement_qses, charged=model.layout.charged, draw_count=draw_count, keep=keep)
        draws_done = 0
        self.progress(draws_done, draw_count)
        with running_summary(model, base, spool_folder) as summary:
            with closing(run_jobs(jobs, self.executor, threads=self.threads)) as batches:
                for batch in batches:
                    summary.add(batch)
                    chunker.add(batch)
                    draws_done += batch.draw_count
                    self.progress(draws_done, draw_count)
            return {
                "qses": summary.qses(self.record.quantiles, self.threads),
                "auctions": summary.auctions(self.record.quantiles, self.threads),
                "scenarios": scenario_table(model, base, scenarios),
            }


def _checked_study(case: Case, risk: object, seed: object, scenario: object) -> Study:
    if not (risk is None or isinstance(risk, Risk)):
        hint = " Wrap it: Risk(**values)." if isinstance(risk, Mapping) else ""
        raise InputError(f"risk is {risk!r:.80}, but must be a Risk, such as Risk(price_sigma=0.2).{hint}")
    risk = Risk(**case.risk) if risk is None else risk
    scenario_names = sorted({str(name) for name in one_or_many(scenario) if name is not None})
    for name in scenario_names:
        if name not in risk.scenarios:
            risk = _with_scenario_of_case(risk, case, name)
    return Study(risk=risk, seed=whole_number("seed", seed, 0, MAX_SEED), scenarios_in_every_draw=tuple(scenario_names))


def _with_scenario_of_case(risk: Risk, case: Case, name: str) -> Risk:
    """Add a scenario that the case defines. A `Risk` replaces the case's, but `scenario=` may still name those."""
    known_scenarios = {**Risk(**case.risk).scenarios, **risk.scenarios}
    if not known_scenarios:
        raise InputError(f"There is no scenario {name!r}. Define it in case.toml, as [risk.scenarios.NAME].")
    if name not in known_scenarios:
        raise unknown("scenario", name, known_scenarios)
    return replace(risk, scenarios={**risk.scenarios, name: known_scenarios[name]})


def _check_shocks(sampler: Sampler, user_factors: Sequence[UserFactor]) -> None:
    """Let the market refuse, or warn of, what the draws and the scenarios move. One draw stands for them all."""
    model = sampler.model
    all_shocks = [sampler.shocks(0, 1, user_factors)]
    all_shocks += [sampler.scenario_shocks(name) for name in sampler.study.risk.scenarios]
    for shocks in all_shocks:
        model.check(shocks)
    if "totals" in model.layout.tables and any(shocks.moves_anything for shocks in all_shocks):
        warn(
            "The market's 'totals' stay as given in every draw. Your QSEs' payments and shares move, but the cost "
            "that they share does not. To stress that too, simulate the whole market."
        )
