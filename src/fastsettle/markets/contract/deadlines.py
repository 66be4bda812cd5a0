"""The dates on which a period is settled, disputed and resettled."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Deadlines:
    settlement: date  # the statement that first carries the period is posted
    disputes: date  # the last day to file one
    resettlement: date
    operating_day: date | None  # of that statement, where the protocol fixes it
    section: str

    def __str__(self) -> str:
        carrier = f", on the Final statement of operating day {self.operating_day}" if self.operating_day else ""
        return "\n".join(
            [
                f"Settlement    {self.settlement:%a %Y-%m-%d}{carrier}",
                f"Disputes due  {self.disputes:%a %Y-%m-%d}",
                f"Resettlement  {self.resettlement:%a %Y-%m-%d}",
                f"By {self.section}.",
            ]
        )


# From a period's last day, the day on which its settlement was really posted, and holidays in place of ERCOT's.
DeadlineRule = Callable[[date, date | None, list[date] | None], Deadlines]
