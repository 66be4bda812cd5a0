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

_NUMBERED_LABEL = re.compile(r"(?P<stem>\D*)(?P<number>\d+)")  # such as column_0
_TYPO_SIMILARITY = 0.8  # a label that is this like a name in the case is taken for a misspelling of it
_HOUR_FORMAT = "%Y-%m-%d %H:%M%z"
_POSITION = " position"  # a working column; the space keeps it apart from the case's own


def column_order(setting: str, labels: Labels, axis: pl.DataFrame, case_names: set[str]) -> I64 | None:
    """For each row of `axis`, the column whose label names it. None if the columns go by position.

    `case_names` holds every name in the case, of any kind.
    """
    if labels is None or isinstance(labels, range):
        return None
    keys = _as_text(axis)
    levels = _label_levels(labels, has_hours="hour" in axis.columns)
    order = _match_any_key_columns(levels, keys)
    if order is not None:
        return order

    texts = [text for level in levels for text in level]
    if len(labels) == 1:
        # The name of a lone column, such as "factor", means nothing unless it is one of the case's.
        if texts == [setting] or not any(_resembles_a_name(text, case_names) for text in texts):
            return None
    elif levels.width == 1 and case_names.isdisjoint(texts):
        numbers = numbering(labels)
        if numbers is not None:
            return np.argsort(numbers)
        if _only_count_up(texts) and not _resembles_a_name(texts[0], case_names):
            return None
    raise _mismatch_error(setting, labels, keys, levels)


def numbering(labels: Labels) -> I64 | None:
    """The labels as numbers, if they are the numbers from 0 in any order. Otherwise None."""
    if labels is None or not len(labels) or not isinstance(labels[0], int | np.integer):
        return None
    numbers = np.asarray(labels)
    if not np.array_equal(np.sort(numbers), np.arange(len(numbers))):
        return None
    return numbers.astype(np.int64)


def refuse_names_as_rows(setting: str, labels: Labels, case_names: set[str]) -> None:
    """Refuse an array whose rows are labelled with QSEs or other names in the case. Each would be taken for a draw."""
    if labels is None or isinstance(labels, range):
        return
    are_numbers = np.asarray(labels[:1]).dtype.kind in "iuf"
    if are_numbers:
        return
    for level in _label_levels(labels, has_hours=True):
        is_name = level.is_in(case_names)
        # Draws may be labelled with times, of which some happen to be hours of the case.
        if is_name.all() or (is_name.any() and not _is_time(level[0])):
            raise InputError(
                f"The draws of {setting!r} have rows labelled {listing(level.unique(maintain_order=True).to_list())}, "
                "which are names in the case. Each row must be a draw: put the names on the columns."
            )


def names_in(axes: Sequence[pl.DataFrame]) -> set[str]:
    """Every name and hour in the axes, as text."""
    names: set[str] = set()
    for axis in axes:
        for column in axis:
            names.update(_as_text(column.unique().to_frame()).to_series())
    return names


def _as_text(axis: pl.DataFrame) -> pl.DataFrame:
    hours_as_text = pl.col(pl.Datetime(time_zone="*")).dt.to_string(_HOUR_FORMAT)
    return axis.with_columns(hours_as_text).cast(pl.String).fill_null("")


def _label_levels(labels: Sequence[Any], *, has_hours: bool) -> pl.DataFrame:
    """The labels as text, with a row for each label and a column for each level of a MultiIndex."""
    rows = []
    for label in labels:
        label_levels = label if isinstance(label, tuple) else (label,)
        rows.append([_label_text(level, has_hours=has_hours) for level in label_levels])
    columns = [f" {level}" for level in range(len(rows[0]))]
    return pl.DataFrame(rows, columns, orient="row")


def _label_text(label: object, *, has_hours: bool) -> str:
    """A label as `_as_text` would write the same key. A time without a zone is Central time."""
    text = str(label).strip()
    if has_hours and _is_time(text):
        with suppress(ValueError):
            time = datetime.fromisoformat(text)
            central = time.astimezone(ZoneInfo(ZONE)) if time.tzinfo else time.replace(tzinfo=ZoneInfo(ZONE))
            return central.strftime(_HOUR_FORMAT)
    return text


def _is_time(text: str) -> bool:
    return re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:", text) is not None


def _match_any_key_columns(levels: pl.DataFrame, keys: pl.DataFrame) -> I64 | None:
    """Labels do not say which key columns they stand for, so try each choice until one matches."""
    for key_columns in permutations(keys.columns, levels.width):
        labels = levels.rename(dict(zip(levels.columns, key_columns, strict=True)))
        order = _match(labels, keys.select(key_columns))
        if order is not None:
            return order
    return None


def _match(labels: pl.DataFrame, keys: pl.DataFrame) -> I64 | None:
    """The position of each key's label, or None if they do not match.

    Labels match if they are the keys in their order, or else if they name each distinct key once.
    """
    if labels.equals(keys):
        return np.arange(keys.height)
    if labels.is_duplicated().any():
        return None
    joined = keys.join(labels.with_row_index(_POSITION), on=keys.columns, how="left", maintain_order="left")
    position = joined[_POSITION]
    if position.has_nulls() or position.n_unique() < labels.height:  # a key has no label, or a label has no key
        return None
    return position.to_numpy().astype(np.int64)


def _only_count_up(texts: Sequence[str]) -> bool:
    """Whether the labels merely count from 0 or 1, as Polars' column_0, column_1 and so on do."""
    first_label = _NUMBERED_LABEL.fullmatch(texts[0])
    if first_label is None:
        return False
    start = int(first_label["number"])
    counting = [f"{first_label['stem']}{number}" for number in range(start, start + len(texts))]
    return start <= 1 and list(texts) == counting


def _resembles_a_name(text: str, case_names: set[str]) -> bool:
    return nearest(text.lower(), {name.lower() for name in case_names}, _TYPO_SIMILARITY) is not None


def _mismatch_error(setting: str, labels: Sequence[Any], keys: pl.DataFrame, levels: pl.DataFrame) -> InputError:
    """The error for labels that match nothing. It lists the key column that holds the most of them."""
    problem = f"The draws of {setting!r} have columns labelled {listing(list(labels))}"
    if not keys.width:
        return InputError(f"{problem}, but {setting!r} has one value for the whole case.")
    first_level = levels.to_series()
    closest_column = max(keys, key=lambda column: first_level.is_in(column.implode()).sum())
    wanted = listing(closest_column.unique(maintain_order=True).to_list())
    advice = "Give a NumPy array to go by position, or a table of draws to move only some."
    return InputError(f"{problem}, but need one for each {closest_column.name}: {wanted}. {advice}")
