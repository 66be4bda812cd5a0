"""The settlement, dispute and resettlement dates of a period."""

from collections.abc import Iterable
from datetime import date

import polars as pl

from fastsettle.errors import InputError
from fastsettle.markets.contract.deadlines import Deadlines
from fastsettle.markets.registry import get_market
from fastsettle.tables.dates import A_DATE, moments
from fastsettle.tables.table import Raw


def deadlines(
    market: str, last_day: date | str, *, posted: date | str | None = None, holidays: Iterable[date | str] | None = None
) -> Deadlines:
    """The dates for an "ers" Standard Contract Term, or an "eils" Contract Period, that ends on `last_day`.

    `posted` is the day on which the settlement really appeared. `holidays` takes the place of ERCOT's usual ones.
    """
    last, settled = _day(last_day, "The last day"), None if posted is None else _day(posted, "The day posted")
    if settled is not None and settled <= last:
        raise InputError(f"A period that ends on {last} cannot have been settled on {settled}.")
    if isinstance(holidays, date | str):
        raise InputError(f"The holidays are {holidays!r}, but must be a list of dates.")
    closed = None if holidays is None else [_day(day, "A holiday") for day in holidays]
    found = get_market(str(market).strip().lower())
    if found.deadlines is None:
        raise InputError(f"The {found.name} market has no deadlines.")
    return found.deadlines(last, settled, closed)


def _day(given: object, what: str) -> date:
    cells = pl.Series(what, [str(given)])
    day: date | None = moments(cells, Raw(cells.to_frame(), what))["day"].item()
    if day is None:
        raise InputError(f"{what} is {given!r}, but must be {A_DATE}.")
    return day
