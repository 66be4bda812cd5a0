"""From a case of any size to a run in a store."""

import re
from collections.abc import Iterable
from functools import partial
from os import PathLike
from pathlib import Path

from fastsettle.case import Case, sources_of
from fastsettle.errors import InputError, warn
from fastsettle.history.inputs import Inputs
from fastsettle.history.memo import Memo
from fastsettle.history.waves import AT_ONCE, Report, Waves
from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.markets.registry import get_market
from fastsettle.result import Result
from fastsettle.storage.run import Run
from fastsettle.stores.partitions import Stored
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
    case: Case, store: str | PathLike[str], label: str | None, executor: object, threads: int | None, report: Report
) -> StoredRun:
    """`report(done, total)` is told of each partition."""
    if not isinstance(case, Case):
        raise InputError(f"resettle takes a Case, not {type(case).__name__}. load_case(path) opens a stored one.")
    check_label(label)
    check_executor(executor)
    threads = 1 if threads is None and executor is not None else thread_count(threads)
    market, sources = get_market(case.market), sources_of(case)
    sources = {name: sources[name] for name in market.stages.tables_used(sources, case.rules)}
    with store_writer(Path(store).expanduser(), case.market) as writer:
        memo = Memo(writer.folder)
        inputs = Inputs(sources, memo, writer.staging, executor, min(threads, AT_ONCE))
        partitions = market.partitioning.cut({name: table.spans for name, table in inputs.items()}, sources)
        outcomes = Waves(partitions, case.rules, inputs, memo, writer).settle(executor, threads, report)
        inputs.check_unchanged()
        memo.save(writer.staging)
        stored = [(partition.name, done.stored) for partition, done in zip(partitions, outcomes, strict=True)]
        _warn(stored)  # before the run is kept, since the caller may have made warnings errors
        prints = {name: table.fingerprint([done.digests[name] for done in outcomes]) for name, table in inputs.items()}
        award_tables = [inputs[name] for name in market.partitioning.award_tables if name in inputs]
        order = award_tables[0].places(partitions) if award_tables else None
        used = InputsUsed({name: table.columns for name, table in inputs.items()})
        run = Run(case.rules, partial(dict, prints), used)
        return writer.add_run(run, label, stored, market.partitioning.sections, order)


def _warn(partitions: Iterable[tuple[str, Stored]]) -> None:
    """One warning of each kind, and not one for each of 120 months."""
    kinds: dict[str, tuple[str, dict[str, None]]] = {}
    for name, stored in partitions:
        for text in stored.warnings:
            kinds.setdefault(re.sub(r"\d[\d,]*", "", text), (text, {}))[1][name] = None
    for text, (first, *others) in kinds.values():
        warn(f"{text} (In {first}" + (f", and alike in {counted(len(others), 'more partition')}.)" if others else ".)"))
