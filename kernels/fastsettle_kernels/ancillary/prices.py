"""From each auction's own price to the one that is paid: the previous day's where it has none, then substitution."""

from typing import NamedTuple

from fastsettle_kernels.ancillary.services import NON_SPIN, REG_UP, RRS
from fastsettle_kernels.jit import helper, kernel
from fastsettle_kernels.types import EMPTY, I64, NO_CODE, Flags


class PriceRules(NamedTuple):
    """How each auction comes by its price. Auctions are in the order of hours and then services."""

    first_auction: I64  # by hour, and one more
    service: I64
    previous: I64  # the auction of the same hour ending on the day before, or NO_CODE
    previous_cents: I64  # that day's price where the case lacks its auction, or EMPTY
    substitute: Flags


@helper
def price_hour(hour: int, rules: PriceRules, cleared_cents: I64, unsubstituted_cents: I64, price_cents: I64) -> None:
    """Fill in an hour's prices, before and after substitution. The day before has to be priced already.

    Substitution raises RRS to the price of Non-Spin, and then Reg-Up to that of RRS, so the services go backwards.
    """
    first = rules.first_auction[hour]
    stop = rules.first_auction[hour + 1]
    floor_cents = EMPTY
    service_to_raise = NO_CODE
    for auction in range(stop - 1, first - 1, -1):
        cents = int(cleared_cents[auction])
        previous = rules.previous[auction]
        service = rules.service[auction]
        if cents == EMPTY:
            cents = int(rules.previous_cents[auction] if previous == NO_CODE else unsubstituted_cents[previous])
        unsubstituted_cents[auction] = cents
        if rules.substitute[auction] and service == service_to_raise and cents != EMPTY:
            cents = max(cents, floor_cents)
        price_cents[auction] = cents
        if service in (NON_SPIN, RRS):
            floor_cents = cents
            service_to_raise = RRS if service == NON_SPIN else REG_UP


@kernel
def price_hours(rules: PriceRules, cleared_cents: I64, unsubstituted_cents: I64, price_cents: I64) -> None:
    for hour in range(len(rules.first_auction) - 1):
        price_hour(hour, rules, cleared_cents, unsubstituted_cents, price_cents)
