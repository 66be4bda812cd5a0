"""Refuses a statement that is written from the QSE's side, with payments positive."""

import polars as pl

from fastsettle.audit.variables import Variables, billed_column
from fastsettle.errors import InputError

_STATED, _OURS = pl.col("statement"), pl.col("ours")
_IS_OPPOSITE = _STATED * _OURS < 0


def refuse_reversed(lines: pl.DataFrame, differences: pl.DataFrame, variables: Variables) -> None:
    """One wrong sign among right ones is a difference. A whole kind of amount, file or determinant is a convention."""
    if differences.filter(_IS_OPPOSITE).is_empty():
        return
    kind = variables.each(lambda item: billed_column(item) or item.part_of, pl.String)
    signed = lines.with_columns(kind=kind).filter(pl.col("kind").is_not_null(), _STATED * _OURS != 0)
    # An amount can truly cross zero, so the sizes must be near ours too.
    is_near = 2 * (_STATED + _OURS).abs().sum() < _OURS.abs().sum()
    is_reversed = _IS_OPPOSITE.all() & is_near
    if signed.height and signed.select(is_reversed).item():
        raise reversed_signs("every sign", signed["file"][0])
    for group, least_lines in ((["kind"], 1), (["kind", "file"], 2), (["determinant"], 2)):
        found = signed.filter((is_reversed & (pl.len() >= least_lines)).over(group))
        if found.height:
            raise reversed_signs(f"every sign of {found[group[0]][0]}", found["file"][0])


def reversed_signs(which: str, file: str) -> InputError:
    return InputError(
        f"{file}: {which} is reversed. On ERCOT's statements a payment to the QSE is negative, and a charge positive. "
        "Change the signs, and reconcile again."
    )
