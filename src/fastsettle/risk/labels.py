"""Matches the labels on an array of draws to the case's QSEs, offers, auctions or terms."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import permutations
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from fastsettle.errors import InputError, listing, nearest
from fastsettle.tables.labelled import Labels
from fastsettle.tables.schema import ZONE
from fastsettle_kernels.types import I64

_NUMBERED = re.compile(r"(?P<stem>\D*)(?P<number>\d+)")
_TYPO = 0.8
_HOUR_FORM = "%Y-%m-%d %H:%M%z"


def column_order(setting: str, labels: Labels, axis: pl.DataFrame, names: set[str]) -> I64 | None:
    """For each row of `axis`, the column whose label names it. None where the columns go by position.

    `names` holds every name in the case, of any kind.
    """
    if labels is None or isinstance(labels, range):
        return None
    keys = _as_text(axis)
    levels = _levels(labels, has_hours="hour" in axis.columns)
    for columns in permutations(keys.columns, levels.width):
        order = _matched(levels.rename(dict(zip(levels.columns, columns, strict=True))), keys.select(columns))
        if order is not None:
            return order
    texts = [text for level in levels for text in level]
    if len(labels) == 1:
        # The name of a lone column, such as "factor", means nothing unless it is one of the case's.
        if texts == [setting] or not any(_resembles(text, names) for text in texts):
            return None
    elif levels.width == 1 and names.isdisjoint(texts):
        if (numbers := numbering(labels)) is not None:
            return np.argsort(numbers)
        if _only_count(texts) and not _resembles(texts[0], names):
            return None
    raise _mismatch(setting, labels, keys, levels)


def numbering(labels: Labels) -> I64 | None:
    """The labels, if they are the numbers from 0, in any order."""
    if labels is None or not len(labels) or not isinstance(labels[0], int | np.integer):
        return None
    numbers = np.asarray(labels)
    return numbers.astype(np.int64) if np.array_equal(np.sort(numbers), np.arange(len(numbers))) else None


def refuse_names_as_rows(setting: str, labels: Labels, names: set[str]) -> None:
    """An array that is labelled by QSE, say, down its rows would be taken for as many draws."""
    if labels is None or isinstance(labels, range) or np.asarray(labels[:1]).dtype.kind in "iuf":
        return
    for level in _levels(labels, has_hours=True):
        if level.is_in(names).all() or (level.is_in(names).any() and not _is_time(level[0])):
            raise InputError(
                f"The draws of {setting!r} have rows labelled {listing(level.unique(maintain_order=True).to_list())}, "
                "which are names in the case. Each row must be a draw: put the names on the columns."
            )


def names_in(axes: Sequence[pl.DataFrame]) -> set[str]:
    return {name for axis in axes for column in axis for name in _as_text(column.unique().to_frame()).to_series()}


def _as_text(axis: pl.DataFrame) -> pl.DataFrame:
    return axis.with_columns(pl.col(pl.Datetime(time_zone="*")).dt.to_string(_HOUR_FORM)).cast(pl.String).fill_null("")


def _levels(labels: Sequence[Any], *, has_hours: bool) -> pl.DataFrame:
    """A row of text for each label, with a column for each level of a MultiIndex."""
    rows = [label if isinstance(label, tuple) else (label,) for label in labels]
    texts = [[_spelled(part, has_hours) for part in row] for row in rows]
    return pl.DataFrame(texts, [f" {level}" for level in range(len(texts[0]))], orient="row")


def _spelled(label: object, has_hours: bool) -> str:
    text = str(label).strip()
    if has_hours and _is_time(text):
        with suppress(ValueError):
            time = datetime.fromisoformat(text)
            central = time.astimezone(ZoneInfo(ZONE)) if time.tzinfo else time.replace(tzinfo=ZoneInfo(ZONE))
            return central.strftime(_HOUR_FORM)
    return text


def _is_time(text: str) -> bool:
    return re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:", text) is not None


def _matched(labels: pl.DataFrame, keys: pl.DataFrame) -> I64 | None:
    """Labels match if they are the keys in their order, or else if they name each distinct key once."""
    if labels.equals(keys):
        return np.arange(keys.height)
    if labels.is_duplicated().any():
        return None
    found = keys.join(labels.with_row_index(" column"), on=keys.columns, how="left", maintain_order="left")[" column"]
    return None if found.has_nulls() or found.n_unique() < labels.height else found.to_numpy().astype(np.int64)


def _only_count(texts: Sequence[str]) -> bool:
    """As Polars' column_0, column_1 and so on do."""
    first = _NUMBERED.fullmatch(texts[0])
    if first is None or int(first["number"]) > 1:
        return False
    return list(texts) == [f"{first['stem']}{int(first['number']) + at}" for at in range(len(texts))]


def _resembles(text: str, names: set[str]) -> bool:
    return nearest(text.lower(), {name.lower() for name in names}, _TYPO) is not None


def _mismatch(setting: str, labels: Sequence[Any], keys: pl.DataFrame, levels: pl.DataFrame) -> InputError:
    given = f"The draws of {setting!r} have columns labelled {listing(list(labels))}"
    advice = "Give a NumPy array to go by position, or a table of draws to move only some."
    if not keys.width:
        return InputError(f"{given}, but {setting!r} has one value for the whole case.")
    closest = max(keys, key=lambda column: levels.to_series().is_in(column.implode()).sum())
    wanted = listing(closest.unique(maintain_order=True).to_list())
    return InputError(f"{given}, but need one for each {closest.name}: {wanted}. {advice}")
