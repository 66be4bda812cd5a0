"""A case on disk: case.toml beside one file, or one folder of files, for each table; or a zip or a workbook."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from fastsettle.errors import InputError
from fastsettle.markets.registry import MARKET_NAMES, get_market
from fastsettle.storage.atomic import finish_moving
from fastsettle.storage.contents import Entry, entries_of, tables_of, with_sheets
from fastsettle.storage.formats import CASE_FILE, RUN_FILE
from fastsettle.storage.settings import SHEET, Settings, read_settings
from fastsettle.tables.columns import fits, known_keys
from fastsettle.tables.header import header_key
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member, not_found
from fastsettle.tables.readers.raw import peek

_SETTINGS_SHEETS = {SHEET, "casetoml", "settings"}


def read_case(path: str | PathLike[str]) -> tuple[Settings, dict[str, object]]:
    """The settings in a folder, a zip or a workbook, and where each table lies. No table is read yet."""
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
    return settings, tables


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
    fitting = [name for name in MARKET_NAMES if _is_of(name, entries)] if sheets else []
    if len(fitting) == 1:
        return Settings(get_market(fitting[0]).rules(), {})
    if sheets:
        advice = f"Add a sheet {SHEET!r} whose first row has the cells market and {(fitting or MARKET_NAMES)[0]}"
    elif entries or target.is_dir():
        advice = f'Put a file {CASE_FILE} beside the tables, with a line such as market = "ers"'
    else:
        raise InputError(f"{target} is not a case. Give the folder, zip or workbook that holds all the tables.")
    raise InputError(
        f"{target} does not say which market it is for. {advice}. The markets are {', '.join(MARKET_NAMES)}."
    )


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
    anywhere = {header_key(schema.name) for other in MARKET_NAMES for schema in get_market(other).schemas}
    tables = [sheet for sheet in sheets if sheet.key in anywhere]
    return bool(tables) and all(
        sheet.key in schemas and fits(schemas[sheet.key], peek(sheet.members()[0], known_keys(schemas[sheet.key])))
        for sheet in tables
    )
