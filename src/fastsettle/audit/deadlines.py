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
    end_day = _read_date(last_day, "The last day")
    posted_day = None if posted is None else _read_date(posted, "The day posted")
    if posted_day is not None and posted_day <= end_day:
        raise InputError(f"A period that ends on {end_day} cannot have been settled on {posted_day}.")
    if isinstance(holidays, date | str):
        raise InputError(f"The holidays are {holidays!r}, but must be a list of dates.")
    holiday_dates = None if holidays is None else [_read_date(day, "A holiday") for day in holidays]
    named_market = get_market(str(market).strip().lower())
    if named_market.deadlines is None:
        raise InputError(f"The {named_market.name} market has no deadlines.")
    return named_market.deadlines(end_day, posted_day, holiday_dates)


def _read_date(value: object, label: str) -> date:
    """Read a date as a table's cell is read, so that it may be spelled in the same ways."""
    cells = pl.Series(label, [str(value)])
    day: date | None = moments(cells, Raw(cells.to_frame(), label))["day"].item()
    if day is None:
        raise InputError(f"{label} is {value!r}, but must be {A_DATE}.")
    return day
