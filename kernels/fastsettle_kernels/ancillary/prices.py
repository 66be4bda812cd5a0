"""From each auction's own price to the one that is paid: the previous day's where it has none, then substitution."""

from typing import NamedTuple

from fastsettle_kernels.ancillary.services import NON_SPIN, REG_UP, RRS
from fastsettle_kernels.jit import helper, kernel
from fastsettle_kernels.types import EMPTY, I64, NO_CODE, Flags


class PriceRules(NamedTuple):
    """An entry for each auction, in the order of hours and then services."""

    first_auction: I64  # by hour, and one more
    service: I64
    previous: I64  # the auction of the same hour ending on the day before, or NO_CODE
    previous_cents: I64  # that day's price where the case lacks its auction, or EMPTY
    substitute: Flags


@helper
def price_hour(hour: int, rules: PriceRules, own_cents: I64, unsubstituted_cents: I64, price_cents: I64) -> None:
    """Needs the `unsubstituted_cents` of the day before."""
    first, stop = rules.first_auction[hour], rules.first_auction[hour + 1]
    floor, raises = EMPTY, NO_CODE
    for auction in range(stop - 1, first - 1, -1):  # backwards, since Non-Spin raises RRS, and RRS raises Reg-Up
        price, previous, service = int(own_cents[auction]), rules.previous[auction], rules.service[auction]
        if price == EMPTY:
            price = int(rules.previous_cents[auction] if previous == NO_CODE else unsubstituted_cents[previous])
        unsubstituted_cents[auction] = price
        if rules.substitute[auction] and service == raises and price != EMPTY:
            price = max(price, floor)
        price_cents[auction] = price
        if service in (NON_SPIN, RRS):
            floor, raises = price, RRS if service == NON_SPIN else REG_UP


@kernel
def price_hours(rules: PriceRules, own_cents: I64, unsubstituted_cents: I64, price_cents: I64) -> None:
    for hour in range(len(rules.first_auction) - 1):
        price_hour(hour, rules, own_cents, unsubstituted_cents, price_cents)
