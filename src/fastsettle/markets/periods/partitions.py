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
    """Cut the periods into the shortest runs that split no group and no Contract Period.

    A period whose `group` is null is bound only to its Contract Period.
    """
    row = pl.col("row")
    periods = periods.with_columns(group=group, row=pl.int_range(pl.len()))
    last_of_contract_period = row.max().over("contract_period")
    last_of_group = pl.when(pl.col("group").is_not_null()).then(row.max().over("group"))
    # A run can end at a row if nothing up to there is bound to a later one.
    ends_run = pl.max_horizontal(last_of_contract_period, last_of_group).cum_max() == row
    stops = periods.filter(ends_run)["row"] + 1
    runs = [periods[first:stop] for first, stop in pairwise([0, *stops])]
    first_run, *later_runs = runs or [periods]
    # The first partition takes the rows of unlisted periods, and refuses or ignores them as a whole case would.
    first_partition = _partition(first_run, spans, strays=_unlisted(periods, spans))
    return [first_partition, *(_partition(run, spans, strays=set()) for run in later_runs)]


def _unlisted(periods: pl.DataFrame, spans: SpansByTable) -> set[Span]:
    """The Contract Periods that some table has rows for, and that `periods` lacks."""
    listed = set(periods["contract_period"])
    every_span = {span for table_spans in spans.values() for span in table_spans}
    return {span for span in every_span if span.unit == CONTRACT_PERIODS.partition_unit and span.label not in listed}


def _partition(periods: pl.DataFrame, spans: SpansByTable, strays: set[Span]) -> Partition:
    """A partition of some periods: the rows of their Contract Periods, and the hourly rows of their months."""
    wanted = strays | {Span(CONTRACT_PERIODS.partition_unit, name) for name in periods["contract_period"]}
    for start, end in periods.select("start", "end").drop_nulls().unique().iter_rows():
        months = pl.date_range(start.replace(day=1), end, "1mo", eager=True)
        wanted |= {month_of(first_day) for first_day in months}
    if periods.is_empty():
        return Partition(name="all", spans=within(spans, wanted))
    starts = periods["start"]
    days = None if starts.has_nulls() else (starts[0], starts[-1])
    name = periods["group"][0] or periods["contract_period"][0]
    return Partition(name=name, spans=within(spans, wanted), days=days)
