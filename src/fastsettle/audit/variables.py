"""The names that a statement may use: the protocols' determinants, and the numeric columns of the result."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import polars as pl

from fastsettle.markets.contract.determinants import Determinant, Unit
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.result import Result
from fastsettle.tables.header import header_key

BILLED = ("payment", "charge", "net")  # the money columns of `amounts`
CODE = pl.UInt16()  # the type of the column `code`

_ResultTable = Literal["amounts", "awards", "auctions"]

# The first table to have a name keeps it, so that `awarded_mw` is the QSE's own and not the market's.
_TABLES: tuple[_ResultTable, ...] = ("amounts", "awards", "auctions")
# Any other column of `awards` may be the user's own.
_AWARD_COLUMNS = ("awarded_mw", "offered_mw", "delivered_mw", "offer_price", "factor")
_UNIT_BY_SUFFIX: dict[str, Unit] = {"mw": "MW", "mwh": "MWh", "price": "$/MW"}
_BEFORE_ALL = -1  # a place in the order of calculation

# These stand in until it is known whether their line is a payment or a charge. No name finds them.
_PLAIN_MW = Determinant(name="MW", meaning="", unit="MW", section="", column="awarded_mw", adds=True)
_PLAIN_AMOUNT = Determinant(name="Amount", meaning="", unit="$", section="", column="amount", adds=True)


class Variables:
    """Every determinant that a statement of one result may name.

    Each has a code, which is its place in `all` and in the order of calculation. A line holds it in the column `code`.
    """

    def __init__(self, market: AnyMarket, result: Result) -> None:
        self.market = market
        self.result = result
        # The key column that says what a line bills for. A market that buys only one thing has none.
        self.product_column = market.series.name if market.products else None
        # The key columns that split a QSE's amounts in one auction, as the service type does in ERS.
        self.type_columns = [name for name in market.holder if name != "qse"]

        of_result = _result_columns(market.determinants, result)
        named = [*market.determinants, *of_result]
        order = _order_of_calculation(market.determinants, of_result)
        self.all = [*(named[index] for index in order), _PLAIN_MW, _PLAIN_AMOUNT]
        self.plain_mw_code = len(named)
        self.plain_amount_code = len(named) + 1
        self.result_columns = {variable.column for variable in named}

        # Where two variables share a name, the protocol's keeps it.
        code_by_index = {index: code for code, index in enumerate(order)}
        self._code_by_header: dict[str, int] = {}
        for index, variable in enumerate(named):
            for name in (variable.name, *variable.aliases):
                self._code_by_header.setdefault(header_key(name), code_by_index[index])

    @property
    def header_keys(self) -> Iterable[str]:
        """Every name and alias, as `header_key` spells it."""
        return self._code_by_header.keys()

    def code_of(self, name: str) -> int | None:
        return self._code_by_header.get(header_key(name))

    def codes_in(self, lines: pl.DataFrame) -> list[int]:
        line_counts = np.bincount(lines["code"].drop_nulls().to_numpy())
        return [int(code) for code in np.flatnonzero(line_counts)]

    def used_in(self, lines: pl.DataFrame) -> list[Determinant]:
        return [self.all[code] for code in self.codes_in(lines)]

    def billed_code(self, column: str, product: str | None) -> int:
        """The code of a product's payment, charge or net: under ERCOT's name, or ours where ERCOT has none."""
        codes = [
            code
            for code, variable in enumerate(self.all)
            if variable.table == "amounts" and variable.column == column and variable.service in (product, None)
        ]
        ercot_codes = [code for code in codes if self.all[code].name != column]
        return (ercot_codes or codes)[0]

    def per_line(self, value_of: Callable[[Determinant], Any], dtype: Any) -> pl.Expr:
        """An expression for `value_of` each line's determinant. It is null where that is unknown."""
        by_code = pl.Series([value_of(variable) for variable in self.all], dtype=dtype)
        return pl.lit(by_code).gather(pl.col("code"))

    def lines_where(self, test: Callable[[Determinant], object]) -> pl.Expr:
        """An expression for whether each line's determinant is known and passes the test."""
        return self.per_line(lambda variable: bool(test(variable)), pl.Boolean).fill_null(False)


def is_money(variable: Determinant) -> bool:
    return variable.unit == "$"


def billed_column(variable: Determinant) -> str | None:
    """Whether the variable is a QSE's "payment", "charge" or "net". None if it is none of them."""
    is_billed = variable.table in ("amounts", "statement") and variable.column in BILLED
    return variable.column if is_billed else None


def billed_column_or_term(variable: Determinant) -> str | None:
    """The same, but a term of an amount, such as COMPAMT, counts as that amount."""
    return billed_column(variable) or variable.part_of


def _order_of_calculation(of_protocol: Sequence[Determinant], of_result: Sequence[Determinant]) -> list[int]:
    """Indices into the two lists, joined, in the order of calculation.

    Our name for a variable comes where ERCOT's does. Columns that no protocol names are mostly inputs, and come first.
    """
    place_by_column: dict[tuple[str, str], int] = {}
    for place, variable in enumerate(of_protocol):
        place_by_column.setdefault((variable.table, variable.column), place)
    place_by_column["amounts", "net"] = len(of_protocol)

    places = list(range(len(of_protocol)))
    places += [place_by_column.get((variable.table, variable.column), _BEFORE_ALL) for variable in of_result]
    return sorted(range(len(places)), key=lambda index: places[index])


def _result_columns(of_protocol: Sequence[Determinant], result: Result) -> list[Determinant]:
    """A determinant for each numeric column of the result, under the column's own name."""
    protocol_by_column: dict[tuple[str, str], Determinant] = {}
    for variable in of_protocol:
        protocol_by_column.setdefault((variable.table, variable.column), variable)

    by_name: dict[str, Determinant] = {}
    for table in _TABLES:
        for column, dtype in _columns_of(result, table).items():
            may_be_users = table == "awards" and column not in _AWARD_COLUMNS
            if not dtype.is_numeric() or column in by_name or may_be_users:
                continue
            variable = protocol_by_column.get((table, column)) or _from_column(table, column, dtype)
            by_name[column] = replace(variable, name=column, service=None, aliases=())
    for variable in of_protocol:
        if variable.table == "awards":
            by_name.setdefault(variable.column, replace(variable, name=variable.column, aliases=()))
    return list(by_name.values())


def _columns_of(result: Result, table: _ResultTable) -> pl.Schema:
    """A run without `awards` still knows that table's names, so that a line with one is refused and not passed over."""
    if table == "awards" and table not in result.tables:
        return pl.Schema(dict.fromkeys(_AWARD_COLUMNS, pl.Float64()))
    return result.scan(table).collect_schema()


def _from_column(table: _ResultTable, column: str, dtype: pl.DataType) -> Determinant:
    """A determinant for a column that no protocol names. Its type or the end of its name tells its unit."""
    suffix = column.rpartition("_")[2]
    unit: Unit = "$" if dtype.is_decimal() else _UNIT_BY_SUFFIX.get(suffix, "")
    adds = unit == "$" or (unit == "MW" and table == "awards")
    return Determinant(name=column, meaning="", unit=unit, section="", table=table, column=column, adds=adds)
