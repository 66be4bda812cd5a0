"""The tables that sum up a simulation: `qses`, `auctions` and `scenarios`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from fastsettle.markets.simulation.model import MarketModel
from fastsettle.markets.simulation.shocks import Batch
from fastsettle.risk.spool import Spool
from fastsettle.risk.statistics import ExactSums, Figures, describe_all, describe_amounts, describe_known
from fastsettle.tables.arrow import money, reals, scaled_down
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.types import EMPTY, I64


class RunningSummary:
    """Takes the batches in order, and then gives the tables `qses` and `auctions`."""

    def __init__(
        self, model: MarketModel, base: Batch, *, net_cents: Spool, price_cents: Spool, awarded_kw: Spool
    ) -> None:
        """`base` is the one draw of the case without any risk."""
        self._model = model
        self._base = base
        self._net_cents = net_cents
        self._price_cents = price_cents
        self._awarded_kw = awarded_kw
        self._payment_cents = ExactSums(len(model.statement_qses))
        self._charge_cents = ExactSums(len(model.statement_qses))
        self._shortfall_kw = ExactSums(len(model.layout.auctions))
        self._draws_with_shortfall = np.zeros(len(model.layout.auctions), np.int64)

    def add(self, batch: Batch) -> None:
        self._net_cents.add(batch.net_cents)
        self._price_cents.add(batch.price_cents)
        self._awarded_kw.add(batch.awarded_kw)
        self._payment_cents.add(batch.payment_cents)
        self._charge_cents.add(batch.charge_cents)
        self._shortfall_kw.add(batch.shortfall_kw)
        self._draws_with_shortfall += np.count_nonzero(batch.shortfall_kw > 0, axis=1)

    def qses(self, levels: Sequence[float], threads: int) -> pl.DataFrame:
        draws = self._net_cents.draw_count
        mean_payment = self._payment_cents.divided_by(draws * CENTS_PER_DOLLAR)
        mean_charge = self._charge_cents.divided_by(draws * CENTS_PER_DOLLAR)
        columns = {
            "qse": self._model.statement_qses,
            "base": money(self._base.net_cents[:, 0]),
            **amount_columns(self._net_cents, levels, threads),
            "mean_payment": pl.Series(mean_payment),
            "mean_charge": reals(np.where(self._model.layout.charged, mean_charge, np.nan)),
        }
        return pl.DataFrame(columns)

    def auctions(self, levels: Sequence[float], threads: int) -> pl.DataFrame:
        base = self._base
        draws = self._net_cents.draw_count
        describe = partial(describe_known, levels)
        prices = describe_all(self._price_cents, describe, threads)
        awards = describe_all(self._awarded_kw, describe, threads)
        clears = base.shortfall_kw[:, 0] != EMPTY  # given awards have no shortfall
        mean_shortfall_mw = self._shortfall_kw.divided_by(draws * KW_PER_MW)
        return self._model.axes["auction"].with_columns(
            **_spread_columns("price", {"base": base.price_cents[:, 0], **prices}, CENTS_PER_DOLLAR),
            **_spread_columns("mw", {"base": base.awarded_kw[:, 0], **awards}, KW_PER_MW),
            no_price_chance=pl.Series((draws - prices["known"]) / draws),
            shortfall_chance=reals(np.where(clears, self._draws_with_shortfall / draws, np.nan)),
            mean_shortfall_mw=reals(np.where(clears, mean_shortfall_mw, np.nan)),
        )


@contextmanager
def running_summary(model: MarketModel, base: Batch, folder: Path | None) -> Iterator[RunningSummary]:
    """Open a summary. What does not fit in memory waits in `folder`, or else in the system's temporary folder."""
    with (
        Spool(len(model.statement_qses), folder) as net_cents,
        Spool(len(model.layout.auctions), folder) as price_cents,
        Spool(len(model.layout.auctions), folder) as awarded_kw,
    ):
        yield RunningSummary(model, base, net_cents=net_cents, price_cents=price_cents, awarded_kw=awarded_kw)


def amount_columns(cents: Spool, levels: Sequence[float], threads: int) -> dict[str, pl.Series]:
    """The columns that describe each series of amounts, in dollars.

    A figure that is some draw's own amount is a Decimal, and an average is a float.
    """
    figures = describe_all(cents, partial(describe_amounts, levels), threads)
    worst_draw = figures.pop("worst_draw")
    first_names = ["mean", "std_error", "std"]
    other_names = [name for name in figures if name not in first_names]
    columns = {}
    for name in first_names + other_names:
        figure_cents = figures[name]
        is_whole = figure_cents.dtype == np.int64
        columns[name] = money(figure_cents) if is_whole else reals(figure_cents / CENTS_PER_DOLLAR)
    columns["worst_draw"] = pl.Series(worst_draw, dtype=pl.Int64)
    return columns


def scenario_table(model: MarketModel, base: Batch, scenarios: Mapping[str, Batch]) -> pl.DataFrame:
    """One row for each scenario and QSE. `base` and each of `scenarios` hold a single draw."""
    payment_cents = _end_to_end(batch.payment_cents for batch in scenarios.values())
    charge_cents = _end_to_end(batch.charge_cents for batch in scenarios.values())
    net_cents = payment_cents + charge_cents
    base_net_cents = np.tile(base.net_cents[:, 0], len(scenarios))
    names = pl.Series("scenario", list(scenarios), pl.String).to_frame()
    keys = names.join(model.statement_qses.to_frame("qse"), how="cross", maintain_order="left_right")
    return keys.with_columns(
        payment=money(payment_cents),
        charge=money(charge_cents, np.full(len(charge_cents), model.layout.charged)),
        net=money(net_cents),
        change=money(net_cents - base_net_cents),
    )


def _end_to_end(arrays: Iterable[I64]) -> I64:
    """Arrays of one shape as one flat array. There may be none."""
    return np.array(list(arrays), np.int64).reshape(-1)


def _spread_columns(suffix: str, figures: Figures, scale: int) -> dict[str, pl.Series]:
    """Columns such as `mean_price` or `p95_mw`, from figures in cents or kW."""
    return {f"{name}_{suffix}": scaled_down(values, scale) for name, values in figures.items() if name != "known"}
