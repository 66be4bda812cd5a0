"""The rules of EILS that a case may set."""

from dataclasses import dataclass
from typing import ClassVar

from fastsettle.rules import Allocation, Rules


@dataclass(frozen=True, kw_only=True)
class EilsRules(Rules):
    """The rules of Emergency Interruptible Load Service. docs/eils.md explains each field."""

    market: ClassVar[str] = "eils"

    allocation: Allocation = "round-each"
