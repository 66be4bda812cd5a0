"""Totals of the amounts."""

import polars as pl

from fastsettle.support.display import dollars

MONEY = pl.Decimal(38, 2)


def totals_by(amounts: pl.LazyFrame, *keys: pl.Expr) -> pl.LazyFrame:
    """Payment, charge and net for each value of the keys. Charges that are all unknown stay unknown."""
    charge = pl.when(pl.col("charge").is_not_null().any()).then(pl.col("charge").sum())
    totals = amounts.group_by(*keys).agg(pl.col("payment").sum(), charge.alias("charge"), pl.col("net").sum())
    return totals.sort([key.meta.output_name() for key in keys])


def in_words(statement: pl.DataFrame) -> str:
    """What a statement paid and charged in all, as a sentence."""
    paid, charged = statement.select(-pl.col("payment").sum(), pl.col("charge").sum()).row(0)
    if statement.height and statement["charge"].is_null().all():
        return f"Paid {dollars(paid)}. The case has no load, so there are no charges."
    return f"Paid {dollars(paid)}, charged {dollars(charged)}."
