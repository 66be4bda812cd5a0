"""A determinant: a variable of the protocols, and where a result holds it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Unit = Literal["$", "$/MW", "MW", "MWh", "hours", ""]


class AwardsWhere(NamedTuple):
    """The awards in which a yes-or-no column has some value."""

    flag: str
    value: bool


@dataclass(frozen=True, kw_only=True)
class Determinant:
    name: str  # ERCOT's
    meaning: str
    unit: Unit
    section: str  # of the protocols
    table: Literal["auctions", "awards", "amounts", "statement"] = "amounts"
    column: str
    aliases: tuple[str, ...] = ()  # its other names on statements

    adds: bool = False  # a line for several rows holds their sum, and otherwise the value that they all have
    service: str | None = None  # the one service that the name belongs to
    among: AwardsWhere | None = None  # it counts only these awards
    by_type: str | None = None  # the column of `amounts` that holds it for one service type
    by_resource: str | None = None  # the column of `awards` that holds it for one resource
    absent: float | None = None  # what it counts as in a result without the column
    of_all: bool = False  # a sum over the case's QSEs, and so unknown in a case with `totals`
    part_of: str | None = None  # the billed column that it is a term of
