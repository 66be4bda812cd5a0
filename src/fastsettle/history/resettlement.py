"""Settles a case of any size into a new run of a store."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from fastsettle.case import Case, sources_of
from fastsettle.errors import InputError, warn
from fastsettle.history.inputs import SurveyedTable, survey_case
from fastsettle.history.jobs import JobOutcome
from fastsettle.history.memo import Memo
from fastsettle.history.waves import PARTITIONS_AT_ONCE, ReportProgress, Waves
from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.markets.registry import get_market
from fastsettle.result import Result
from fastsettle.rules import Rules
from fastsettle.storage.run import Run
from fastsettle.stores.partitions import StoredPartition
from fastsettle.stores.runs import StoredRun
from fastsettle.stores.writer import check_label, store_writer
from fastsettle.support.display import counted
from fastsettle.support.executors import check_executor
from fastsettle.support.threads import thread_count


def resettle(
    case: Case,
    store: str | PathLike[str],
    *,
    label: str | None = None,
    executor: object = None,
    threads: int | None = None,
) -> Result:
    """Settle a case of any size into a store, as a new run, and open that run. The result is the one of `settle`.

    Only the months (in ERS, the budget years) whose inputs or rules are new to the store are computed. `executor` is a
    `concurrent.futures.Executor` or a Dask client. `threads` is for the kernels: by default one for each core, or with
    an executor one for each partition.
    """
    return add_run(case, store, label, executor, threads, lambda done, total: None)


def add_run(
    case: Case,
    store: str | PathLike[str],
    label: str | None,
    executor: object,
    threads: int | None,
    report: ReportProgress,
) -> StoredRun:
    """Do what `resettle` does, and call `report(done, total)` after each partition."""
    if not isinstance(case, Case):
        raise InputError(f"resettle takes a Case, not {type(case).__name__}. load_case(path) opens a stored one.")
    check_label(label)
    check_executor(executor)
    threads = 1 if threads is None and executor is not None else thread_count(threads)
    market = get_market(case.market)
    sources = sources_of(case)
    sources = {name: sources[name] for name in market.stages.tables_used(sources, case.rules)}
    with store_writer(Path(store).expanduser(), case.market) as writer:
        memo = Memo(writer.folder)
        surveyed = survey_case(sources, memo, writer.staging, executor, min(threads, PARTITIONS_AT_ONCE))
        tables = surveyed.tables
        partitions = market.partitioning.cut({name: table.spans for name, table in tables.items()}, sources)
        waves = Waves(partitions=partitions, rules=case.rules, tables=tables, memo=memo, writer=writer)
        outcomes = waves.settle(executor, threads, report)
        surveyed.check_unchanged()
        memo.save(writer.staging)

        stored = [(partition.name, outcome.stored) for partition, outcome in zip(partitions, outcomes, strict=True)]
        _warn_once_of_each_kind(stored)  # before the run is kept, since the caller may have made warnings errors
        award_tables = [tables[name] for name in market.partitioning.award_tables if name in tables]
        awards_order = award_tables[0].input_order(partitions) if award_tables else None
        run = _describe_run(case.rules, tables, outcomes)
        return writer.add_run(run, label, stored, market.partitioning.sections, awards_order)


def _describe_run(rules: Rules, tables: Mapping[str, SurveyedTable], outcomes: Sequence[JobOutcome]) -> Run:
    fingerprints = {
        name: table.fingerprint([outcome.digests[name] for outcome in outcomes]) for name, table in tables.items()
    }
    inputs = InputsUsed({name: table.columns for name, table in tables.items()})
    return Run(rules=rules, fingerprints=partial(dict, fingerprints), inputs=inputs)


def _warn_once_of_each_kind(partitions: Iterable[tuple[str, StoredPartition]]) -> None:
    """Give the partitions' warnings, but not one for each of 120 months. Those of a kind differ only in numbers."""
    first_text: dict[str, str] = {}  # by kind
    partitions_of_kind: dict[str, list[str]] = {}
    for name, stored in partitions:
        for text in stored.warnings:
            kind = re.sub(r"\d[\d,]*", "", text)
            first_text.setdefault(kind, text)
            partitions_of_kind.setdefault(kind, []).append(name)
    for kind, text in first_text.items():
        first, *others = dict.fromkeys(partitions_of_kind[kind])
        elsewhere = f", and alike in {counted(len(others), 'more partition')}" if others else ""
        warn(f"{text} (In {first}{elsewhere}.)")
