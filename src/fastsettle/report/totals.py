"""The leading figures that a report and the command line share."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from fastsettle.ledger.statement import in_words
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.markets.registry import get_market
from fastsettle.result import Result
from fastsettle.support.display import counted, dollars


@dataclass(frozen=True, kw_only=True)
class Moved:
    """How the QSEs' nets changed. A revision of load moves money between them, and leaves the totals as they were."""

    gained: Decimal  # both sums are positive
    lost: Decimal
    gainers: int
    losers: int

    @classmethod
    def of(cls, net_changes: pl.Series) -> "Moved":
        gains = net_changes.filter(net_changes < 0)  # a payment is negative
        losses = net_changes.filter(net_changes > 0)
        return cls(gained=abs(Decimal(gains.sum())), lost=Decimal(losses.sum()), gainers=len(gains), losers=len(losses))

    @property
    def gross(self) -> Decimal:
        """The money that moved. A dollar that goes from one QSE to another counts once."""
        return max(self.gained, self.lost)

    def in_words(self) -> str:
        better = f"{counted(self.gainers, 'QSE')} better off by {dollars(self.gained)}"
        return f"{better}, and {self.losers:,} worse off by {dollars(self.lost)}"


def by_product(market: AnyMarket, rows: pl.LazyFrame) -> dict[str, pl.LazyFrame]:
    """The auctions or amounts of the ancillary services, and those of energy. Empty for a result without energy."""
    if not market.unstacked:
        return {}
    is_energy = pl.col(market.series.name).cast(pl.String).is_in(market.unstacked)
    if rows.filter(is_energy).select(market.series.name).head(1).collect().is_empty():
        return {}
    return {"ancillary services": rows.filter(~is_energy), "energy": rows.filter(is_energy)}


def totals_in_words(result: Result) -> str:
    """What was paid and charged. Energy would swamp the ancillary services, so each then has a line of its own."""
    lines = [in_words(result.statement)]
    for product, auctions in by_product(get_market(result.market), result.scan("auctions")).items():
        lines.append(f"For {product}: {in_words(auctions.select('payment', 'charge').collect())}")
    return "\n".join(lines)
