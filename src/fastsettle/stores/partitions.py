"""Reads and writes a store's partitions.

Each is a folder that is named for all that it depends on, and never changes.
"""

import hashlib
import io
import json
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.errors import InputError
from fastsettle.ledger.statement import MONEY
from fastsettle.markets.contract.partitioning import Handover, SettledPartition
from fastsettle.storage.atomic import as_os_errors, commit_folder, sync
from fastsettle.storage.formats import check_storable

RECORD_FILE = "partition.json"
ROW_GROUP_ROWS = 2**20

# An amount is at most $10^12, so in `amounts` it fits the 64 bits that are a third quicker to write.
_NARROWED_TABLE = "amounts"
_NARROW_MONEY = pl.Decimal(18, 2)

# A partition's folder is called NAME.KEY.TOOK, with this many characters of each.
_NAME_LENGTH = 24
_KEY_LENGTH = 24
_TOOK_LENGTH = 8

_COMMIT_ATTEMPTS = 2  # the second follows the removal of a damaged partition of the same name


@dataclass(frozen=True, kw_only=True)
class StoredPartition:
    """A partition's folder, and what its partition.json says under the same keys."""

    folder: str
    file_bytes: Mapping[str, int]  # by table
    took: Handover  # the prices of the partition before that it fell back on
    hands_on: Handover  # the prices of its own last day
    warnings: Sequence[str]

    def fits(self, received: Handover) -> bool:
        """Whether it would be the same if the partition before handed on these prices."""
        return all(received.get(name) == value for name, value in self.took.items())


def digest(*values: object) -> str:
    """A digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def stored_versions(partitions_folder: Path, name: str, key: str) -> Iterator[StoredPartition]:
    """The undamaged partitions of these inputs and rules. They differ only in what they took from the one before."""
    for folder in sorted(partitions_folder.glob(f"{_stem(name, key)}.*")):
        with suppress(InputError):
            yield open_partition(folder)


def open_partition(folder: Path) -> StoredPartition:
    """Read a partition's record, and check that each of its files still has the size that it was written with."""
    with suppress(FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        record = json.loads((folder / RECORD_FILE).read_bytes())
        stored = StoredPartition(
            folder=folder.name,
            file_bytes=record["file_bytes"],
            took=record["took"],
            hands_on=record["hands_on"],
            warnings=record["warnings"],
        )
        if all((folder / f"{table}.parquet").stat().st_size == size for table, size in stored.file_bytes.items()):
            return stored
    raise InputError(f"{folder} is missing, or has been changed. Resettling the same case writes it again.")


def scan_file(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def scan_table(folders: Sequence[Path], table: str) -> pl.LazyFrame:
    """Scan one table of several partitions in turn, without opening a file yet, as `LazyFrame.cast` by type would."""
    rows = pl.concat((scan_file(folder / f"{table}.parquet") for folder in folders), how="diagonal_relaxed")
    return rows.with_columns(pl.col(_NARROW_MONEY).cast(MONEY)) if table == _NARROWED_TABLE else rows


def write_partition(
    partitions_folder: Path,
    staging: Path,
    name: str,
    key: str,
    settled: SettledPartition,
    warnings: Sequence[str],
    name_type: pl.DataType,
) -> StoredPartition:
    """Write a partition whole or not at all. Two workers may safely write the same one at once.

    Columns of the type `name_type` are stored as plain text.
    """
    staged = staging / uuid.uuid4().hex
    target = partitions_folder / f"{_stem(name, key)}.{digest(settled.took)[:_TOOK_LENGTH]}"
    staged.mkdir()
    with as_os_errors():
        file_bytes = {
            table: _write_table(frame, staged / f"{table}.parquet", name_type)
            for table, frame in settled.tables.items()
        }
    record: dict[str, Any] = {
        "file_bytes": file_bytes,
        "took": settled.took,
        "hands_on": settled.hands_on,
        "warnings": list(warnings),
    }
    (staged / RECORD_FILE).write_text(json.dumps(record), encoding="utf-8")
    for _ in range(_COMMIT_ATTEMPTS):
        with suppress(FileExistsError):
            commit_folder(staged, target)
            return StoredPartition(folder=target.name, **record)
        with suppress(InputError):
            return open_partition(target)  # another worker wrote it first
        with suppress(FileNotFoundError):
            target.rename(staging / uuid.uuid4().hex)  # it is damaged, and goes with the staging folder
            sync(partitions_folder)
    return open_partition(target)


def _stem(name: str, key: str) -> str:
    safe_name = re.sub("[^0-9A-Za-z-]", "_", name)
    return f"{safe_name[:_NAME_LENGTH]}.{key[:_KEY_LENGTH]}"


def _write_table(frame: pl.DataFrame, path: Path, name_type: pl.DataType) -> int:
    """Write a table as Parquet, and return the file's size in bytes.

    A Categorical is written in half the time of plain text, and gives the same pages. So names are written as they are,
    under the metadata of an empty table of plain text, and are read back as plain text.
    """
    check_storable(frame.schema, path.stem)
    if path.stem == _NARROWED_TABLE:
        frame = frame.cast({MONEY: _NARROW_MONEY})
    as_plain_text: dict[Any, Any] = {name: pl.String for name, dtype in frame.schema.items() if dtype == name_type}
    empty = io.BytesIO()
    frame.clear().cast(as_plain_text).write_parquet(empty)
    try:
        metadata = pl.read_parquet_metadata(empty.getvalue())
        frame.write_parquet(path, compression="lz4", row_group_size=ROW_GROUP_ROWS, metadata=metadata)
    except (AttributeError, TypeError):  # Polars calls both uses of metadata unstable
        frame.cast(as_plain_text).write_parquet(path, compression="lz4", row_group_size=ROW_GROUP_ROWS)
    return path.stat().st_size
