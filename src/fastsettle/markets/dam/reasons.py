"""Says why an offer or a bid of the nodal market won or lost."""

from fastsettle.ercot.services import SERVICES
from fastsettle.markets.contract.explaining import Account, Row, dollars
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.services.reasons import service_offer_reason

_NODAL_REASONS = {
    "off-line": "Its resource was off line.",
    "on-line": "It is an off-line offer, and its resource was on line.",
    "resource-limit": "Its resource's capacity earned more in another use, or had no room for it.",
    "product-limit": "Its product was at its limit.",
    "de-energized": "Its settlement point was cut off.",
    "block-skipped": "It is a block that did not fit, or that would have lost more in its other hours.",
}
_TRADE_REASONS = {
    "awarded": "It cleared whole",
    "partial": "It cleared in part",
    "above-price": "It asks too much",
    "below-price": "It bids too little",
    "zero-mw": "It is of 0 MW",
}


def price_basis(account: Account[DamRules]) -> str:
    return "the shadow price of the need, with commitments and blocks fixed"


def offer_reason(offer: Row, account: Account[DamRules]) -> str:
    status = offer["status"]
    if status in _NODAL_REASONS:
        return _NODAL_REASONS[status]
    if offer["service"] in SERVICES:
        return service_offer_reason(offer, account, stacked=False, prorated=False)
    curve_note = " The price shown is the first of its offer curve." if offer["table"] == "resources" else ""
    return f"{_TRADE_REASONS[status]}, at a clearing price of {dollars(offer['clearing_price'])}.{curve_note}"
