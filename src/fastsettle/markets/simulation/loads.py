"""Load in each draw."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.ledger.load import UNITS_PER_LRS, UNITS_PER_MWH, Loads, in_units, loads_of
from fastsettle_kernels.types import F64


@dataclass(frozen=True)
class LoadTable:
    """A table of loads or obligations, as a draw writes it anew."""

    name: str
    keys: pl.DataFrame  # a row for each of `loads`
    column: str
    most: float  # what the column may hold
    loads: Loads
    whole: F64 | None  # by row, where the market's total does not follow from the table

    def values(self, factors: F64) -> F64:
        """By draw, row and QSE. Where the total is set, the rest of the market is unmoved and the shares adjust."""
        units = self.loads.units * factors[:, None, :]
        if self.whole is not None:
            listed = self.loads.units.sum(axis=1)
            whole = np.fmax(self.whole, listed)
            moved = units.sum(axis=2) + (whole - listed)
            units *= np.divide(whole, moved, out=np.zeros_like(moved), where=moved > 0)[:, :, None]
        values: F64 = np.minimum(np.rint(units, out=units) / self._scale, self.most)
        return values

    def drawn(self, factors: F64) -> tuple[F64, F64]:
        """The units, and their total by draw and row, just as settling the written table would find them."""
        values = self.values(factors)
        draws, rows, qses = values.shape
        units = in_units(values.reshape(-1), self._scale).reshape(draws * rows, qses)
        loads = loads_of(units, np.tile(self.loads.present, (draws, 1)), self.loads.is_share)
        return loads.units.reshape(values.shape), loads.total.reshape(draws, rows)

    def frame(self, factors: F64, qses: pl.Series) -> pl.DataFrame:
        """The table in the first draw."""
        row, qse = np.nonzero(self.loads.present)
        values = pl.Series(self.column, self.values(factors)[0, row, qse])
        return self.keys[row].with_columns(qses.gather(qse).alias("qse"), values)

    @property
    def _scale(self) -> float:
        return UNITS_PER_LRS if self.loads.is_share else UNITS_PER_MWH  # as many as there are watts in a MW


def load_table(keys: pl.DataFrame, loads: Loads, total: F64, has_totals: bool) -> LoadTable:
    column, most = ("lrs", 1.0) if loads.is_share else ("mwh", 1e12)
    return LoadTable("load", keys, column, most, loads, total if loads.is_share or has_totals else None)
