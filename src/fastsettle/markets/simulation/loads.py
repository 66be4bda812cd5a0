"""The load in each draw."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from fastsettle.ledger.accounts import any_along
from fastsettle.ledger.columns import MWH
from fastsettle.ledger.load import UNITS_PER_LRS, UNITS_PER_MWH, Loads
from fastsettle.markets.simulation.shocks import UNMOVED
from fastsettle_kernels.risk.loads import DrawnLoads, drawn_value
from fastsettle_kernels.types import F64, I64


@dataclass(frozen=True, kw_only=True)
class LoadTable:
    """The input table that charges go by, which is `load` or `obligations`. `factors` is always by draw and QSE."""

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

    def drawn(self, factors: F64, auction_row: I64, market_total: F64 | None) -> DrawnLoads:
        """The table as the kernels draw it. `market_total` is by auction, in a case that has `totals`."""
        loads = self.loads
        if market_total is None:
            has_load = any_along(loads.present, 1)[auction_row]
            fixed_total = np.where(has_load, UNITS_PER_LRS if loads.is_share else 0.0, np.nan)
        else:
            fixed_total = market_total.copy()
        return DrawnLoads(
            factors=np.ascontiguousarray(factors),
            scale_back=self._scale_back(factors) if len(factors) and self.fixed_total is not None else UNMOVED,
            units=np.require(loads.units, requirements=["C", "W"]),
            units_per_value=self._units_per_value,
            max_value=float(self.max_value),
            row=auction_row,
            fixed_total=fixed_total,
            adds_up=market_total is None and not loads.is_share,
            qse_units=np.empty(loads.units.shape[1]),
        )

    def first_draw_without_load(self, factors: F64) -> int | None:
        """The first draw in which all the load of some row is gone, if there is one."""
        row_has_load = self.loads.present.any(axis=1)
        if not row_has_load.any():
            return None
        # A row keeps some load if its largest QSE does, which spares nearly every draw a look at the whole table.
        units = self.loads.units[row_has_load]
        largest_qses = np.unique(units.argmax(axis=1))
        least_kept = units.max(axis=1).min() * factors[:, largest_qses].min(axis=1)
        if self.fixed_total is not None:
            least_kept /= np.maximum(factors.max(axis=1), 1)  # at most, the scaling back divides by this
        for draw in np.flatnonzero(least_kept < 1):
            values = self._drawn_values(factors[draw : draw + 1])[0]
            if np.any(row_has_load & ~values.any(axis=1)):
                return int(draw)
        return None

    def drawn_frame(self, factors: F64, qses: pl.Series) -> pl.DataFrame:
        """The table in the first draw."""
        row, qse = np.nonzero(self.loads.present)
        values = pl.Series(self.column, self._drawn_values(factors)[0, row, qse])
        return self.keys[row].with_columns(qses.gather(qse).alias("qse"), values)

    def _drawn_values(self, factors: F64) -> F64:
        """The table's column, by draw, row and QSE."""
        scale_back = 1.0 if self.fixed_total is None else self._scale_back(factors)[:, :, None]
        values: F64 = drawn_value(
            self.loads.units, factors[:, None, :], scale_back, self._units_per_value, self.max_value
        )
        return values

    def _scale_back(self, factors: F64) -> F64:
        """By draw and row, what brings the drawn loads back to the fixed total, so that only the shares change.

        The QSEs that the table does not list are unmoved. The last bit of a draw depends on NumPy's order of adding.
        """
        assert self.fixed_total is not None
        listed_total = self.loads.units.sum(axis=1)
        market_total = np.fmax(self.fixed_total, listed_total)
        drawn_total = (self.loads.units * factors[:, None, :]).sum(axis=2) + (market_total - listed_total)
        scale_back: F64 = np.divide(market_total, drawn_total, out=np.zeros_like(drawn_total), where=drawn_total > 0)
        return scale_back

    @property
    def _units_per_value(self) -> float:
        """Obligations are counted in watts, and a MW has as many watts as a MWh has units."""
        return UNITS_PER_LRS if self.loads.is_share else UNITS_PER_MWH
