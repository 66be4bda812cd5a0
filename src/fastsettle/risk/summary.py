"""The tables that sum up a simulation."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from fastsettle.markets.simulation.model import MarketModel
from fastsettle.markets.simulation.shocks import Batch
from fastsettle.risk.spool import Spool
from fastsettle.risk.statistics import Figures, Total, described, of_amounts, of_known
from fastsettle.tables.arrow import money, reals, scaled_down
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.types import EMPTY, I64


class RunningSummary:
    """Takes the batches in order. `base` is the case without any risk."""

    def __init__(self, model: MarketModel, base: Batch, nets: Spool, prices: Spool, awards: Spool) -> None:
        self._model, self._base, self._nets, self._prices, self._awards = model, base, nets, prices, awards
        self._payment, self._charge, self._shortfall = Total(nets.series), Total(nets.series), Total(prices.series)
        self._short_draws = np.zeros(prices.series, np.int64)

    def add(self, batch: Batch) -> None:
        self._nets.add(batch.net_cents)
        self._prices.add(batch.price_cents)
        self._awards.add(batch.awarded_kw)
        self._payment.add(batch.payment_cents)
        self._charge.add(batch.charge_cents)
        self._shortfall.add(batch.shortfall_kw)
        self._short_draws += np.count_nonzero(batch.shortfall_kw > 0, axis=1)

    def qses(self, levels: Sequence[float], threads: int) -> pl.DataFrame:
        divisor = self._nets.draws * CENTS_PER_DOLLAR
        columns = {
            "qse": self._model.listed_names,
            "base": money(self._base.net_cents[:, 0]),
            **amount_columns(self._nets, levels, threads),
            "mean_payment": pl.Series(self._payment.over(divisor)),
            "mean_charge": reals(np.where(self._model.layout.charged, self._charge.over(divisor), np.nan)),
        }
        return pl.DataFrame(columns)

    def auctions(self, levels: Sequence[float], threads: int) -> pl.DataFrame:
        base, draws = self._base, self._nets.draws
        prices, awards = (described(each, partial(of_known, levels), threads) for each in (self._prices, self._awards))
        cleared = base.shortfall_kw[:, 0] != EMPTY
        return self._model.axes["auction"].with_columns(
            **_spread_columns("price", {"base": base.price_cents[:, 0], **prices}, CENTS_PER_DOLLAR),
            **_spread_columns("mw", {"base": base.awarded_kw[:, 0], **awards}, KW_PER_MW),
            no_price_chance=pl.Series((draws - prices["known"]) / draws),
            shortfall_chance=reals(np.where(cleared, self._short_draws / draws, np.nan)),
            mean_shortfall_mw=reals(np.where(cleared, self._shortfall.over(draws * KW_PER_MW), np.nan)),
        )


@contextmanager
def summing(model: MarketModel, base: Batch, folder: Path | None) -> Iterator[RunningSummary]:
    """What does not fit in memory waits in `folder`, or in the system's temporary one."""
    qses, auctions = len(model.listed), len(model.layout.auctions)
    with Spool(qses, folder) as nets, Spool(auctions, folder) as prices, Spool(auctions, folder) as awards:
        yield RunningSummary(model, base, nets, prices, awards)


def amount_columns(cents: Spool, levels: Sequence[float], threads: int) -> dict[str, pl.Series]:
    """A figure that is some draw's own amount is a Decimal, and an average is a float."""
    figures = described(cents, partial(of_amounts, levels), threads)
    names = dict.fromkeys(["mean", "std_error", "std", *(name for name in figures if name != "worst_draw")])
    columns = {
        name: money(figures[name]) if figures[name].dtype == np.int64 else reals(figures[name] / CENTS_PER_DOLLAR)
        for name in names
    }
    return columns | {"worst_draw": pl.Series(figures["worst_draw"], dtype=pl.Int64)}


def scenario_table(model: MarketModel, base: Batch, outcomes: Mapping[str, Batch]) -> pl.DataFrame:
    def stacked(name: str) -> I64:
        return np.array([getattr(batch, name)[:, 0] for batch in outcomes.values()], np.int64).reshape(-1)

    keys = pl.Series("scenario", list(outcomes), pl.String).to_frame()
    net_cents = stacked("net_cents")
    return keys.join(model.listed_names.to_frame("qse"), how="cross", maintain_order="left_right").with_columns(
        payment=money(stacked("payment_cents")),
        charge=money(stacked("charge_cents"), np.full(len(net_cents), model.layout.charged)),
        net=money(net_cents),
        change=money(net_cents - np.tile(base.net_cents[:, 0], len(outcomes))),
    )


def _spread_columns(what: str, figures: Figures, scale: int) -> dict[str, pl.Series]:
    return {f"{name}_{what}": scaled_down(values, scale) for name, values in figures.items() if name != "known"}
