"""Factors that the user sets, in a scenario or in draws of their own, laid out as a market takes them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.errors import InputError, nearest
from fastsettle.ledger.auctions import listed
from fastsettle.markets.simulation.model import MarketModel
from fastsettle.markets.simulation.shocks import AXES
from fastsettle.risk.parameters import FLAGS
from fastsettle_kernels.types import F64, I64

# The factors that can carry each setting, from the coarsest to the finest.
CARRIERS = {
    "price": ("price", "qse_price", "auction_price", "row_price"),
    "mw": ("qse_mw", "row_mw"),
    "deployment": ("calm",),
    "defaults": ("stays",),
}
_NAMED_BY = {"plan": "service", "deployment": "contract_period"}  # in a scenario; the others go by QSE


@dataclass(frozen=True)
class Lever:
    """One factor in some draws. Its columns take their values from cells, and from the last cell where unmoved."""

    factor: str
    cell: I64  # by column of the factor
    values: NDArray[Any]  # by draw and cell; or, with `places`, only some of them
    places: I64 | None = None  # ascending: draw * cells + cell
    cells: int = 0

    def part(self, first: int, count: int) -> "Lever":
        """Some draws, numbered from 0 again."""
        if self.places is None:
            return replace(self, values=self.values[first : first + count])
        start, stop = np.searchsorted(self.places, [first * self.cells, (first + count) * self.cells])
        return replace(self, values=self.values[start:stop], places=self.places[start:stop] - first * self.cells)

    def factors(self, first: int, count: int) -> F64:
        part = self.part(first, count)
        if part.places is None:
            return np.asarray(part.values, np.float64).take(self.cell, axis=1)
        values = np.ones((count, self.cells))
        values.reshape(-1)[part.places] = part.values
        return values.take(self.cell, axis=1)


def require(model: MarketModel, factor: str, name: str) -> None:
    if factor in model.lacks:
        raise InputError(f"{name} cannot apply to this case: {model.lacks[factor]}.")


def carriers(model: MarketModel, setting: str) -> list[str]:
    """Those that can move this case."""
    factors = CARRIERS.get(setting, (setting,))
    require(model, factors[0], repr(setting))
    return [factor for factor in factors if factor not in model.lacks]


def as_factors(setting: str, values: NDArray[Any]) -> NDArray[Any]:
    """What is flagged gets 0."""
    return values == 0 if setting in FLAGS else values


def keyed_lever(model: MarketModel, setting: str, draw: I64, keys: pl.DataFrame, values: NDArray[Any]) -> Lever:
    """An entry for each value. `keys` says what it applies to, and without columns it applies to all."""
    axes = {factor: model.axes[AXES[factor]] for factor in carriers(model, setting)}
    factor = next((factor for factor, axis in axes.items() if set(keys.columns) <= set(axis.columns)), None)
    if factor is None:
        allowed = ", ".join(dict.fromkeys(name for axis in axes.values() for name in axis.columns))
        hint = f"In this case it goes by {allowed}" if allowed else "It has one value for the whole case"
        raise InputError(f"{setting!r} cannot be given by {' and '.join(keys.columns)}. {hint}.")
    column_cell, entry_cell, cells = _cells(axes[factor], keys)
    places = draw * cells + entry_cell
    order = np.argsort(places, kind="stable")
    if len(twice := order[1:][np.diff(places[order]) == 0]):
        whose = f" for {listed(keys[twice[:1]])}" if keys.width else ""
        raise InputError(f"Draw {draw[twice[0]]} gives {setting!r}{whose} twice. Keep one.")
    return Lever(factor, column_cell, as_factors(setting, values)[order], places[order], cells)


def scenario_factors(model: MarketModel, settings: Mapping[str, Any]) -> dict[str, F64]:
    """The factors of one draw in which a scenario holds."""
    factors = {}
    for setting, value in settings.items():
        if setting != "chance":
            named = dict.fromkeys(value, True) if isinstance(value, list) else value
            if isinstance(named, Mapping):
                keys = pl.Series(_NAMED_BY.get(setting, "qse"), list(named), pl.String).to_frame()
                values = np.array(list(named.values()), np.float64)
            else:
                keys, values = pl.DataFrame(height=1), np.array([value], np.float64)
            lever = keyed_lever(model, setting, np.zeros(len(values), np.int64), keys, values)
            factors[lever.factor] = lever.factors(0, 1)
    return factors


def _cells(axis: pl.DataFrame, keys: pl.DataFrame) -> tuple[I64, I64, int]:
    """A cell for each distinct key, and one more. Gives the cells of the axis and of the keys, and their number."""
    if not keys.width:
        return np.zeros(axis.height, np.int64), np.zeros(keys.height, np.int64), 1
    names, as_text = keys.columns, pl.exclude("hour").cast(pl.String)
    axis, keys = axis.select(names).with_columns(as_text), keys.with_columns(as_text)
    distinct = keys.unique(maintain_order=True)
    if len(strangers := distinct.join(axis, on=names, how="anti", maintain_order="left")):
        guess = nearest(strangers.item(0, 0), axis.to_series().unique()) if axis.dtypes == [pl.String] else None
        hint = f" Did you mean {guess!r}?" if guess else ""
        raise InputError(f"The case has no such {' and '.join(names)}: {listed(strangers)}.{hint}")

    def cell_of(frame: pl.DataFrame) -> I64:
        found = frame.join(distinct.with_row_index("cell"), on=names, how="left", maintain_order="left")
        return found["cell"].fill_null(distinct.height).to_numpy().astype(np.int64)

    return cell_of(axis), cell_of(keys), distinct.height + 1
