"""The names that a statement may use: the protocols' variables, and the numeric columns of the result."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import polars as pl

from fastsettle.markets.contract.determinants import Determinant, Unit
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.result import Result
from fastsettle.tables.header import header_key

BILLED = ("payment", "charge", "net")
CODE = pl.UInt16()

# The first table to have a name keeps it, so that `awarded_mw` is the QSE's own and not the market's.
_TABLES: tuple[Literal["amounts", "awards", "auctions"], ...] = ("amounts", "awards", "auctions")
_OF_AWARDS = ("awarded_mw", "offered_mw", "delivered_mw", "offer_price", "factor")  # its others may be the user's own
_UNITS: dict[str, Unit] = {"mw": "MW", "mwh": "MWh", "price": "$/MW"}
# Stand-ins, until it is known whether their line is a payment or a charge. No name finds them.
_PLAIN_MW = Determinant(name="MW", meaning="", unit="MW", section="", column="awarded_mw", adds=True)
_PLAIN_AMOUNT = Determinant(name="Amount", meaning="", unit="$", section="", column="amount", adds=True)


class Variables:
    """Each has a code, which is its place in the order of calculation."""

    def __init__(self, market: AnyMarket, result: Result) -> None:
        defined = market.determinants
        listed = [*defined, *_own_names(defined, result)]
        # Our name for a variable comes where ERCOT's does. The columns that no protocol names are mostly inputs.
        places = {(item.table, item.column): place for place, item in reversed(list(enumerate(defined)))}
        places |= {("amounts", "net"): len(defined)}
        ranks = [*range(len(defined)), *(places.get((item.table, item.column), -1) for item in listed[len(defined) :])]
        order = sorted(range(len(listed)), key=ranks.__getitem__)
        self.all = [*(listed[at] for at in order), _PLAIN_MW, _PLAIN_AMOUNT]
        self.plain_mw, self.plain_amount = len(listed), len(listed) + 1
        self.columns = {item.column for item in listed}
        self._codes: dict[str, int] = {}
        for at, code in sorted(zip(order, range(len(order)), strict=True)):
            for name in (listed[at].name, *listed[at].aliases):
                self._codes.setdefault(header_key(name), code)

    @property
    def keys(self) -> Iterable[str]:
        return self._codes.keys()

    def find(self, name: str) -> int | None:
        return self._codes.get(header_key(name))

    def codes_in(self, lines: pl.DataFrame) -> list[int]:
        return [int(code) for code in np.flatnonzero(np.bincount(lines["code"].drop_nulls().to_numpy()))]

    def used_in(self, lines: pl.DataFrame) -> list[Determinant]:
        return [self.all[code] for code in self.codes_in(lines)]

    def billed(self, column: str, service: str | None) -> int:
        """ERCOT's name for a billed amount, or ours where it has none."""
        fitting = [
            code
            for code, item in enumerate(self.all)
            if (item.table, item.column) == ("amounts", column) and item.service in (service, None)
        ]
        return min(fitting, key=lambda code: self.all[code].name == column)

    def each(self, value: Callable[[Determinant], Any], dtype: Any) -> pl.Expr:
        """`value(variable)` for each line."""
        return pl.lit(pl.Series([value(item) for item in self.all], dtype=dtype)).gather(pl.col("code"))

    def where(self, test: Callable[[Determinant], object]) -> pl.Expr:
        return self.each(lambda item: bool(test(item)), pl.Boolean).fill_null(False)


def billed_column(variable: Determinant) -> str | None:
    """Which of a QSE's amounts the variable is, if any."""
    return variable.column if variable.table in ("amounts", "statement") and variable.column in BILLED else None


def _own_names(defined: tuple[Determinant, ...], result: Result) -> list[Determinant]:
    named = {(item.table, item.column): item for item in reversed(defined)}
    own: dict[str, Determinant] = {}
    for table in _TABLES:
        for column, dtype in result.scan(table).collect_schema().items():
            if dtype.is_numeric() and column not in own and (table != "awards" or column in _OF_AWARDS):
                unit = "$" if dtype.is_decimal() else _UNITS.get(column.rpartition("_")[2], "")
                adds = unit == "$" or (unit == "MW" and table == "awards")
                plain = Determinant(
                    name=column, meaning="", unit=unit, section="", table=table, column=column, adds=adds
                )
                own[column] = replace(named.get((table, column), plain), name=column, service=None, aliases=())
    for item in defined:
        if item.table == "awards":
            own.setdefault(item.column, replace(item, name=item.column, aliases=()))
    return list(own.values())
