"""What lies in a case and is none of its tables. It is passed over, unless it could change an amount."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from fastsettle.errors import InputError, held_warnings, nearest, warn
from fastsettle.storage.settings import SHEET
from fastsettle.tables.header import header_key
from fastsettle.tables.readers import leftovers
from fastsettle.tables.readers.choice import choose_sheets
from fastsettle.tables.readers.members import Member, stem_of
from fastsettle.tables.schema import Schema

Listing = Callable[[], Sequence[Member]]

# Without it nothing is charged, and the result shows as much. Without any other table, amounts would just be wrong.
_MISSED_IN_PLAIN_SIGHT = "load"


@dataclass(frozen=True)
class Stray:
    name: str  # for messages
    file_name: str
    members: Listing
    is_table: bool  # going by its kind, whatever its name
    is_folder: bool

    @property
    def key(self) -> str:
        return header_key(stem_of(self.file_name))


def pass_over(stray: Stray, schemas: Sequence[Schema], tables: Mapping[str, Listing]) -> None:
    """`tables` lists the files and sheets of each table that the case has."""
    if not stray.is_table:
        key = header_key(stray.file_name.partition(".")[0])
        for schema in schemas:
            if header_key(schema.name) == key:
                _pass_over_other_format(stray, schema, tables)
        return
    meant = _nearly_named(stray, schemas)
    is_of_another_market = stray.key in leftovers.TABLE_KEYS - {header_key(schema.name) for schema in schemas}
    if meant:
        if not is_of_another_market:
            _refuse_near_miss(stray, meant, tables)
        _warn_of_near_miss(stray, meant, tables)
    elif not stray.is_folder and not is_of_another_market and stray.key != SHEET:
        for member in _readable(stray):
            _pass_over_unnamed(member, [schema for schema in schemas if schema.name in tables], tables)


def _nearly_named(stray: Stray, schemas: Sequence[Schema]) -> Schema | None:
    by_key = {header_key(schema.name): schema for schema in schemas}
    key, words = stray.key, re.findall("[a-z]+", stray.file_name.lower())
    within = [name for name in by_key if key.startswith(name) or set(by_key[name].name.split("_")) <= set(words)]
    guess = nearest(key, by_key, 0.75) or max(within, key=len, default=None)
    return by_key[guess] if guess else None


def _pass_over_other_format(stray: Stray, schema: Schema, tables: Mapping[str, Listing]) -> None:
    """Beside the table itself, `awards.json` is what that was made from."""
    formats = "a table is CSV, Parquet, Arrow, Excel or a zip of those."
    if schema.name not in tables and schema.name != _MISSED_IN_PLAIN_SIGHT:
        for member in _readable(stray):
            if leftovers.is_table_in_disguise(schema, member):
                raise InputError(
                    f"{stray.name} cannot be read as {schema.name}: {formats} {leftovers.HOW_TO_SET_ASIDE}"
                )
    warn(f"{stray.name} was left out of the case: {formats}")


def _refuse_near_miss(stray: Stray, schema: Schema, tables: Mapping[str, Listing]) -> None:
    if schema.name in tables or schema.name != _MISSED_IN_PLAIN_SIGHT:
        for member in _readable(stray):
            if leftovers.has_columns_of(schema, leftovers.header_of(member, schema)):
                if leftovers.adds_rows(schema, member, _own(schema, tables)):
                    raise _left_out(member, schema, tables)
            elif schema.name in tables:
                _pass_over_unnamed(member, [schema], tables)


def _warn_of_near_miss(stray: Stray, schema: Schema, tables: Mapping[str, Listing]) -> None:
    if stray.key != header_key(schema.name):
        warn(f"{stray.name} was left out of the case. Did you mean to name it {schema.name!r}?")
    elif schema.name not in tables:
        warn(f"{stray.name} was left out of the case. To use it, name the workbook case.xlsx.")


def _pass_over_unnamed(member: Member, schemas: Sequence[Schema], tables: Mapping[str, Listing]) -> None:
    """`Sheet2` or `august.csv` may be where a table runs on. A file of other values for the same rows is a scenario."""
    for schema in schemas:
        header = leftovers.header_of(member, schema)
        own = _own(schema, tables) if leftovers.may_run_on(schema, header) else []
        if not own:
            continue
        own_header = leftovers.header_of(own[0], schema)
        is_same_workbook = member.sheet is not None and (member.path, member.inside) == (own[0].path, own[0].inside)
        if not leftovers.runs_on(schema, header, own_header):
            continue
        # A statement or an analysis in a file of its own may have a small table's columns, among others.
        if not is_same_workbook and not set(map(header_key, header)) <= set(map(header_key, own_header)):
            continue
        if leftovers.adds_rows(schema, member, own, by_numbers=is_same_workbook):
            raise _left_out(member, schema, tables)
        warn(f"{member.name} has the columns of {schema.name}, and was left out of the case.")


def _readable(stray: Stray) -> list[Member]:
    """Its files and sheets, less those that are set aside by name."""
    if not leftovers.says_set_aside(stray.file_name):
        with suppress(InputError):
            return [member for member in stray.members() if not leftovers.is_set_aside(member)]
    return []


def _own(schema: Schema, tables: Mapping[str, Listing]) -> list[Member]:
    """The table's own faults and warnings come when a job reads it."""
    with suppress(InputError), held_warnings():
        return choose_sheets(schema, tables[schema.name]()) if schema.name in tables else []
    return []


def _left_out(member: Member, schema: Schema, tables: Mapping[str, Listing]) -> InputError:
    if schema.name in tables:
        advice = f"Move its rows into {schema.name}, or keep all the table's files in a folder of that name."
    else:
        advice = f"Did you mean to name it {schema.name!r}? A sheet counts only in the case's own workbook."
    return InputError(
        f"{member.name} looks like rows of {schema.name}, but would be left out of the case. "
        f"{advice} {leftovers.HOW_TO_SET_ASIDE}"
    )
