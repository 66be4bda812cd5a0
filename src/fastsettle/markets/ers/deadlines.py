"""When an ERS term is settled, disputed and resettled."""

from datetime import date, timedelta

from fastsettle.ercot.business_days import add_business_days, next_business_day
from fastsettle.markets.contract.deadlines import Deadlines

FINAL_AFTER_OPERATING_DAY = timedelta(days=55)
TRUE_UP_AFTER_OPERATING_DAY = timedelta(days=180)
SETTLEMENT_AFTER_FINAL = timedelta(days=20)
DISPUTE_BUSINESS_DAYS = 10


def deadlines(last_day: date, posted: date | None, holidays: list[date] | None) -> Deadlines:
    """The deadlines of a term that ends on `last_day`. `posted` is the day of its settlement, where that is known."""
    final = next_business_day(last_day + FINAL_AFTER_OPERATING_DAY, holidays)
    settlement = posted or next_business_day(final + SETTLEMENT_AFTER_FINAL, holidays)
    # ERCOT's notices name the operating day whose Final statement is due on the day of settlement.
    operating_day = settlement - FINAL_AFTER_OPERATING_DAY
    return Deadlines(
        settlement=settlement,
        disputes=add_business_days(settlement, DISPUTE_BUSINESS_DAYS, holidays),
        resettlement=next_business_day(operating_day + TRUE_UP_AFTER_OPERATING_DAY, holidays),
        operating_day=operating_day,
        section="Nodal Protocols 9.14.5",
    )
