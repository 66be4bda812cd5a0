"""Tells which files and sheets of a stored case are which of its tables."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path, PurePosixPath

from fastsettle.errors import InputError, warn
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.storage.formats import CASE_FILE
from fastsettle.storage.strays import Stray, pass_over
from fastsettle.tables.header import header_key
from fastsettle.tables.readers.choice import choose_sheets
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import TABLE_SUFFIXES, Member, is_litter, members, stem_of

_WORKBOOKS = {".xlsx", ".xlsm", ".xls"}


@dataclass(frozen=True)
class Entry:
    """A file, a folder or a sheet at the top of a case."""

    name: str  # for messages
    file_name: str
    data: Path | tuple[Member, ...]
    is_table: bool  # going by its kind, whatever its name
    is_outside: bool = False  # a sheet of a workbook that only lies beside the tables

    @property
    def key(self) -> str:
        return header_key(stem_of(self.file_name))

    @property
    def is_folder(self) -> bool:
        if isinstance(self.data, Path):
            return self.data.is_dir()
        return self.file_name not in (self.data[0].parts[-1], self.data[0].sheet)

    def members(self) -> tuple[Member, ...]:
        return tuple(members(self.data)) if isinstance(self.data, Path) else self.data


def entries_of(path: Path) -> list[Entry]:
    """The entries of a folder, a zip or a workbook. Of a folder, no file is opened yet."""
    if path.is_dir():
        with reading(str(path)):
            found = [item for item in sorted(path.iterdir()) if not is_litter(item.name)]
            return [Entry(str(item), item.name, item, item.is_dir() or _is_table(item.name)) for item in found]
    inside = list(members(path))
    if inside and not inside[0].inside:
        return _sheet_entries(inside)
    tops = sorted((member.parts[:-1] for member in inside if member.parts[-1].lower() == CASE_FILE), key=len)
    if len(tops) > 1 and len(tops[0]) == len(tops[1]):
        raise InputError(f"{path} holds several cases. Unpack it, and open one of them.")
    top = tops[0] if tops else _common_folder(inside)
    grouped: dict[str, list[Member]] = {}
    for member in inside:
        if member.parts[: len(top)] == top:
            grouped.setdefault(member.parts[len(top)], []).append(member)
    return [
        Entry(f"{path}/{name}", name, tuple(group), any(member.format != "other" for member in group))
        for name, group in grouped.items()
    ]


def with_sheets(entries: Sequence[Entry], table_names: Iterable[str]) -> Iterator[Entry]:
    """A workbook stands for its sheets if it is case.xlsx, or if no file has a table's name."""
    keys = set(map(header_key, table_names))
    present = keys & {entry.key for entry in entries if entry.is_table}
    for entry in entries:
        if PurePosixPath(entry.file_name).suffix.lower() not in _WORKBOOKS:
            yield entry
            continue
        if entry.key in keys:
            yield entry
            with suppress(InputError):  # it comes again when a job reads the table
                sheets = _sheet_entries(entry.members())
                absent = [sheet for sheet in sheets if sheet.key in keys - present and len(sheets) > 1]
                yield from (replace(sheet, is_outside=True) for sheet in absent)
            continue
        try:
            sheets = _sheet_entries(entry.members())
        except InputError as error:
            if entry.key == "case":
                raise
            warn(f"{error} It was left out of the case.")
            continue
        names = {sheet.key for sheet in sheets}
        if {"run", "statement"} <= names:  # a result, whose awards are not the case's
            continue
        if not keys & names:
            yield entry
        elif entry.key == "case" or not present:
            yield from sheets
        else:
            yield from (replace(sheet, is_outside=True) for sheet in sheets)


def tables_of(entries: Iterable[Entry], market: AnyMarket) -> dict[str, object]:
    """Each table's data by its name. What is left over is refused if it could change an amount."""
    schemas = {header_key(schema.name): schema for schema in market.schemas}
    found: dict[str, Entry] = {}
    strays = []
    for entry in entries:
        if entry.is_table and entry.key in schemas and not entry.is_outside:
            if entry.key in found:
                table = schemas[entry.key].name
                raise InputError(f"{found[entry.key].name} and {entry.name} are both the table {table!r}. Keep one.")
            found[entry.key] = entry
        else:
            strays.append(Stray(entry.name, entry.file_name, entry.members, entry.is_table, entry.is_folder))
    tables = {schemas[key].name: cache(entry.members) for key, entry in found.items()}
    for stray in strays:
        pass_over(stray, market.schemas, tables)
    return {
        schema.name: data if isinstance(data := found[key].data, Path) else choose_sheets(schema, data)
        for key, schema in schemas.items()
        if key in found
    }


def _is_table(name: str) -> bool:
    return PurePosixPath(name).suffix.lower() in TABLE_SUFFIXES


def _sheet_entries(sheets: Iterable[Member]) -> list[Entry]:
    return [Entry(sheet.name, sheet.sheet, (sheet,), True) for sheet in sheets if sheet.sheet is not None]


def _common_folder(inside: list[Member]) -> tuple[str, ...]:
    top = inside[0].parts[:-1] if inside else ()
    while any(member.parts[: len(top)] != top for member in inside):
        top = top[:-1]
    return top
