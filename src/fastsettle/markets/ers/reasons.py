"""Why an ERS offer won or lost: its status in words, with the figures of its auction."""

import polars as pl

from fastsettle.markets.contract.explaining import GIVEN, Account, Row, dollars, figure, mw
from fastsettle.markets.ers.rules import ErsRules
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.ers.clearing import affordable_kw


def offer_reason(offer: Row, account: Account[ErsRules]) -> str:
    if account.is_given:
        return GIVEN
    status = offer["status"]
    least_mw = account.rules.min_offer_mw
    if status == "self-provided":
        return "Self-provision is taken whole, whatever its price."
    if status == "under-min-offer":
        return f"It is under the least offer of {mw(least_mw)}." if offer["offered_mw"] else "It offers nothing."
    if status == "over-cap":
        return f"It asks more than the cap of {dollars(account.auction['offer_cap'])}."
    if not (offer["offer_price"] and account.auction["hours"]):
        return "It costs nothing, so it always fits."
    least_award_mw = max(least_mw, offer.get("min_mw") or 0)
    outcomes = {
        "awarded": "It fits whole.",
        "prorated": "It allows proration, and got the rest.",
        "over-limit": "Nothing was left." if offer.get("prorate") else "It does not fit, and does not allow proration.",
        "under-min-mw": f"What was left is under its least award of {mw(least_award_mw)}.",
    }
    return f"{_room_at_its_price(offer, account)} {outcomes[status]}"


def competitive_awards(account: Account[ErsRules]) -> pl.DataFrame:
    """Every QSE's accepted offers in the auction, less self-provision."""
    return account.awards.filter(pl.col("awarded_mw") > 0, pl.col("status") != "self-provided")


def _room_at_its_price(offer: Row, account: Account[ErsRules]) -> str:
    """Say what the limit buys at the offer's price, and what others took of that."""
    limit = account.auction["limit"]
    hours = account.auction["hours"]
    price = offer["offer_price"]
    bought_kw = affordable_kw(round(limit * CENTS_PER_DOLLAR), round(price * CENTS_PER_DOLLAR), hours)
    bought = f"{mw(bought_kw / KW_PER_MW)} for {figure(hours)} hours"
    sentences = [f"At its price, the limit of {dollars(limit)} buys {bought}."]

    awards = competitive_awards(account)
    cheaper_mw = float(awards["awarded_mw"].filter(awards["offer_price"] < price).sum())
    tied_mw = float(awards["awarded_mw"].filter(awards["offer_price"] == price).sum())
    takers = {
        "Self-provision": account.auction["self_provided_mw"],
        "Cheaper offers": cheaper_mw,
        "Other offers at its price": round(tied_mw - offer["awarded_mw"], 3),
    }
    sentences += [f"{taker} took {mw(taken_mw)}." for taker, taken_mw in takers.items() if taken_mw]
    return " ".join(sentences)
