"""ERCOT's holidays, and counting in business days."""

from calendar import MONDAY, SATURDAY, SUNDAY, THURSDAY
from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np

_FEWEST_BUSINESS_DAYS_A_YEAR = 200  # a safe bound, to tell how many years' holidays a count may meet


def standard_holidays(years: Iterable[int], *, king_day: bool = True) -> list[date]:
    """The holidays of these years. EILS and early ERS did not keep Martin Luther King Jr. Day."""
    days = []
    for year in years:
        thanksgiving = _on_or_after(date(year, 11, 22), THURSDAY)
        days += [
            _observed(date(year, 1, 1)),
            _on_or_after(date(year, 5, 25), MONDAY),  # Memorial Day
            _observed(date(year, 7, 4)),
            _on_or_after(date(year, 9, 1), MONDAY),  # Labor Day
            thanksgiving,
            thanksgiving + timedelta(days=1),
            date(year, 12, 24),
            date(year, 12, 25),
        ]
        if king_day:
            days.append(_on_or_after(date(year, 1, 15), MONDAY))
    return sorted(days)


def next_business_day(day: date, holidays: Iterable[date] | None = None) -> date:
    """`day` if it is a business day, else the first one after it. The holidays default to today's."""
    return _offset(day, 0, holidays)


def add_business_days(day: date, count: int, holidays: Iterable[date] | None = None) -> date:
    """The `count`-th business day after `day`, which is not itself counted."""
    if count <= 0:
        return next_business_day(day, holidays)
    return _offset(day + timedelta(days=1), count - 1, holidays)


def _offset(day: date, count: int, holidays: Iterable[date] | None) -> date:
    """Move to the first business day on or after `day`, and then `count` business days further."""
    if holidays is None:
        last_year = day.year + count // _FEWEST_BUSINESS_DAYS_A_YEAR + 2
        holidays = standard_holidays(range(day.year, last_year + 1))
    business_day = np.busday_offset(day, count, roll="forward", holidays=list(holidays))
    return date.fromisoformat(str(business_day))


def _on_or_after(day: date, weekday: int) -> date:
    return day + timedelta(days=(weekday - day.weekday()) % 7)


def _observed(holiday: date) -> date:
    """A holiday on a weekend is kept on the nearest weekday."""
    if holiday.weekday() == SATURDAY:
        return holiday - timedelta(days=1)
    if holiday.weekday() == SUNDAY:
        return holiday + timedelta(days=1)
    return holiday
