"""Matches a table's own column names to those of its schema."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from fastsettle.errors import InputError, listing, nearest, refusal, warn
from fastsettle.tables.header import AllKeys, header_key
from fastsettle.tables.schema import NOT_A_TOTAL, Kind, Schema
from fastsettle.tables.units import interval_columns, unit_columns
from fastsettle.tables.zones import HEADER_ZONES, ZONE_KEYS, zone_columns

DAY, ENDING, REPEATED = "delivery_date", "hour_ending", "repeated_hour"
# Other names, in ERCOT's reports and gridstatus's frames. They yield to the standard ones.
_TIME_NAMES = {
    "hour": ("interval_start", "hour_beginning", "hour_start"),
    DAY: ("operating_day", "oper_day", "operating_date", "date"),
    ENDING: ("he", "hour_end", "delivery_hour"),
    REPEATED: ("repeated_hour_flag", "dst_flag"),
}
_OTHER_NAMES = _TIME_NAMES | {
    "qse": ("qse_name",),
    "resource": ("resource_name", "load_resource_name"),
    "service": ("ancillary_type", "as_type"),
}
_NEAR = 0.8
_STEM_LETTERS = 5


@dataclass(frozen=True)
class Match:
    declared: Mapping[str, str]  # from a standard name to the table's own
    time: Mapping[str, str]  # the same for the columns that make up the hour
    others: tuple[str, ...]
    stating: tuple[str, ...] = ()  # those of the others that state a row's time zone, unit or interval

    @property
    def used(self) -> set[str]:
        return {*self.declared.values(), *self.time.values(), *self.stating}


def known_keys(schema: Schema) -> frozenset[str]:
    names = [*schema.names, *(_TIME_NAMES if _is_hourly(schema) else ())]
    keys = [header_key(spelling) for name in names for spelling in _spellings(schema, name)]
    return AllKeys([*keys, *(ZONE_KEYS if _is_hourly(schema) else ())])


def fits(schema: Schema, header: Sequence[str]) -> bool:
    """Whether a header has every column that the schema needs."""
    match = _match(schema, header, "")
    return bool(match.declared) and not _missing(schema, match)


def matched(schema: Schema, header: Sequence[str], name: str) -> Match:
    """Refuses a table that lacks a column or has one twice, and warns of a name that is nearly right."""
    match = _match(schema, header, name)
    has = f"It has: {listing(header)}." if header else "It has no header."
    faults = []
    for column in _missing(schema, match):
        guess = _near_miss(column, match.others, 0.7)
        instead = f" (or {DAY!r} and {ENDING!r})" if schema[column].kind is Kind.HOUR else ""
        faults.append(
            f"{name} has no column {column!r}{instead}." + (f" Is {guess!r} meant to be it?" if guess else "")
        )
    if len(faults) > 1 and len(header) == 1:
        faults = [f"{name} has only one column. Part cells by commas, semicolons or tabs, and put no line in quotes."]
    if not faults and not match.declared:
        faults.append(f"{name} has none of the columns of {schema.name}: {', '.join(schema.names)}.")
    if faults:
        raise InputError(f"{refusal(faults)}{' ' if len(faults) == 1 else chr(10)}{has}")
    absent = [column for column in schema.names if column not in match.declared and column != NOT_A_TOTAL.name]
    absent += [column for column in (DAY, REPEATED) if ENDING in match.time and column not in match.time]
    meant: dict[str, list[str]] = {}
    for column in absent:
        if guess := _near_miss(column, match.others, _NEAR):
            meant.setdefault(guess, []).append(repr(column))
    for guess, columns in meant.items():
        warn(f"{name}: column {guess!r} is not one that {schema.name} uses. Did you mean {' or '.join(columns)}?")
    return match


def _is_hourly(schema: Schema) -> bool:
    return "hour" in schema.names and schema["hour"].kind is Kind.HOUR


def _spellings(schema: Schema, column: str) -> list[str]:
    is_own = column in schema.names and column in (DAY, ENDING, REPEATED)
    return [column, *(other for other in _OTHER_NAMES.get(column, ()) if not is_own and other not in schema.names)]


def _match(schema: Schema, header: Sequence[str], name: str) -> Match:
    by_key: dict[str, list[str]] = {}
    for given in header:
        by_key.setdefault(header_key(given), []).append(given)

    def find(column: str, zones: Sequence[str] = ("",)) -> str | None:
        for spelling, zone in product(_spellings(schema, column), zones):
            found = by_key.get(header_key(spelling) + zone, [])
            if len(found) > 1 and name:
                both = f"columns {found[0]!r} and {found[1]!r} both stand for {column!r}"
                raise InputError(f"{name}: {both}. Remove or rename the one that does not hold.")
            if found:
                return found[0]
        return None

    declared = {column: found for column in schema.names if (found := find(column))}
    time = {}
    if _is_hourly(schema):
        # A name with a zone, such as `hour_utc`, yields to the plain ones.
        zones = ("",) if "hour" in declared or find(ENDING) else ("", *HEADER_ZONES)
        if start := find("hour", zones):
            declared["hour"] = start
        by_ending = find(ENDING, ("",) if start else zones)
        parts = (DAY, ENDING, REPEATED) if by_ending else (REPEATED,) if start else ()
        time = {column: found for column in parts if (found := find(column, zones))}
        if ENDING in time:
            declared.setdefault("hour", time[ENDING])
    used = {*declared.values(), *time.values()}
    others = tuple(given for given in header if given not in used)
    has_times = any(schema[column].kind in (Kind.HOUR, Kind.LAST_HOUR) for column in declared) if others else False
    stating = unit_columns(others)
    if has_times:
        stating += zone_columns(others) + interval_columns(others)
    return Match(declared, time, others, tuple(stating))


def _missing(schema: Schema, match: Match) -> list[str]:
    return [column.name for column in schema.columns if column.required and column.name not in match.declared]


def _near_miss(column: str, others: Sequence[str], cutoff: float) -> str | None:
    """The unknown name that is a typo of `column`, a longer form of it, or has a unit that may change its meaning."""
    keys = {header_key(other.replace("[", "(").partition("(")[0]).rstrip("%"): other for other in others}
    guess = nearest(header_key(column), keys, cutoff)
    return keys[guess] if guess else next((other for other in others if _has_words(other, column)), None)


def _has_words(name: str, column: str) -> bool:
    """`Clearing Price` has the words of `price`, `Minimum MW` of `min_mw`, and `SelfProvision` of `self_provided`."""
    words = [word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
    return all(any(word.startswith(own[:_STEM_LETTERS]) for word in words) for own in column.split("_"))
