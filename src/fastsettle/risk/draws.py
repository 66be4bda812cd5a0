"""Every draw's amounts by QSE, cut into parts that stay in memory or go to a file."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastsettle.errors import InputError
from fastsettle.ledger.statement import MONEY
from fastsettle.markets.simulation.shocks import Batch
from fastsettle.tables.arrow import money
from fastsettle_kernels.types import I64

PART_ROWS = 2**19
SCHEMA = pl.Schema({"draw": pl.Int64(), "qse": pl.String(), "payment": MONEY, "charge": MONEY, "net": MONEY})


@dataclass(frozen=True)
class Part:
    """Some whole draws. Their table is over four times the size, so it is made only when it is read."""

    first: int
    qses: pl.Series
    charged: bool
    cents: I64  # the payments and then the charges, by QSE and draw

    def frame(self) -> pl.DataFrame:
        _, qses, draws = self.cents.shape
        payment, charge = (cents.T.reshape(-1) for cents in self.cents)
        columns = (
            np.repeat(np.arange(self.first, self.first + draws), qses),
            self.qses.gather(np.tile(np.arange(qses, dtype=np.uint32), draws)),
            money(payment),
            money(charge, None if self.charged else np.zeros(len(charge), np.bool_)),
            money(payment + charge),
        )
        return pl.DataFrame(dict(zip(SCHEMA, columns, strict=True)))

    def scan(self) -> pl.LazyFrame:
        return pl.defer(self.frame, schema=SCHEMA)


class Cutter:
    """Takes the batches in order, and hands on parts whose size depends on nothing but the number of QSEs."""

    _part: Part
    _filled: int

    def __init__(self, qses: pl.Series, charged: bool, draws: int, take: Callable[[Part], None]) -> None:
        self._qses, self._charged, self._draws, self._take = qses, charged, draws, take
        self._start(0)

    def add(self, batch: Batch) -> None:
        done, count = 0, batch.payment_cents.shape[1]
        while done < count:
            part = self._part
            room = part.cents[:, :, self._filled : self._filled + count - done]
            taken = slice(done, done + room.shape[2])
            room[0], room[1] = batch.payment_cents[:, taken], batch.charge_cents[:, taken]
            done, self._filled = taken.stop, self._filled + room.shape[2]
            if self._filled == part.cents.shape[2]:
                self._take(part)
                self._start(part.first + self._filled)

    def _start(self, first: int) -> None:
        draws = min(self._draws - first, max(1, PART_ROWS // max(len(self._qses), 1)))
        self._part = Part(first, self._qses, self._charged, np.empty((2, len(self._qses), draws), np.int64))
        self._filled = 0


def check_fits_memory(draws: int, qses: int) -> None:
    size = 16 * draws * qses
    if hasattr(os, "sysconf") and size > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"{draws:,} draws of {qses:,} QSEs take {size / 1e9:,.0f} GB, which is more than this machine's memory. "
            "Stream them to a folder, with out= or -o."
        )
