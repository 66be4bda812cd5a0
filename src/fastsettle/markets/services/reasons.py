"""Why an ancillary offer won or lost: its status in words, with the figures of its auction."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from fastsettle.ercot.services import SERVICES
from fastsettle.markets.contract.explaining import Account, Row, dollars, mw

_WON = pl.col("awarded_mw") > 0
_NOT_CHEAPEST = "The least costly way to meet all needs together leaves it out."


def service_offer_reason(offer: Row, account: Account[Any], *, stacked: bool, prorated: bool) -> str:
    """Unless `stacked`, a solver chose among the offers of several services. `prorated` is the rule of PRR619."""
    auction, status = account.auction, offer["status"]
    if status == "zero-mw":
        return "It offers nothing."
    if status == "link-cheaper":
        return "Another offer of its link competes for the same capacity in this service, and comes first."
    if status == "link-sold":
        return _in_words(_link_sales(offer, account, stacked))
    if status == "laar-limit":
        return f"It does not fit under the LaaR limit. {_laar(auction)}"
    if auction["need_mw"] == 0:
        plan, arranged = mw(auction["plan_mw"]), mw(auction["self_arranged_mw"])
        return f"Nothing was needed: the plan is {plan}, and {arranged} was self-arranged."
    if status == "block-skipped":
        return _skipped(offer, account, not (prorated and auction["laar_mw"])) if stacked else _NOT_CHEAPEST
    if status == "awarded":
        return _supply(account) + _underpaid(offer, auction)
    if status == "partial":
        return _partial(offer, account, stacked, prorated)
    highest = _highest(account)
    if highest is not None and offer["offer_price"] > highest:
        return f"It asks too much. {_supply(account)}"
    return "Other offers at its price met the need, or its share was under a kW." if stacked else _NOT_CHEAPEST


def _highest(account: Account[Any]) -> float | None:
    price: float | None = account.awards.filter(_WON).select(pl.col("offer_price").max()).item()
    return price


def _supply(account: Account[Any]) -> str:
    need, shortfall = mw(account.auction["need_mw"]), account.auction["shortfall_mw"]
    if shortfall:
        return f"The offers fell {mw(shortfall)} short of the need of {need}."
    return f"The need of {need} was met with offers up to {dollars(_highest(account))}."


def _underpaid(offer: Row, auction: Row) -> str:
    paid = auction["laar_price"] if _is_laar(offer, auction) else auction["price"]
    is_under = offer.get("block") and paid is not None and paid < offer["offer_price"]
    return " A block sets no price here, so it is paid less than it asked." if is_under else ""


def _skipped(offer: Row, account: Account[Any], in_price_order: bool) -> str:
    if not in_price_order:
        return "It is a block, and larger than the need that was left at its price."
    price, awards = pl.col("offer_price"), account.awards.filter(_WON)
    ahead = (price == offer["offer_price"]) & pl.col("block") & (pl.col("awarded_mw") >= offer["offered_mw"])
    taken = float(awards.filter((price < offer["offer_price"]) | ahead)["awarded_mw"].sum())
    need = account.auction["need_mw"]
    return f"It is a block, and the offers before it had taken {mw(taken)} of the need of {mw(need)}."


def _partial(offer: Row, account: Account[Any], stacked: bool, prorated: bool) -> str:
    auction, sales = account.auction, _link_sales(offer, account, stacked)
    causes = [_in_words(sales)] if sales else []
    if round(offer["offered_mw"] - sum(sales.values()), 3) == offer["awarded_mw"]:
        causes.append("It won all the rest.")
    elif _is_laar(offer, auction) and auction["laar_mw"] == auction["laar_limit_mw"]:
        causes.append(_laar(auction) + " LaaR offers up to the price share that by MW." * prorated)
    elif offer["offer_price"] == _highest(account) and not auction["shortfall_mw"]:
        causes.append(f"{_supply(account)} The offers at that price share what the cheaper ones left.")
    else:
        causes.append("The least costly way to meet all needs together takes only this much of it.")
    return " ".join(causes)


def _is_laar(offer: Row, auction: Row) -> bool:
    return bool(offer.get("laar")) and auction["service"] == "rrs"


def _laar(auction: Row) -> str:
    return f"LaaR won {mw(auction['laar_mw'])} of its limit of {mw(auction['laar_limit_mw'])}."


def _link_sales(offer: Row, account: Account[Any], stacked: bool) -> dict[str, float]:
    """The MW that the other offers of its link won, by service. In a stack, a later service takes nothing from it."""
    if offer.get("link") is None:
        return {}
    sold = dict.fromkeys(SERVICES[: SERVICES.index(offer["service"]) + 1] if stacked else SERVICES, 0.0)
    sold[offer["service"]] -= offer["awarded_mw"]
    won = account.won_in_hour.select(pl.col("resource", "link", "service").cast(pl.String), "awarded_mw")
    for _, _, service, awarded_mw in won.filter(resource=offer["resource"], link=offer["link"]).iter_rows():
        if service in sold:
            sold[service] += awarded_mw
    return {service: round(total, 3) for service, total in sold.items() if round(total, 3)}


def _in_words(sales: Mapping[str, float]) -> str:
    if not sales:
        return "Its link's capacity is left to another offer."
    return f"Its link's capacity was sold: {', '.join(f'{mw(sold)} as {service}' for service, sold in sales.items())}."
