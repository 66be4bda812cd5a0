"""Opens a result on disk: run.json beside one file for each table, or one workbook."""

import json
import mmap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.errors import InputError
from fastsettle.storage.as_text import dtype_from, restored
from fastsettle.storage.atomic import finish_moving, is_moving
from fastsettle.storage.formats import CASE_FILE, RESULT_WORKBOOK, RUN_FILE, RUN_SHEET
from fastsettle.storage.held_files import HeldFiles, bytes_of
from fastsettle.storage.run import Run, run_from
from fastsettle.tables.readers.formulas import unguarded
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import not_found

_ATTEMPTS = 20  # to open a folder between the writes of another process
_ZIP_SIGNATURE = b"PK"  # how every .xlsx file begins


@dataclass(frozen=True, kw_only=True)
class ResultFiles:
    """A stored result, with its files held as they were when it was opened."""

    tables: Mapping[str, pl.LazyFrame]
    run: Run
    files: HeldFiles
    paths: Mapping[str, Path]  # by table


def open_result(target: Path) -> ResultFiles:
    """Open a workbook or a folder. A folder that is rewritten meanwhile is opened again, so that no two writes mix."""
    if not target.exists():
        raise not_found(target)
    if target.is_file() and target.name != RUN_FILE:
        return _open_workbook(target)
    folder = target.parent if target.is_file() else target
    for _ in range(_ATTEMPTS):
        with reading(str(folder)):
            finish_moving(folder)
        before = _stamp(folder)
        files = HeldFiles()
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


def _stamp(folder: Path) -> tuple[int, int] | None:
    """What tells one write's run.json from another's, or None if there is none."""
    try:
        status = (folder / RUN_FILE).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _open_folder(folder: Path, files: HeldFiles) -> ResultFiles:
    run_file = folder / RUN_FILE
    if _stamp(folder) is None:
        hint = " It is a case: settle it first." if (folder / CASE_FILE).exists() else ""
        raise InputError(f"{folder} is not a result: it has no {RUN_FILE}.{hint}")
    with reading(str(run_file)):
        record = json.loads(run_file.read_bytes())
        run = run_from(record, run_file)
        format = record["format"]
        if format == "xlsx":
            workbook = folder / RESULT_WORKBOOK
            tables = _open_sheets(files.content(workbook), str(workbook), record)
            paths = dict.fromkeys(tables, workbook)
        else:
            open_table = {"parquet": _open_parquet, "csv": _open_csv}[format]
            paths = {name: folder / f"{Path(name).name}.{format}" for name in record["tables"]}
            tables = {name: open_table(files, paths[name], recorded) for name, recorded in record["tables"].items()}
    return ResultFiles(tables=tables, run=run, files=files, paths=paths)


def _open_workbook(path: Path) -> ResultFiles:
    from fastsettle.tables.readers.sheets import grid_of, sheet_names

    files = HeldFiles()
    data = files.content(path)
    is_workbook = data[: len(_ZIP_SIGNATURE)] == _ZIP_SIGNATURE and path.suffix.lower() == ".xlsx"
    if not is_workbook or RUN_SHEET not in sheet_names(data[:], str(path)):
        raise InputError(f"{path} is not a result. Give the folder or the workbook that a result was written to.")
    with reading(str(path)):
        lines = grid_of(data[:], str(path), RUN_SHEET)[1:, 0].drop_nulls()  # the first column, below its header
        record = json.loads("".join(lines))
        run = run_from(record, path)
        tables = _open_sheets(data, str(path), record)
    return ResultFiles(tables=tables, run=run, files=files, paths=dict.fromkeys(tables, path))


def _open_parquet(files: HeldFiles, path: Path, recorded: Mapping[str, Any]) -> pl.LazyFrame:
    frame = files.parquet(path)
    with reading(str(path)):
        _check_rows(frame.select(pl.len()).collect().item(), recorded, str(path))
    return frame


def _open_csv(files: HeldFiles, path: Path, recorded: Mapping[str, Any]) -> pl.LazyFrame:
    data = files.content(path)

    def cells() -> list[pl.Series]:
        grid = pl.read_csv(bytes_of(data, str(path)), has_header=False, infer_schema=False)
        return [unguarded(column) for column in grid]

    return _deferred(cells, recorded, str(path))


def _open_sheets(data: bytes | mmap.mmap, name: str, record: Mapping[str, Any]) -> dict[str, pl.LazyFrame]:
    from fastsettle.tables.readers.sheets import grid_of

    def cells(sheet: str) -> list[pl.Series]:
        return grid_of(bytes_of(data, name), name, sheet).get_columns()

    return {
        sheet: _deferred(partial(cells, sheet), recorded, f"{name}, sheet {sheet!r}")
        for sheet, recorded in record["tables"].items()
    }


def _deferred(cells: Callable[[], list[pl.Series]], recorded: Mapping[str, Any], name: str) -> pl.LazyFrame:
    """A table that is read only when it is needed. `cells` gives its columns of text, each with its name on top."""
    schema = {column: dtype_from(description) for column, description in recorded["columns"].items()}

    def read() -> pl.DataFrame:
        with reading(name):
            texts = {column[0]: column[1:] for column in cells()}
            if missing := [column for column in schema if column not in texts]:
                raise InputError(f"{name} has lost its column {missing[0]!r} since it was written.")
            frame = pl.DataFrame({column: restored(texts[column], dtype) for column, dtype in schema.items()})
        _check_rows(frame.height, recorded, name)
        return frame

    return pl.defer(read, schema=schema)


def _check_rows(rows: int, recorded: Mapping[str, Any], name: str) -> None:
    if rows != recorded["rows"]:
        raise InputError(f"{name} has {rows:,} rows, but was written with {recorded['rows']:,}. It has been changed.")
