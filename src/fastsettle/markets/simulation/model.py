"""A case, ready to be drawn. A market that can be simulated has a `ModelBuilder` that gives one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.errors import InputError
from fastsettle.ledger.accounts import Ledger
from fastsettle.ledger.auctions import Auctions
from fastsettle.markets.simulation.loads import LoadTable
from fastsettle.markets.simulation.shocks import Batch, Shocks, key_bits, lognormal, normals, streams, times
from fastsettle.rules import MarketRules, Rules
from fastsettle.tables.arrow import scaled_down
from fastsettle.tables.checks import Checked
from fastsettle.tables.groups import Groups
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.risk.offers import MAX_UNITS, Drawn, Noise, Rows, draw_all_rows
from fastsettle_kernels.risk.streams import LOG2_E, odds_of
from fastsettle_kernels.risk.tally import DrawnLoads, Tally
from fastsettle_kernels.types import EMPTY, F64, I32, I64, U64

ABSENT = np.empty((0, 0))

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What every market's inputs have."""

    tables: Mapping[str, Checked]
    auctions: Auctions
    rows: Checked  # the offers or the given awards
    groups: Groups
    ledger: Ledger
    row_accounts: I32  # by grouped row, counted from its auction's first
    charged: bool

    @property
    def qses(self) -> pl.Series:
        return self.ledger.qses


class MarketModel(ABC):
    """The kernels get the rows in the order of auctions."""

    load_table: LoadTable

    def __init__(self, layout: Layout, rules: Rules, seed: int) -> None:
        self.layout, self.rules, self.seed = layout, rules, seed
        groups, ledger = layout.groups, layout.ledger
        account = groups.spread(ledger.first[:-1]) + layout.row_accounts
        self._grouped_row = _interleaved(account, ledger.auction)
        self.input_row: I64 = groups.grouped(np.arange(len(layout.rows)))[self._grouped_row]
        self.first_row: I64 = np.append(0, np.cumsum(groups.sizes))
        self.row_qses: I32 = layout.ledger.qse[account[self._grouped_row]]
        self.listed = np.unique(layout.ledger.qse)  # the QSEs that get a statement
        self.listed_names = layout.qses.gather(self.listed)
        self._auction_streams = streams(seed, "auction", *key_bits(layout.auctions.table, *layout.auctions.key))
        # The factors that cannot move this case, and "ties", each with the reason.
        self.lacks = {} if layout.charged else {"load": "the case has no load"}
        row_key = [name for name in (*layout.auctions.key, "service_type", "qse", "resource") if name in layout.rows]
        self.axes = {  # the names of each column of a factor
            "market": pl.DataFrame(height=1),
            "qse": layout.qses.to_frame("qse"),
            "auction": layout.auctions.frame,
            "row": layout.rows.frame.select(row_key),
        }

    @property
    def size(self) -> int:
        """About how many values one draw takes."""
        return len(self.layout.rows) + self.layout.ledger.present.size + 20 * len(self.layout.auctions) + 1

    @abstractmethod
    def settle(self, shocks: Shocks, tally: Tally) -> None:
        """Fills in the tally."""

    @abstractmethod
    def changes(self, shocks: Shocks) -> tuple[Rules, dict[str, pl.DataFrame]]:
        """The rules of the first draw, and the tables that it changes beside its rows' prices and MW, and the load."""

    def check(self, shocks: Shocks) -> None:  # noqa: B027
        """Refuses before any work what the draws would, and warns of risks that can do nothing."""

    def run(self, shocks: Shocks) -> Batch:
        layout, by_auction = self.layout, (len(self.layout.auctions), shocks.count)
        amounts, figures = np.zeros((2, shocks.count, len(layout.qses)), np.int64), np.empty((3, *by_auction), np.int64)
        tally = Tally._make([layout.ledger.qse, *amounts, *figures, np.empty(by_auction, np.uint8)])
        self.settle(shocks, tally)
        if tally.outcomes.any():
            draw = int(np.argmax(tally.outcomes.any(axis=0)))
            try:
                layout.auctions.refuse_unsettled(tally.outcomes[:, draw])
            except InputError as error:
                raise shocks.unsettled(draw, error) from None
        return Batch(amounts[0].T[self.listed], amounts[1].T[self.listed], *figures)

    def drawn(self, shocks: Shocks) -> tuple[Rules, dict[str, pl.DataFrame]]:
        """The rules and the tables of the first draw."""
        rules, changed = self.changes(shocks)
        tables = {name: checked.frame for name, checked in self.layout.tables.items()} | changed
        if "load" in shocks.factors and self.layout.charged:
            tables[self.load_table.name] = self.load_table.frame(shocks.factors["load"], self.layout.qses)
        if len(self.layout.rows):
            name = self.layout.rows.table.schema.name
            tables[name] = tables[name].with_columns(**self._drawn_columns(shocks))
        return rules, tables

    def ordered(self, grouped: NDArray[Any]) -> NDArray[Any]:
        """A column, from grouped order to the kernels'."""
        return grouped[self._grouped_row] if len(grouped) else grouped

    def all_ordered(self, arrays: Arrays) -> Arrays:
        return type(arrays)(*map(self.ordered, arrays))

    def set_rows(self, price_cents: I32 | None, kw: I32, stream: U64, outage_stream: U64) -> None:
        """Prices and kW come in the kernels' order, and streams in input order. Rows may have no prices at all."""
        self._price_cents = price_cents
        known = np.zeros_like(kw) if price_cents is None else np.where(price_cents == EMPTY, 0, price_cents)
        outage_stream = outage_stream[self.input_row] if len(outage_stream) else outage_stream
        self._rows = Rows(known, kw, stream[self.input_row], outage_stream, self.row_qses)

    def rows_and_noise(self, shocks: Shocks) -> tuple[Rows, Noise]:
        factors, rows = shocks.factors, self._rows
        if self._price_cents is None:
            factors = {name: values for name, values in factors.items() if not name.endswith("price")}
        price, mw = factors.get("qse_price", ABSENT), factors.get("qse_mw", ABSENT)
        if not factors.keys().isdisjoint({"auction_price", "row_price", "row_mw"}):
            rows = rows._replace(column=np.arange(len(rows.kw), dtype=np.int32))
            price, mw = self._by_row(factors, "price"), self._by_row(factors, "mw")
        sigma = np.float32(0 if self._price_cents is None else shocks.price_sigma * LOG2_E)
        market = factors.get("price", ABSENT).reshape(-1)
        return rows, Noise(shocks.first, sigma, odds_of(shocks.outage_rate), market, price, mw)

    def given_prices(self, shocks: Shocks, column: str) -> I64:
        """By draw and auction: a price in `periods` or `prices`, which moves as an offer's does."""
        cents, factors = self.layout.auctions.table[column], shocks.factors.get("price", np.ones((shocks.count, 1)))
        factors = factors * shocks.factors.get("auction_price", 1.0)
        if shocks.price_sigma and (cents != EMPTY).any():
            factors = factors * lognormal(shocks.price_sigma, normals(self._auction_streams, shocks.numbers))
        return times(cents, factors, MAX_UNITS)

    def loads(self, shocks: Shocks, table_row: I64, total: F64) -> DrawnLoads:
        """`table_row` gives each auction's row of the load table, and `total` its load before any shock."""
        if "load" not in shocks.factors or not self.layout.charged:
            return DrawnLoads(ABSENT, ABSENT)
        layout, table = self.layout, self.load_table
        units, totals = table.drawn(shocks.factors["load"])
        if table.name == "load" and "totals" not in layout.tables:
            gone = np.any(table.loads.present.any(axis=1) & ~units.any(axis=2), axis=1)
            if gone.any():
                raise shocks.unsettled(int(np.argmax(gone)), "It leaves an auction with no load to charge.")
        cells = table_row[layout.ledger.auction] * len(layout.qses) + layout.ledger.qse
        totals = each_draw(total, shocks) if "totals" in layout.tables else totals.take(table_row, axis=1)
        return DrawnLoads(units.reshape(shocks.count, -1).take(cells, axis=1), totals)

    def _by_row(self, factors: Mapping[str, F64], what: str) -> F64:
        """The product of the factors on the rows' price or MW."""
        auction = np.repeat(np.arange(len(self.layout.auctions)), self.layout.groups.sizes)
        columns: dict[str, NDArray[Any]] = {"qse": self.row_qses, "auction": auction, "row": self.input_row}
        columns = {f"{axis}_{what}": column for axis, column in columns.items()}
        spread = [factors[name].take(column, axis=1) for name, column in columns.items() if name in factors]
        return reduce(np.multiply, spread) if spread else ABSENT

    def _drawn_columns(self, shocks: Shocks) -> dict[str, pl.Series]:
        drawn = new_drawn(len(self.input_row))
        draw_all_rows(*self.rows_and_noise(shocks), drawn)
        columns = {"mw": scaled_down(self._in_input_order(drawn.kw), KW_PER_MW)}
        if self._price_cents is not None:
            cents = np.where(self._price_cents == EMPTY, EMPTY, drawn.price_cents)
            columns["price"] = scaled_down(self._in_input_order(cents), CENTS_PER_DOLLAR)
        return columns

    def _in_input_order(self, values: NDArray[Any]) -> NDArray[Any]:
        placed = np.empty_like(values)
        placed[self.input_row] = values
        return placed


# From a case's checked tables, its rules, the seed and a count of threads.
ModelBuilder = Callable[[Mapping[str, Checked], MarketRules, int, int], MarketModel]


def _interleaved(account: I64, auction: I32) -> I64:
    """Spreads each account's rows evenly over its auction's, so that no sum has to wait for the one just before it."""
    order = np.argsort(account, kind="stable")
    ordered, sizes = account[order], np.bincount(account)
    place = (np.arange(len(order)) - (np.cumsum(sizes) - sizes)[ordered] + 0.5) / sizes[ordered]
    return order[np.argsort(auction[ordered] + place)]


def new_drawn(rows: int) -> Drawn:
    return Drawn(np.empty(rows, np.int32), np.empty(rows, np.int32), np.empty(rows, np.float32))


def each_draw(values: NDArray[Any], shocks: Shocks) -> NDArray[Any]:
    return np.tile(values, (shocks.count, 1))


def copied(arrays: Arrays) -> Arrays:
    """For a kernel that writes to them while other threads run."""
    return type(arrays)(*(array.copy() for array in arrays))
