"""Judges each line: whether it agrees, what it adds to the sum in dispute, and what first went wrong before it."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastsettle.audit.grains import by_grain, first_rows, needed, places, without
from fastsettle.audit.variables import BILLED, Variables, billed_column
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.tables.arrow import labels, money, reals
from fastsettle_kernels.money import rounded_cents
from fastsettle_kernels.types import F64, NO_CODE, Flags

STATUSES = ("agrees", "differs", "not-in-result", "not-on-statement", "unchecked", "unknown")
AGREES, DIFFERS, NOT_IN_RESULT, NOT_ON_STATEMENT, UNCHECKED, UNKNOWN = range(len(STATUSES))
DISPUTED = pl.col("status").to_physical().is_between(DIFFERS, NOT_ON_STATEMENT)

# A statement prints a determinant to some decimals. It is held to at least these, and at most the last.
_LEAST_DECIMALS = {"$/MW": 2, "MW": 1, "MWh": 1, "hours": 0, "": 4}
_MOST_DECIMALS = 9


def judged(lines: pl.DataFrame, ours: F64, found: Flags, variables: Variables, tolerance_cents: float) -> pl.DataFrame:
    """Adds ours, difference and status. Money comes in cents."""
    codes = lines["code"].fill_null(len(variables.all)).to_numpy()

    def flags(test: Sequence[object]) -> Flags:
        by_code: Flags = np.array([*map(bool, test), False])
        return by_code.take(codes)

    is_money, adds = flags([item.unit == "$" for item in variables.all]), flags([item.adds for item in variables.all])
    billed = flags([billed_column(item) for item in variables.all])
    stated = lines["statement"].to_numpy()
    stated, ours = (
        np.where(is_money, rounded_cents(stated * 100), stated),
        np.where(is_money, rounded_cents(ours), ours),
    )
    lacking, omitted = np.isnan(ours), np.isnan(stated)
    difference = np.where(omitted, 0, stated) - np.where(lacking, 0, ours)
    allowed = np.where(is_money, tolerance_cents, 10.0**-_MOST_DECIMALS * np.maximum(1, np.abs(stated)))
    for code in np.unique(codes[(np.abs(difference) > allowed) & ~is_money & ~lacking]):
        allowed[codes == code] += _half_a_digit(stated[codes == code], variables.all[code])

    if "is_float32" in lines.columns:  # the cents of a large amount are gone
        is_same_float = (stated / 100).astype(np.float32) == (ours / 100).astype(np.float32)
        allowed[lines["is_float32"].fill_null(False).to_numpy() & is_money & is_same_float] = np.inf

    status = np.where(omitted, NOT_ON_STATEMENT, DIFFERS).astype(np.uint8)
    status[lacking] = np.where(found & ~billed, UNCHECKED, NOT_IN_RESULT)[lacking]
    status[(np.abs(difference) <= allowed) & (adds | ~(lacking & found))] = AGREES
    status[codes == len(variables.all)] = UNKNOWN
    scale = np.where(is_money, 100, 1)
    return lines.with_columns(
        ours=reals(ours / scale),
        difference=reals(np.where(status >= UNCHECKED, np.nan, difference / scale)),
        status=labels(status, STATUSES),
    )


def _half_a_digit(stated: F64, variable: Determinant) -> float:
    decimals = _LEAST_DECIMALS[variable.unit]
    while decimals < _MOST_DECIMALS and not np.allclose(stated, stated.round(decimals), rtol=1e-14, atol=0):
        decimals += 1
    return float(0.5 * 10.0**-decimals)


def with_disputed(
    differences: pl.DataFrame, stated: set[str], variables: Variables, key: Sequence[str]
) -> pl.DataFrame:
    """Adds `disputed`: each dollar once, on the most detailed line that shows it.

    So a total, or a net amount, counts only where no line under it does. The terms of a payment count only on a
    statement that does not have the payments themselves, which is what `stated` tells.
    """

    def kind(item: Determinant) -> str | None:
        return billed_column(item) or (item.part_of if item.part_of not in stated else None)

    lines = differences.with_row_index("line").with_columns(
        kind=variables.each(kind, pl.String), term=variables.where(lambda item: item.part_of)
    )
    counted = lines.clear()
    for grain, part in by_grain(lines, key):
        kinds = set(part["kind"].unique())
        for column in (column for column in BILLED if column in kinds):
            under = counted if column == "net" else counted.filter(pl.col("kind").is_in([column, "net"]))
            fresh = without(part.filter(kind=column), under, grain)
            first = first_rows(fresh, needed(grain)) == np.arange(fresh.height)  # an amount may have two names
            counted = pl.concat([counted, fresh.filter(first | fresh["term"].to_numpy())])
    counts = np.isin(np.arange(lines.height), counted["line"].to_numpy())
    cents = np.where(counts, np.rint(lines["difference"].fill_null(0).to_numpy() * 100), 0)
    return differences.with_columns(disputed=money(cents.astype(np.int64), counts))


def without_unknown_charges(
    differences: pl.DataFrame, auctions: pl.DataFrame, variables: Variables, key: Sequence[str]
) -> pl.DataFrame:
    """Empties `disputed` for a charge or a net in an auction without load. Our charge there is unknown, not zero."""
    uncharged = auctions.filter(pl.col("charge").is_null())
    charges = differences.with_row_index("line").filter(has_unsure_charge(variables))
    unknown = np.zeros(differences.height, np.bool_)
    for grain, part in by_grain(charges, [name for name in key if name in auctions.columns]):
        unknown[part["line"].to_numpy()] = places(part, uncharged, needed(grain)) != NO_CODE
    return differences.with_columns(disputed=pl.when(~pl.Series(unknown)).then("disputed"))


def has_unsure_charge(variables: Variables) -> pl.Expr:
    """The lines of a net, and those of a charge for which we have none."""
    kind = variables.each(billed_column, pl.String)
    return (kind == "net") | (kind == "charge") & pl.col("ours").is_null()


def with_causes(differences: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Adds `first_difference`: the earliest determinant that differs among the lines that bear on this one."""
    key = [name for name in key if name != "resource"]
    lines = differences.select(*key, "code", "determinant", "status").with_row_index("line")
    causes = [lines.select("line", "code", "determinant")]
    parts = by_grain(lines.filter(pl.col("status") == "differs").sort("code", maintain_order=True), key)
    for other_grain, others in parts:
        for grain, part in parts:
            first = places(part, others, needed([name for name in grain if name in other_grain]))
            found = others.select("code", "determinant")[first[first != NO_CODE]]
            causes.append(part.select("line").filter(first != NO_CODE).hstack(found))
    earliest = (
        pl.concat(causes).sort("line", "code", maintain_order=True).unique("line", keep="first", maintain_order=True)
    )
    return differences.with_columns(first_difference=earliest["determinant"])
