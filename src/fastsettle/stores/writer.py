"""Adds a run to a store. One rename commits each clearing and each partition, and one more the run."""

import json
import os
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
from fastsettle.storage.formats import CASE_FILE, RUN_FILE, STORE_FILE, STORE_FORMAT_VERSION
from fastsettle.storage.locks import locked
from fastsettle.storage.run import Run, run_record
from fastsettle.stores.clearings import CLEARING_FILE, CLEARINGS
from fastsettle.stores.partitions import PARTITION_FILE, PARTITIONS, StoredPartition, clearing_of, scan_table
from fastsettle.stores.runs import (
    ORDER_FILE,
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
class AwardsOrder:
    """For each stored award, a number that sorts it into input order."""

    places: pl.LazyFrame | Path  # or the file in which an earlier run has them
    key: str | None  # a digest of all that they depend on, if that is known without reading the offers


@dataclass(frozen=True, kw_only=True)
class StoreWriter:
    """A store that is locked for one run to be added."""

    folder: Path
    staging: Path  # is removed when the writing ends
    earlier_folders: Set[tuple[Path, int]]  # the partitions and clearings that were there before, by `_identity`

    def earlier_order(self, key: str | None) -> Path | None:
        """The undamaged order.parquet of an earlier run with this key."""
        for run in reversed(run_folders(self.folder) if key else []):
            with suppress(InputError, OSError, LookupError, TypeError):
                file = run / ORDER_FILE
                if read_record(run)["order"] == {"key": key, "file_bytes": file.stat().st_size}:
                    return file
        return None

    def add_run(
        self,
        run: Run,
        *,
        label: str | None,
        partitions: Sequence[tuple[str, StoredPartition]],
        sections: Mapping[str, Any],
        awards_order: AwardsOrder | None,
        keeps_awards: bool,
    ) -> StoredRun:
        """Commit a run of partitions that are already stored, each given with its name.

        `awards_order` is None where the stored awards are in input order.
        """
        _, first_partition = partitions[0]
        record = run_record(run) | {
            "format_version": STORE_FORMAT_VERSION,
            "label": label,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "tables": [table for table in first_partition.record.tables if keeps_awards or table != "awards"],
            "sections": sections,
            "reordered": awards_order is not None,
            "partitions": [self._partition_record(name, stored) for name, stored in partitions],
        }
        staged = self.staging / "run"
        staged.mkdir()
        statements = scan_table(self.folder, [stored for _, stored in partitions], "statement")
        with as_os_errors():
            totals_by(statements, pl.col("qse")).collect().write_parquet(staged / STATEMENT_FILE)
            if awards_order is not None:
                _write_order(awards_order.places, staged / ORDER_FILE)
                record["order"] = {"key": awards_order.key, "file_bytes": (staged / ORDER_FILE).stat().st_size}
        (staged / RUN_FILE).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        number = 1 + max((int(folder.name) for folder in run_folders(self.folder)), default=0)
        target = self.folder / RUNS / f"{number:04}"
        if check_store(self.folder) < STORE_FORMAT_VERSION:  # not sooner, so that a refused run leaves it as it was
            _write_store_file(self.folder)
        commit_folder(staged, target)
        with suppress(OSError, ValueError, LookupError, TypeError):  # a record that cannot be read may name any of them
            self._drop_unused_folders()
        return StoredRun(target)

    def _partition_record(self, name: str, stored: StoredPartition) -> dict[str, object]:
        clearing = stored.record.clearing
        is_computed = self._is_new(self.folder / PARTITIONS / stored.folder)
        is_cleared = is_computed if clearing is None else self._is_new(self.folder / CLEARINGS / clearing)
        return {"name": name, "folder": stored.folder, "computed": is_computed, "cleared": is_cleared}

    def _is_new(self, folder: Path) -> bool:
        return _identity(folder) not in self.earlier_folders

    def _drop_unused_folders(self) -> None:
        """Remove the partitions that no run lists, and then the clearings that no partition uses.

        They come from calls that were cut short and never resumed, from months that had to be settled again with other
        prices, and from runs that were deleted.
        """
        used = {entry["folder"] for run in run_folders(self.folder) for entry in read_record(run)["partitions"]}
        self._drop_all_but(used, PARTITIONS, PARTITION_FILE)
        self._drop_all_but({clearing_of(self.folder / PARTITIONS / name) for name in used}, CLEARINGS, CLEARING_FILE)

    def _drop_all_but(self, used: Set[str | None], parent: str, record_file: str) -> None:
        for record in list((self.folder / parent).glob(f"*/{record_file}")):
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
            store = folder.absolute()
            earlier = {_identity(each) for parent in (PARTITIONS, CLEARINGS) for each in (store / parent).iterdir()}
            yield StoreWriter(folder=store, staging=staging, earlier_folders=earlier)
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
        for name in (RUN_FILE, CASE_FILE, RUNS, PARTITIONS, CLEARINGS):
            if (folder / name).exists():
                raise InputError(f"{folder} holds {name}, but is not a store. Choose another folder.")
        _write_store_file(folder)
    check_store(folder)
    if runs := run_folders(folder):
        other = read_record(runs[-1]).get("market")
        if other != market:
            raise InputError(f"{folder} holds runs of the {other} market, not of {market}. Choose another folder.")
    for name in (RUNS, PARTITIONS, CLEARINGS):
        (folder / name).mkdir(exist_ok=True)


def _write_store_file(folder: Path) -> None:
    with new_file(folder / STORE_FILE) as staged:
        staged.write_text(json.dumps({"format_version": STORE_FORMAT_VERSION}) + "\n", encoding="utf-8")


def _write_order(places: pl.LazyFrame | Path, path: Path) -> None:
    """An earlier run's file is shared by a hard link, which outlasts that run."""
    if isinstance(places, pl.LazyFrame):
        places.sink_parquet(path)
        return
    try:
        os.link(places, path)
    except OSError:  # this file system has no hard links
        shutil.copyfile(places, path)


def _identity(folder: Path) -> tuple[Path, int]:
    """A folder's path and the time it was written, since a damaged one is written again under its old name."""
    return folder, folder.lstat().st_mtime_ns


def _new_staging_name() -> str:
    return f"{_STAGING}-{uuid.uuid4().hex[:12]}"


def _discard(staging: Path) -> None:
    """Remove a staging folder. It is renamed first, so that a worker whose caller died cannot commit half of it."""
    with suppress(OSError):
        renamed = staging.rename(staging.with_name(_new_staging_name()))
        shutil.rmtree(renamed, ignore_errors=True)
