"""The command `fastsettle deadlines`."""

from typing import Annotated

from cyclopts import Parameter

from fastsettle.audit import deadlines as audit
from fastsettle.cli.output import say


def deadlines(
    market: str,
    last_day: str,
    /,
    *,
    posted: str | None = None,
    holidays: Annotated[list[str] | None, Parameter(name="--holiday")] = None,
) -> None:
    """Give the settlement, dispute and resettlement dates of a period.

    Parameters
    ----------
    market
        ers or eils.
    last_day
        The last day of the ERS Standard Contract Term, or of the EILS Contract Period.
    posted
        The day on which the settlement really appeared, where that is known.
    holidays
        A holiday. May be repeated, and those given take the place of ERCOT's usual ones.
    """
    say(str(audit.deadlines(market, last_day, posted=posted, holidays=holidays)))
