"""Tells whether a plain `Amount`, and the `MW` beside it, is of a payment, a charge or the net of both."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastsettle.audit.lookup import Books
from fastsettle.audit.plain_codes import amount_codes, mw_codes
from fastsettle.audit.signs import reversed_signs
from fastsettle.audit.variables import CODE, Variables
from fastsettle.errors import InputError
from fastsettle_kernels.money import rounded_cents

_STATED, _PAYMENT, _CHARGE = pl.col("stated_cents"), pl.col("payment_cents"), pl.col("charge_cents")
_PLACE = ("file", "row")


def told_apart(
    lines: pl.DataFrame, books: Books, variables: Variables, key: Sequence[str], *, changes: bool
) -> tuple[pl.DataFrame, list[str]]:
    """The lines with a definite determinant in place of each plain one, and a note on how they were read."""
    is_amount = pl.col("code").eq_missing(variables.plain_amount)
    is_mw = pl.col("code").eq_missing(variables.plain_mw)
    amounts = lines.filter(is_amount)
    if amounts.is_empty():
        return lines, []
    if changes:
        _refuse(amounts, "since a change in either may have any sign")
    if "service" in key:
        _refuse(amounts.filter(pl.col("service").is_null()), "or what it is for, since it names no service")

    amounts = _beside_ours(amounts, books, variables, key)
    _refuse_reversed(amounts)
    if _are_nets(amounts, has_mw=not lines.filter(is_mw).is_empty()):
        kind, reading = pl.lit("net"), "the net of a payment and a charge"
    else:
        kind, reading = _payment_or_charge(), "a payment where it is negative, and a charge where it is positive"
    lines = lines.join(amounts.select(*_PLACE, kind=kind), on=_PLACE, how="left", maintain_order="left")
    code = (
        pl.when(is_amount)
        .then(amount_codes(variables, pl.col("kind")))
        .when(is_mw)
        .then(mw_codes(variables, pl.col("kind")))
        .otherwise("code")
    )
    return lines.with_columns(code=code).drop("kind"), [f"{amounts['determinant'][0]!r} was read as {reading}."]


def _beside_ours(amounts: pl.DataFrame, books: Books, variables: Variables, key: Sequence[str]) -> pl.DataFrame:
    """Adds our payment and charge for each line's QSE and auction. The charge is null where the case has no load."""
    by_qse = amounts.with_columns(resource=pl.lit(None, amounts["resource"].dtype))
    payments, _ = books.look_up(by_qse.with_columns(code=pl.lit(variables.find("payment"), CODE)), variables)
    charges, has_row = books.look_up(by_qse.with_columns(code=pl.lit(variables.find("charge"), CODE)), variables)
    amounts = amounts.with_columns(
        stated_cents=pl.Series(rounded_cents(amounts["statement"].fill_null(0).to_numpy() * 100)),
        payment_cents=pl.Series(np.nan_to_num(payments)),
        charge_cents=pl.Series(np.where(has_row, charges, 0), nan_to_null=True),
    )
    auction = [name for name in key if name != "resource"]
    is_later_zero = (_STATED == 0) & ((_STATED == 0).cum_sum().over(key) > 1)
    is_zero_charge = (_STATED == 0) & (_STATED < 0).any().over(key) | is_later_zero
    amounts = amounts.with_columns(looks_charged=(_STATED > 0) | is_zero_charge)
    return amounts.with_columns(
        is_paired=pl.col("looks_charged").n_unique().over(auction) == 2,
        side_cents=_STATED.sum().over(*auction, "looks_charged"),  # a QSE's resources add up to its amount
    )


def _refuse_reversed(amounts: pl.DataFrame) -> None:
    def distance(cents: pl.Expr) -> pl.Expr:
        ours = pl.when(cents < 0).then(_PAYMENT).otherwise(_CHARGE.fill_null(0))
        net = _PAYMENT + _CHARGE.fill_null(0)
        return pl.min_horizontal((cents - ours).abs().sum(), (cents - net).abs().sum())

    stated = pl.col("side_cents")
    if amounts.filter(stated != 0).select(2 * distance(-stated) < distance(stated)).item():
        raise reversed_signs(f"every sign of {amounts['determinant'][0]!r}", amounts["file"][0])


def _are_nets(amounts: pl.DataFrame, has_mw: bool) -> bool:
    """A lone line, where we have both a payment and a charge, may be either or their net. The other lines must tell."""
    stated = pl.col("side_cents")
    lone = amounts.filter(~pl.col("is_paired"), _PAYMENT != 0)
    _refuse(lone.filter(_CHARGE.is_null(), stated > 0), "since it is positive, and the result has only a payment there")
    doubtful = lone.filter(_CHARGE != 0)
    if doubtful.is_empty():
        return False
    is_unsigned = (stated == -_PAYMENT) & (stated != _CHARGE) & (stated != _PAYMENT + _CHARGE)
    _refuse(doubtful.filter(is_unsigned), "since it is our payment with its sign reversed")
    some_are_nets = doubtful.select((stated == _PAYMENT + _CHARGE).any()).item()
    some_are_apart = doubtful.select(((stated == _PAYMENT) | (stated == _CHARGE)).any()).item()
    some_are_apart |= amounts["is_paired"].any()
    if some_are_nets == some_are_apart and (some_are_nets or not has_mw):
        _refuse(doubtful, "since the result has both a payment and a charge there")
    return bool(some_are_nets)


def _payment_or_charge() -> pl.Expr:
    """By the sign, unless the line is alone and the result has only one of the two: a charge can be a credit."""
    is_lone = ~pl.col("is_paired")
    return (
        pl.when(is_lone, _PAYMENT != 0, _CHARGE == 0)
        .then(pl.lit("payment"))
        .when((is_lone & (_PAYMENT == 0) & (_CHARGE != 0)).fill_null(False) | pl.col("looks_charged"))
        .then(pl.lit("charge"))
        .otherwise(pl.lit("payment"))
    )


def _refuse(amounts: pl.DataFrame, cause: str) -> None:
    if amounts.height:
        line = amounts.row(0, named=True)
        raise InputError(
            f"{line['file']}, row {line['row']}: cannot tell whether {line['determinant']!r} is a payment, a charge or "
            f"their net, {cause}. Name the column 'payment', 'charge' or 'net', or add a column 'type' that says which."
        )
