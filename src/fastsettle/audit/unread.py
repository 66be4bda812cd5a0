"""What was not understood in a statement. It gets a warning where it cannot change the verdict, and else is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from fastsettle.audit.grains import by_grain, needed, places
from fastsettle.audit.subtotals import TOTAL_WORD
from fastsettle.audit.variables import Variables, billed_column
from fastsettle.errors import InputError, listing, nearest, warn
from fastsettle_kernels.types import NO_CODE

_CHARGE_TYPE = re.compile(r"[A-Z0-9_]+AMT(?:QSETOT|TOT)?")
# How the charge types of ERCOT's other markets and services begin.
_OF_OTHER_MARKETS = re.compile(
    r"RT|LA|RUC|VSS|BLT|BSS|BPD|SPD|RMR|CRR|EMRE|HDL|DCIMP|FFSS|MEB|ESAC|DA(?:MW|ES|EP|OBL|OPT|FGR|RT|CRR)"
)
_AS_ONLY = re.compile(r"DAPC[A-Z]+O(?:BILL)?AMT")
_MONEY_WORD = re.compile(r"(?i)amo?u?n?t|pay|paid|charge|adjust|credit|debit|cost|revenue|dollar|usd|\$(?!\s*/)")
_A_TYPO = 0.9
_A_LIKENESS = 0.75


@dataclass(frozen=True)
class LeftOut:
    """A file, sheet or column that was not read. It may hold a line that seems to be missing."""

    cause: str  # a sentence that names it
    may_hold_lines: bool = False  # it is like a table, so it may also hold what would go unchecked
    may_change_lines: bool = False  # it may also account for a line that differs


def refuse_left_out(left_out: Sequence[LeftOut], differences: pl.DataFrame, is_partial: bool) -> None:
    """`is_partial` says that some amounts of the result were not checked."""
    statuses = set(differences.filter(pl.col("disputed").is_not_null())["status"]) if left_out else set()
    for part in left_out:
        if (
            "not-on-statement" in statuses
            or (part.may_hold_lines and is_partial)
            or (part.may_change_lines and statuses)
        ):
            raise InputError(f"{part.cause} It could change the sum in dispute, so mend it or take it out.")


def refuse_without_money(lines: pl.DataFrame, variables: Variables, complete: bool) -> None:
    """Refuses a statement, or one file of it, that has money and none that was understood."""
    unknown = _unknown(lines)
    if not lines["code"].count() and not (
        complete and all(_is_of_other_market(name, variables) for name in _names(lines))
    ):
        raise _refusal(lines, variables, "the statement has no amount that is known here")
    if unknown.height:
        understood = lines.filter(variables.where(lambda item: item.unit == "$"))["file"].unique()
        money = _money(unknown, variables).filter(~pl.col("file").is_in(understood.implode()))
        if money.height:
            raise _refusal(money, variables, "its money was not understood")


def refuse_unknown(
    lines: pl.DataFrame,
    differences: pl.DataFrame,
    unchecked: Sequence[Decimal],
    variables: Variables,
    key: Sequence[str],
) -> None:
    """Refuses unknown lines that may be ours under another name, or a part of ours.

    `unchecked` has the sums of our amounts that were not sought, since the statement does not seem to name their kind.
    """
    unknown = _unknown(lines)
    if unknown.is_empty():
        return
    disputed, money = differences.filter(pl.col("disputed").is_not_null()), _money(unknown, variables)
    doubted = [name for name in _names(unknown) if not _is_of_other_market(name, variables)]
    suspects = (
        _bearing_on(money, disputed, key),
        _bearing_on(
            unknown.filter(pl.col("determinant").is_in(doubted)), disputed.filter(status="not-on-statement"), key
        ),
    )
    for found in suspects:
        if found.height:
            raise _refusal(found, variables, "money that was not understood could change the sum in dispute")
    if unchecked and money.height and round(float(money["statement"].sum()) - float(sum(unchecked)), 2):
        raise _refusal(money, variables, "money that was not understood may be ours under another name")


def warn_of_unknown(lines: pl.DataFrame, variables: Variables) -> None:
    if lines["code"].has_nulls():
        names = _with_guesses(lines.filter(pl.col("code").is_null()), variables)
        warn(f"The statement has determinants that are not known here, and were not checked: {', '.join(names)}.")


def _unknown(lines: pl.DataFrame) -> pl.DataFrame:
    """The unknown lines that hold a number other than zero."""
    if not lines["code"].has_nulls():
        return lines.clear()
    return lines.filter(pl.col("code").is_null(), pl.col("statement") != 0)


def _names(lines: pl.DataFrame) -> list[str]:
    return lines["determinant"].unique(maintain_order=True).to_list()


def _like(name: str, variables: Variables, cutoff: float) -> bool:
    return (
        nearest(name.upper(), (item.name.upper() for item in variables.all if billed_column(item)), cutoff) is not None
    )


def _is_of_other_market(name: str, variables: Variables) -> bool:
    code = name.upper()
    return bool(_CHARGE_TYPE.fullmatch(code) and _OF_OTHER_MARKETS.match(code)) and not _like(code, variables, _A_TYPO)


def _money(unknown: pl.DataFrame, variables: Variables) -> pl.DataFrame:
    """The lines whose name suggests money of this market. A total beside its own terms is no more money."""

    def is_money(name: str) -> bool:
        if _is_of_other_market(name, variables) or re.search(TOTAL_WORD, name):
            return False
        if _AS_ONLY.fullmatch(name.upper()) or _like(name, variables, _A_LIKENESS):
            return True
        return bool(_MONEY_WORD.search(name)) and not _CHARGE_TYPE.fullmatch(name)

    return unknown.filter(pl.col("determinant").is_in([name for name in _names(unknown) if is_money(name)]))


def _bearing_on(unknown: pl.DataFrame, disputed: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Some of the unknown lines that share their key with a disputed one, as far as both fill it."""
    for grain, part in by_grain(unknown, key):
        for other_grain, others in by_grain(disputed, key):
            shared = needed([name for name in grain if name in other_grain])
            found = part.filter(places(part, others, shared) != NO_CODE)
            if found.height:
                return found
    return unknown.clear()


def _with_guesses(unknown: pl.DataFrame, variables: Variables) -> list[str]:
    known = {item.name.upper(): item.name for item in variables.all}
    guesses = {name: nearest(name.upper(), known, _A_TYPO) for name in _names(unknown)}
    return [f"{name} (is it {known[guess]}?)" if guess else name for name, guess in guesses.items()]


def _refusal(unknown: pl.DataFrame, variables: Variables, cause: str) -> InputError:
    place = f"{unknown['file'][0]}, row {unknown['row'][0]}"
    if as_only := [name for name in _names(unknown) if _AS_ONLY.fullmatch(name.upper())]:
        return InputError(
            f"{place}: {listing(as_only)} pays AS-only awards, which a result does not keep apart from other awards. "
            "Add it to the service's payment, such as PCRUAMT, and reconcile again."
        )
    names = ", ".join(item.name for item in variables.all if billed_column(item))
    return InputError(
        f"{place}: {cause}: {listing(_with_guesses(unknown, variables))}. "
        f"Take out what is not of this market, and give each amount one of these names: {names}."
    )
