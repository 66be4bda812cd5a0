"""The outcome of clearing the ancillary services, however they were cleared: awards, statuses and prices."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from fastsettle.markets.services.offers import ServiceOffers, service_numbers
from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_rows
from fastsettle.tables.groups import Index
from fastsettle.tables.schema import ZONE
from fastsettle.tables.values import hour_numbers
from fastsettle_kernels.ancillary.clearing import Cleared, ClearingScratch, Plan, Won
from fastsettle_kernels.ancillary.links import Links, number_capacities
from fastsettle_kernels.ancillary.offers import NO_LIMIT, Offers, new_stack_scratch
from fastsettle_kernels.ancillary.prices import PriceRules, price_hours
from fastsettle_kernels.ancillary.services import RRS
from fastsettle_kernels.ancillary.solved import conclude_auctions
from fastsettle_kernels.types import EMPTY, I32, I64, NO_CODE, Flags

DENSE_CAPACITIES = 2**20  # up to here, every pair of resource and link may as well have a number


@dataclass(frozen=True, kw_only=True)
class PricingOptions:
    """Each market's rules for prices and for LaaR, by auction. docs/ancillary.md explains them."""

    blocks_set_price: Flags
    laar_pro_rata: Flags
    separate_laar_price: Flags
    substitute_prices: Flags


@dataclass(frozen=True, kw_only=True)
class ServiceStack:
    """The offers and the plan, as the clearing kernels take them."""

    offers: Offers
    plan: Plan
    substitute_prices: Flags  # by auction
    capacities: int  # how many linked capacities there can be
    most_offers: int  # of an auction
    hour_sizes: I64  # how many offers each hour has

    def new_scratch(self) -> ClearingScratch:
        links = Links(
            sold_kw=np.zeros(self.capacities, np.int32),
            cheapest=np.full(self.capacities, NO_CODE, np.int32),
            listed=np.empty(self.hour_sizes.max(initial=0), np.int32),
        )
        left_kw = np.empty(self.most_offers, np.int32)
        return ClearingScratch(stack=new_stack_scratch(self.most_offers), links=links, left_kw=left_kw)


@dataclass(frozen=True, kw_only=True)
class ServiceAwards:
    """What the stage `clear` gives: awards by grouped row, and prices by auction."""

    offered: ServiceOffers
    stack: ServiceStack | None  # None for given awards
    won: Won
    cleared: Cleared
    unsubstituted_cents: I64  # the price after any fallback to the previous day
    price_cents: I64  # and after substitution: the MCPC


def stack_of(offered: ServiceOffers, options: PricingOptions) -> ServiceStack:
    rows = offered.rows
    auctions = offered.auctions
    groups = offered.groups
    resource = groups.grouped(rows["resource"])
    link, capacity, capacities = _capacities(offered, resource)
    offers = Offers(
        price_cents=groups.grouped(rows["price"]),
        kw=groups.grouped(rows["mw"]),
        laar=offered.laar,
        block=groups.grouped(rows["block"]) if "block" in rows else rows["block"],
        resource=resource,
        qse=offered.qse,
        link=link,
        capacity=capacity,
    )
    limit_kw = auctions.table["laar_limit_mw"]
    has_limit = (limit_kw != EMPTY) & (auctions.service == RRS)
    plan = Plan(
        first_auction=auctions.first_auction,
        need_kw=need_kw(auctions.table["mw"], offered),
        laar_limit_kw=np.where(has_limit, limit_kw, NO_LIMIT),
        blocks_set_price=options.blocks_set_price,
        laar_pro_rata=options.laar_pro_rata,
        separate_prices=options.separate_laar_price,
    )
    offers_before = np.append(0, np.cumsum(groups.sizes))
    return ServiceStack(
        offers=offers,
        plan=plan,
        substitute_prices=options.substitute_prices,
        capacities=capacities,
        most_offers=int(groups.sizes.max(initial=0)),
        hour_sizes=np.diff(offers_before[auctions.first_auction]),
    )


def need_kw(plan_kw: I64, offered: ServiceOffers) -> I64:
    """The plan less self-arranged MW, and at least zero."""
    need: I64 = np.maximum(plan_kw - offered.self_arranged_kw.astype(np.int64), 0)
    return need


def new_cleared(auctions: int) -> Cleared:
    return Cleared(
        price_cents=np.empty(auctions, np.int64),
        laar_price_cents=np.empty(auctions, np.int64),
        shortfall_kw=np.empty(auctions, np.int64),
    )


def conclude_solved(
    offered: ServiceOffers,
    stack: ServiceStack,
    won: Won,
    cleared: Cleared,
    solved: Flags,
    by_shadow: Flags,
    open_kw: I32,
) -> None:
    """Fill in the prices, shortfalls and statuses of the auctions whose awards a solver made.

    Where `by_shadow`, the price in `cleared` stands. `open_kw` is what each offer's link leaves it to sell.
    """
    conclude_auctions(
        auctions=np.flatnonzero(solved),
        by_shadow=by_shadow,
        spans=offered.groups.spans,
        offers=stack.offers,
        open_kw=open_kw,
        plan=stack.plan,
        won=won,
        cleared=cleared,
        scratch=new_stack_scratch(stack.most_offers),
    )


def priced(offered: ServiceOffers, stack: ServiceStack, won: Won, cleared: Cleared) -> ServiceAwards:
    """Give an auction without a price that of the previous day, and then apply the substitution."""
    unsubstituted_cents = np.empty(len(offered.auctions), np.int64)
    price_cents = np.empty(len(offered.auctions), np.int64)
    rules = price_rules(offered, stack, falls_back=bool((cleared.price_cents == EMPTY).any()))
    price_hours(rules, cleared.price_cents, unsubstituted_cents, price_cents)
    return ServiceAwards(
        offered=offered,
        stack=stack,
        won=won,
        cleared=cleared,
        unsubstituted_cents=unsubstituted_cents,
        price_cents=price_cents,
    )


def price_rules(offered: ServiceOffers, stack: ServiceStack, *, falls_back: bool) -> PriceRules:
    """Find the previous day's auction or price for each auction, but only if some auction `falls_back` on it.

    The search is spared otherwise, since time zones are slow.
    """
    auctions = offered.auctions
    previous = np.full(len(auctions), NO_CODE, np.int64)
    previous_cents = np.full(len(auctions), EMPTY, np.int64)
    if falls_back:
        clock_day_before = auctions.frame["hour"].dt.replace_time_zone(None) - timedelta(days=1)
        day_before = clock_day_before.dt.replace_time_zone(ZONE, ambiguous="earliest", non_existent="null")
        service = auctions.service.astype(np.int32)
        key = [hour_numbers(day_before), service]
        previous[:] = Index([auctions.table["hour"], service]).find(key)
        table = offered.previous_prices
        if table is not None:
            rows = Index([table["hour"], service_numbers(table).astype(np.int32)]).find(key)
            previous_cents[:] = np.append(table["price"], EMPTY)[rows]
    return PriceRules(
        first_auction=auctions.first_auction,
        service=auctions.service,
        previous=previous,
        previous_cents=previous_cents,
        substitute=stack.substitute_prices,
    )


def _capacities(offered: ServiceOffers, resource: I32) -> tuple[I32, I32, int]:
    """Each grouped offer's link and capacity, and how many capacities there can be.

    A capacity is a pair of resource and link. Where there could be very many, only those in use are numbered.
    """
    rows = offered.rows
    groups = offered.groups
    link_count = len(rows.texts["link"].names) if "link" in rows else 0
    if not link_count:
        absent = np.empty(0, np.int32)
        return absent, absent, 0
    link = groups.grouped(rows["link"])
    pairs = link_count * len(rows.texts["resource"].names)
    if pairs > DENSE_CAPACITIES:
        linked = np.flatnonzero(link != NO_CODE)
        capacity = np.full(len(link), NO_CODE, np.int32)
        capacity[linked] = Index([resource[linked], link[linked]]).first_rows
        return link, capacity, len(linked)
    capacity = new_array(len(link), np.int32)

    def number_some(first: int, stop: int) -> None:
        number_capacities(resource[first:stop], link[first:stop], link_count, capacity[first:stop])

    over_rows(number_some, len(link), groups.threads)
    return link, capacity, pairs
