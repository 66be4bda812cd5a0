"""Tells whether a plain `Amount`, and the `MW` beside it, is of a payment, a charge or the net of both.

A column is plain when its name is no determinant's. The signs of its lines and our own amounts must then tell.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastsettle.audit.lines import SOURCE_ROW, place_of
from fastsettle.audit.lookup import ResultLookup
from fastsettle.audit.plain_codes import amount_codes, mw_codes
from fastsettle.audit.signs import reversed_signs_error
from fastsettle.audit.variables import CODE, Variables
from fastsettle.errors import InputError
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle_kernels.money import rounded_cents

# These columns are added to the plain amounts. Ours are for the line's QSE and auction.
_LINE_CENTS = pl.col("line_cents")
_OUR_PAYMENT = pl.col("payment_cents")
_OUR_CHARGE = pl.col("charge_cents")  # null where the case has no load
_LOOKS_CHARGED = pl.col("looks_charged")  # by its sign
_STATED = pl.col("stated_cents")  # the QSE's lines of this sign in the auction: its resources add up to its amount
_IS_PAIRED = pl.col("is_paired")  # the QSE has lines of both signs in the auction


def with_plain_amounts_named(
    lines: pl.DataFrame, lookup: ResultLookup, variables: Variables, key: Sequence[str], *, of_changes: bool
) -> tuple[pl.DataFrame, list[str]]:
    """The lines with a definite determinant in place of each plain one, and a note on how they were read.

    At least one line must be a plain amount.
    """
    is_plain_amount = pl.col("code").eq_missing(variables.plain_amount_code)
    is_plain_mw = pl.col("code").eq_missing(variables.plain_mw_code)
    amounts = lines.filter(is_plain_amount)
    if of_changes:
        _refuse_any(amounts, "since a change in either may have any sign")
    if variables.product_column is not None:
        without_product = amounts.filter(pl.col(variables.product_column).is_null())
        _refuse_any(without_product, "or what it is for, since it names no service")

    amounts = _with_sides(_with_our_amounts(amounts, lookup, variables), key)
    _refuse_reversed(amounts)
    if _are_nets(amounts, has_mw=not lines.filter(is_plain_mw).is_empty()):
        kind = pl.lit("net")
        reading = "the net of a payment and a charge"
    else:
        kind = _payment_or_charge()
        reading = "a payment where it is negative, and a charge where it is positive"

    kind_by_row = amounts.select(*SOURCE_ROW, kind=kind)
    lines = lines.join(kind_by_row, on=SOURCE_ROW, how="left", maintain_order="left")
    code = (
        pl.when(is_plain_amount)
        .then(amount_codes(variables, pl.col("kind")))
        .when(is_plain_mw)
        .then(mw_codes(variables, pl.col("kind")))
        .otherwise("code")
    )
    return lines.with_columns(code=code).drop("kind"), [f"{amounts['determinant'][0]!r} was read as {reading}."]


def _with_our_amounts(amounts: pl.DataFrame, lookup: ResultLookup, variables: Variables) -> pl.DataFrame:
    """Add each line's own cents, and our payment and charge for its QSE and auction."""
    of_qse = amounts.with_columns(resource=pl.lit(None, amounts["resource"].dtype))
    payments = lookup.look_up(of_qse.with_columns(code=pl.lit(variables.code_of("payment"), CODE)))
    charges = lookup.look_up(of_qse.with_columns(code=pl.lit(variables.code_of("charge"), CODE)))
    line_dollars = amounts["statement"].fill_null(0).to_numpy()
    return amounts.with_columns(
        line_cents=pl.Series(rounded_cents(line_dollars * CENTS_PER_DOLLAR)),
        payment_cents=pl.Series(np.nan_to_num(payments.values)),
        charge_cents=pl.Series(np.where(charges.has_row, charges.values, 0), nan_to_null=True),
    )


def _with_sides(amounts: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Sort the lines by their signs into payments and charges, and total each side of a QSE's auction."""
    # A zero is a charge if its key has a payment already: a negative line, or an earlier zero.
    is_zero = _LINE_CENTS == 0
    has_negative_line = (_LINE_CENTS < 0).any().over(key)
    follows_a_zero = is_zero.cum_sum().over(key) > 1
    is_zero_charge = is_zero & (has_negative_line | follows_a_zero)
    amounts = amounts.with_columns(looks_charged=(_LINE_CENTS > 0) | is_zero_charge)

    qse_and_auction = [name for name in key if name != "resource"]
    return amounts.with_columns(
        is_paired=_LOOKS_CHARGED.n_unique().over(qse_and_auction) == 2,
        stated_cents=_LINE_CENTS.sum().over(*qse_and_auction, "looks_charged"),
    )


def _refuse_reversed(amounts: pl.DataFrame) -> None:
    """Refuse amounts that would be less than half as far from ours if every sign were changed."""

    def distance_from_ours(cents: pl.Expr) -> pl.Expr:
        """How far in all, read as payments and charges or as nets, whichever is nearer."""
        our_net = _OUR_PAYMENT + _OUR_CHARGE.fill_null(0)
        our_side = pl.when(cents < 0).then(_OUR_PAYMENT).otherwise(_OUR_CHARGE.fill_null(0))
        # A side that we do not have is no match: else any small amount would seem nearer with its sign changed.
        our_side = pl.when(our_side != 0).then(our_side).otherwise(our_net)
        return pl.min_horizontal((cents - our_side).abs().sum(), (cents - our_net).abs().sum())

    is_reversed = 2 * distance_from_ours(-_STATED) < distance_from_ours(_STATED)
    if amounts.filter(_STATED != 0).select(is_reversed).item():
        raise reversed_signs_error(f"every sign of {amounts['determinant'][0]!r}", amounts["file"][0])


def _are_nets(amounts: pl.DataFrame, has_mw: bool) -> bool:
    """Whether the amounts are nets. They are refused if that cannot be told.

    A lone line, where we have both a payment and a charge, may be either or their net. The other lines must tell.
    """
    lone = amounts.filter(~_IS_PAIRED, _OUR_PAYMENT != 0)
    positive_without_charge = lone.filter(_OUR_CHARGE.is_null(), _STATED > 0)
    _refuse_any(positive_without_charge, "since it is positive, and the result has only a payment there")
    doubtful = lone.filter(_OUR_CHARGE != 0)
    if doubtful.is_empty():
        return False

    is_our_payment = _STATED == _OUR_PAYMENT
    is_our_charge = _STATED == _OUR_CHARGE
    is_our_net = _STATED == _OUR_PAYMENT + _OUR_CHARGE
    is_reversed_payment = (_STATED == -_OUR_PAYMENT) & ~is_our_charge & ~is_our_net
    _refuse_any(doubtful.filter(is_reversed_payment), "since it is our payment with its sign reversed")

    some_are_nets = doubtful.select(is_our_net.any()).item()
    some_are_sides = doubtful.select((is_our_payment | is_our_charge).any()).item() or amounts["is_paired"].any()
    points_both_ways = some_are_nets and some_are_sides
    points_neither_way = not (some_are_nets or some_are_sides or has_mw)  # a net has no MW
    if points_both_ways or points_neither_way:
        _refuse_any(doubtful, "since the result has both a payment and a charge there")
    return bool(some_are_nets)


def _payment_or_charge() -> pl.Expr:
    """A line's kind goes by its sign, unless it is alone and we have only one of the two: a charge can be a credit."""
    is_only_paid = ~_IS_PAIRED & (_OUR_PAYMENT != 0) & (_OUR_CHARGE == 0)
    is_only_charged = ~_IS_PAIRED & (_OUR_PAYMENT == 0) & (_OUR_CHARGE != 0)
    return (
        pl.when(is_only_paid)
        .then(pl.lit("payment"))
        .when(is_only_charged.fill_null(False) | _LOOKS_CHARGED)
        .then(pl.lit("charge"))
        .otherwise(pl.lit("payment"))
    )


def _refuse_any(amounts: pl.DataFrame, cause: str) -> None:
    if amounts.height:
        raise InputError(
            f"{place_of(amounts)}: cannot tell whether {amounts['determinant'][0]!r} is a payment, a charge or "
            f"their net, {cause}. Name the column 'payment', 'charge' or 'net', or add a column 'type' that says which."
        )
