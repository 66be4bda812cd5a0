"""Checks a case's tables, but not those that an earlier call checked and that have not changed since.

Files whose stamps stand are not read again. Anything else is read, and compared with what was checked.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from fastsettle.errors import noted_warnings, warn_again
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
class _ReadTable:
    """A table that was just read."""

    reading: _Reading
    table: Table
    is_as_known: bool  # it has the values of the known table, if those that that one borrows have not changed


def check_changed(
    sources: Mapping[str, Source], slots: Mapping[str, Slot[KnownTable]], threads: int
) -> dict[str, Checked]:
    """Do as `check_all` does, with the same warnings. An unchanged table gives the very object that it gave before."""
    known = {name: table for name in sources if (table := slots[name].value) is not None}
    read, overwritten = _read_and_search(sources, known, threads)
    new_tables = {}
    for name, found in read.items():
        if found.is_as_known and name not in overwritten:
            known[name] = replace(known[name], reading=found.reading)
        else:
            slots[name].value = None
            new_tables[name] = copied_if_short(found.table)

    columns = dict(zip(new_tables, check_columns(list(new_tables.values()), threads), strict=True))
    for name in sources:
        if name in new_tables:
            with noted_warnings() as warnings:
                checked = check_rows(new_tables[name], columns[name], threads)
            known[name] = KnownTable(reading=read[name].reading, checked=set_apart(checked, threads), warnings=warnings)
        else:
            warn_again(known[name].warnings)
        slots[name].value = known[name]
    return {name: known[name].checked for name in sources}


def _read_and_search(
    sources: Mapping[str, Source], known: Mapping[str, KnownTable], threads: int
) -> tuple[dict[str, _ReadTable], set[str]]:
    """Read the tables that need it, and find the known ones whose borrowed columns were written to.

    Reading a frame is all Python, and the search is all kernels, so they go side by side.
    """
    read = {}
    overwritten = set()

    def read_all() -> None:
        for name, source in sources.items():
            if found := _read_unless_stamped(source, known.get(name)):
                read[name] = found

    def search(name: str, count_changes: Callable[[], int]) -> None:
        if count_changes():
            overwritten.add(name)

    searches = []
    for name, table in known.items():
        if table.reading.stamps is None:  # else it is from files, and nobody else has its memory
            searches += [partial(search, name, job) for job in searches_for_changes(table.checked)]
    in_threads([read_all, *searches], threads)
    return read, overwritten


def _read_unless_stamped(source: Source, known: KnownTable | None) -> _ReadTable | None:
    """Read a table, unless the stamps of its files show that it is the known one."""
    parts = source.parts()  # listed anew, since a folder may have gained a file
    stamps = stamps_of(parts)
    if known is not None and stamps is not None and stamps == known.reading.stamps:
        warn_again(known.reading.warnings)
        return None
    with noted_warnings() as warnings:
        table = source.read_parts(parts)
    is_as_known = known is not None and has_same_values(known.checked, table)
    return _ReadTable(reading=_Reading(stamps=stamps, warnings=warnings), table=table, is_as_known=is_as_known)
