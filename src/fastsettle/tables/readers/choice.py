"""Chooses the files and sheets that make up a table, and refuses to leave out one that may hold its rows."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fastsettle.errors import InputError, listing, warn
from fastsettle.tables.columns import fits, known_keys
from fastsettle.tables.header import header_key
from fastsettle.tables.readers import leftovers
from fastsettle.tables.readers.members import Member, stem_of, tables_in_disguise
from fastsettle.tables.readers.parts import Location, Part
from fastsettle.tables.readers.paths import root_of
from fastsettle.tables.readers.raw import peek
from fastsettle.tables.schema import Schema


def parts_of(inputs: Sequence[Location | Part], schema: Schema) -> list[Part]:
    """The frames, files and sheets that a table's inputs stand for, in order."""
    top = _top_folder([item.absolute for item in inputs if isinstance(item, Location)], schema)
    parts: list[Part] = []
    for item in inputs:
        parts += _tables_in(item, top, schema) if isinstance(item, Location) else [item]
    return parts


def choose_sheets(schema: Schema, members: Iterable[Member]) -> list[Member]:
    """Every member that is a table, but of each workbook only the sheet for this one."""
    by_file: dict[tuple[Path, tuple[str, ...]], list[Member]] = {}
    for member in members:
        if member.format != "other":
            by_file.setdefault((member.path, member.inside), []).append(member)
        elif not member.is_note:
            _pass_over_file(schema, member)
    return [member for sheets in by_file.values() for member in _sheets_for(schema, sheets)]


def _top_folder(paths: Sequence[Path], schema: Schema) -> Path | None:
    """The folder below which names such as `block=true` are the table's columns, however its files were given."""
    if not paths:
        return None
    if len(paths) == 1 and _is_named(schema, [stem_of(paths[0].name)]) and paths[0].exists():
        return None  # the table starts here, and the folders above it are about something else
    with suppress(ValueError, OSError):  # paths on two drives have no folder in common
        top = Path(os.path.commonpath([root_of(path) for path in paths]))
        top = top if top.is_dir() else top.parent
        while "=" in top.name:
            top = top.parent
        return top
    return None


def _tables_in(location: Location, top: Path | None, schema: Schema) -> list[Member]:
    """All of a folder or a glob. Of a workbook or a zip, the part that bears the table's name, if one does."""
    members = [_seen_from(top, member) for member in location.members()]
    if location.absolute.is_file() and not _is_named(schema, [stem_of(location.absolute.name)]):
        named = [member for member in members if member.format != "other" and _is_named(schema, _inner_names(member))]
        if named:
            tables = choose_sheets(schema, named)
            _pass_over(schema, [member for member in members if member not in named], tables)
            return tables
    tables = choose_sheets(schema, members)
    if not tables:
        raise InputError(f"{location.given} holds no table. Give CSV, Parquet, Arrow, Excel or a zip of those.")
    return tables


def _seen_from(top: Path | None, member: Member) -> Member:
    """The member, with the folders that lie between `top` and its file."""
    if top is None or not member.path.is_relative_to(top):
        return member
    return replace(member, above=member.path.relative_to(top).parts[:-1])


def _inner_names(member: Member) -> list[str]:
    """The names on the way to a member within a zip or a workbook, its own included."""
    return [*map(stem_of, member.parts[1:]), member.stem]


def _sheets_for(schema: Schema, sheets: list[Member]) -> list[Member]:
    if len(sheets) == 1:
        return sheets
    chosen = [sheet for sheet in sheets if _is_named(schema, [sheet.stem])]
    if not chosen:
        chosen = [_sheet_that_fits(schema, sheets)]
    _pass_over(schema, [sheet for sheet in sheets if sheet not in chosen], chosen)
    return chosen


def _sheet_that_fits(schema: Schema, sheets: list[Member]) -> Member:
    """The one sheet that has the table's columns. Failing that it is the nearest, whose error says what it lacks."""
    known = known_keys(schema)
    headers = {sheet: peek(sheet, known) for sheet in sheets}
    fitting = [sheet for sheet in sheets if fits(schema, headers[sheet])]
    if len(fitting) > 1:
        raise InputError(
            f"{sheets[0].file_name} has several sheets that could be {schema.name}: "
            f"{listing([sheet.stem for sheet in fitting])}. Name the right one {schema.name!r}."
        )
    if fitting:
        return fitting[0]
    return max(sheets, key=lambda sheet: len(known & set(map(header_key, headers[sheet]))))


def _is_named(schema: Schema, names: Iterable[str]) -> bool:
    return header_key(schema.name) in map(header_key, names)


def _pass_over(schema: Schema, others: Sequence[Member], chosen: Sequence[Member]) -> None:
    """Looks at the rest of a workbook or a zip. It may be notes or other tables, but not more of this one."""
    other_tables = leftovers.TABLE_KEYS - {header_key(schema.name)}
    for member in others:
        if not other_tables.isdisjoint(map(header_key, _inner_names(member))):
            continue
        has_like_name = header_key(schema.name) in header_key(member.stem)
        if member.format == "other":
            if has_like_name and not member.is_note:
                _pass_over_file(schema, member)
            elif not leftovers.is_set_aside(member):
                _pass_over(schema, tables_in_disguise(member), chosen)
            continue
        if _holds_more_rows(schema, member, chosen, has_like_name=has_like_name):
            raise InputError(
                f"{member.name} looks like more of {schema.name}, which is read from {chosen[0].name} alone. "
                f"Move its rows there. {leftovers.HOW_TO_SET_ASIDE}"
            )
        if has_like_name:
            warn(f"{member.name} was left out, since {schema.name} is read from {chosen[0].name}.")


def _holds_more_rows(schema: Schema, member: Member, chosen: Sequence[Member], *, has_like_name: bool) -> bool:
    header = leftovers.header_of(member, schema)
    looks_alike = has_like_name and fits(schema, header)
    if not looks_alike and leftovers.may_run_on(schema, header):
        looks_alike = leftovers.runs_on(schema, member, header, chosen)
    if not looks_alike or leftovers.is_set_aside(member):
        return False
    by_numbers = not has_like_name or leftovers.may_add_to_same_rows(schema, member, chosen)
    return leftovers.adds_rows(schema, member, chosen, by_numbers=by_numbers)


def _pass_over_file(schema: Schema, member: Member) -> None:
    """Warns of a file that is not named like a table, or refuses it if it holds one all the same."""
    if not leftovers.is_set_aside(member) and leftovers.is_table_in_disguise(schema, member):
        raise InputError(
            f"{member.name} seems to hold rows of {schema.name}, but its name does not end like a table's. "
            f"Save it as .csv, .parquet, .arrow or .xlsx. {leftovers.HOW_TO_SET_ASIDE}"
        )
    warn(f"{member.name} was left out of {schema.name}: its name does not end like a table's, as in .csv.")
