"""A store's partitions. Each is a folder that is named for all that it depends on, and never changes."""

import hashlib
import io
import json
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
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

# An amount is at most $10^12, so it fits the 64 bits that are a third quicker to write.
_NARROWED, _NARROW_MONEY = "amounts", pl.Decimal(18, 2)


@dataclass(frozen=True)
class Stored:
    """What partition.json says."""

    folder: str
    file_bytes: Mapping[str, int]  # by table
    took: Handover
    hands_on: Handover
    warnings: Sequence[str]

    def fits(self, received: Handover) -> bool:
        return all(received.get(name) == value for name, value in self.took.items())


def digest(*values: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def versions(home: Path, name: str, key: str) -> Iterator[Stored]:
    """The whole partitions of these inputs and rules. They differ only in what they took from the one before."""
    for folder in sorted(home.glob(f"{_stem(name, key)}.*")):
        with suppress(InputError):
            yield open_partition(folder)


def open_partition(folder: Path) -> Stored:
    try:
        record = json.loads((folder / RECORD_FILE).read_bytes())
        stored = Stored(folder.name, record["file_bytes"], record["took"], record["hands_on"], record["warnings"])
        if all((folder / f"{table}.parquet").stat().st_size == size for table, size in stored.file_bytes.items()):
            return stored
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        pass
    raise InputError(f"{folder} is missing, or has been changed. Resettling the same case writes it again.")


def scan_file(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def scan_table(folders: Sequence[Path], table: str) -> pl.LazyFrame:
    """One table of several partitions, in turn. No file is opened yet, as `LazyFrame.cast` by type would do."""
    rows = pl.concat((scan_file(folder / f"{table}.parquet") for folder in folders), how="diagonal_relaxed")
    return rows.with_columns(pl.col(_NARROW_MONEY).cast(MONEY)) if table == _NARROWED else rows


def write_partition(
    home: Path,
    staging: Path,
    name: str,
    key: str,
    settled: SettledPartition,
    warnings: Sequence[str],
    text: pl.DataType,
) -> Stored:
    """Whole or not at all, and safe to do twice at once. Columns of the type `text` are stored as plain text."""
    staged, target = staging / uuid.uuid4().hex, home / f"{_stem(name, key)}.{digest(settled.took)[:8]}"
    staged.mkdir()
    with as_os_errors():
        sizes = {table: _write(frame, staged / f"{table}.parquet", text) for table, frame in settled.tables.items()}
    stored = Stored(target.name, sizes, settled.took, settled.hands_on, list(warnings))
    record = {field: value for field, value in asdict(stored).items() if field != "folder"}
    (staged / RECORD_FILE).write_text(json.dumps(record), encoding="utf-8")
    for _ in range(2):
        with suppress(FileExistsError):
            commit_folder(staged, target)
            return stored
        with suppress(InputError):
            return open_partition(target)
        with suppress(FileNotFoundError):
            target.rename(staging / uuid.uuid4().hex)  # a damaged one
            sync(home)
    return open_partition(target)


def _stem(name: str, key: str) -> str:
    return f"{re.sub('[^0-9A-Za-z-]', '_', name)[:24]}.{key[:24]}"


def _write(frame: pl.DataFrame, path: Path, text: pl.DataType) -> int:
    """Coded text is written in half the time, and gives the same pages. Only the schema beside them has to differ."""
    check_storable(frame.schema, path.stem)
    if path.stem == _NARROWED:
        frame = frame.cast({MONEY: _NARROW_MONEY})
    as_plain_text: dict[Any, Any] = {name: pl.String for name, dtype in frame.schema.items() if dtype == text}
    empty = io.BytesIO()
    frame.clear().cast(as_plain_text).write_parquet(empty)
    try:
        metadata = pl.read_parquet_metadata(empty.getvalue())
        frame.write_parquet(path, compression="lz4", row_group_size=ROW_GROUP_ROWS, metadata=metadata)
    except (AttributeError, TypeError):  # Polars calls both uses of metadata unstable
        frame.cast(as_plain_text).write_parquet(path, compression="lz4", row_group_size=ROW_GROUP_ROWS)
    return path.stat().st_size
