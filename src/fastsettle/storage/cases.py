"""A case on disk: case.toml beside one file, or one folder of files, for each table; or a zip or a workbook."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.case import Case, sources_of
from fastsettle.errors import InputError, warn
from fastsettle.markets import NAMES, get_market
from fastsettle.rules import Rules
from fastsettle.storage.atomic import files_in, finish_moving, new_file, new_files
from fastsettle.storage.contents import Entry, entries_of, tables_of, with_sheets
from fastsettle.storage.formats import CASE_FILE, RUN_FILE, destination, write_table
from fastsettle.storage.settings import SHEET, Settings, read_settings
from fastsettle.storage.workbook import check_fits, refuse_foreign, write_workbook
from fastsettle.tables.columns import fits, known_keys
from fastsettle.tables.header import header_key
from fastsettle.tables.limits import reading
from fastsettle.tables.members import Member, is_litter, not_found
from fastsettle.tables.raw import peek

_WORKBOOK = "case.xlsx"
_SETTINGS_SHEETS = {SHEET, "casetoml", "settings"}
_WRITTEN = ".fastsettle-files"  # lists what the last write made, and so what the next may replace


def load_case(path: str | PathLike[str]) -> Case:
    """Open a folder, a zip or a workbook. A table is read when a job needs it."""
    target = Path(path).expanduser()
    with reading(str(target)):
        if not target.exists():
            raise not_found(target)
        target = target.parent if target.name.lower() == CASE_FILE else target
        finish_moving(target)
    entries = entries_of(target)
    settings = _settings(entries, target)
    market = get_market(settings.rules.market)
    contents = list(with_sheets(entries, [schema.name for schema in market.schemas]))
    _refuse_other_settings(contents, settings)
    tables = tables_of(contents, market)
    if not tables:
        names = ", ".join(schema.name for schema in market.schemas)
        raise InputError(f"{target} holds no table. Name each file, folder or sheet for its table: {names}.")
    return Case(settings.rules, risk=settings.risk, **tables)


def write_case(case: Case, path: str | PathLike[str], format: str = "parquet") -> None:
    try:
        _write_case(case, *destination(path, format))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:  # a streamed table fails only now
        raise InputError(f"Cannot read the case's tables, so nothing was written: {error}") from error


def _write_case(case: Case, target: Path, format: str, is_workbook: bool) -> None:
    if is_workbook:
        refuse_foreign(target, "case")
        with new_file(target) as staged:
            tables = {name: source.scan() for name, source in sources_of(case).items()}
            _write_workbook(staged, tables, Settings(case.rules, case.risk))
        return
    with case_writer(target, case.rules, risk=case.risk, format=format) as writer:
        for name, source in sources_of(case).items():
            writer.add(name, source.scan())


class CaseWriter:
    """Takes a case's tables a piece at a time. `rules` and `risk` may change until the end."""

    def __init__(self, folder: Path, rules: Rules, risk: Mapping[str, Any], format: str) -> None:
        self.rules, self.risk = rules, risk
        self._folder, self._format = folder, format
        self._pieces: dict[str, set[str | None]] = {}
        self._waiting: dict[str, dict[str, pl.LazyFrame]] = {}

    def add(self, table: str, frame: pl.DataFrame | pl.LazyFrame, piece: str | None = None) -> None:
        """Write `table.parquet`, or `table/piece.parquet`. Pieces are read back in order of their names."""
        pieces = self._pieces.setdefault(table, set())
        if not all(re.fullmatch(r"\w[\w.=-]*", name) for name in (table, piece or "whole")):
            raise ValueError(f"{table!r} and {piece!r} must be fit to name files")
        if piece in pieces or (pieces and None in {piece, *pieces}):
            raise ValueError(f"{table} is written once, or in pieces of different names")
        pieces.add(piece)
        if self._format == "xlsx":  # a workbook is written in one go, and is small enough to wait in memory
            self._waiting.setdefault(table, {})[piece or ""] = frame.lazy()
        else:
            write_table(frame, self._folder / f"{table if piece is None else f'{table}/{piece}'}.{self._format}")

    def _finish(self) -> None:
        if self._format == "xlsx":
            tables = {
                table: pl.concat([pieces[name] for name in sorted(pieces)], how="diagonal_relaxed")
                for table, pieces in self._waiting.items()
            }
            _write_workbook(self._folder / _WORKBOOK, tables, None)
        (self._folder / CASE_FILE).write_text(Settings(self.rules, self.risk).as_toml(), encoding="utf-8")
        (self._folder / _WRITTEN).write_text(json.dumps(files_in(self._folder), indent=0), encoding="utf-8")


@contextmanager
def case_writer(
    path: str | PathLike[str], rules: Rules, *, risk: Mapping[str, Any] | None = None, format: str = "parquet"
) -> Iterator[CaseWriter]:
    """Write a case into a folder without holding it in memory. Nothing there changes unless the block ends well."""
    folder, format, is_workbook = destination(path, format)
    if is_workbook:
        raise InputError(f"Cannot write {folder} a piece at a time. Name a folder.")
    with new_files(folder, partial(_owned, folder)) as staged:
        writer = CaseWriter(staged, rules, risk or {}, format)
        yield writer
        writer._finish()
        _check_neighbours(folder, writer)


def _write_workbook(path: Path, tables: Mapping[str, pl.LazyFrame], settings: Settings | None) -> None:
    for name, table in tables.items():
        check_fits(name, table.select(pl.len()).collect().item())
    sheets = {name: table.collect() for name, table in tables.items()}
    write_workbook(path, ({SHEET: settings.as_sheet()} if settings else {}) | sheets, kind="case")


def _owned(folder: Path) -> list[str]:
    if (folder / RUN_FILE).exists() and any(folder.glob("awards.*")):
        raise InputError(f"{folder} holds a result, whose awards a case would take for its own. Choose another folder.")
    try:
        return [_WRITTEN, *map(str, json.loads((folder / _WRITTEN).read_bytes()))]
    except (OSError, ValueError, TypeError):
        return []


def _check_neighbours(folder: Path, writer: CaseWriter) -> None:
    """Someone else's file with a table's name would be read as part of the case."""
    ours = set(_owned(folder))
    tables = {header_key(schema.name): schema.name for schema in get_market(writer.rules.market).schemas}
    for entry in entries_of(folder):
        if not entry.is_table or entry.key not in tables:
            continue
        inner = [f"{entry.file_name}/{name}" for name in files_in(folder / entry.file_name)]
        names = inner if (folder / entry.file_name).is_dir() else [entry.file_name]
        for name in names:
            if name in ours or any(map(is_litter, name.split("/"))):
                continue
            if tables[entry.key] in writer._pieces:
                raise InputError(
                    f"{folder} already holds {name}, which would be read as part of {tables[entry.key]!r}. "
                    "Choose another folder, or move what is in the way."
                )
            warn(f"{folder / name} was there before, and will be read as the case's {tables[entry.key]!r}.")


def _settings(entries: Sequence[Entry], target: Path) -> Settings:
    for entry in entries:
        if entry.file_name.lower() == CASE_FILE:
            path = entry.data
            return read_settings(Member(path, entry.name, (CASE_FILE,)) if isinstance(path, Path) else path[0])
    sheets = [
        entry.data[0] for entry in entries if isinstance(entry.data, tuple) and entry.data[0].sheet == entry.file_name
    ]
    for sheet in sheets:
        if header_key(sheet.stem) in _SETTINGS_SHEETS:
            return read_settings(sheet)
    if any(entry.file_name in {RUN_FILE, "run"} for entry in entries):
        raise InputError(f"{target} is a result, not a case. Give the case that it was settled from.")
    fitting = [name for name in NAMES if _is_of(name, entries)] if sheets else []
    if len(fitting) == 1:
        return Settings(get_market(fitting[0]).rules(), {})
    if sheets:
        advice = f"Add a sheet {SHEET!r} whose first row has the cells market and {(fitting or NAMES)[0]}"
    elif entries or target.is_dir():
        advice = f'Put a file {CASE_FILE} beside the tables, with a line such as market = "ers"'
    else:
        raise InputError(f"{target} is not a case. Give the folder, zip or workbook that holds all the tables.")
    raise InputError(f"{target} does not say which market it is for. {advice}. The markets are {', '.join(NAMES)}.")


def _refuse_other_settings(contents: Sequence[Entry], settings: Settings) -> None:
    """A workbook beside case.toml may have a sheet of settings too, and only one set can hold."""
    sheets = [entry.data[0] for entry in contents if isinstance(entry.data, tuple) and not entry.is_outside]
    for sheet in sheets:
        if sheet.sheet is None or header_key(sheet.sheet) not in _SETTINGS_SHEETS:
            continue
        try:
            theirs = read_settings(sheet)
        except InputError:  # a sheet of that name that is about something else
            continue
        default_rules = get_market(theirs.rules.market).rules()
        has_other_rules = theirs.rules not in (settings.rules, default_rules)
        if has_other_rules or (theirs.risk and theirs.risk != settings.risk):
            raise InputError(f"{sheet.name} has other settings than those the case is read with. Keep one set of them.")


def _is_of(name: str, sheets: Sequence[Entry]) -> bool:
    """Whether a workbook has tables of a market, and each has the columns that the market needs."""
    schemas = {header_key(schema.name): schema for schema in get_market(name).schemas}
    anywhere = {header_key(schema.name) for other in NAMES for schema in get_market(other).schemas}
    tables = [sheet for sheet in sheets if sheet.key in anywhere]
    return bool(tables) and all(
        sheet.key in schemas and fits(schemas[sheet.key], peek(sheet.members()[0], known_keys(schemas[sheet.key])))
        for sheet in tables
    )
