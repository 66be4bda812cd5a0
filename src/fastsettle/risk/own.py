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
from fastsettle.markets.simulation.shocks import AXES
from fastsettle.risk.labels import column_order, names_in, numbering, refuse_names_as_rows
from fastsettle.risk.levers import Lever, as_factors, carriers, keyed_lever
from fastsettle.risk.parameters import FACTOR, FACTORS, FLAGS
from fastsettle.tables.checks import check
from fastsettle.tables.labelled import Labelled, labelled, refuse_other_order
from fastsettle.tables.schema import Schema, count, flag, real
from fastsettle.tables.source import Source

MAX_DRAWS = 2**31 - 1

Given = pl.DataFrame | Mapping[str, NDArray[Any]]

_COLUMNS = {"row": "offer or award", "qse": "QSE", "auction": "auction", "term": "term", "term_qse": "QSE"}


@dataclass(frozen=True)
class OwnDraws:
    given: Given  # checked, and fit to be stored and read again
    count: int
    levers: tuple[Lever, ...]


def own_draws(data: object, model: MarketModel) -> OwnDraws:
    if isinstance(data, np.ndarray):
        raise InputError('An array of draws has to say what it moves. Put it in a dict, such as {"price": array}.')
    return _from_arrays(data, model) if isinstance(data, Mapping) else _from_table(data, model)


def _from_arrays(data: Mapping[str, Any], model: MarketModel) -> OwnDraws:
    for setting in data:
        if setting not in FACTORS + FLAGS:
            raise unknown("array of draws", setting, FACTORS + FLAGS)
    given = {setting: _checked(setting, data[setting]) for setting in FACTORS + FLAGS if setting in data}
    given = {setting: _by_labels(model, setting, draws) for setting, draws in given.items()}
    for (setting, draws), (other_setting, others) in combinations(given.items(), 2):
        refuse_other_order(f"The draws of {setting!r} and {other_setting!r}", draws.rows, others.rows)
    arrays = {setting: np.ascontiguousarray(draws.values) for setting, draws in given.items()}
    counts = {len(array) for array in arrays.values()}
    if len(counts) != 1 or 0 in counts:
        lengths = ", ".join(f"{setting!r} has {len(array):,}" for setting, array in arrays.items())
        raise InputError(f"Each array needs a row for every draw, but {lengths or 'there is no array'}.")
    return OwnDraws(arrays, counts.pop(), tuple(_array_lever(model, *item) for item in arrays.items()))


def _checked(setting: str, given: object) -> Labelled:
    """A copy, so that a draw can be audited whatever becomes of the caller's array."""
    try:
        draws = labelled(given, f"the draws of {setting!r}")
        array = np.array(draws.values, np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"The draws of {setting!r} must be an array of numbers.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"The draws of {setting!r} have the shape {array.shape}, but need one or two dimensions.")
    if draws.gap is not None:
        raise InputError(f"Draw {draws.gap[0]} of {setting!r} is masked or empty. Give it a value, or leave it out.")
    if "draw" in draws.dimensions[1:] or {"qse", "resource"}.intersection(draws.dimensions[:1]):
        raise InputError(f"The draws of {setting!r} have the dimensions {draws.dimensions}. The draw must come first.")
    sound = (array == 0) | (array == 1) if setting in FLAGS else (array >= 0) & (array <= FACTOR["high"])
    if not sound.all():
        place = np.unravel_index(np.argmin(sound), array.shape)
        wanted = "true or false" if setting in FLAGS else f"a factor from 0 to {FACTOR['high']:,}"
        raise InputError(f"Draw {place[0]} of {setting!r} has {array[place]}, but must be {wanted}.")
    return replace(draws, values=array)


def _by_labels(model: MarketModel, setting: str, draws: Labelled) -> Labelled:
    """With its columns in the case's order, and its rows in the order of their numbers."""
    if not draws.values.size or (draws.rows is None and draws.columns is None):
        return draws
    axis = AXES[carriers(model, setting)[-1]]
    names = names_in(list(model.axes.values()))
    refuse_names_as_rows(setting, draws.rows, names)
    order = column_order(setting, draws.columns, model.axes["qse" if axis == "term_qse" else axis], names)
    if order is not None:
        draws = replace(draws, values=draws.values.reshape(len(draws.values), -1)[:, order], columns=None)
    if (numbers := numbering(draws.rows)) is not None:
        draws = replace(draws, values=draws.values[np.argsort(numbers)], rows=range(len(numbers)))
    return draws


def _array_lever(model: MarketModel, setting: str, array: NDArray[Any]) -> Lever:
    factors, values = carriers(model, setting), as_factors(setting, array).reshape(len(array), -1)
    if values.shape[1] == 1:
        return Lever(factors[0], np.zeros(model.axes[AXES[factors[0]]].height, np.int64), values)
    axis = AXES[factors[-1]]
    width = model.axes["qse" if axis == "term_qse" else axis].height
    if values.shape[1] != width:
        wanted = f", or else one for each {_COLUMNS[axis]}: {width:,}" if axis in _COLUMNS else ""
        raise InputError(f"The draws of {setting!r} have {values.shape[1]:,} columns, but need one{wanted}.")
    return Lever(factors[-1], np.arange(model.axes[axis].height) % max(width, 1), values)


def _from_table(data: object, model: MarketModel) -> OwnDraws:
    keys, schema = model.axes["row"].columns, _schema(model)
    table = check(Source.of(data, schema).read())
    for name in table.frame.columns:
        if name not in schema.names:
            raise unknown("column in the table of draws:", name, schema.names)
    if not any(setting in table for setting in FACTORS + FLAGS):
        raise InputError(f"The table of draws moves nothing. Give it any of the columns: {', '.join(FACTORS + FLAGS)}.")
    numbers = np.unique(table["draw"])
    if not len(numbers) or numbers[-1] >= len(numbers):
        missing = np.argmax(np.append(numbers, -1) != np.arange(len(numbers) + 1))
        raise InputError(f"The table of draws has no row for draw {missing}. Number the draws from 0, with no gap.")
    frame = table.frame.with_columns(pl.col("draw").cast(pl.Int64))
    levers = _table_levers(model, frame, [name for name in keys if name in table])
    return OwnDraws(frame, len(numbers), tuple(levers))


def _table_levers(model: MarketModel, frame: pl.DataFrame, keys: list[str]) -> Iterator[Lever]:
    """A lever for each setting, and each set of key cells that its rows fill."""
    filled = pl.sum_horizontal(0, *(pl.col(name).is_not_null().cast(pl.Int32) * 2**at for at, name in enumerate(keys)))
    frame = frame.with_columns(filled=filled)
    for setting in FACTORS + FLAGS:
        if setting in frame.columns:
            rows = frame.filter(setting) if setting in FLAGS else frame.drop_nulls(setting)
            for (bits,), part in sorted(rows.partition_by("filled", as_dict=True).items(), key=lambda item: item[0]):
                named = [name for at, name in enumerate(keys) if bits >> at & 1]
                key = part.select(named) if named else pl.DataFrame(height=part.height)
                yield keyed_lever(model, setting, part["draw"].to_numpy(), key, part[setting].to_numpy())


def _schema(model: MarketModel) -> Schema:
    rows = model.layout.rows.table.schema
    optional = (
        *(rows[name] for name in model.axes["row"].columns),
        *(real(name, "A factor on the case's value.", high=FACTOR["high"]) for name in FACTORS),
        *(flag(name, "Whether it happens.") for name in FLAGS),
    )
    number = count("draw", "The draw's number, from 0.", high=MAX_DRAWS - 1)
    columns = (number, *(column.optional(may_be_empty=True) for column in optional))
    return Schema("draws", "The user's own draws.", columns, passes_through=True)
