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
from fastsettle.stores.partitions import RECORD_FILE, StoredPartition, scan_table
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


@dataclass(frozen=True, kw_only=True)
class StoreWriter:
    """A store that is locked for one run to be added."""

    folder: Path
    staging: Path  # is removed when the writing ends
    earlier_partitions: Set[tuple[str, int]]  # those that were there before, by `_identity`

    @property
    def partitions_folder(self) -> Path:
        return self.folder / PARTITIONS

    def add_run(
        self,
        run: Run,
        label: str | None,
        partitions: Sequence[tuple[str, StoredPartition]],
        sections: Mapping[str, Any],
        awards_order: pl.LazyFrame | None,
    ) -> StoredRun:
        """Commit a run of partitions that are already stored, each given with its name.

        `awards_order` has a number for each stored award that sorts it into input order, unless they are in it.
        """
        _, first_partition = partitions[0]
        record = run_record(run) | {
            "label": label,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "tables": list(first_partition.file_bytes),
            "sections": sections,
            "reordered": awards_order is not None,
            "partitions": [self._partition_record(name, stored) for name, stored in partitions],
        }
        staged = self.staging / "run"
        staged.mkdir()
        statements = scan_table([self.partitions_folder / stored.folder for _, stored in partitions], "statement")
        with as_os_errors():
            totals_by(statements, pl.col("qse")).collect().write_parquet(staged / STATEMENT_FILE)
            if awards_order is not None:
                awards_order.sink_parquet(staged / ORDER_FILE)
        (staged / RUN_FILE).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        number = 1 + max((int(folder.name) for folder in run_folders(self.folder)), default=0)
        target = self.folder / RUNS / f"{number:04}"
        commit_folder(staged, target)
        with suppress(InputError, OSError, LookupError, TypeError):  # a run that cannot be read may need any of them
            self._drop_unused_partitions()
        return StoredRun(target)

    def _partition_record(self, name: str, stored: StoredPartition) -> dict[str, object]:
        is_new = _identity(self.partitions_folder / stored.folder) not in self.earlier_partitions
        return {"name": name, "folder": stored.folder, "computed": is_new}

    def _drop_unused_partitions(self) -> None:
        """Remove the partitions that no run lists.

        They come from calls that were cut short and never resumed, from months that had to be settled again with other
        prices, and from runs that were deleted.
        """
        used = {entry["folder"] for run in run_folders(self.folder) for entry in read_record(run)["partitions"]}
        for record in list(self.partitions_folder.glob(f"*/{RECORD_FILE}")):
            if record.parent.name not in used:
                record.parent.rename(self.staging / uuid.uuid4().hex)


@contextmanager
def store_writer(folder: Path, market: str) -> Iterator[StoreWriter]:
    """Lock a store for writing, and make it if there is none. Writers take turns."""
    with made_folder(folder), locked(folder):
        _open_or_make(folder, market)
        for left_over in list(folder.glob(f"{_STAGING}*")):
            _discard(left_over)
        staging = folder.absolute() / _new_staging_name()
        staging.mkdir()
        try:
            earlier = {_identity(partition) for partition in (folder / PARTITIONS).iterdir()}
            yield StoreWriter(folder=folder.absolute(), staging=staging, earlier_partitions=earlier)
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
    if runs := run_folders(folder):
        other = read_record(runs[-1]).get("market")
        if other != market:
            raise InputError(f"{folder} holds runs of the {other} market, not of {market}. Choose another folder.")
    for name in (RUNS, PARTITIONS):
        (folder / name).mkdir(exist_ok=True)


def _identity(partition: Path) -> tuple[str, int]:
    """A partition's name and the time it was written, since a damaged one is written again under its old name."""
    return partition.name, partition.lstat().st_mtime_ns


def _new_staging_name() -> str:
    return f"{_STAGING}-{uuid.uuid4().hex[:12]}"


def _discard(staging: Path) -> None:
    """Remove a staging folder. It is renamed first, so that a worker whose caller died cannot commit half of it."""
    with suppress(OSError):
        renamed = staging.rename(staging.with_name(_new_staging_name()))
        shutil.rmtree(renamed, ignore_errors=True)
