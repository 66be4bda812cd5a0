"""What every market's rules share: checked fields, and changes that take effect on a date."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from functools import cache, lru_cache
from typing import Any, ClassVar, Generic, Literal, Protocol, Self, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.errors import InputError, unknown

Changes = tuple[tuple[date, tuple[tuple[str, Any], ...]], ...]
Allocation = Literal["round-each", "balanced"]

_FLAGS = {"true": True, "yes": True, "y": True, "1": True, "false": False, "no": False, "n": False, "0": False}


@dataclass(frozen=True, kw_only=True)
class Rules:
    """A market's rules. `changes={"2022-12-01": {"annual_limit": 75e6}}` sets fields anew from a date on."""

    market: ClassVar[str]
    _timeless: ClassVar[tuple[str, ...]] = ()  # fields that cannot change within a case

    changes: Changes | Mapping[Any, Mapping[str, Any]] = ()

    def __new__(cls, *_: object, **values: object) -> Self:
        for name in values:
            if name not in _field_types(cls):
                raise unknown(f"{cls.market} rule", name, _field_types(cls))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name != "changes":
                kind = _field_types(type(self))[field.name]
                value = parsed(field.name, getattr(self, field.name), kind, field.metadata)
                object.__setattr__(self, field.name, value)
        object.__setattr__(self, "changes", self._checked_changes())

    def _checked_changes(self) -> Changes:
        """The changes in order of date, with parsed values, as tuples so that the rules can be hashed."""
        try:
            values_by_day = {_date(day): dict(values) for day, values in dict(self.changes).items()}
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Rule 'changes' must map dates such as 2022-12-01 to the rules that change then: {error}."
            ) from None
        changes = []
        for day, values in sorted(values_by_day.items()):
            for name in ("changes", *self._timeless):
                if name in values:
                    raise InputError(f"Rule {name!r} holds for a whole case, and cannot change on {day}.")
            changed = replace(self, changes=(), **values)  # which parses and checks the values
            parsed_values = tuple((name, getattr(changed, name)) for name in sorted(values))
            if parsed_values:
                changes.append((day, parsed_values))
        return tuple(changes)


MarketRules = TypeVar("MarketRules", bound=Rules)


class SharesCost(Protocol):
    """The rules of any market that shares a cost among QSEs."""

    @property
    def allocation(self) -> Allocation: ...


def is_balanced(rules: SharesCost) -> bool:
    """Whether the charges have to add up to the payments, to the cent."""
    return rules.allocation == "balanced"


def only(rules: MarketRules, names: Collection[str]) -> MarketRules:
    """The same values and dated changes for these fields, and the defaults for the rest."""
    return cast(MarketRules, _only(rules, tuple(names)))


@lru_cache(maxsize=256)  # each stage of each settlement asks, and rules take long to parse
def _only(rules: Rules, names: tuple[str, ...]) -> Rules:
    changes = _changes_of_fields(rules, keeps=lambda name: name in names)
    values = {name: getattr(rules, name) for name in names}
    return type(rules)(changes=changes, **values)


def updated(rules: Rules, values: Mapping[str, Any]) -> Rules:
    """The rules with some fields set for every date: a field's earlier dated changes fall away."""
    changes = _changes_of_fields(rules, keeps=lambda name: name not in values)
    return replace(rules, **{"changes": changes, **values})  # `values` may bring changes of its own


def differing(rules: Rules, other: Rules) -> list[str]:
    """The fields whose values or dated changes differ between two sets of one market's rules."""
    names = [field.name for field in fields(rules) if field.name != "changes"]
    return [name for name in names if _history(rules, name) != _history(other, name)]


def _history(rules: Rules, name: str) -> list[object]:
    changes = [(day, values[name]) for day, values in _dated_changes(rules) if name in values]
    return [getattr(rules, name), *changes]


def _changes_of_fields(rules: Rules, keeps: Callable[[str], bool]) -> dict[date, dict[str, Any]]:
    changes = {}
    for day, values in _dated_changes(rules):
        changes[day] = {name: value for name, value in values.items() if keeps(name)}
    return changes


def as_dict(rules: Rules) -> dict[str, Any]:
    """The fields as JSON and TOML can hold them. The rules' class takes them back as keywords."""
    values = {field.name: getattr(rules, field.name) for field in fields(rules) if field.name != "changes"}
    if rules.changes:
        values["changes"] = {day.isoformat(): items for day, items in _dated_changes(rules)}
    return values


def described(rules: Rules) -> str:
    """A line that gives the rules which are not the default."""
    defaults = as_dict(type(rules)())
    differences = []
    for name, value in as_dict(rules).items():
        if name != "changes" and value != defaults[name]:
            differences.append(f"{name}={value}")
    for day, values in _dated_changes(rules):
        differences += [f"{name}={value} from {day}" for name, value in values.items()]
    return f"Default rules, but {', '.join(differences)}." if differences else "Default rules."


def versions_of(rules: MarketRules) -> list[MarketRules]:
    """The rules at first and after each dated change, with no changes left in them."""
    versions = [replace(rules, changes=()) if rules.changes else rules]
    for _, items in _dated_changes(rules):
        versions.append(replace(versions[-1], **items))
    return versions


class Timeline(Generic[MarketRules]):
    """The rules in force for each of a list of auctions."""

    def __init__(self, rules: MarketRules, days: Callable[[], pl.Series], auctions: int) -> None:
        """`days` gives each auction's date, and is asked only where the rules change."""
        self.versions = versions_of(rules)
        self.index = np.zeros(auctions, np.intp)  # of each auction's version
        if rules.changes:
            starts = pl.Series([day for day, _ in _dated_changes(rules)], dtype=pl.Date)
            self.index = starts.search_sorted(days(), side="right").to_numpy().astype(np.intp)

    def each(self, value: Callable[[MarketRules], object], dtype: type[np.generic] = np.bool_) -> NDArray[Any]:
        """`value(rules)` for every auction."""
        return np.array([value(version) for version in self.versions], dtype)[self.index]


def in_force(rules: MarketRules, day: date) -> MarketRules:
    """The rules of one day, with no changes left in them."""
    timeline = Timeline(rules, days=lambda: pl.Series([day]), auctions=1)
    return timeline.versions[int(timeline.index[0])]


def between(rules: Rules, first: date, last: date) -> Rules:
    """The same rules for the days from `first` to `last`, with no trace of any other day's."""
    later = {day: items for day, items in _dated_changes(rules) if first < day <= last}
    return replace(in_force(rules, first), changes=later)


def _dated_changes(rules: Rules) -> Iterable[tuple[date, dict[str, Any]]]:
    return ((day, dict(items)) for day, items in dict(rules.changes).items())


def _resolved_field_types(cls: type) -> dict[str, Any]:
    hints = get_type_hints(cls)
    return {field.name: hints[field.name] for field in fields(cls)}


_field_types: Callable[[type], dict[str, Any]] = cache(_resolved_field_types)


def _date(value: object) -> date:
    if isinstance(value, datetime):
        return value.date()
    return value if isinstance(value, date) else date.fromisoformat(str(value))


def parsed(name: str, value: object, kind: Any, bounds: Mapping[str, Any], noun: str = "Rule") -> Any:
    """A field's value in its own type. Text is parsed, since that is what a command line gives."""
    spelled = str(value).strip().lower()
    if get_origin(kind) is Literal:
        choice = spelled.replace("_", "-")
        if choice not in get_args(kind):
            raise unknown(f"value for rule {name!r}:", value, get_args(kind))
        return choice
    if kind is bool:
        if spelled not in _FLAGS:
            raise InputError(f"{noun} {name!r} is {value!r}, but must be true or false.")
        return _FLAGS[spelled]
    low = bounds["low"]
    high = bounds["high"]
    number = math.nan  # which lies within no bounds
    with suppress(ValueError):
        number = kind(spelled)
    if not low <= number <= high:
        what = "a whole number" if kind is int else "a number"
        raise InputError(f"{noun} {name!r} is {value!r}, but must be {what} from {low:,} to {high:,}.")
    return number
