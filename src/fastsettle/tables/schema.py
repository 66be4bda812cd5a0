"""How a table is declared. Reading, checks, messages and the docs' column lists all follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property, lru_cache

import polars as pl

ZONE = "America/Chicago"
HOUR_TYPE = pl.Datetime("us", ZONE)

CENTS_PER_DOLLAR = 100
KW_PER_MW = 1000
INTERVALS_PER_HOUR = 4  # a Settlement Interval lasts 15 minutes
MAX_OFFER_MW = 100_000
MAX_PRICE = 1_000_000
MAX_AMOUNT = 10**12

# The tables of every market.
TABLE_NAMES = frozenset(
    {
        "awards", "buses", "constraints", "deenergized_buses", "energy_bids", "energy_curves", "energy_offers",
        "energy_prices", "holidays", "load", "obligations", "offers", "performance", "periods", "plan",
        "previous_prices", "prices", "product_limits", "ptp_bids", "published_prices", "resource_limits", "resources",
        "self_arranged", "settlement_points", "shift_factors", "time_periods", "totals",
    }
)  # fmt: skip


class Kind(Enum):
    """What a column holds, and so its type once read."""

    TEXT = "text"  # String, or Enum or Categorical where it came as one
    NUMBER = "number"  # Float64
    FLAG = "yes or no"  # Boolean
    DATE = "date"  # Date
    HOUR = "hour"  # HOUR_TYPE: the hour's start
    INTERVAL = "15-minute interval"  # HOUR_TYPE: the Settlement Interval's start
    LAST_HOUR = "date or time"  # HOUR_TYPE: the hour that holds a time, or the last hour of a date


# The kinds that hold the start of a step of the clock, and how many of their steps make an hour.
STEPS_PER_HOUR: Mapping[Kind, int] = {Kind.HOUR: 1, Kind.INTERVAL: INTERVALS_PER_HOUR}


@dataclass(frozen=True)
class Column:
    """One column of a table: what it holds, and which values are allowed."""

    name: str
    kind: Kind
    doc: str
    required: bool = True
    may_be_empty: bool = False
    low: float = 0.0
    high: float = float("inf")
    scale: int | None = None  # whole units in one: 100 for cents, 1000 for kW, 1 for a count; None for a real number
    spellings: Mapping[str, str] = field(default_factory=dict)  # `squash` of each accepted text, to its standard form

    def optional(self, *, may_be_empty: bool = False) -> "Column":
        return replace(self, required=False, may_be_empty=may_be_empty or self.may_be_empty)


@dataclass(frozen=True)
class Schema:
    """One table of a case, with its columns and its key."""

    name: str
    doc: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()  # no two rows may agree on all of these that the table has
    passes_through: bool = False  # unknown columns are kept for the result

    def __getitem__(self, name: str) -> Column:
        return self.columns[self.names.index(name)]

    def __hash__(self) -> int:
        return hash(self.name)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @cached_property
    def time_column(self) -> Column | None:
        """The table's `hour` or `interval`. It cannot have both, since ERCOT's hour ending is a part of either."""
        time_columns = [column for column in self.columns if column.kind in STEPS_PER_HOUR]
        if len(time_columns) > 1:
            raise ValueError(f"Table {self.name!r} must go by hour or by interval, and not by both.")
        return time_columns[0] if time_columns else None


@lru_cache(maxsize=4096)  # the same few services and Time Periods come in every case
def squash(text: str) -> str:
    """A name without its case, spacing and punctuation: `Contract Period` and `contract_period` agree."""
    return "".join(character for character in text.casefold() if character.isalnum())


def text(name: str, doc: str) -> Column:
    return Column(name, Kind.TEXT, doc)


def flag(name: str, doc: str) -> Column:
    """An absent flag or an empty cell means no."""
    return Column(name, Kind.FLAG, doc, required=False, may_be_empty=True)


def day(name: str, doc: str) -> Column:
    return Column(name, Kind.DATE, doc)


def real(name: str, doc: str, *, low: float = 0.0, high: float = 1e12) -> Column:
    """A number that is not rounded, such as a factor or a share."""
    return Column(name, Kind.NUMBER, doc, low=low, high=high)


def count(name: str, doc: str, *, high: int, low: int = 0) -> Column:
    return Column(name, Kind.NUMBER, doc, low=low, high=high, scale=1)


def megawatts(name: str, doc: str, *, low: float = 0.0, high: float = MAX_OFFER_MW) -> Column:
    """MW, which are settled in whole kW."""
    return Column(name, Kind.NUMBER, doc, low=low, high=high, scale=KW_PER_MW)


def dollars(name: str, doc: str, *, low: float = 0.0, high: float = MAX_PRICE) -> Column:
    """A price or an amount, which is settled in whole cents."""
    return Column(name, Kind.NUMBER, doc, low=low, high=high, scale=CENTS_PER_DOLLAR)


HOUR = Column("hour", Kind.HOUR, "The hour's start. Or give `delivery_date`, `hour_ending` and `repeated_hour`.")
INTERVAL = Column(
    "interval",
    Kind.INTERVAL,
    "The start of the 15-minute Settlement Interval. "
    "Or give `delivery_date`, `hour_ending`, `delivery_interval` and `repeated_hour`.",
)
CONTRACT_PERIOD = text("contract_period", "The Contract Period's name, such as `2025-06`.")
QSE = text("qse", "The QSE that is paid or charged.")
RESOURCE = text("resource", "The resource's name.")
# A table that declares this column is searched for rows that add up the others.
NOT_A_TOTAL = flag("not_a_total", "The row is real, though it [looks like a total](#rows-that-add-up-others).")
