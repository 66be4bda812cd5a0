"""What stored cases and results have in common: the file formats, and the version of the layout."""

from os import PathLike
from pathlib import Path
from typing import NamedTuple

import polars as pl

from fastsettle.errors import InputError, unknown
from fastsettle.storage.safe_csv import write_csv
from fastsettle.version import __version__

RESULT_WORKBOOK = "result.xlsx"  # in a folder
RUN_SHEET = "run"  # a workbook's run.json
FORMAT_VERSION = 1  # of cases and results
STORE_FORMAT_VERSION = 2  # of stores and their runs
FORMATS = ("parquet", "csv", "xlsx")
CASE_FILE = "case.toml"
RUN_FILE = "run.json"
STORE_FILE = "store.json"


class Destination(NamedTuple):
    path: Path
    format: str
    is_workbook: bool  # the path names a workbook, and not a folder


def destination(path: str | PathLike[str], format: str) -> Destination:
    """Where and how to write a case or a result. A path that ends in .xlsx decides the format."""
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    target = Path(path).expanduser()
    suffix = "" if target.is_dir() else target.suffix.lower()
    if suffix in {".csv", ".parquet", ".zip", ".xls"} or (suffix == ".xlsx" and format == "csv"):
        raise InputError(f"Cannot write {format} tables to {target}. Name a folder, or a workbook that ends in .xlsx.")
    if suffix == ".xlsx":
        return Destination(target, "xlsx", is_workbook=True)
    return Destination(target, format, is_workbook=False)


def check_version(version: object, name: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse a stored format that this version cannot read. `name` says where it was found."""
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{name}: the format version is {version!r}, but must be a whole number from 1.")
    if version > newest:
        raise InputError(
            f"{name} has format {version}, which is newer than fastsettle {__version__} reads "
            f"(format {newest}). Upgrade fastsettle to open it."
        )


def check_storable(schema: pl.Schema, table: str) -> None:
    for name, dtype in schema.items():
        if dtype == pl.Object:
            raise InputError(f"Column {name!r} of {table} holds Python objects, which no file can store.")


def write_table(frame: pl.DataFrame | pl.LazyFrame, path: Path) -> None:
    """Write a table as Parquet or CSV, by the path's suffix. A lazy table is streamed."""
    check_storable(frame.collect_schema(), path.stem)
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".csv":
        write_csv(frame, path)
    else:
        frame.lazy().sink_parquet(path.absolute(), compression="zstd", compression_level=1)
