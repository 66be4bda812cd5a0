"""Finds each resource's performance factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from fastsettle.errors import InputError
from fastsettle.ledger.auctions import listed
from fastsettle.ledger.result_tables import Columns
from fastsettle.tables.arrow import reals
from fastsettle.tables.checks import Checked
from fastsettle.tables.codes import take
from fastsettle.tables.groups import Index
from fastsettle_kernels.types import F64, I32, NO_CODE

FACTORS = ("test_factor", "availability_weight", "availability", "event_performance")
LIKELY_PERCENT = 10  # a factor above this is taken for a percentage, and refused


@dataclass(frozen=True)
class FactorRule:
    """How a market makes one delivery factor of the columns of `performance`."""

    columns: tuple[str, ...]
    kernel: Callable[..., None]  # takes those columns in order, and then the array to fill

    def combined(self, columns: Sequence[F64]) -> F64:
        factor = np.empty(len(columns[0]))
        self.kernel(*columns, factor)
        return factor


@dataclass(frozen=True)
class Performance:
    """The table `performance`, matched with the offers or awards."""

    table: Checked
    rows: I32  # for each offer or award, in input order: its row of the table, or NO_CODE
    threads: int

    @property
    def key(self) -> list[str]:
        return _key(self.table)

    def factors(self, name: str) -> F64:
        """A column of the table. An absent one counts as 1."""
        return self.table[name] if name in self.table else np.ones(len(self.table))

    def delivery_factors(self, rule: FactorRule) -> F64:
        """The factor of each row of the table."""
        return rule.combined([self.factors(name) for name in rule.columns])

    def spread(self, by_row: F64) -> F64:
        """The table's values on the offers or awards; NaN where it has none."""
        return take(np.append(by_row, np.nan), self.rows, self.threads)

    def refuse_missing(self, awards: Checked, awarded_kw: Callable[[], I32]) -> None:
        """Refuse the awards that have no row. An offer that lost needs no factors."""
        if self._matches_all:
            return
        rows = np.flatnonzero((self.rows == NO_CODE) & (awarded_kw() > 0))
        if len(rows):
            names = self.key if "qse" in self.key else [*self.key, "qse"]
            missing = awards.frame.select(names)[rows].unique(maintain_order=True)
            raise InputError(
                f"Table 'performance' has no row for {len(missing):,} that were awarded (first at "
                f"{awards.table.locate(int(rows[0]))}): {listed(missing)}. A missing factor is never taken as 0 or 1."
            )

    def columns(self, names: tuple[str, ...]) -> Columns:
        """Builders of the named factors that the table has, for the table `awards`."""
        return {name: partial(self._column, name) for name in names if name in self.table}

    def series(self, values: F64) -> pl.Series:
        """Values that were spread, with null where the table has no row."""
        return pl.Series(values) if self._matches_all else reals(values)

    def _column(self, name: str) -> pl.Series:
        return self.series(self.spread(self.table[name]))

    @cached_property
    def _matches_all(self) -> bool:
        return bool(self.rows.min(initial=0) != NO_CODE)


def match_performance(table: Checked, awards: Checked, threads: int) -> Performance:
    """Find each offer's or award's row of `performance`, by whichever key columns that table has."""
    if not any(name in table for name in FACTORS):
        raise InputError(f"Table 'performance' has no factor. It needs at least one of: {', '.join(FACTORS)}.")
    _refuse_percentages(table)
    key = _key(table)
    for name in key:
        if name not in awards and len(awards):
            raise InputError(
                f"Table 'performance' is keyed by {name!r}, which {awards.table.schema.name!r} does not have."
            )
    if not key and len(table) > 1:
        raise InputError(
            "Table 'performance' has several rows, so it needs a column such as 'qse' to say whose each is."
        )
    if not key or not len(awards):
        only_row = len(table) - 1  # NO_CODE if the table is empty
        return Performance(table=table, rows=np.full(len(awards), only_row, np.int32), threads=threads)
    index = Index([table.texts[name].within(awards.texts[name].names) for name in key])
    rows = index.find([awards[name] for name in key], threads)
    return Performance(table=table, rows=rows, threads=threads)


def _refuse_percentages(table: Checked) -> None:
    """Refuse what looks like a percentage: 95 would pay an ERS resource in full, and an EILS resource 95 times over."""
    for name in FACTORS:
        if name in table:
            cause = f"a factor is at most {LIKELY_PERCENT}. For a percentage, write 95% or 0.95"
            table.refuse(table[name] > LIKELY_PERCENT, name, cause)


def _key(table: Checked) -> list[str]:
    return [name for name in table.table.schema.key if name in table]
