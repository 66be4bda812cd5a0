"""Ancillary services are resettled by month. A month hands on its last day's prices, for the next to fall back on."""

from collections.abc import Iterable
from datetime import date, timedelta

import polars as pl

from fastsettle.markets.contract.partitioning import (
    Handover,
    Partition,
    Settle,
    SettledPartition,
    Sources,
    Span,
    SpansByTable,
    month_of,
    within,
)
from fastsettle.markets.contract.time_axis import HOURS
from fastsettle.markets.services.schemas import KEY, PREVIOUS_PRICES
from fastsettle.tables.checks import check
from fastsettle.tables.schema import HOUR_TYPE, ZONE
from fastsettle.tables.source import Source

_DAY = timedelta(1)
_NO_PRICE = "none"  # the auction took place, so `previous_prices` does not stand in for it
_CLOCK = "%Y-%m-%dT%H:%M"
_PRICES = pl.Schema([("hour", HOUR_TYPE), ("service", pl.String), ("price", pl.Float64)])


def by_month(spans: SpansByTable, tables: Iterable[str]) -> list[Partition]:
    """A partition for each month in which one of `tables` has rows."""
    months = sorted({span for table in tables for span in spans.get(table, ())})
    return [_month(month, spans) for month in months] or [Partition("all", within(spans, set()))]


def settle_month(settle: Settle, sources: Sources, partition: Partition, received: Handover) -> SettledPartition:
    """Settle a month whose first day may fall back on the prices that it `received`."""
    previous = _previous_prices(sources.get(PREVIOUS_PRICES.name), received)
    tables = settle({**sources, PREVIOUS_PRICES.name: Source.of(previous, PREVIOUS_PRICES)})
    if partition.days is None:
        return SettledPartition(tables)
    cleared = tables["auctions"].filter(pl.col("price_source") != "given")
    first_day, last_day = (cleared.filter(HOURS.operating_day == day) for day in partition.days)
    return SettledPartition(
        tables,
        took={name: received.get(name) for name in _fallen_back_on(first_day, previous)},
        hands_on=_handed_on(last_day, PREVIOUS_PRICES.name in sources),
    )


def _month(month: Span, spans: SpansByTable) -> Partition:
    first = date.fromisoformat(f"{month.label}-01")
    last = (first + 31 * _DAY).replace(day=1) - _DAY
    own = within(spans, {month})
    if PREVIOUS_PRICES.name in spans:
        own[PREVIOUS_PRICES.name] = spans[PREVIOUS_PRICES.name] & {month_of(first - _DAY), month}
    return Partition(month.label, own, (first, last))


def _name(days_before: int = 0) -> pl.Expr:
    """Such as `2025-01-31T14:00 rrs`. It goes by the clock, as the fallback does."""
    clock = pl.col("hour").dt.replace_time_zone(None) - days_before * _DAY
    return pl.concat_str(clock.dt.to_string(_CLOCK), "service", separator=" ").alias("name")


def _handed_on(last_day: pl.DataFrame, has_previous: bool) -> Handover:
    """The last day's prices. That an auction had none matters only where `previous_prices` might stand in."""
    prices = last_day.select(_name(), "unsubstituted_price").unique("name", keep="first", maintain_order=True)
    return {
        name: _NO_PRICE if price is None else price
        for name, price in prices.rows()
        if has_previous or price is not None
    }


def _previous_prices(own: Source | None, received: Handover) -> pl.DataFrame:
    """The case's own table, less the auctions of the month before, and with the prices that those had."""
    rows = [(*name.split(), None if price == _NO_PRICE else price) for name, price in received.items()]
    hour = pl.col("hour").str.to_datetime(_CLOCK, time_zone=ZONE, ambiguous="earliest")
    carried = pl.DataFrame(rows, {**_PRICES, "hour": pl.String}, orient="row").with_columns(hour)
    given = _PRICES.to_frame() if own is None else check(own.read()).frame.select(*_PRICES).cast(_PRICES)
    return pl.concat([given.join(carried, on=KEY, how="anti"), carried.drop_nulls("price")])


def _fallen_back_on(first_day: pl.DataFrame, previous: pl.DataFrame) -> list[str]:
    """A substituted price does not say where it started from. It may have from the day before's if it equals that."""
    source = pl.col("price_source")
    auctions = first_day.with_columns(_name(1)).join(previous.select(_name(), before="price"), on="name", how="left")
    may_have = (source == "substituted") & (pl.col("unsubstituted_price") == pl.col("before"))
    return sorted(set(auctions.filter(source.is_in(["previous-day", "none"]) | may_have)["name"]))
