"""The determinants that a plain `Amount` and `MW` stand for, once the kind of their line is known."""

import polars as pl

from fastsettle.audit.variables import CODE, Variables


def amount_codes(variables: Variables, kind: pl.Expr) -> pl.Expr:
    """The determinant of a plain amount on a line of this `kind`: payment, charge or net."""
    codes = {name: variables.find(name) for name in ("payment", "charge", "net")}
    return kind.replace_strict(codes, default=None, return_dtype=CODE)


def mw_codes(variables: Variables, kind: pl.Expr) -> pl.Expr:
    """The determinant of plain MW: those awarded for a payment, and those charged for. A net has none."""
    if "quantity_mw" not in variables.columns:
        return pl.lit(None, CODE)
    bought = [item.service for item in variables.all if item.column == "bought_mw" and item.service]
    is_bought = pl.col("service").cast(pl.String).is_in(bought)
    return (
        pl.when(kind == "payment")
        .then(pl.lit(variables.find("awarded_mw"), CODE))
        .when(kind == "charge", is_bought)
        .then(pl.lit(variables.find("bought_mw"), CODE))
        .when(kind == "charge")
        .then(pl.lit(variables.find("quantity_mw"), CODE))
    )
