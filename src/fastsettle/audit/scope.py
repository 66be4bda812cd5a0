"""What a statement speaks of: whose lines, and which of the result's auctions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from fastsettle.audit.statement import Statement
from fastsettle.errors import InputError, listing
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.markets.contract.selection import auction_filter, known_qse
from fastsettle.markets.registry import get_market
from fastsettle.result import Result
from fastsettle.tables.schema import ZONE, squash


@dataclass(frozen=True)
class Scope:
    lines: pl.DataFrame  # each with its QSE and its period
    qses: list[str]
    auctions: pl.Expr  # picks the rows of the result's tables
    notes: list[str]  # what was assumed, or not checked
    types: dict[str, pl.DataType]  # the Enums of the key columns that hold text
    is_partial: bool  # some auctions lie outside the statement's dates


def scope_of(
    statement: Statement, runs: Sequence[Result], qse: str | None, chosen: Mapping[str, str], complete: bool
) -> Scope:
    """`runs` has the result, and then any earlier one."""
    result, market = runs[0], get_market(runs[0].market)
    lines, qses, notes = _own_lines(statement, result, qse, complete)
    picked, auctions = auction_filter(market, chosen), result.scan("auctions")
    if chosen:
        values = auctions.filter(picked).select(*chosen).head(1).collect()
        if values.is_empty():
            raise InputError(f"The result has no auction with {listing([f'{k} {v!r}' for k, v in chosen.items()])}.")
        for name, value in values.row(0, named=True).items():
            lines = lines.with_columns(pl.col(name).fill_null(value)).filter(pl.col(name) == value)
    if market.time.is_clock:
        span = _days(lines, exactly=statement.is_ercots)
    else:
        periods = auctions.select("contract_period", "end").collect()
        lines = _untyped(_carried(lines, periods, market, notes), result)
        span = _periods(lines, periods["contract_period"].unique(maintain_order=True).to_list())
    span = pl.lit(True) if complete else span
    if outside := auctions.filter(picked, ~span).select(pl.len()).collect().item():
        notes.append(f"{outside:,} of the result's auctions lie outside the statement's dates, and were not checked.")
    types = {}
    for name in statement.key:
        if lines[name].dtype == pl.String:
            cells = _as_enum(lines[name], qses if name == "qse" else _held(runs, market, name))
            lines, types[name] = lines.with_columns(cells), cells.dtype
    return Scope(lines, qses, picked & span, notes, types, outside > 0)


def _held(runs: Sequence[Result], market: AnyMarket, name: str) -> list[str]:
    """A key column's values, in the results' order. A resource matters only where the statement names it."""
    if name not in market.amount_key:
        return []
    tables = pl.concat(run.scan("auctions" if name in market.key else "amounts").select(name) for run in runs)
    return tables.select(pl.col(name).unique(maintain_order=True).drop_nulls()).collect()[name].to_list()


def _as_enum(cells: pl.Series, names: list[str]) -> pl.Series:
    """Among these names, and after them any others that it holds."""
    coded = cells.cast(pl.Enum(names), strict=False)
    if coded.null_count() == cells.null_count():
        return coded
    return cells.cast(pl.Enum([*names, *cells.filter(coded.is_null()).unique().drop_nulls().sort()]))


def _own_lines(
    statement: Statement, result: Result, qse: str | None, complete: bool
) -> tuple[pl.DataFrame, list[str], list[str]]:
    lines, held = statement.lines, result.statement["qse"].to_list()
    named = sorted(lines["qse"].rle().struct.field("value").unique().drop_nulls())
    if qse is not None:
        qse = known_qse(qse, held)
    if statement.is_ercots and len(named) == 1 and named[0] not in held:  # ERCOT gives the firm's legal name
        if qse is None and len(held) != 1:
            raise InputError(f"The statement is for {named[0]!r}. Say which QSE that is: {listing(held)}.")
        qse = qse or held[0]
        return lines.with_columns(qse=pl.lit(qse)), [qse], [f"The statement's {named[0]!r} was taken to be {qse!r}."]
    if qse is None and len(named or held) == 1:
        qse = known_qse((named or held)[0], held)
    if qse is None and (lines["qse"].has_nulls() or not named):
        raise InputError(
            f"Not every line of the statement says whose it is, so choose a QSE: {listing(named or held)}."
        )
    if qse is not None and named and qse not in named:
        raise InputError(f"The statement has no line for {qse!r}. It is for: {listing(named)}.")
    if qse is None:
        others = [name for name in held if name not in named]
        notes = [f"The statement has no line for these QSEs, which were not checked: {listing(others)}."]
        return lines, named + others * complete, notes if others and not complete else []
    lines, others = lines.with_columns(pl.col("qse").fill_null(qse)), [name for name in named if name != qse]
    if not others:
        return lines, [qse], []
    if alike := [name for name in others if name not in held and squash(name) == squash(qse)]:
        raise InputError(f"The statement has lines for both {qse!r} and {alike[0]!r}. Spell the QSE in one way.")
    return lines.filter(qse=qse), [qse], [f"The lines of other QSEs were not checked: {listing(others)}."]


def _dated(lines: pl.DataFrame, column: str) -> pl.Series:
    """The days or periods of the lines that are compared. A day with only other charge types is another market's."""
    known = lines[column].filter(lines["code"].is_not_null())
    return (lines[column] if known.is_empty() else known).rle().struct.field("value").unique()


def _days(lines: pl.DataFrame, exactly: bool) -> pl.Expr:
    days = _dated(lines, "day").sort()
    if days.has_nulls() or days.is_empty():
        return pl.lit(True)
    first, stop = (datetime.combine(day, time(), ZoneInfo(ZONE)) for day in (days[0], days[-1] + timedelta(days=1)))
    span = pl.col("hour").is_between(first, stop, closed="left")
    has_gaps = (days[-1] - days[0]).days >= len(days)
    return span & pl.col("hour").dt.date().is_in(days.implode()) if exactly and has_gaps else span


def _periods(lines: pl.DataFrame, in_order: list[str]) -> pl.Expr:
    named = _dated(lines, "contract_period")
    places = [place for place, name in enumerate(in_order) if name in named]
    if named.has_nulls() or not places:
        return pl.lit(True)
    return pl.col("contract_period").is_in(in_order[places[0] : places[-1] + 1])


def _carried(lines: pl.DataFrame, periods: pl.DataFrame, market: AnyMarket, notes: list[str]) -> pl.DataFrame:
    """A period is settled on the statement of one operating day, some weeks after its end."""
    unplaced = pl.col("contract_period").is_null() & pl.col("day").is_not_null()
    days = lines.filter(unplaced, pl.col("code").is_not_null())["day"].unique().sort()
    carried = {day: _period_of(day, periods, market) for day in days}
    notes += [f"Operating day {day} was taken to carry contract period {name}." for day, name in carried.items()]
    period = pl.col("day").replace_strict(carried, default=None, return_dtype=pl.String) if carried else None
    return lines.with_columns(pl.coalesce("contract_period", period), day=pl.lit(None, pl.Date))


def _period_of(day: date, periods: pl.DataFrame, market: AnyMarket) -> str:
    names = periods["contract_period"].unique(maintain_order=True)
    ended = periods.filter(pl.col("end") < day).filter(pl.col("end") == pl.col("end").max()).unique()
    if len(names) == 1:
        return str(names[0])
    deadlines = market.deadlines
    if ended.height == 1 and deadlines is not None and day <= deadlines(ended["end"][0], None, None).settlement:
        return str(ended["contract_period"][0])
    raise InputError(
        f"The statement of operating day {day} does not say which contract period it settles. "
        f"Choose one: {listing(names.to_list())}."
    )


def _untyped(lines: pl.DataFrame, result: Result) -> pl.DataFrame:
    """A case that has only one service type need not name it."""
    if "service_type" not in lines.columns or lines["service_type"].drop_nulls().n_unique() != 1:
        return lines
    is_typed = result.scan("amounts").select(pl.col("service_type").count()).collect().item()
    return lines if is_typed else lines.with_columns(service_type=pl.lit(None, pl.String))
