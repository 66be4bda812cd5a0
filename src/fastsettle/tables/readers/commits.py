"""Folders whose files are not all part of the table, because a log says which are.

Delta Lake, Iceberg, Hudi and Spark leave replaced and unfinished files beside the current ones.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import polars as pl

from fastsettle.errors import InputError
from fastsettle.tables.readers.limits import reading

_DELTA_LOG = "_delta_log"
_STREAM_LOG = "_spark_metadata"
_HUDI_LOG = ".hoodie"
LOG_FOLDERS = {_DELTA_LOG: "a Delta table", _STREAM_LOG: "the output of a Spark stream", _HUDI_LOG: "a Hudi table"}
_ICEBERG = "an Iceberg table"
_ICEBERG_LOG = re.compile(r".+\.metadata\.json(?:\.gz)?")
_DELTA_ACTIONS = ("add", "remove", "metaData", "protocol", "sidecar")
# These leave the rows and columns of each Parquet file as they are, or are looked for file by file.
_PLAIN_DELTA_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}


@dataclass(frozen=True)
class _Log:
    """Which files of a folder its log counts."""

    table: Path
    kind: str  # for messages
    current: frozenset[str]

    def counts(self, file: Path) -> bool:
        if self.kind == LOG_FOLDERS[_STREAM_LOG]:
            # A stream's log has the paths of the machine that wrote it, and file names that are unique.
            return file.name in self.current
        return file.relative_to(self.table).as_posix() in self.current


class Commits:
    """Finds the log, if there is one, in the folders above each file. Each log is read once."""

    def __init__(self) -> None:
        self._logs: dict[Path, _Log | None] = {}
        self._dropped: dict[Path, frozenset[str]] = {}

    def is_current(self, file: Path) -> bool:
        return self._log_against(file) is None

    def refuse_unless_current(self, file: Path) -> None:
        """Refuses a file that is not current. It is one that the user named, and so cannot be passed over."""
        folders = file.absolute().parent.parts
        if any(folder == "_temporary" and attempt.isdigit() for folder, attempt in pairwise(folders)):
            raise InputError(f"{file} lies under _temporary, where Spark keeps what it never committed. Leave it out.")
        if log := self._log_against(file):
            raise InputError(
                f"{file} was replaced or never committed, says the log of {log.table}, which is {log.kind}. "
                "Give that folder, and not its files."
            )

    def _log_against(self, file: Path) -> _Log | None:
        """The log by which a file is not current, if there is one."""
        if file.suffix != ".parquet" and not file.name.startswith("part-"):
            return None
        file = file.resolve() if file.is_symlink() or ".." in file.parts else file.absolute()
        log = self._log_over(file.parent)
        if log is not None:
            return None if log.counts(file) else log
        if self._is_dropped_by_databricks(file):
            return _Log(file.parent, "the output of Databricks", current=frozenset())
        return None

    def _is_dropped_by_databricks(self, file: Path) -> bool:
        job = re.search(r"-tid-(\d+)-", file.name)
        if job is None:
            return False
        if file.parent not in self._dropped:
            self._dropped[file.parent] = _dropped_by_databricks(file.parent)
        dropped = self._dropped[file.parent]
        return file.name in dropped or job[1] in dropped

    def _log_over(self, folder: Path) -> _Log | None:
        if folder not in self._logs:
            log = _log_in(folder)
            if log is None and folder.parent != folder:
                log = self._log_over(folder.parent)
            self._logs[folder] = log
        return self._logs[folder]


def refuse_packed_log(name: str, paths: Iterable[Sequence[str]]) -> None:
    """Refuses a zip that holds a table with a log. `paths` are those of the files in the zip `name`."""
    for path in paths:
        kinds = [LOG_FOLDERS[folder] for folder in path if folder in LOG_FOLDERS]
        if list(path[-2:-1]) == ["metadata"] and _ICEBERG_LOG.fullmatch(path[-1]):
            kinds.append(_ICEBERG)
        if kinds:
            raise InputError(f"{name} holds {kinds[0]}, some of whose files may have been replaced. Unpack it first.")


def _log_in(folder: Path) -> _Log | None:
    with reading(f"the log of {folder}"):
        if (folder / _DELTA_LOG).is_dir():
            return _Log(folder, LOG_FOLDERS[_DELTA_LOG], _delta_files(folder))
        if (folder / _STREAM_LOG).is_dir():
            return _Log(folder, LOG_FOLDERS[_STREAM_LOG], _streamed_files(folder))
        if (folder / _HUDI_LOG).is_dir():
            raise _not_by_its_files(folder, LOG_FOLDERS[_HUDI_LOG], "Hudi's own reader")
        if any(_ICEBERG_LOG.fullmatch(file.name) for file in (folder / "metadata").glob("*.json*")):
            raise _not_by_its_files(folder, _ICEBERG, "polars.scan_iceberg")
    return None


def _not_by_its_files(table: Path, kind: str, reader: str) -> InputError:
    return InputError(
        f"{table} is {kind}, so its files may not be its current rows. "
        f"Read it with {reader} and give the frame, or export it to plain Parquet."
    )


def _delta_files(table: Path) -> frozenset[str]:
    """The paths of the files in a Delta table's latest version."""
    current: dict[str, dict[str, Any]] = {}
    settings: dict[str, str] = {}
    for action in _delta_actions(table):
        if added := action.get("add"):
            current[unquote(added["path"])] = added
        if removed := action.get("remove"):
            path = unquote(removed["path"])
            # To delete some rows, one commit removes a file and adds it again with other marks, in either order.
            if path in current and current[path].get("deletionVector") == removed.get("deletionVector"):
                del current[path]
        if described := action.get("metaData"):
            settings = _as_dict(described.get("configuration"))
        features = (action.get("protocol") or {}).get("readerFeatures") or ()
        if action.get("sidecar") or not _PLAIN_DELTA_FEATURES.issuperset(features):
            raise _unreadable_delta(table, "that needs a newer reader")
    if settings.get("delta.columnMapping.mode", "none") != "none":
        raise _unreadable_delta(table, "that maps its columns' names")
    for path, added in current.items():
        _check_delta_file(table, path, added)
    return frozenset(current)


def _check_delta_file(table: Path, path: str, added: dict[str, Any]) -> None:
    """Refuses a file that would give other rows when read as plain Parquet. `added` is its entry in the log."""
    if added.get("deletionVector"):
        raise _unreadable_delta(table, "that marks rows as deleted")
    if "://" in path or path.startswith("/") or not (table / path).is_file():
        raise _unreadable_delta(table, f"that does not hold its file {path}")
    if any(f"{column}=" not in unquote(path) for column in _as_dict(added.get("partitionValues"))):
        raise _unreadable_delta(table, "that keeps a column in its log alone")


def _delta_actions(table: Path) -> Iterator[dict[str, Any]]:
    """The actions of the last checkpoint, and then those of each later commit."""
    log = table / _DELTA_LOG
    commits = _numbered(log, r"(\d{20})\.json")
    checkpoints = _numbered(log, r"(\d{20})\.checkpoint\.parquet")
    start = max(checkpoints, default=-1)
    if checkpoints:
        state = pl.read_parquet(checkpoints[start], glob=False)
        yield from state.select(name for name in _DELTA_ACTIONS if name in state).iter_rows(named=True)
    for version in range(start + 1, max(0, start, *commits) + 1):
        if version not in commits:
            raise _unreadable_delta(table, f"whose log lacks version {version}")
        yield from (json.loads(line) for line in commits[version].read_bytes().splitlines() if line.strip())


def _unreadable_delta(table: Path, feature: str) -> InputError:
    return _not_by_its_files(table, f"a Delta table {feature}", "polars.scan_delta")


def _as_dict(pairs: Any) -> dict[str, str]:
    """A map of a commit, or of a checkpoint, where it may come as a list of keys and values."""
    return {pair["key"]: pair["value"] for pair in pairs} if isinstance(pairs, list) else dict(pairs or {})


def _streamed_files(table: Path) -> frozenset[str]:
    """The names of the files that a Spark stream has committed.

    Each batch lists its files below a line with the log's version. A compacted batch also lists all earlier ones.
    """
    batches = _numbered(table / _STREAM_LOG, r"(\d+)(?:\.compact)?")
    start = max((number for number, file in batches.items() if file.suffix == ".compact"), default=0)
    current = set()
    for number in range(start, max(batches, default=0) + 1):
        if number not in batches:
            kind = f"{LOG_FOLDERS[_STREAM_LOG]} whose log, {_STREAM_LOG}, lacks batch {number}"
            raise _not_by_its_files(table, kind, "Spark")
        for line in batches[number].read_bytes().splitlines()[1:]:
            entry = json.loads(line)
            name = PurePosixPath(unquote(entry["path"])).name
            if entry.get("action", "add") == "add":
                current.add(name)
            else:
                current.discard(name)
    return frozenset(current)


def _dropped_by_databricks(folder: Path) -> frozenset[str]:
    """The names of the files that a job replaced, and the numbers of the jobs that started and never committed."""
    with reading(f"the log of {folder}"):
        commits = _numbered(folder, r"_committed_(\d+)")
        unfinished = _numbered(folder, r"_started_(\d+)").keys() - commits.keys()
        replaced = [name for file in commits.values() for name in json.loads(file.read_bytes())["removed"]]
    return frozenset([*replaced, *map(str, unfinished)])


def _numbered(log: Path, pattern: str) -> dict[int, Path]:
    """The files of a folder whose names match a pattern, by the number in its first group."""
    return {int(match[1]): file for file in sorted(log.iterdir()) if (match := re.fullmatch(pattern, file.name))}
