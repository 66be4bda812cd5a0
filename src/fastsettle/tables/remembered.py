"""Checks a case's tables, but not those that an earlier call checked and that have not changed since.

Files whose stamps stand are not read again. Anything else is read, and compared with what was checked.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fastsettle.errors import InputError, held_warnings, noted_warnings, warn_again
from fastsettle.support.slots import Slot
from fastsettle.support.threads import in_threads
from fastsettle.tables.checks import Checked, check_columns, check_rows
from fastsettle.tables.ownership import copied_if_short, has_same_values, searches_for_changes, set_apart
from fastsettle.tables.source import Source
from fastsettle.tables.stamps import Stamp, stamps_of
from fastsettle.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class _Reading:
    """What a table's files were like just before they were read, and the warnings that reading gave."""

    stamps: list[Stamp] | None
    warnings: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class KnownTable:
    """A table that passed its checks."""

    reading: _Reading
    checked: Checked
    warnings: Sequence[str]  # of the checks


@dataclass(frozen=True, kw_only=True)
class _NewTable:
    """A table that is yet to be checked."""

    reading: _Reading
    table: Table


def check_changed(
    sources: Mapping[str, Source], slots: Mapping[str, Slot[KnownTable]], threads: int
) -> dict[str, Checked]:
    """Do as `check_all` does, with the same warnings. An unchanged table gives the very object that it gave before."""
    known = {name: table for name in sources if (table := slots[name].value) is not None}
    tables = _search_and_check(sources, known, threads)
    for name, table in tables.items():
        slots[name].value = table
    return {name: table.checked for name, table in tables.items()}


def _search_and_check(
    sources: Mapping[str, Source], known: Mapping[str, KnownTable], threads: int
) -> dict[str, KnownTable]:
    """Check the tables, and anew those known ones whose borrowed columns have been written to.

    The search for such writes is all kernels, and the rest is mostly Python. So the rest goes ahead beside it, and
    starts again if anything is found.
    """
    searches = []
    for name, table in known.items():
        if table.reading.stamps is None:  # else it is from files, and nobody else has its memory
            searches += [(name, search) for search in searches_for_changes(table.checked, table.checked.borrowed)]
    if not searches:
        return _check(sources, known, threads)

    def attempt() -> dict[str, KnownTable] | InputError:
        try:
            return _check(sources, known, threads)
        except InputError as error:
            return error

    jobs: list[Callable[[], Any]] = [attempt, *(search for _, search in searches)]
    with held_warnings() as warnings:
        outcome, *changed_columns = in_threads(jobs, threads)
    overwritten = {name for (name, _), column in zip(searches, changed_columns, strict=True) if column}
    if overwritten:
        return _check(sources, {name: known[name] for name in known.keys() - overwritten}, threads)
    warn_again(warnings)
    if isinstance(outcome, InputError):
        raise outcome
    return dict(outcome)


def _check(sources: Mapping[str, Source], known: Mapping[str, KnownTable], threads: int) -> dict[str, KnownTable]:
    """Check the tables that differ from the known ones, whose borrowed columns are taken on trust."""
    found = {name: _recall_or_read(source, known.get(name)) for name, source in sources.items()}
    new_tables = {name: new.table for name, new in found.items() if isinstance(new, _NewTable)}
    columns = dict(zip(new_tables, check_columns(list(new_tables.values()), threads), strict=True))
    tables = {}
    for name, table in found.items():
        if isinstance(table, KnownTable):
            warn_again(table.warnings)
            tables[name] = table
            continue
        with noted_warnings() as warnings:
            checked = check_rows(table.table, columns[name], threads)
        tables[name] = KnownTable(reading=table.reading, checked=set_apart(checked, threads), warnings=warnings)
    return tables


def _recall_or_read(source: Source, known: KnownTable | None) -> KnownTable | _NewTable:
    parts = source.parts()  # listed anew, since a folder may have gained a file
    stamps = stamps_of(parts)
    if known is not None and stamps is not None and stamps == known.reading.stamps:
        warn_again(known.reading.warnings)
        return known
    with noted_warnings() as warnings:
        table = source.read_parts(parts)
    reading = _Reading(stamps=stamps, warnings=warnings)
    if known is not None and has_same_values(known.checked, table):
        return replace(known, reading=reading)
    return _NewTable(reading=reading, table=copied_if_short(table))
