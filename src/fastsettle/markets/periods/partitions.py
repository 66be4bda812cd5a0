"""Partitions of whole Contract Periods."""

from itertools import pairwise

import polars as pl

from fastsettle.errors import held_warnings
from fastsettle.markets.contract.partitioning import Partition, Sources, Span, SpansByTable, month_of, within
from fastsettle.markets.contract.time_axis import CONTRACT_PERIODS
from fastsettle.markets.periods.schemas import KEY
from fastsettle.tables.checks import check


def periods_of(sources: Sources) -> pl.DataFrame:
    """The table `periods` in the order of the results, with `start` and `end` even if it has none."""
    periods = pl.DataFrame(schema=dict.fromkeys(KEY, pl.String))
    if "periods" in sources:
        with held_warnings():  # settlement gives them
            periods = check(sources["periods"].read()).frame.cast(dict.fromkeys(KEY, pl.String))
    absent = [pl.lit(None, pl.Date).alias(name) for name in ("start", "end") if name not in periods]
    return periods.with_columns(absent).sort("start", *KEY)


def by_group(periods: pl.DataFrame, group: pl.Expr, spans: SpansByTable) -> list[Partition]:
    """The shortest runs of periods that split no group and no Contract Period. A null `group` binds nothing."""
    row = pl.col("row")
    periods = periods.with_columns(group=group, row=pl.int_range(pl.len()))
    bound_to = pl.max_horizontal(
        row.max().over("contract_period"), pl.when(pl.col("group").is_not_null()).then(row.max().over("group"))
    )
    stops = periods.filter(bound_to.cum_max() == row)["row"] + 1
    blocks = [periods[first:stop] for first, stop in pairwise([0, *stops])] or [periods]
    # The first partition takes the rows of unlisted periods, and refuses or ignores them as a whole case would.
    listed = set(periods["contract_period"])
    every_span = {span for held in spans.values() for span in held}
    strays = {span for span in every_span if span.unit == CONTRACT_PERIODS.partition_unit and span.label not in listed}
    return [_partition(block, spans, set() if at else strays) for at, block in enumerate(blocks)]


def _partition(periods: pl.DataFrame, spans: SpansByTable, strays: set[Span]) -> Partition:
    wanted = strays | {Span(CONTRACT_PERIODS.partition_unit, name) for name in periods["contract_period"]}
    for start, end in periods.select("start", "end").drop_nulls().unique().iter_rows():
        wanted |= set(map(month_of, pl.date_range(start.replace(day=1), end, "1mo", eager=True)))
    if periods.is_empty():
        return Partition("all", within(spans, wanted))
    starts = periods["start"]
    days = None if starts.has_nulls() else (starts[0], starts[-1])
    return Partition(periods["group"][0] or periods["contract_period"][0], within(spans, wanted), days)
