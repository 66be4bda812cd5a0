"""The options of the nodal day-ahead market."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from fastsettle.rules import Allocation, Rules


@dataclass(frozen=True, kw_only=True)
class DamRules(Rules):
    """The rules of the nodal day-ahead market. docs/dam.md explains each field."""

    market: ClassVar[str] = "dam"

    rrs_pricing: Literal["single", "separate"] = "single"
    allocation: Allocation = "round-each"
    max_gap: float = field(default=1e-6, metadata={"low": 0, "high": 1})
    time_limit_seconds: float = field(default=300.0, metadata={"low": 0, "high": 86_400})
