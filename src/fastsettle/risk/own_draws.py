"""Draws from the user's own model, as a table or as arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.errors import InputError, unknown
from fastsettle.markets.simulation.model import MarketModel
from fastsettle.markets.simulation.shocks import FACTOR_AXES
from fastsettle.risk.labels import column_order, names_in, numbering, refuse_names_as_rows
from fastsettle.risk.parameters import FACTOR_SETTINGS, FLAG_SETTINGS, MAX_USER_FACTOR, SETTINGS
from fastsettle.risk.user_factors import ArrayFactor, KeyedFactor, UserFactor, factor_values, factors_for, keyed_factor
from fastsettle.tables.checks import check
from fastsettle.tables.labelled import Labelled, labelled, refuse_other_order
from fastsettle.tables.schema import Schema, count, flag, real
from fastsettle.tables.source import Source
from fastsettle_kernels.types import F64

MAX_DRAWS = 2**31 - 1

OwnDrawInput = pl.DataFrame | Mapping[str, NDArray[Any]]  # a table of draws, or an array for each setting

# What a message calls an entry of each axis.
_AXIS_NOUNS = {"row": "offer or award", "qse": "QSE", "auction": "auction", "term": "term"}


@dataclass(frozen=True, kw_only=True)
class OwnDraws:
    """The user's own draws, checked against a case."""

    checked_input: OwnDrawInput  # fit to be stored and read again
    draw_count: int
    factors: tuple[UserFactor, ...]


def read_own_draws(data: object, model: MarketModel) -> OwnDraws:
    if isinstance(data, np.ndarray):
        raise InputError('An array of draws has to say what it moves. Put it in a dict, such as {"price": array}.')
    return _from_arrays(data, model) if isinstance(data, Mapping) else _from_table(data, model)


def _from_arrays(data: Mapping[str, Any], model: MarketModel) -> OwnDraws:
    for setting in data:
        if setting not in SETTINGS:
            raise unknown("array of draws", setting, SETTINGS)
    checked = {setting: _checked_array(setting, data[setting]) for setting in SETTINGS if setting in data}
    ordered = {setting: _ordered_by_labels(model, setting, draws) for setting, draws in checked.items()}
    for one, other in combinations(ordered, 2):
        refuse_other_order(f"The draws of {one!r} and {other!r}", ordered[one].rows, ordered[other].rows)

    arrays = {setting: np.ascontiguousarray(draws.values) for setting, draws in ordered.items()}
    draw_counts = {len(array) for array in arrays.values()}
    if len(draw_counts) != 1 or 0 in draw_counts:
        lengths = ", ".join(f"{setting!r} has {len(array):,}" for setting, array in arrays.items())
        raise InputError(f"Each array needs a row for every draw, but {lengths or 'there is no array'}.")
    factors = tuple(_array_factor(model, setting, array) for setting, array in arrays.items())
    return OwnDraws(checked_input=arrays, draw_count=draw_counts.pop(), factors=factors)


def _checked_array(setting: str, data: object) -> Labelled:
    """Check one setting's array, and copy it, so that a draw can be audited whatever becomes of the caller's array."""
    try:
        draws = labelled(data, f"the draws of {setting!r}")
        array = np.array(draws.values, np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"The draws of {setting!r} must be an array of numbers.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"The draws of {setting!r} have the shape {array.shape}, but need one or two dimensions.")
    if draws.gap is not None:
        raise InputError(f"Draw {draws.gap[0]} of {setting!r} is masked or empty. Give it a value, or leave it out.")
    is_transposed = "draw" in draws.dimensions[1:] or {"qse", "resource"}.intersection(draws.dimensions[:1])
    if is_transposed:
        raise InputError(f"The draws of {setting!r} have the dimensions {draws.dimensions}. The draw must come first.")
    _refuse_values_out_of_range(setting, array)
    return replace(draws, values=array)


def _refuse_values_out_of_range(setting: str, array: F64) -> None:
    if setting in FLAG_SETTINGS:
        is_valid = (array == 0) | (array == 1)
        wanted = "true or false"
    else:
        is_valid = (array >= 0) & (array <= MAX_USER_FACTOR)
        wanted = f"a factor from 0 to {MAX_USER_FACTOR:,}"
    if not is_valid.all():
        place = np.unravel_index(np.argmin(is_valid), array.shape)
        raise InputError(f"Draw {place[0]} of {setting!r} has {array[place]}, but must be {wanted}.")


def _ordered_by_labels(model: MarketModel, setting: str, draws: Labelled) -> Labelled:
    """Put an array's columns in the case's order, and its rows in the order of their numbers, if it has labels."""
    has_labels = draws.rows is not None or draws.columns is not None
    if not (has_labels and draws.values.size):
        return draws
    finest_factor = factors_for(model, setting)[-1]
    case_names = names_in(list(model.axes.values()))
    refuse_names_as_rows(setting, draws.rows, case_names)
    order = column_order(setting, draws.columns, model.axes[_array_axis(finest_factor)], case_names)
    if order is not None:
        by_draw = draws.values.reshape(len(draws.values), -1)
        draws = replace(draws, values=by_draw[:, order], columns=None)
    draw_numbers = numbering(draws.rows)
    if draw_numbers is not None:
        draws = replace(draws, values=draws.values[np.argsort(draw_numbers)], rows=range(len(draw_numbers)))
    return draws


def _array_axis(factor: str) -> str:
    """The axis that an array's columns stand for. An array gives performance by QSE, the same in every term."""
    axis = FACTOR_AXES[factor]
    return "qse" if axis == "term_qse" else axis


def _array_factor(model: MarketModel, setting: str, array: NDArray[Any]) -> ArrayFactor:
    """An array of one column becomes the setting's coarsest factor, and any other becomes its finest."""
    factors = factors_for(model, setting)
    values = factor_values(setting, array).reshape(len(array), -1)
    width = values.shape[1]
    if width == 1:
        name = factors[0]
    else:
        name = factors[-1]
        _check_width(model, setting, _array_axis(name), width)
    factor_width = model.axes[FACTOR_AXES[name]].height
    array_column = np.arange(factor_width) % max(width, 1)  # the array's columns repeat, as they do for each term
    return ArrayFactor(name=name, values=values, array_column=array_column)


def _check_width(model: MarketModel, setting: str, axis: str, width: int) -> None:
    wanted_width = model.axes[axis].height
    if width != wanted_width:
        alternative = f", or else one for each {_AXIS_NOUNS[axis]}: {wanted_width:,}" if axis in _AXIS_NOUNS else ""
        raise InputError(f"The draws of {setting!r} have {width:,} columns, but need one{alternative}.")


def _from_table(data: object, model: MarketModel) -> OwnDraws:
    schema = _table_schema(model)
    table = check(Source.of(data, schema).read())
    for name in table.frame.columns:
        if name not in schema.names:
            raise unknown("column in the table of draws:", name, schema.names)
    if not any(setting in table for setting in SETTINGS):
        raise InputError(f"The table of draws moves nothing. Give it any of the columns: {', '.join(SETTINGS)}.")
    draw_count = _count_draws(table["draw"])
    frame = table.frame.with_columns(pl.col("draw").cast(pl.Int64))
    key_columns = [name for name in model.axes["row"].columns if name in table]
    factors = tuple(_table_factors(model, frame, key_columns))
    return OwnDraws(checked_input=frame, draw_count=draw_count, factors=factors)


def _count_draws(draw: NDArray[Any]) -> int:
    """The number of draws in a table, which must number them from 0 with no gap."""
    numbers = np.unique(draw)
    after_gap = np.flatnonzero(numbers != np.arange(len(numbers)))
    if len(after_gap) or not len(numbers):
        missing = after_gap[0] if len(after_gap) else 0
        raise InputError(f"The table of draws has no row for draw {missing}. Number the draws from 0, with no gap.")
    return len(numbers)


def _table_factors(model: MarketModel, frame: pl.DataFrame, key_columns: list[str]) -> Iterator[KeyedFactor]:
    """A factor for each setting, and for each set of key columns that the setting's rows fill."""
    key_bit = {name: 2**place for place, name in enumerate(key_columns)}
    bits_if_filled = [pl.col(name).is_not_null().cast(pl.Int32) * bit for name, bit in key_bit.items()]
    frame = frame.with_columns(filled_bits=pl.sum_horizontal(0, *bits_if_filled))
    for setting in SETTINGS:
        if setting not in frame.columns:
            continue
        setting_rows = frame.filter(setting) if setting in FLAG_SETTINGS else frame.drop_nulls(setting)
        by_filled_bits = setting_rows.partition_by("filled_bits", as_dict=True)
        for (filled_bits,) in sorted(by_filled_bits):  # the factors multiply in one order, whatever that of the rows
            rows = by_filled_bits[(filled_bits,)]
            filled_columns = [name for name, bit in key_bit.items() if filled_bits & bit]
            keys = rows.select(filled_columns) if filled_columns else pl.DataFrame(height=rows.height)
            yield keyed_factor(model, setting, rows["draw"].to_numpy(), keys, rows[setting].to_numpy())


def _table_schema(model: MarketModel) -> Schema:
    """A table of draws has `draw`, any key columns of the offers or awards, and any settings."""
    row_schema = model.layout.rows.table.schema
    keys = [row_schema[name] for name in model.axes["row"].columns]
    factors = [real(name, "A factor on the case's value.", high=MAX_USER_FACTOR) for name in FACTOR_SETTINGS]
    flags = [flag(name, "Whether it happens.") for name in FLAG_SETTINGS]
    optional = [column.optional(may_be_empty=True) for column in keys + factors + flags]
    draw = count("draw", "The draw's number, from 0.", high=MAX_DRAWS - 1)
    return Schema("draws", "The user's own draws.", (draw, *optional), passes_through=True)
