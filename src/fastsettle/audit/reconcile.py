"""Checks a statement against a result."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
import polars as pl

from fastsettle.audit.dispute import Basis
from fastsettle.audit.grains import by_grain, first_rows, needed
from fastsettle.audit.lookup import Books
from fastsettle.audit.missing import changes, missing_lines
from fastsettle.audit.plain import told_apart
from fastsettle.audit.reconciliation import Reconciliation
from fastsettle.audit.scope import scope_of
from fastsettle.audit.signs import refuse_reversed
from fastsettle.audit.statement import read_statement
from fastsettle.audit.subtotals import without_subtotals
from fastsettle.audit.unread import refuse_left_out, refuse_unknown, refuse_without_money, warn_of_unknown
from fastsettle.audit.variables import Variables, billed_column
from fastsettle.audit.verdict import (
    DISPUTED,
    has_unsure_charge,
    judged,
    with_causes,
    with_disputed,
    without_unknown_charges,
)
from fastsettle.errors import FAULTS_SHOWN, InputError, refusal
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.registry import get_market
from fastsettle.opening import ResultOrPath, opened
from fastsettle.tables.schema import MAX_AMOUNT


def reconcile(
    result: ResultOrPath,
    statement: object,
    *,
    qse: str | None = None,
    tolerance: float | Decimal = 0,
    since: ResultOrPath | None = None,
    contract_period: str | None = None,
    service: str | None = None,
    complete: bool = False,
) -> Reconciliation:
    """Compare each line of a statement with the result, and find the amounts that the statement lacks.

    `statement` is a file, folder, zip or frame, or a list of them. `tolerance` is in dollars a line. With `since`, the
    statement's money is the change from that earlier result. `contract_period` or `service` checks only that one.
    With `complete`, the statement must cover the whole result, and not only the dates and amounts that it names.
    """
    result, since = opened(result), None if since is None else opened(since)
    if since is not None and since.market != result.market:
        raise InputError(f"The earlier result is of the {since.market} market, and the later of {result.market}.")
    if not isinstance(tolerance, int | float | Decimal) or not 0 <= float(tolerance) <= MAX_AMOUNT:
        raise InputError(f"The tolerance is {tolerance!r}, but must be dollars, 0 or more, such as 0.01.")
    market = get_market(result.market)
    variables = Variables(market, result)
    read = read_statement(statement, market, variables, changes=since is not None)
    read = replace(read, lines=without_subtotals(read.lines, result, variables, read.key))
    refuse_without_money(read.lines, variables, complete)
    chosen = {name: value for name, value in (("contract_period", contract_period), ("service", service)) if value}
    runs = [result] if since is None else [result, since]
    scope = scope_of(read, runs, qse, chosen, complete)
    key, used = [name for name in read.key if name != "day" or market.time.is_clock], variables.used_in(scope.lines)
    if variables.all[variables.plain_amount] in used:
        told, reading = told_apart(
            scope.lines, Books(result, scope, key, used), variables, key, changes=since is not None
        )
        scope = replace(scope, lines=told, notes=[*scope.notes, *reading])
        used = variables.used_in(told)
    books = [Books(run, scope, key, used) for run in runs]

    lines, amounts = _one_each(scope.lines, variables, key), books[0].table("amounts")
    notes = [*scope.notes, *_uncharged(amounts, used)]
    if not used:
        notes.append("The statement has no known determinant, so every amount of ours counts as missing from it.")
    amounts = amounts if since is None else changes(amounts, books[1].table("amounts"), key)
    missing, unchecked = missing_lines(lines, scope.lines, amounts, variables, key, complete or read.is_ercots)
    lines = pl.concat([lines, *missing], how="diagonal", rechunk=True) if missing else lines
    ours, found = books[0].look_up(lines, variables)
    if since is not None:
        is_money = lines.select(variables.where(lambda item: item.unit == "$")).to_series().to_numpy()
        earlier = books[1].look_up(lines, variables)[0]
        ours = np.where(is_money & ~np.isnan(earlier), np.where(found, ours, 0) - earlier, ours)
    lines = judged(lines, ours, found, variables, float(Decimal(str(tolerance)) * 100))
    if missing:
        lines = lines.filter(pl.col("row").is_not_null() | (pl.col("status") != "agrees"))

    stated = {billed_column(item) or "" for item in used}
    differences = lines.filter(DISPUTED).sort(*key, "code", nulls_last=True, maintain_order=True)
    differences = with_causes(with_disputed(differences, stated, variables, key), key)
    if not differences.filter(has_unsure_charge(variables)).is_empty():
        differences = without_unknown_charges(differences, books[0].table("auctions"), variables, key)
    refuse_reversed(lines, differences, variables)
    refuse_unknown(lines, differences, [part.total for part in unchecked], variables, key)
    refuse_left_out(read.left_out, differences, is_partial=scope.is_partial or bool(unchecked))
    warn_of_unknown(lines, variables)
    notes += [*_rounded(lines), *(part.note for part in unchecked)]
    shown = [*key, "determinant", "statement", "ours", "difference", "status"]
    as_text = pl.col(scope.types).cast(pl.String)
    return Reconciliation(
        lines.select(*shown, "file", "row").with_columns(as_text),
        differences.select(*shown, "disputed", "first_difference", "file", "row").with_columns(as_text),
        tuple(notes),
        Basis(result, scope.qses, Decimal(str(tolerance)), since is not None, variables.used_in(lines)),
    )


def _one_each(lines: pl.DataFrame, variables: Variables, key: Sequence[str]) -> pl.DataFrame:
    """Brings lines to the grain of their determinant, and refuses an amount that is billed twice."""
    if lines["statement"].has_nulls():  # an empty cell is no line
        lines = lines.filter(pl.col("statement").is_not_null() | pl.col("code").is_null())
    # A wide table repeats a Contract Period's total on each of its rows.
    if any(item.table == "statement" for item in variables.used_in(lines)):
        whole = variables.where(lambda item: item.table == "statement")
        lines = lines.with_columns(pl.when(~whole).then(name) for name in key if name not in ("contract_period", "qse"))
        lines = lines.filter(~whole | pl.struct(*key, "code", "statement").is_first_distinct())
    if lines["resource"].null_count() < lines.height:
        _refuse_repeats(lines, variables, key)
        lines = _by_qse(lines, variables, key)
    _refuse_repeats(lines, variables, key)
    return lines


def _by_qse(lines: pl.DataFrame, variables: Variables, key: Sequence[str]) -> pl.DataFrame:
    """Money is rounded for the QSE, so its resources' lines are added up first."""
    summed = pl.col("resource").is_not_null() & variables.where(
        lambda item: item.table == "amounts" and item.adds and not item.by_resource
    )
    group = [*(name for name in key if name != "resource"), "code"]
    lines = lines.with_columns(summed=summed).with_columns(
        statement=pl.when("summed").then(pl.col("statement").sum().over(*group, "summed")).otherwise("statement"),
        resource=pl.when(~pl.col("summed")).then("resource"),
    )
    return lines.filter(~pl.col("summed") | pl.struct(*group, "summed").is_first_distinct()).drop("summed")


def _refuse_repeats(lines: pl.DataFrame, variables: Variables, key: Sequence[str]) -> None:
    billed = lines.filter(variables.where(lambda item: billed_column(item) or item.part_of))
    for grain, part in by_grain(billed, key):
        first = first_rows(part, [*needed(grain), "code"])
        again = np.flatnonzero(first != np.arange(part.height))
        faults = [
            f"{_place(part, first[row])} and {_place(part, row)} both give {part['determinant'][int(row)]} for the "
            f"same {', '.join(needed(grain))}. Keep one, or add the column that tells them apart."
            for row in again[:FAULTS_SHOWN]
        ]
        if faults:
            raise refusal(faults, len(again))


def _place(lines: pl.DataFrame, row: int) -> str:
    return f"{lines['file'][int(row)]}, row {lines['row'][int(row)]}"


def _uncharged(amounts: pl.DataFrame, used: Sequence[Determinant]) -> list[str]:
    if amounts["charge"].has_nulls() and any(billed_column(item) in ("charge", "net") for item in used):
        return ["The result lacks charges, since its case has no load. The statement's add nothing to the sum."]
    return []


def _rounded(lines: pl.DataFrame) -> list[str]:
    if "is_float32" in lines.columns and lines.filter("is_float32", pl.col("difference") != 0, status="agrees").height:
        return ["The XML gives some large amounts as 32-bit floats, without their cents. They agree as far as they go."]
    return []
