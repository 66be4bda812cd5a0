"""The amounts of the result that a statement should have had, and lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from fastsettle.audit.grains import Grain, by_grain, needed, without
from fastsettle.audit.variables import BILLED, CODE, Variables, billed_column


@dataclass(frozen=True)
class Unchecked:
    """Amounts of ours that were not sought."""

    total: Decimal
    note: str


def missing_lines(
    lines: pl.DataFrame,
    named: pl.DataFrame,
    amounts: pl.DataFrame,
    variables: Variables,
    key: Sequence[str],
    complete: bool,
) -> tuple[list[pl.DataFrame], list[Unchecked]]:
    """A line without a value for each such amount, at the statement's own grain; and what was passed over.

    Unless `complete`, only the kinds of amount and the services in `named`, which has the empty cells too, are sought.
    """
    key = [name for name in key if name in amounts.columns]
    kinds = {billed_column(item) for item in variables.used_in(named)}
    complete |= not kinds
    named = named.select(*key, "code").filter(variables.where(billed_column))
    services = named["service"].unique() if "service" in key else pl.Series([None])
    billed = lines.select(*key, kind=variables.each(billed_column, pl.Enum(BILLED)))
    missing, unchecked = [], []
    for column in BILLED:
        if column not in kinds and (column == "net" or "net" in kinds):
            continue
        due = amounts.select(*key, column).filter(pl.col(column).to_physical() != 0)
        parts = by_grain(billed.filter(kind=column), key)
        due = _uncovered(due, parts)
        if not complete and due.height:
            held = pl.lit(column in kinds)
            held = held if services.has_nulls() else held & pl.col("service").is_in(services.implode())
            unchecked += _unchecked(due.filter(~held), column)
            due = due.filter(held)
        if due.height:
            grain = next((grain for grain, _ in parts or by_grain(named, key)), tuple(key))
            missing.append(_as_lines(due.select(grain).unique(maintain_order=True), column, variables))
    return missing, unchecked


def changes(later: pl.DataFrame, earlier: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """The amounts of one run less those of another."""
    key = [name for name in key if name in later.columns]
    both = pl.concat([later.select(*key, *BILLED), earlier.select(*key, *(-pl.col(name) for name in BILLED))])
    return both.group_by(key, maintain_order=True).sum()


def _uncovered(due: pl.DataFrame, parts: list[tuple[Grain, pl.DataFrame]]) -> pl.DataFrame:
    """A total covers what is under it, unless the statement goes into detail there."""
    for place, (grain, part) in enumerate(parts):
        for finer, detail in parts[:place]:
            part = without(part, detail, grain) if set(needed(grain)) < set(finer) else part
        due = without(due, part, grain)
    return due


def _as_lines(keys: pl.DataFrame, column: str, variables: Variables) -> pl.DataFrame:
    if "service" in keys.columns:
        codes = {service: variables.billed(column, service) for service in keys["service"].unique()}
        code = pl.col("service").cast(pl.String).replace_strict(codes, default=None, return_dtype=CODE)
    else:
        code = pl.lit(variables.billed(column, None), CODE)
    return keys.with_columns(code=code).with_columns(determinant=variables.each(lambda item: item.name, pl.String))


def _unchecked(due: pl.DataFrame, column: str) -> list[Unchecked]:
    if due.is_empty():
        return []
    services = f" for {', '.join(due['service'].unique(maintain_order=True))}" if "service" in due.columns else ""
    total = Decimal(due[column].sum())
    return [Unchecked(total, f"The statement names no {column}{services}, so {total:,.2f} of ours was not checked.")]
