"""Why an ancillary offer won or lost: its status in words, with the figures of its auction."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from fastsettle.ercot.services import SERVICES
from fastsettle.markets.contract.explaining import Account, Row, dollars, mw

_WON = pl.col("awarded_mw") > 0
_NOT_CHEAPEST = "The least costly way to meet all needs together leaves it out."


def service_offer_reason(offer: Row, account: Account[Any], *, stacked: bool, prorated: bool) -> str:
    """Say why an offer has its status.

    Unless `stacked`, a solver chose among the offers of several services. `prorated` is the rule of PRR619.
    """
    auction = account.auction
    status = offer["status"]
    if status == "zero-mw":
        return "It offers nothing."
    if status == "link-cheaper":
        return "Another offer of its link competes for the same capacity in this service, and comes first."
    if status == "link-sold":
        return _sales_in_words(_link_sales(offer, account, stacked))
    if status == "laar-limit":
        return f"It does not fit under the LaaR limit. {_laar_against_limit(auction)}"
    if auction["need_mw"] == 0:
        plan = mw(auction["plan_mw"])
        self_arranged = mw(auction["self_arranged_mw"])
        return f"Nothing was needed: the plan is {plan}, and {self_arranged} was self-arranged."
    if status == "block-skipped":
        if not stacked:
            return _NOT_CHEAPEST
        laar_was_prorated = prorated and auction["laar_mw"]
        return _why_skipped(offer, account, in_price_order=not laar_was_prorated)
    if status == "awarded":
        return _how_need_was_met(account) + _underpaid_remark(offer, auction)
    if status == "partial":
        return _why_partial(offer, account, stacked, prorated)
    highest_price = _highest_accepted(account)
    if highest_price is not None and offer["offer_price"] > highest_price:
        return f"It asks too much. {_how_need_was_met(account)}"
    return "Other offers at its price met the need, or its share was under a kW." if stacked else _NOT_CHEAPEST


def _highest_accepted(account: Account[Any]) -> float | None:
    price: float | None = account.awards.filter(_WON).select(pl.col("offer_price").max()).item()
    return price


def _how_need_was_met(account: Account[Any]) -> str:
    need = mw(account.auction["need_mw"])
    shortfall_mw = account.auction["shortfall_mw"]
    if shortfall_mw:
        return f"The offers fell {mw(shortfall_mw)} short of the need of {need}."
    return f"The need of {need} was met with offers up to {dollars(_highest_accepted(account))}."


def _underpaid_remark(offer: Row, auction: Row) -> str:
    """A sentence to add for a block that is paid less than it asked, and else nothing."""
    paid = auction["laar_price"] if _is_laar(offer, auction) else auction["price"]
    is_under = offer.get("block") and paid is not None and paid < offer["offer_price"]
    return " A block sets no price here, so it is paid less than it asked." if is_under else ""


def _why_skipped(offer: Row, account: Account[Any], in_price_order: bool) -> str:
    """Why a block was skipped. What came before it can be told only if the awards are still in price order."""
    if not in_price_order:
        return "It is a block, and larger than the need that was left at its price."
    price = pl.col("offer_price")
    is_cheaper = price < offer["offer_price"]
    is_earlier_block = (price == offer["offer_price"]) & pl.col("block") & (pl.col("awarded_mw") >= offer["offered_mw"])
    taken_mw = float(account.awards.filter(_WON).filter(is_cheaper | is_earlier_block)["awarded_mw"].sum())
    need_mw = account.auction["need_mw"]
    return f"It is a block, and the offers before it had taken {mw(taken_mw)} of the need of {mw(need_mw)}."


def _why_partial(offer: Row, account: Account[Any], stacked: bool, prorated: bool) -> str:
    auction = account.auction
    sales = _link_sales(offer, account, stacked)
    causes = [_sales_in_words(sales)] if sales else []
    if round(offer["offered_mw"] - sum(sales.values()), 3) == offer["awarded_mw"]:
        causes.append("It won all the rest.")
    elif _is_laar(offer, auction) and auction["laar_mw"] == auction["laar_limit_mw"]:
        causes.append(_laar_against_limit(auction))
        if prorated:
            causes.append("LaaR offers up to the price share that by MW.")
    elif offer["offer_price"] == _highest_accepted(account) and not auction["shortfall_mw"]:
        causes.append(f"{_how_need_was_met(account)} The offers at that price share what the cheaper ones left.")
    else:
        causes.append("The least costly way to meet all needs together takes only this much of it.")
    return " ".join(causes)


def _is_laar(offer: Row, auction: Row) -> bool:
    return bool(offer.get("laar")) and auction["service"] == "rrs"


def _laar_against_limit(auction: Row) -> str:
    return f"LaaR won {mw(auction['laar_mw'])} of its limit of {mw(auction['laar_limit_mw'])}."


def _link_sales(offer: Row, account: Account[Any], stacked: bool) -> dict[str, float]:
    """The MW that the other offers of its link won, by service. In a stack, a later service takes nothing from it."""
    if offer.get("link") is None:
        return {}
    services = SERVICES[: SERVICES.index(offer["service"]) + 1] if stacked else SERVICES
    sold_mw = dict.fromkeys(services, 0.0)
    sold_mw[offer["service"]] -= offer["awarded_mw"]  # its own award is among those added below
    won = account.won_in_hour.select(pl.col("resource", "link", "service").cast(pl.String), "awarded_mw")
    for award in won.filter(resource=offer["resource"], link=offer["link"]).iter_rows(named=True):
        if award["service"] in sold_mw:
            sold_mw[award["service"]] += award["awarded_mw"]
    to_the_kw = {service: round(total_mw, 3) for service, total_mw in sold_mw.items()}
    return {service: total_mw for service, total_mw in to_the_kw.items() if total_mw}


def _sales_in_words(sales: Mapping[str, float]) -> str:
    if not sales:
        return "Its link's capacity is left to another offer."
    sold = ", ".join(f"{mw(sold_mw)} as {service}" for service, sold_mw in sales.items())
    return f"Its link's capacity was sold: {sold}."
