"""The commands `fastsettle resettle` and `fastsettle runs`."""

from pathlib import Path
from typing import Annotated

import polars as pl
from cyclopts import Parameter

from fastsettle.cli.compare import show_moves
from fastsettle.cli.messages import note, progress
from fastsettle.cli.options import CasePath, Output, Settings, open_case
from fastsettle.cli.output import say, show_table
from fastsettle.cli.scheduler import Scheduler, connected
from fastsettle.cli.summary import show_result
from fastsettle.errors import InputError, warn
from fastsettle.history.resettlement import add_run
from fastsettle.report.totals import totals_in_words
from fastsettle.stores.runs import StoredRun, list_runs, run_folders
from fastsettle.support.display import counted


def resettle(
    case: CasePath,
    /,
    *,
    output: Output,
    label: str | None = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
    threads: int | None = None,
    awards: Annotated[bool, Parameter(negative="--no-awards")] = True,
    whole: Annotated[bool, Parameter(name="--all")] = False,
) -> None:
    """Settle a case of any size into a store, and show what changed since its last run.

    Parameters
    ----------
    output
        The store: a folder that keeps every run. It is made if need be.
    label
        A name for this run, such as `initial`, `final` or `true-up`.
    threads
        Threads for the kernels. By default one for each core, or on a cluster one for each partition.
    awards
        Keep the table `awards`. A run without it is quicker and smaller, and has the same money.
    whole
        Print every QSE.
    """
    opened = open_case(case, settings)
    with connected(scheduler) as executor, progress("Resettling") as report:
        run = add_run(
            opened, output, label=label, executor=executor, threads=threads, keeps_awards=awards, report=report
        )
    computed = sum(partition["computed"] for partition in run.record["partitions"])
    uncleared = sum(partition["computed"] and not partition["cleared"] for partition in run.record["partitions"])
    work = f"computed {computed:,} of {counted(len(run.partitions), 'partition')}"
    if uncleared:
        work += f", {uncleared:,} of them from an earlier clearing"
    note(f"Wrote {run.title} to {output}: {work}.")
    _show_run(run, whole)


def _show_run(run: StoredRun, whole: bool) -> None:
    """Show what changed since the run before, or the result itself if this run is the store's first."""
    store = run.folder.parents[1]
    earlier = [folder for folder in run_folders(store) if int(folder.name) < run.number]
    if not earlier:
        show_result(run, whole=whole)
        return
    say(totals_in_words(run))
    try:
        last = StoredRun(earlier[-1])
    except InputError as error:
        warn(f"The run before cannot be compared with this one. {error}")
    else:
        say(f"Against {last.title}:")
        show_moves(last, run, whole=whole)


def runs(store: Annotated[Path, Parameter(help="A folder that `resettle` wrote to.")], /) -> None:
    """List the runs of a store."""
    show_table(list_runs(store).with_columns(pl.col("run").cast(pl.String)))
