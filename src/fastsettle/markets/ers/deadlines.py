"""When an ERS term is settled, disputed and resettled."""

from datetime import date, timedelta

from fastsettle.ercot.business_days import add_business_days, next_business_day
from fastsettle.markets.contract.deadlines import Deadlines

FINAL, TRUE_UP = timedelta(days=55), timedelta(days=180)  # after an operating day
AFTER_FINAL = timedelta(days=20)
DISPUTE_BUSINESS_DAYS = 10


def deadlines(last_day: date, posted: date | None, holidays: list[date] | None) -> Deadlines:
    final = next_business_day(last_day + FINAL, holidays)
    settlement = posted or next_business_day(final + AFTER_FINAL, holidays)
    carrier = settlement - FINAL  # ERCOT's notices name the operating day whose Final statement is due that day
    disputes = add_business_days(settlement, DISPUTE_BUSINESS_DAYS, holidays)
    return Deadlines(
        settlement, disputes, next_business_day(carrier + TRUE_UP, holidays), carrier, "Nodal Protocols 9.14.5"
    )
