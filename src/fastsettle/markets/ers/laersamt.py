"""The ERS charge, LAERSAMT (Nodal Protocols 6.6.11.2)."""

from collections.abc import Iterator
from functools import partial

from fastsettle.markets.contract.charge_types import ChargeType, Drivers
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.contract.explaining import (
    Account,
    Row,
    Section,
    Step,
    no_charge,
    put,
    rounding_remarks,
    share_step,
    total_step,
)
from fastsettle.markets.ers.erspamt import titled
from fastsettle.markets.ers.rules import ErsRules

SECTION = "Nodal 6.6.11.2"

_amount = partial(Determinant, unit="$", section=SECTION, column="charge", adds=True)


def _explain(account: Account[ErsRules], row: Row) -> list[Section]:
    return [Section(titled("Charge", row), SECTION, list(_steps(account, row)))]


def _steps(account: Account[ErsRules], row: Row) -> Iterator[Step | str]:
    if cause := no_charge(account, row):
        yield cause
        return
    yield share_step("ERSLRS", account, row)
    yield total_step("ERSPAMTTOT", "every QSE's ERSPAMT", account, row["total_payment"])
    yield Step("LAERSAMT", "-ERSLRS * ERSPAMTTOT", put("-{} * $", row["lrs"], row["total_payment"]), row["charge"])
    yield from rounding_remarks(account.rules)


LAERSAMT = ChargeType(
    side="charge",
    determinants=(
        _amount(name="LAERSAMT", meaning="The charge"),
        _amount(name="LAERSAMTQSETOT", meaning="LAERSAMT over a Contract Period", table="statement"),
    ),
    drivers=Drivers(("lrs", "total_payment")),
    explain=_explain,
)
