"""A case's market, rules and risk settings, as case.toml or as the sheet `case` of a workbook."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastsettle.errors import InputError, unknown
from fastsettle.markets.registry import MARKET_NAMES, get_market
from fastsettle.rules import Rules, as_dict
from fastsettle.storage.formats import FORMAT_VERSION, check_version
from fastsettle.tables.header import header_key, trimmed
from fastsettle.tables.readers.encoding import decode
from fastsettle.tables.readers.members import Member

SHEET = "case"
_KEYS = ("market", "format_version", "rules", "risk")
_QUOTED_OR_ODD = re.compile(r""""(?:\\.|[^"\\\n])*"|'[^'\n]*'|[^\x00-\x7f]""")


@dataclass(frozen=True)
class Settings:
    rules: Rules
    risk: Mapping[str, Any]

    def as_toml(self) -> str:
        import tomli_w

        try:
            return tomli_w.dumps(self._values())
        except TypeError as error:
            raise InputError(f"The risk settings cannot be saved: {error}.") from None

    def as_sheet(self) -> pl.DataFrame:
        rows = [(key.removeprefix("rules."), value) for key, value in _flattened(self._values())]
        return pl.DataFrame(rows, {"setting": pl.String, "value": pl.String}, orient="row")

    def _values(self) -> dict[str, Any]:
        values = {"market": self.rules.market, "format_version": FORMAT_VERSION, "rules": as_dict(self.rules)}
        risk = {key: value for key, value in self.risk.items() if value is not None}
        return values | ({"risk": risk} if risk else {})


def read_settings(member: Member) -> Settings:
    values = _from_toml(member) if member.sheet is None else _from_sheet(member)
    check_version(values.get("format_version", FORMAT_VERSION), member.name)
    try:
        return _checked(values)
    except InputError as error:
        raise InputError(f"{member.name}: {error}") from None


def _checked(values: Mapping[str, Any]) -> Settings:
    if "market" not in values:
        raise InputError(
            f'no market is named. Start with a line such as market = "ers"; the markets are {", ".join(MARKET_NAMES)}.'
        )
    market = get_market(str(values["market"]).strip().lower())
    for key, value in values.items():
        if key in as_dict(market.rules()):
            raise InputError(f"{key!r} is a rule, and belongs under a line [rules].")
        if key not in _KEYS:
            raise unknown("setting", key, _KEYS)
        if key in {"rules", "risk"} and not isinstance(value, dict):
            raise InputError(f"{key} is {value!r}, but must be a section that starts with a line [{key}].")
    return Settings(market.rules(**values.get("rules", {})), values.get("risk", {}))


def _from_toml(member: Member) -> dict[str, Any]:
    text = decode(member.content(), member.name).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(_QUOTED_OR_ODD.sub(_plain_space, text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{member.name} is not valid TOML: {error}. Text goes in straight quotes: market = "ers".'
        ) from None


def _plain_space(found: re.Match[str]) -> str:
    """Text pasted from a page or a mail has no-break and zero-width spaces, which TOML allows only within quotes."""
    category = unicodedata.category(found[0]) if len(found[0]) == 1 else "quoted"
    return {"Zs": " ", "Cf": "", "Zl": "\n", "Zp": "\n"}.get(category, found[0])


def _from_sheet(member: Member) -> dict[str, Any]:
    """Rows of a setting and its value: `market`, a rule's name, `risk.price_sigma`, `changes.2022-12-01.offer_cap`."""
    from fastsettle.tables.readers.sheets import grid_of

    values: dict[str, Any] = {}
    for number, row in enumerate(trimmed(grid_of(member.content(), member.file_name, member.stem)).iter_rows(), 1):
        cells = [cell for cell in row if cell is not None]
        if not cells or (not values and (len(cells) == 1 or header_key(cells[1]) == "value")):
            continue  # a title or the header
        path = "_".join(cells[0].split()).split(".")
        path = [path[0].lower(), *path[1:]]
        *sections, key = path if path[0] in _KEYS else ["rules", *path]
        section = values
        for name in sections:
            section = section.setdefault(name, {}) if isinstance(section, dict) else section
        if len(cells) == 1 or not isinstance(section, dict) or key in section:
            raise InputError(f"{member.name}, row {number}: {cells[0]!r} must be given once, with a value beside it.")
        section[key] = cells[1]
        with suppress(ValueError):
            section[key] = json.loads(cells[1])
    return values


def _flattened(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", text) for inner, text in _flattened(value))
        else:
            yield key, value if isinstance(value, str) else json.dumps(value)
