"""Finds the result's value for each line of a statement."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastsettle.audit.grains import Grain, by_grain, needed, operating_days, places
from fastsettle.audit.scope import Scope
from fastsettle.audit.variables import BILLED, Variables
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.result import Result, holds_part_of_market
from fastsettle.tables.readers.limits import reading
from fastsettle_kernels.types import F64, NO_CODE, Flags


class Books:
    """The part of a result that a statement covers. A table is read when a line needs it."""

    def __init__(self, result: Result, scope: Scope, key: Sequence[str], used: Sequence[Determinant]) -> None:
        self._result, self._scope, self._key = result, scope, key
        self._columns: set[str | None] = {*key, *BILLED, "awarded_mw"}
        for item in used:
            self._columns |= {item.column, item.by_type, item.by_resource, item.among[0] if item.among else None}
        self._tables: dict[str, pl.DataFrame] = {}

    def table(self, name: str) -> pl.DataFrame:
        if name not in self._tables:
            rows, qses = self._result.scan(name), self._scope.qses
            held = [column for column in rows.collect_schema() if column in self._columns]
            types = {column: dtype for column, dtype in self._scope.types.items() if column in held}
            rows = rows.select(held).with_columns(pl.col(types).cast(pl.String))
            if "qse" in held:
                rows = rows.filter(pl.col("qse") == qses[0] if len(qses) == 1 else pl.col("qse").is_in(qses))
            with reading(f"table {name!r} of the result"):
                frame = rows.filter(self._scope.auctions).collect().rechunk()
            frame = frame.with_columns(frame[column].cast(dtype, strict=False) for column, dtype in types.items())
            self._tables[name] = frame.with_columns(day=operating_days(frame["hour"])) if "hour" in held else frame
        return self._tables[name]

    def look_up(self, lines: pl.DataFrame, variables: Variables) -> tuple[F64, Flags]:
        """Each line's value, in cents if it is money, or NaN; and whether the result has a row for the line at all."""
        values, found = np.full(lines.height, np.nan), np.zeros(lines.height, np.bool_)
        for grain, part in by_grain(lines.select(*self._key, "code").with_row_index("line"), self._key):
            homes = {code: self._home(variables.all[code], grain) for code in variables.codes_in(part)}
            for table in {table for table, _ in homes.values()}:
                columns = {code: column for code, (home, column) in homes.items() if home == table}
                is_all = len(columns) == len(homes) and not part["code"].has_nulls()
                own = part if is_all else part.filter(pl.col("code").is_in(list(columns)))
                at = own["line"].to_numpy()
                values[at], found[at] = self._values(own, grain, table, columns, variables)
        return values, found

    def _home(self, variable: Determinant, grain: Grain) -> tuple[str, str]:
        if "resource" in grain and variable.by_resource in self._result.scan("awards").collect_schema():
            return "awards", str(variable.by_resource)
        if "service_type" in grain and variable.by_type:
            return "amounts", variable.by_type
        return "amounts" if variable.table == "statement" else variable.table, variable.column

    def _values(
        self, lines: pl.DataFrame, grain: Grain, table: str, columns: dict[int, str], variables: Variables
    ) -> tuple[F64, Flags]:
        rows = self.table(table)
        key, whole = ([name for name in needed(names) if name in rows.columns] for names in (grain, self._key))
        # The names of the five services read the same cells.
        cells: list[pl.Expr] = []
        totals, slots = [], np.zeros(len(variables.all), np.intp)
        known: dict[object, int] = {}
        for code, column in columns.items():
            item = variables.all[code]
            slots[code] = slot = known.setdefault((column, item.among, item.adds, item.of_all, item.absent), len(known))
            if slot == len(cells):
                cells.append(_cells(item, column, rows, holds_part_of_market(self._result)).alias(str(slot)))
                totals.append(_total(item, str(slot)))
        rows = rows.select(*key, *cells)
        if table == "awards" or key != whole:
            rows = rows.group_by(key or pl.lit(0).alias("all")).agg(totals)
        grid = np.full((len(cells), rows.height + 1), np.nan)  # the last is for a line with no row
        for slot in range(len(cells)):
            grid[slot, :-1] = rows[str(slot)].to_numpy()
        at, codes = places(lines, rows, key), lines["code"].to_numpy()
        # A service type's totals lie on the QSE's rows, but it is no fault to have no row there.
        of_market = {item.by_type for item in variables.all}
        rowless = np.array([code in columns and columns[code] in of_market for code in range(len(slots))])
        return grid[slots[codes], at], (at != NO_CODE) | rowless[codes]


def _cells(variable: Determinant, column: str, rows: pl.DataFrame, is_partial: bool) -> pl.Expr:
    """Money is in cents, whose sums floats hold exactly."""
    if column not in rows.columns:
        return pl.repeat(variable.absent, pl.len(), dtype=pl.Float64)
    if variable.of_all and is_partial:
        return pl.repeat(None, pl.len(), dtype=pl.Float64)
    cells = pl.col(column).to_physical().cast(pl.Float64)
    if variable.unit == "$" and not rows.schema[column].is_decimal():
        cells *= 100
    if "resource" not in rows.columns:
        return cells
    if variable.among is not None:
        flag, wanted = variable.among
        marked = pl.col(flag).fill_null(False) if flag in rows.columns else pl.lit(False)
        cells = pl.when(marked == wanted).then(cells)
    return cells if variable.adds else pl.when(pl.col("awarded_mw") > 0).then(cells)


def _total(variable: Determinant, name: str) -> pl.Expr:
    cells = pl.col(name)
    if variable.adds:
        return pl.when(cells.count() > 0).then(cells.sum()).alias(name)
    return pl.when(cells.min() == cells.max()).then(cells.min()).alias(name)
