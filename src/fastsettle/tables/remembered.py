"""Checks a case's tables, but not those that an earlier call checked and that have not changed since.

Files whose stamps stand are not read again. Anything else is read, and compared with what was checked.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fastsettle.errors import noted_warnings, warn_again
from fastsettle.support.slots import Slot
from fastsettle.tables.checks import Checked, check_columns, check_rows
from fastsettle.tables.ownership import copied_if_short, is_unchanged, set_apart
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
    tables = {name: _recall_or_read(source, slots[name], threads) for name, source in sources.items()}
    new_tables = {name: new.table for name, new in tables.items() if isinstance(new, _NewTable)}
    columns = dict(zip(new_tables, check_columns(list(new_tables.values()), threads), strict=True))
    checked_tables = {}
    for name, table in tables.items():
        if isinstance(table, KnownTable):
            warn_again(table.warnings)
            known = table
        else:
            with noted_warnings() as warnings:
                checked = check_rows(table.table, columns[name], threads)
            known = KnownTable(reading=table.reading, checked=set_apart(checked, threads), warnings=warnings)
        slots[name].value = known
        checked_tables[name] = known.checked
    return checked_tables


def _recall_or_read(source: Source, slot: Slot[KnownTable], threads: int) -> KnownTable | _NewTable:
    known = slot.value
    parts = source.parts()  # listed anew, since a folder may have gained a file
    stamps = stamps_of(parts)
    if known is not None and stamps is not None and stamps == known.reading.stamps:
        warn_again(known.reading.warnings)
        return known
    with noted_warnings() as warnings:
        table = source.read_parts(parts)
    reading = _Reading(stamps=stamps, warnings=warnings)
    if known is not None and is_unchanged(known.checked, table, threads):
        return replace(known, reading=reading)
    slot.value = None
    return _NewTable(reading=reading, table=copied_if_short(table))
