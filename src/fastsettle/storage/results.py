"""A result on disk: run.json beside one file for each table, or one workbook."""

import json
import mmap
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.errors import InputError
from fastsettle.markets import get_market
from fastsettle.result import Result, Run, run_of
from fastsettle.rules import as_dict
from fastsettle.storage.as_text import described, dtype_from, restored
from fastsettle.storage.atomic import files_in, finish_moving, is_moving, new_file, new_files
from fastsettle.storage.formats import (
    CASE_FILE,
    FORMAT_VERSION,
    RUN_FILE,
    STORE_FILE,
    check_version,
    destination,
    write_table,
)
from fastsettle.storage.held_files import HeldFiles, bytes_of
from fastsettle.storage.workbook import MAX_TEXT, check_fits, refuse_foreign, write_workbook
from fastsettle.tables.formulas import unguarded
from fastsettle.tables.limits import reading
from fastsettle.tables.members import not_found

_WORKBOOK = "result.xlsx"
_RUN_SHEET = "run"
_ATTEMPTS = 20  # to open a folder between the writes of another process


class _OpenResult(Result):
    """A result whose tables are read from their files when first used, unless those were edited meanwhile."""

    def __init__(
        self, tables: Mapping[str, pl.LazyFrame], run: Run, files: HeldFiles, paths: Mapping[str, Path]
    ) -> None:
        super().__init__(tables, run)
        self._files = files
        self._paths = {name: path.absolute() for name, path in paths.items()}

    def _stored(self, name: str) -> pl.DataFrame | pl.LazyFrame:
        table = super()._stored(name)
        if isinstance(table, pl.LazyFrame):
            self._files.check_unchanged(self._paths[name])
        return table


def run_record(run: Run) -> dict[str, Any]:
    """What run.json says of a run, apart from its tables."""
    return {
        "format_version": FORMAT_VERSION,
        "library_version": run.version,
        "market": run.rules.market,
        "rules": as_dict(run.rules),
        "seed": getattr(run.rules, "seed", None),
        "fingerprints": dict(run.fingerprints()),
    }


def run_from(record: Mapping[str, Any], name: object = RUN_FILE) -> Run:
    check_version(record.get("format_version"), name)
    with reading(str(name)):
        rules = get_market(record["market"]).rules(**record["rules"])
        return Run(rules, partial(dict, dict(record["fingerprints"])), record["library_version"])


def write_result(result: Result, path: str | PathLike[str], format: str = "parquet") -> None:
    target, format, is_workbook = destination(path, format)
    tables = {name: result.scan(name) for name in result.tables}
    record = run_record(run_of(result)) | {"format": format}
    record["tables"] = {name: _description(name, table, format) for name, table in tables.items()}
    if is_workbook:
        refuse_foreign(target, "result")
        with new_file(target) as staged:
            _write_workbook(staged, result, record)
        return
    with new_files(target, partial(_owned, target)) as staged:
        if format == "xlsx":
            _write_workbook(staged / _WORKBOOK, result, record)
        else:
            for name, table in tables.items():
                write_table(table, staged / f"{name}.{format}")
        text = json.dumps(record | {"files": files_in(staged)}, indent=2)
        (staged / RUN_FILE).write_text(text + "\n", encoding="utf-8")


def load_result(path: str | PathLike[str], *, run: int | str | None = None) -> Result:
    """Open a stored result. A table is read when it is first used, as it was when the result was opened.

    A store gives its latest run, or the one whose number or label is `run`. The path `store@final` says the same.
    """
    from fastsettle.storage.stores import open_run, run_at

    target = Path(path).expanduser()
    if run is not None:
        return open_run(target, run)
    if found := run_at(target):
        return open_run(*found)
    if not target.exists():
        raise not_found(target)
    if target.is_file() and target.name != RUN_FILE:
        return _open_workbook(target)
    folder = target.parent if target.is_file() else target
    for _ in range(_ATTEMPTS):
        with reading(str(folder)):
            finish_moving(folder)
        before, files = _stamp(folder), HeldFiles()
        try:
            result = _open_folder(folder, files)
        except InputError:
            if _stamp(folder) == before and not is_moving(folder):
                raise
        else:
            # A write that was taken back leaves run.json as it was, though a file of it may have been opened.
            if not is_moving(folder) and _stamp(folder) == before and files.are_in_place():
                return result
    raise InputError(f"{folder} is being rewritten without pause. Open it once the writing has stopped.")


def _description(name: str, table: pl.LazyFrame, format: str) -> dict[str, Any]:
    rows = table.select(pl.len()).collect().item()
    if format == "xlsx":
        check_fits(name, rows)
    if format == "parquet":
        return {"rows": rows}
    return {"rows": rows, "columns": {column: described(dtype) for column, dtype in table.collect_schema().items()}}


def _write_workbook(path: Path, result: Result, record: Mapping[str, Any]) -> None:
    order = sorted(result.tables, key=lambda name: name != "statement")
    lines = json.dumps(record, indent=2).splitlines()
    pieces = [line[at : at + MAX_TEXT] for line in lines for at in range(0, len(line), MAX_TEXT)]
    sheets = {name: result.table(name) for name in order} | {_RUN_SHEET: pl.DataFrame({RUN_FILE: pieces})}
    write_workbook(path, sheets, kind="result")


def _owned(folder: Path) -> list[str]:
    if (folder / STORE_FILE).exists():
        raise InputError(f"{folder} is a store, to which only `resettle` adds. Choose another folder.")
    if (folder / CASE_FILE).exists():
        raise InputError(
            f"{folder} holds a case, which would take the result's awards for its own. Choose another folder."
        )
    try:
        record = json.loads((folder / RUN_FILE).read_bytes())
        version, files = record["format_version"], [RUN_FILE, *map(str, record["files"])]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    check_version(version, folder / RUN_FILE)
    return files if "library_version" in record and "fingerprints" in record else []


def _stamp(folder: Path) -> tuple[int, int] | None:
    try:
        status = (folder / RUN_FILE).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _open_folder(folder: Path, files: HeldFiles) -> Result:
    index = folder / RUN_FILE
    if _stamp(folder) is None:
        hint = " It is a case: settle it first." if (folder / CASE_FILE).exists() else ""
        raise InputError(f"{folder} is not a result: it has no {RUN_FILE}.{hint}")
    with reading(str(index)):
        record = json.loads(index.read_bytes())
        run, format = run_from(record, index), record["format"]
        if format == "xlsx":
            workbook = folder / _WORKBOOK
            tables = _sheets(files.content(workbook), str(workbook), record)
            paths = dict.fromkeys(tables, workbook)
        else:
            opened = {"parquet": _parquet, "csv": _csv}[format]
            paths = {name: folder / f"{Path(name).name}.{format}" for name in record["tables"]}
            tables = {name: opened(files, paths[name], table) for name, table in record["tables"].items()}
    return _OpenResult(tables, run, files, paths)


def _open_workbook(path: Path) -> Result:
    from fastsettle.tables.sheets import grid_of, sheet_names

    files = HeldFiles()
    data = files.content(path)
    if data[:2] != b"PK" or path.suffix.lower() != ".xlsx" or _RUN_SHEET not in sheet_names(data[:], str(path)):
        raise InputError(f"{path} is not a result. Give the folder or the workbook that a result was written to.")
    with reading(str(path)):
        record = json.loads("".join(grid_of(data[:], str(path), _RUN_SHEET)[1:, 0].drop_nulls()))
        run = run_from(record, path)
        tables = _sheets(data, str(path), record)
    return _OpenResult(tables, run, files, dict.fromkeys(tables, path))


def _parquet(files: HeldFiles, path: Path, table: Mapping[str, Any]) -> pl.LazyFrame:
    frame = files.parquet(path)
    with reading(str(path)):
        _check_rows(frame.select(pl.len()).collect().item(), table, str(path))
    return frame


def _csv(files: HeldFiles, path: Path, table: Mapping[str, Any]) -> pl.LazyFrame:
    data = files.content(path)

    def cells() -> list[pl.Series]:
        grid = pl.read_csv(bytes_of(data, str(path)), has_header=False, infer_schema=False)
        return [unguarded(column) for column in grid]

    return _deferred(cells, table, str(path))


def _sheets(data: bytes | mmap.mmap, name: str, record: Mapping[str, Any]) -> dict[str, pl.LazyFrame]:
    from fastsettle.tables.sheets import grid_of

    def cells(sheet: str) -> list[pl.Series]:
        return grid_of(bytes_of(data, name), name, sheet).get_columns()

    return {
        sheet: _deferred(partial(cells, sheet), table, f"{name}, sheet {sheet!r}")
        for sheet, table in record["tables"].items()
    }


def _deferred(cells: Callable[[], list[pl.Series]], table: Mapping[str, Any], name: str) -> pl.LazyFrame:
    """A table from columns of text, each with its name on top."""
    schema = {column: dtype_from(description) for column, description in table["columns"].items()}

    def read() -> pl.DataFrame:
        with reading(name):
            found = {column[0]: column[1:] for column in cells()}
            if missing := [column for column in schema if column not in found]:
                raise InputError(f"{name} has lost its column {missing[0]!r} since it was written.")
            frame = pl.DataFrame({column: restored(found[column], dtype) for column, dtype in schema.items()})
        _check_rows(frame.height, table, name)
        return frame

    return pl.defer(read, schema=schema)


def _check_rows(rows: int, table: Mapping[str, Any], name: str) -> None:
    if rows != table["rows"]:
        raise InputError(f"{name} has {rows:,} rows, but was written with {table['rows']:,}. It has been changed.")
