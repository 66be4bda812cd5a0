"""The load in each draw."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from fastsettle.ledger.columns import MWH
from fastsettle.ledger.load import UNITS_PER_LRS, UNITS_PER_MWH, Loads, in_units, loads_of
from fastsettle_kernels.types import F64


@dataclass(frozen=True, kw_only=True)
class LoadTable:
    """The input table that charges go by, which is `load` or `obligations`.

    A draw is charged on the values that its own table would hold, after the same rounding and limit. So the case
    that is written for a draw settles to the same cents. `factors` is always by draw and QSE.
    """

    name: str
    keys: pl.DataFrame  # the period, hour or auction of each row of `loads`
    column: str
    max_value: float  # the most that the column may hold
    loads: Loads
    fixed_total: F64 | None  # by row: the market's total, if it does not follow from the table

    @classmethod
    def of_load(cls, keys: pl.DataFrame, loads: Loads, total: F64, *, has_totals: bool) -> Self:
        """The table `load`. Its total is fixed if it gives shares, or if the case has `totals`."""
        return cls(
            name="load",
            keys=keys,
            column="lrs" if loads.is_share else "mwh",
            max_value=1.0 if loads.is_share else MWH.high,
            loads=loads,
            fixed_total=total if loads.is_share or has_totals else None,
        )

    def drawn_units(self, factors: F64) -> tuple[F64, F64]:
        """The units by draw, row and QSE, and their total by draw and row, as settling the drawn table finds them."""
        values = self._drawn_values(factors)
        draws, rows, qses = values.shape
        units = in_units(values.reshape(-1), self._units_per_value).reshape(draws * rows, qses)
        loads = loads_of(units, np.tile(self.loads.present, (draws, 1)), self.loads.is_share)
        return loads.units.reshape(values.shape), loads.total.reshape(draws, rows)

    def drawn_frame(self, factors: F64, qses: pl.Series) -> pl.DataFrame:
        """The table in the first draw."""
        row, qse = np.nonzero(self.loads.present)
        values = pl.Series(self.column, self._drawn_values(factors)[0, row, qse])
        return self.keys[row].with_columns(qses.gather(qse).alias("qse"), values)

    def _drawn_values(self, factors: F64) -> F64:
        """The table's column, by draw, row and QSE.

        With a fixed total, the QSEs that the table does not list are unmoved. All are then scaled back to that total,
        so that only the shares change.
        """
        units = self.loads.units * factors[:, None, :]
        if self.fixed_total is not None:
            listed_total = self.loads.units.sum(axis=1)
            market_total = np.fmax(self.fixed_total, listed_total)
            drawn_total = units.sum(axis=2) + (market_total - listed_total)
            scale_back = np.divide(market_total, drawn_total, out=np.zeros_like(drawn_total), where=drawn_total > 0)
            units *= scale_back[:, :, None]
        np.rint(units, out=units)
        values: F64 = np.minimum(units / self._units_per_value, self.max_value)
        return values

    @property
    def _units_per_value(self) -> float:
        """Obligations are counted in watts, and a MW has as many watts as a MWh has units."""
        return UNITS_PER_LRS if self.loads.is_share else UNITS_PER_MWH
