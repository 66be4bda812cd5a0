"""Adds a run to a store. One rename commits each partition, and one more the run."""

import json
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.errors import InputError
from fastsettle.ledger.statement import totals_by
from fastsettle.storage.atomic import as_os_errors, commit_folder, made_folder, new_file
from fastsettle.storage.formats import CASE_FILE, FORMAT_VERSION, RUN_FILE, STORE_FILE
from fastsettle.storage.locks import locked
from fastsettle.storage.run import Run, run_record
from fastsettle.stores.partitions import RECORD_FILE, Stored, scan_table
from fastsettle.stores.runs import (
    ORDER_FILE,
    PARTITIONS,
    RUNS,
    STATEMENT_FILE,
    StoredRun,
    as_number,
    check_store,
    read_record,
    run_folders,
)

MAX_LABEL_LETTERS = 100

_STAGING = ".fastsettle-staging"


@dataclass(frozen=True)
class StoreWriter:
    folder: Path
    staging: Path  # goes when the writing ends
    earlier: Set[tuple[str, int]]  # the partitions that were there before, by `_identity`

    @property
    def partitions(self) -> Path:
        return self.folder / PARTITIONS

    def add_run(
        self,
        run: Run,
        label: str | None,
        partitions: Sequence[tuple[str, Stored]],
        sections: Mapping[str, Any],
        order: pl.LazyFrame | None,
    ) -> StoredRun:
        """Each partition comes with its name. `order` sorts the stored awards."""
        record = run_record(run) | {
            "label": label,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "tables": list(partitions[0][1].file_bytes),
            "sections": sections,
            "reordered": order is not None,
            "partitions": [self._entry(name, stored) for name, stored in partitions],
        }
        staged = self.staging / "run"
        staged.mkdir()
        statements = scan_table([self.partitions / stored.folder for _, stored in partitions], "statement")
        with as_os_errors():
            totals_by(statements, pl.col("qse")).collect().write_parquet(staged / STATEMENT_FILE)
            if order is not None:
                order.sink_parquet(staged / ORDER_FILE)
        (staged / RUN_FILE).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        number = 1 + max((int(folder.name) for folder in run_folders(self.folder)), default=0)
        target = self.folder / RUNS / f"{number:04}"
        commit_folder(staged, target)
        with suppress(InputError, OSError, LookupError, TypeError):  # a run that cannot be read may need any of them
            self._drop_unused()
        return StoredRun(target)

    def _entry(self, name: str, stored: Stored) -> dict[str, object]:
        is_new = _identity(self.partitions / stored.folder) not in self.earlier
        return {"name": name, "folder": stored.folder, "computed": is_new}

    def _drop_unused(self) -> None:
        """Those of calls that were cut short and never resumed, of wrong guesses, and of runs that were deleted."""
        used = {entry["folder"] for run in run_folders(self.folder) for entry in read_record(run)["partitions"]}
        for record in list(self.partitions.glob(f"*/{RECORD_FILE}")):
            if record.parent.name not in used:
                record.parent.rename(self.staging / uuid.uuid4().hex)


@contextmanager
def store_writer(folder: Path, market: str) -> Iterator[StoreWriter]:
    """Makes the store if there is none. Writers take turns."""
    with made_folder(folder), locked(folder):
        _open_or_make(folder, market)
        for left_over in list(folder.glob(f"{_STAGING}*")):
            _discard(left_over)
        staging = folder.absolute() / f"{_STAGING}-{uuid.uuid4().hex[:12]}"
        staging.mkdir()
        try:
            yield StoreWriter(folder.absolute(), staging, set(map(_identity, (folder / PARTITIONS).iterdir())))
        finally:
            _discard(staging)


def check_label(label: object) -> None:
    if label is None:
        return
    if not (isinstance(label, str) and label.isprintable() and 0 < len(label) <= MAX_LABEL_LETTERS):
        raise InputError(f"label is {label!r}, but must be a line of 1 to {MAX_LABEL_LETTERS} characters.")
    if as_number(label) is not None:
        raise InputError(f"label is {label!r}, but a number names a run by its place. Try 'run-{label}'.")
    if label != label.strip() or set(label) & set("@/\\"):
        raise InputError(f"label is {label!r}, but must not have a slash, an @ or a space at either end.")


def _open_or_make(folder: Path, market: str) -> None:
    if not (folder / STORE_FILE).exists():
        for name in (RUN_FILE, CASE_FILE, RUNS, PARTITIONS):
            if (folder / name).exists():
                raise InputError(f"{folder} holds {name}, but is not a store. Choose another folder.")
        with new_file(folder / STORE_FILE) as staged:
            staged.write_text(json.dumps({"format_version": FORMAT_VERSION}) + "\n", encoding="utf-8")
    check_store(folder)
    for run in run_folders(folder)[-1:]:
        if (other := read_record(run).get("market")) != market:
            raise InputError(f"{folder} holds runs of the {other} market, not of {market}. Choose another folder.")
    for name in (RUNS, PARTITIONS):
        (folder / name).mkdir(exist_ok=True)


def _identity(partition: Path) -> tuple[str, int]:
    """A damaged partition is written again under its old name."""
    return partition.name, partition.lstat().st_mtime_ns


def _discard(staging: Path) -> None:
    """Renamed first, so that a worker whose caller has died cannot commit a folder that is half removed."""
    with suppress(OSError):
        shutil.rmtree(staging.rename(staging.with_name(f"{_STAGING}-{uuid.uuid4().hex[:12]}")), ignore_errors=True)
