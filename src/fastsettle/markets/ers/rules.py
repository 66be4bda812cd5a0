"""The rules of ERS that a case may set."""

from dataclasses import dataclass, field
from datetime import date
from typing import ClassVar, Literal

from fastsettle.rules import Allocation, Rules
from fastsettle.tables.schema import MAX_AMOUNT, MAX_OFFER_MW, MAX_PRICE

# Dollars for a budget year. A rule of 2022-08-04 raised the limit, and this is the first whole budget year under it.
DEFAULT_ANNUAL_LIMIT = 50_000_000
RAISED_ANNUAL_LIMIT = 75_000_000
RAISED_LIMIT_START = date(2022, 12, 1)


@dataclass(frozen=True, kw_only=True)
class ErsRules(Rules):
    """The rules of Emergency Response Service. docs/ers.md explains each field."""

    market: ClassVar[str] = "ers"
    _timeless: ClassVar[tuple[str, ...]] = ("seed",)

    annual_limit: float = field(default=DEFAULT_ANNUAL_LIMIT, metadata={"low": 0, "high": MAX_AMOUNT})
    offer_cap: float = field(default=80, metadata={"low": 0.01, "high": MAX_PRICE})
    min_offer_mw: float = field(default=0.1, metadata={"low": 0, "high": MAX_OFFER_MW})
    carry_forward: bool = True
    pricing: Literal["clearing-price", "pay-as-bid"] = "clearing-price"
    self_provision: Literal["fixed-point", "two-pass"] = "fixed-point"
    allocation: Allocation = "round-each"
    seed: int = field(default=0, metadata={"low": 0, "high": 2**63 - 1})
