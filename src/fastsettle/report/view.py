"""A result as its charts and pages read it. Only the auctions and the statement are held whole."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl
import polars.selectors as cs

from fastsettle.markets.contract.selection import known_qse
from fastsettle.markets.registry import get_market
from fastsettle.report.totals import by_product
from fastsettle.result import Result, check_result
from fastsettle.stores.runs import StoredRun
from fastsettle.tables.readers.limits import reading

HOUR_FORMAT = "%Y-%m-%d %H:%M %Z"
_SPANS = {"hour": HOUR_FORMAT, "day": "%Y-%m-%d", "month": "%b %Y", "year": "%Y"}
PICK = cs.by_name("pick", require_all=False)
AS_TEXT = (cs.enum() | cs.categorical()).cast(pl.String)


class AuctionView:
    """`auctions` is in order of time, and has each key in words: `when` and `series`, which `place` puts in order."""

    def __init__(self, market: str, auctions: pl.DataFrame) -> None:
        self.market = get_market(market)
        self.outline = self.market.outline
        self.key = self.time, self.kind = self.market.key
        auctions = auctions.with_columns(AS_TEXT)
        self.is_hourly = self.market.time.is_clock
        titles = {product.name: product.title for product in self.market.products}
        held = set(auctions[self.kind].unique())
        kinds = [kind for kind in titles if kind in held] + sorted(held - set(titles))
        self.series = pl.DataFrame(
            {self.kind: kinds, "series": [titles.get(kind, kind) for kind in kinds]},
            schema={self.kind: pl.String, "series": pl.String},
        ).with_row_index("place")
        self.auctions = self.named(auctions).sort(*self.time_order(auctions), "place")

    def named(self, rows: pl.DataFrame) -> pl.DataFrame:
        when = pl.col(self.time).dt.strftime(HOUR_FORMAT) if self.is_hourly else pl.col(self.time)
        rows = rows.join(self.series, on=self.kind, how="left", maintain_order="left")
        return rows.with_columns(when=when, series=pl.coalesce("series", self.kind))

    def time_order(self, auctions: pl.DataFrame) -> list[pl.Expr]:
        """Contract Periods go by their start where they have one, since a name such as "JunSep25" does not sort."""
        starts = [pl.col("start").min().over(self.time)] if "start" in auctions.columns else []
        return [*starts, pl.col(self.time)]

    def table(self, rows: pl.DataFrame, **columns: str | pl.Expr) -> pl.DataFrame:
        """`named` rows as a table: as much of an amount's key as they have, and then `columns` by heading."""
        key = {"Hour from" if self.is_hourly else "Contract Period": "when", self.outline.series.capitalize(): "series"}
        for name in self.market.amount_key[len(self.key) :]:
            if name in rows and rows[name].is_not_null().any():
                key["QSE" if name == "qse" else name.replace("_", " ").capitalize()] = name
        return rows.select(PICK, **key, **columns)

    def extent(self) -> str:
        """From when to when, in words."""
        if self.auctions.is_empty():
            return "No auctions"
        times = self.auctions[self.time].gather([0, -1])
        return " to ".join(dict.fromkeys(map(str, times.dt.date() if self.is_hourly else times)))


class View(AuctionView):
    def __init__(self, result: Result, name: str = "") -> None:
        self.name = result.title if isinstance(result, StoredRun) else name
        self.result = check_result(result)
        super().__init__(result.market, result.auctions)
        self.statement = result.statement.with_columns(AS_TEXT)
        self.has_energy = bool(by_product(self.market, self.auctions.lazy()))

    def scan(self, table: str) -> pl.LazyFrame:
        return self.result.scan(table).with_columns(AS_TEXT)

    def qse(self, name: str | None) -> str | None:
        return None if name is None else known_qse(name, self.statement["qse"].to_list())


@dataclass(frozen=True)
class TimeSteps:
    """Time in a bounded number of steps. `of` has the key's time, its `span` in words, and that span's `order`."""

    unit: str
    of: pl.DataFrame


def spans_of(view: View, most: int, *others: View) -> TimeSteps:
    """The shortest of which there are no more than `most`, over the auctions of all the views."""
    columns = cs.by_name(view.time, "start", require_all=False)
    times = pl.concat((each.auctions.select(columns) for each in (view, *others)), how="diagonal")
    times = times.sort(view.time_order(times)).select(pl.col(view.time).unique(maintain_order=True))
    time = pl.col(view.time)
    if view.is_hourly:
        choices: Mapping[str, pl.Expr] = {unit: time.dt.strftime(form) for unit, form in _SPANS.items()}
    else:
        size = 2 ** ((times.height - 1) // most).bit_length()  # a power of two, so that short spans nest in long ones
        group = pl.int_range(pl.len()) // size
        several = pl.format("{} to {}", time.first().over(group), time.last().over(group))
        choices = {"Contract Period": time, "group of Contract Periods": several}
    fitting = (unit for unit, span in choices.items() if times.select(span.n_unique()).item() <= most)
    unit = next(fitting, list(choices)[-1])
    return TimeSteps(unit, times.with_columns(span=choices[unit]).with_columns(order=pl.col("span").rle_id()))


def gathered(query: pl.LazyFrame) -> pl.DataFrame:
    """A query over a table that may be larger than memory."""
    with reading("the result"):
        return query.collect(engine="streaming")
