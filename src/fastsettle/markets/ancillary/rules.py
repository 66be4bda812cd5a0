"""The rules of the ancillary services that a case may set."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from fastsettle.rules import Allocation, Rules


@dataclass(frozen=True, kw_only=True)
class AncillaryRules(Rules):
    """The rules of the day-ahead ancillary services. docs/ancillary.md explains each field."""

    market: ClassVar[str] = "ancillary"
    _timeless: ClassVar[tuple[str, ...]] = ("reclear",)

    method: Literal["stack", "simultaneous"] = "stack"
    price_rule: Literal["highest-accepted", "shadow"] = "highest-accepted"
    blocks_set_price: bool = True
    substitute_prices: bool = False
    laar: Literal["price-order", "pro-rata"] = "price-order"
    rrs_pricing: Literal["single", "separate"] = "single"
    allocation: Allocation = "round-each"
    reclear: bool = False
