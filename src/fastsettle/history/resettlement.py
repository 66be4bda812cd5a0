"""Settles a case of any size into a new run of a store."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from fastsettle.case import Case, sources_of
from fastsettle.errors import InputError, warn
from fastsettle.history.cuts import NotSpooledError
from fastsettle.history.inputs import SurveyedTable, survey_case
from fastsettle.history.jobs import JobOutcome
from fastsettle.history.memo import Memo
from fastsettle.history.waves import PARTITIONS_AT_ONCE, ReportProgress, Waves
from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.markets.contract.partitioning import Partition
from fastsettle.markets.registry import get_market
from fastsettle.result import Result
from fastsettle.rules import Rules
from fastsettle.storage.run import Run
from fastsettle.stores.partitions import StoredPartition
from fastsettle.stores.runs import StoredRun
from fastsettle.stores.writer import AwardsOrder, StoreWriter, check_label, store_writer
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
    awards: bool = True,
) -> Result:
    """Settle a case of any size into a store, as a new run, and open that run. The result is the one of `settle`.

    Only the months (in ERS, the budget years) whose inputs or rules are new to the store are computed, and they are
    cleared again only if what clearing reads is new. `executor` is a `concurrent.futures.Executor` or a Dask client.
    `threads` is for the kernels: by default one for each core, or with an executor one for each partition. With
    `awards=False` the run keeps no table `awards`, which takes the most time and room.
    """
    return add_run(
        case,
        store,
        label=label,
        executor=executor,
        threads=threads,
        keeps_awards=awards,
        report=lambda done, total: None,
    )


def add_run(
    case: Case,
    store: str | PathLike[str],
    *,
    label: str | None,
    executor: object,
    threads: int | None,
    keeps_awards: bool,
    report: ReportProgress,
) -> StoredRun:
    """Do what `resettle` does, and call `report(done, total)` after each partition."""
    if not isinstance(case, Case):
        raise InputError(f"resettle takes a Case, not {type(case).__name__}. load_case(path) opens a stored one.")
    if not isinstance(keeps_awards, bool):
        raise InputError(f"awards is {keeps_awards!r}, but must be True or False: it says whether to keep that table.")
    check_label(label)
    check_executor(executor)
    threads = 1 if threads is None and executor is not None else thread_count(threads)
    market = get_market(case.market)
    sources = sources_of(case)
    sources = {name: sources[name] for name in market.stages.tables_used(sources, case.rules)}
    with store_writer(Path(store).expanduser(), case.market) as writer:
        memo = Memo(writer.folder)
        survey_threads = min(threads, PARTITIONS_AT_ONCE)
        surveyed = survey_case(sources, memo, writer.staging, executor, survey_threads)
        partitions = market.partitioning.cut({name: table.spans for name, table in surveyed.tables.items()}, sources)
        while True:
            tables = surveyed.tables
            waves = Waves(
                partitions=partitions,
                rules=case.rules,
                tables=tables,
                memo=memo,
                staging=writer.staging,
                keeps_awards=keeps_awards,
            )
            award_tables = [
                tables[name] for name in market.partitioning.award_tables if keeps_awards and name in tables
            ]
            try:
                outcomes = waves.settle(executor, threads, report)
                awards_order = _awards_order(award_tables[0], partitions, writer) if award_tables else None
                break
            except NotSpooledError as error:  # the next attempt finds the partitions that this one stored
                surveyed.check_unchanged()
                surveyed = surveyed.spooled(str(error), writer.staging, executor, survey_threads)
        surveyed.check_unchanged()
        memo.save(writer.staging)

        stored = [(partition.name, outcome.stored) for partition, outcome in zip(partitions, outcomes, strict=True)]
        _warn_once_of_each_kind(stored)  # before the run is kept, since the caller may have made warnings errors
        return writer.add_run(
            _describe_run(case.rules, tables, outcomes),
            label=label,
            partitions=stored,
            sections=market.partitioning.sections,
            awards_order=awards_order,
            keeps_awards=keeps_awards,
        )


def _awards_order(table: SurveyedTable, partitions: Sequence[Partition], writer: StoreWriter) -> AwardsOrder | None:
    """What sorts the stored awards into the order of `table`, or None if they are in it."""
    key = table.order_key(partitions)
    places = writer.earlier_order(key) or table.input_order(partitions)
    return None if places is None else AwardsOrder(places=places, key=key)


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
        for text in stored.record.warnings:
            kind = re.sub(r"\d[\d,]*", "", text)
            first_text.setdefault(kind, text)
            partitions_of_kind.setdefault(kind, []).append(name)
    for kind, text in first_text.items():
        first, *others = dict.fromkeys(partitions_of_kind[kind])
        elsewhere = f", and alike in {counted(len(others), 'more partition')}" if others else ""
        warn(f"{text} (In {first}{elsewhere}.)")
