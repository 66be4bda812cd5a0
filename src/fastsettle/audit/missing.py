"""Finds the amounts of the result that a statement should have had, and lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from fastsettle.audit.grains import Grain, GrainLines, by_grain, match_columns, unmatched
from fastsettle.audit.variables import BILLED, CODE, Variables, billed_column


@dataclass(frozen=True)
class Unchecked:
    """Amounts of ours that were not looked for, since the statement names none of their kind."""

    total: Decimal
    note: str


def missing_lines(
    lines: pl.DataFrame,
    lines_as_read: pl.DataFrame,
    amounts: pl.DataFrame,
    variables: Variables,
    key: Sequence[str],
    *,
    complete: bool,
) -> tuple[list[pl.DataFrame], list[Unchecked]]:
    """A line without a value for each amount that the statement lacks, at its own grain; and what was not looked for.

    `lines_as_read` has the statement's empty cells too. Unless `complete`, only the kinds of amount and the services
    that it names are looked for.
    """
    key = [name for name in key if name in amounts.columns]
    named_columns = {billed_column(variable) for variable in variables.used_in(lines_as_read)}
    is_all_due = complete or not named_columns
    named_lines = lines_as_read.select(*key, "code").filter(variables.lines_where(billed_column))
    is_named_product = _is_product_of(named_lines, variables.product_column)
    billed_lines = lines.select(*key, kind=variables.per_line(billed_column, pl.Enum(BILLED)))

    missing, unchecked = [], []
    for column in BILLED:
        # A statement need not give a net, and one that does need not give the payment and the charge.
        if column not in named_columns and (column == "net" or "net" in named_columns):
            continue
        stated = by_grain(billed_lines.filter(kind=column), key)
        nonzero = amounts.select(*key, column).filter(pl.col(column).to_physical() != 0)
        due = _uncovered(nonzero, stated)
        if not is_all_due and due.height:
            is_looked_for = pl.lit(column in named_columns) & is_named_product
            skipped = due.filter(~is_looked_for)
            if skipped.height:
                unchecked.append(_unchecked(skipped, column, variables.product_column))
            due = due.filter(is_looked_for)
        if due.height:
            grain = _finest_grain(stated or by_grain(named_lines, key), key)
            missing.append(_as_lines(due.select(grain).unique(maintain_order=True), column, variables))
    return missing, unchecked


def amount_changes(later: pl.DataFrame, earlier: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """The amounts of one run less those of another."""
    key = [name for name in key if name in later.columns]
    negated = earlier.select(*key, -pl.col(BILLED))
    return pl.concat([later.select(*key, *BILLED), negated]).group_by(key, maintain_order=True).sum()


def _is_product_of(lines: pl.DataFrame, product_column: str | None) -> pl.Expr:
    """Whether an amount is of a service that these lines name. A line that names none speaks of all."""
    if product_column is None or lines[product_column].has_nulls():
        return pl.lit(True)
    return pl.col(product_column).is_in(lines[product_column].unique().implode())


def _uncovered(amounts: pl.DataFrame, stated: list[GrainLines]) -> pl.DataFrame:
    """The amounts that no line covers. A total covers what is under it, unless the statement goes into detail there."""
    for position, (grain, covering) in enumerate(stated):
        for finer_grain, details in stated[:position]:
            if set(match_columns(grain)) < set(finer_grain):
                covering = unmatched(covering, details, grain)
        amounts = unmatched(amounts, covering, grain)
    return amounts


def _finest_grain(groups: list[GrainLines], key: Sequence[str]) -> Grain:
    return groups[0].grain if groups else tuple(key)


def _as_lines(keys: pl.DataFrame, column: str, variables: Variables) -> pl.DataFrame:
    """Add to each key the determinant under which a statement would bill this column of `amounts`."""
    product_column = variables.product_column
    if product_column is not None and product_column in keys.columns:
        codes = {product: variables.billed_code(column, product) for product in keys[product_column].unique()}
        code = pl.col(product_column).cast(pl.String).replace_strict(codes, default=None, return_dtype=CODE)
    else:
        code = pl.lit(variables.billed_code(column, None), CODE)
    name = variables.per_line(lambda variable: variable.name, pl.String)
    return keys.with_columns(code=code).with_columns(determinant=name)


def _unchecked(amounts: pl.DataFrame, column: str, product_column: str | None) -> Unchecked:
    kind = column
    if product_column is not None:
        kind += f" for {', '.join(amounts[product_column].unique(maintain_order=True))}"
    total = Decimal(amounts[column].sum())
    return Unchecked(total, f"The statement names no {kind}, so {total:,.2f} of ours was not checked.")
