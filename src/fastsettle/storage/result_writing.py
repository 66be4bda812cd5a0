"""Writes a result as a folder or a workbook, whole or not at all."""

import json
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.errors import InputError
from fastsettle.storage.as_text import described
from fastsettle.storage.atomic import files_in, new_file, new_files
from fastsettle.storage.formats import (
    CASE_FILE,
    RESULT_WORKBOOK,
    RUN_FILE,
    RUN_SHEET,
    STORE_FILE,
    check_version,
    destination,
    write_table,
)
from fastsettle.storage.run import Run, run_record
from fastsettle.storage.workbook import MAX_TEXT, check_fits, refuse_foreign, write_workbook
from fastsettle.tables.readers.limits import reading


def write_result(
    tables: Mapping[str, pl.LazyFrame], run: Run, path: str | PathLike[str], format: str = "parquet"
) -> None:
    target, format, is_workbook = destination(path, format)
    record = run_record(run) | {"format": format}
    record["tables"] = {name: _description(name, table, format) for name, table in tables.items()}
    if is_workbook:
        refuse_foreign(target, "result")
        with new_file(target) as staged:
            _write_workbook(staged, tables, record)
        return
    with new_files(target, partial(_earlier_files, target)) as staged:
        if format == "xlsx":
            _write_workbook(staged / RESULT_WORKBOOK, tables, record)
        else:
            for name, table in tables.items():
                write_table(table, staged / f"{name}.{format}")
        text = json.dumps(record | {"files": files_in(staged)}, indent=2)
        (staged / RUN_FILE).write_text(text + "\n", encoding="utf-8")


def _description(name: str, table: pl.LazyFrame, format: str) -> dict[str, Any]:
    """What run.json says of a table: its rows, and its types where the format does not keep them."""
    rows = table.select(pl.len()).collect().item()
    if format == "xlsx":
        check_fits(name, rows)
    if format == "parquet":
        return {"rows": rows}
    return {"rows": rows, "columns": {column: described(dtype) for column, dtype in table.collect_schema().items()}}


def _write_workbook(path: Path, tables: Mapping[str, pl.LazyFrame], record: Mapping[str, Any]) -> None:
    """Write the statement first, and then the other tables. The last sheet has run.json, a line to a cell."""
    statement_first = sorted(tables, key=lambda name: name != "statement")
    sheets = {name: _collected(name, tables[name]) for name in statement_first}
    lines = json.dumps(record, indent=2).splitlines()
    cells = [line[start : start + MAX_TEXT] for line in lines for start in range(0, len(line), MAX_TEXT)]
    sheets[RUN_SHEET] = pl.DataFrame({RUN_FILE: cells})
    write_workbook(path, sheets, kind="result")


def _collected(name: str, table: pl.LazyFrame) -> pl.DataFrame:
    with reading(f"table {name!r} of the result"):
        return table.collect()


def _earlier_files(folder: Path) -> list[str]:
    """The files that the last write of a result made here. A folder that holds a store or a case is refused."""
    if (folder / STORE_FILE).exists():
        raise InputError(f"{folder} is a store, to which only `resettle` adds. Choose another folder.")
    if (folder / CASE_FILE).exists():
        raise InputError(
            f"{folder} holds a case, which would take the result's awards for its own. Choose another folder."
        )
    try:
        record = json.loads((folder / RUN_FILE).read_bytes())
        version = record["format_version"]
        files = [RUN_FILE, *map(str, record["files"])]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    check_version(version, folder / RUN_FILE)
    is_of_a_result = "library_version" in record and "fingerprints" in record
    return files if is_of_a_result else []
