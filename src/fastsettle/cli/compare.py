"""The command `fastsettle compare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import polars as pl
from cyclopts import Parameter

from fastsettle.audit.compare import by_qse, changes
from fastsettle.cli.messages import note
from fastsettle.cli.options import OptionalOutput, open_result
from fastsettle.cli.output import say, show_table
from fastsettle.cli.simulate import show_difference
from fastsettle.cli.summary import MAX_QSES
from fastsettle.errors import InputError
from fastsettle.markets.contract.selection import known_qse
from fastsettle.report.totals import Moved
from fastsettle.result import Result
from fastsettle.risk.store import is_simulation, load_simulation
from fastsettle.rules import described
from fastsettle.storage.batches import write_batches
from fastsettle.stores.runs import StoredRun, open_run, run_folders
from fastsettle.support.display import cell, counted, dollars

MAX_AMOUNTS = 20


def compare(
    old: Path,
    new: Path | None = None,
    /,
    *,
    qse: str | None = None,
    output: OptionalOutput = None,
    whole: Annotated[bool, Parameter(name="--all")] = False,
) -> None:
    """Show what moved between two results, two runs of a store, or two simulations.

    Parameters
    ----------
    old
        A result, or a run such as `store@initial` or `store@3`. A store alone compares its last two runs.
    new
        The one to compare it with. By default, the latest run of the same store.
    qse
        Only this QSE.
    output
        A file for every row, with all determinants: `.csv`, `.parquet` or `.xlsx`.
    whole
        Print every QSE and every amount.
    """
    if new is not None and is_simulation(old):
        if qse is not None or output is not None:
            raise InputError("--qse and -o are for results. For simulations, use Simulation.compare in Python.")
        show_difference(load_simulation(old), load_simulation(new), whole=whole)
        return
    before, after = _old_and_new(old, new)
    if qse is not None:
        qse = known_qse(qse, sorted({*before.statement["qse"], *after.statement["qse"]}))
    tally = _Tally(changes(before, after, qse), most_kept=None if whole else MAX_AMOUNTS)
    if output is not None:
        write_batches(tally, output, "changes")
        note(f"Wrote {counted(tally.rows, 'row')} to {output}")
    tally.read_to_end()
    if isinstance(before, StoredRun) and isinstance(after, StoredRun):
        say(f"From {before.title} to {after.title}:")
    show_moves(before, after, qse=qse, whole=whole)
    say()
    say(f"{counted(tally.rows, 'amount')} changed.", style="bold")
    if tally.rows:
        is_cut = tally.rows > MAX_AMOUNTS and not whole
        show_table(_readable(pl.concat(tally.kept)), "The largest" if is_cut else "")


def show_moves(old: Result, new: Result, *, qse: str | None = None, whole: bool = False) -> None:
    """What changed in the rules, and in each QSE's statement."""
    if old.rules != new.rules:
        say(f"Before: {described(old.rules)}\nNow: {described(new.rules)}")
    moves = by_qse(old, new)
    if qse is not None:
        moves = moves.filter(qse=qse)
    if not moves.height:
        say("No statement changed.", style="bold")
        return
    say(f"{counted(moves.height, 'statement')} changed.", style="bold")
    moved = Moved.of(moves["net_change"])
    say(f"{dollars(moved.gross)} moved: {moved.in_words()}.")
    show_table(moves, max_rows=None if whole else MAX_QSES)
    say("A payment is negative and a charge positive, so a QSE gains by a negative change.", style="dim")


class _Tally(Iterator[pl.DataFrame]):
    """Passes batches of changes on, counting their rows and keeping the `most_kept` largest."""

    def __init__(self, batches: Iterator[pl.DataFrame], most_kept: int | None) -> None:
        self._batches = batches
        self._most_kept = most_kept
        self.rows = 0
        self.kept: list[pl.DataFrame] = []

    def __next__(self) -> pl.DataFrame:
        batch = next(self._batches)
        self.rows += batch.height
        self.kept.append(batch)
        if self._most_kept is not None and self.rows > self._most_kept:
            largest_first = pl.concat(self.kept).lazy().sort(-pl.col("change").abs(), maintain_order=True)
            self.kept = [largest_first.head(self._most_kept).collect()]
        return batch

    def read_to_end(self) -> None:
        for _ in self:
            pass


def _old_and_new(old: Path, new: Path | None) -> tuple[Result, Result]:
    """Open both results. A run given alone is compared with its store's latest, and the latest with the one before."""
    before = open_result(old)
    if new is not None:
        return before, open_result(new)
    if not isinstance(before, StoredRun):
        raise InputError(f"Give a second result to compare {old} with. Only a store may be given alone.")
    store = before.folder.parents[1]
    if before.folder != run_folders(store)[-1]:
        return before, open_run(store)
    if len(run_folders(store)) == 1:
        raise InputError(f"{old} has only one run. Give a second result to compare it with.")
    return open_run(store, -2), before


def _readable(rows: pl.DataFrame) -> pl.DataFrame:
    """Put `price 5.00 -> 7.00` in place of each determinant's columns, and drop a key that is always empty."""
    moved = [_moves_in_words(row) for row in rows.iter_rows(named=True)]
    key = rows.columns[: rows.columns.index("amount")]
    filled_key = [name for name in key if rows[name].count()]
    return rows.select(*filled_key, "amount", "old", "new", "change", moved=pl.Series(moved))


def _moves_in_words(row: dict[str, Any]) -> str:
    moves = []
    for name in row["moved"].split(", "):
        if f"old_{name}" not in row:
            moves.append(name)
            continue
        shown_as = "lrs" if name == "factor" else name  # a factor gets the decimals of a share
        before = cell(shown_as, row[f"old_{name}"]) or "none"
        after = cell(shown_as, row[f"new_{name}"]) or "none"
        moves.append(f"{name} {before} -> {after}")
    return "; ".join(moves)
