"""Why an ERS offer won or lost: its status in words, with the figures of its auction."""

import numpy as np
import polars as pl

from fastsettle.markets.contract.explaining import GIVEN, Account, Row, dollars, figure, mw
from fastsettle.markets.ers.rules import ErsRules
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.ers.clearing import Terms, room_at


def offer_reason(offer: Row, account: Account[ErsRules]) -> str:
    if account.is_given:
        return GIVEN
    status, least_mw = offer["status"], account.rules.min_offer_mw
    if status == "self-provided":
        return "Self-provision is taken whole, whatever its price."
    if status == "under-min-offer":
        return f"It is under the least offer of {mw(least_mw)}." if offer["offered_mw"] else "It offers nothing."
    if status == "over-cap":
        return f"It asks more than the cap of {dollars(account.auction['offer_cap'])}."
    if not (offer["offer_price"] and account.auction["hours"]):
        return "It costs nothing, so it always fits."
    outcome = {
        "awarded": "It fits whole.",
        "prorated": "It allows proration, and got the rest.",
        "over-limit": "Nothing was left." if offer.get("prorate") else "It does not fit, and does not allow proration.",
        "under-min-mw": f"What was left is under its least award of {mw(max(least_mw, offer.get('min_mw') or 0))}.",
    }
    return f"{_room(offer, account)} {outcome[status]}"


def competitive_awards(account: Account[ErsRules]) -> pl.DataFrame:
    return account.awards.filter(pl.col("awarded_mw") > 0, pl.col("status") != "self-provided")


def _room(offer: Row, account: Account[ErsRules]) -> str:
    auction, price, awards = account.auction, offer["offer_price"], competitive_awards(account)
    terms = Terms(round(auction["limit"] * CENTS_PER_DOLLAR), auction["hours"], 0, 0, np.uint64(0))
    bought_mw = room_at(terms, round(price * CENTS_PER_DOLLAR), 0) / KW_PER_MW
    cheaper, tied = (
        float(awards["awarded_mw"].filter(which).sum())
        for which in (awards["offer_price"] < price, awards["offer_price"] == price)
    )
    taken = {
        "Self-provision": auction["self_provided_mw"],
        "Cheaper offers": cheaper,
        "Other offers at its price": round(tied - offer["awarded_mw"], 3),
    }
    limit = f"the limit of {dollars(auction['limit'])} buys {mw(bought_mw)} for {figure(auction['hours'])} hours"
    return " ".join([f"At its price, {limit}.", *(f"{who} took {mw(took)}." for who, took in taken.items() if took)])
