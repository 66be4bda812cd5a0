"""The random numbers of named things, such as a QSE's load or an offer's price.

Each thing has a stream of its own, which follows from the simulation's seed, a seed text and the thing's names. So
what happens to one thing does not depend on the order of the rows, or on what else the case holds.
"""

from enum import StrEnum
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.tables.checks import Checked
from fastsettle.tables.codes import name_bits
from fastsettle_kernels.hashing import mixed
from fastsettle_kernels.risk.streams import LOG2_E, draw_bits, exp2, high_half, normal
from fastsettle_kernels.types import F64, I64, U64


class SeedText(StrEnum):
    """The texts that are hashed into the streams, to keep each kind of random number apart from the others.

    Never change a text, even if it no longer fits its name. That would change every seeded draw, and a stored
    simulation could no longer be audited.
    """

    MARKET_PRICE = "price"
    AUCTION_PRICE = "auction"
    LOAD = "load"
    PLAN = "plan"
    BUDGET = "budget"
    DEPLOYMENT = "calm"
    AVAILABILITY = "availability"
    EVENT_PERFORMANCE = "event_performance"
    STORM = "storm"
    SCENARIO = "scenario"
    TIES = "ties"
    OFFER = "offer"
    OFFER_RANK = "rank"
    LINKED_CAPACITY = "capacity"


def streams(seed: int, seed_text: str, *keys: NDArray[Any]) -> U64:
    """A stream for each thing that the keys name together. The keys are whole numbers, and they broadcast."""
    bits = mixed(mixed(np.array([seed], np.uint64)) ^ _text_bits(seed_text))
    for key in keys:
        bits = mixed(bits ^ key.astype(np.uint64))
    return np.asarray(bits)


def key_bits(table: Checked, *columns: str) -> list[NDArray[Any]]:
    """Those of the columns that the table has, as keys for `streams`."""
    return [_column_bits(table, name) for name in columns if name in table]


def random_bits(streams: U64, draw_numbers: I64) -> U64:
    """Each stream's 64 bits in each draw. The first axis is the draw, and the others are those of `streams`."""
    by_draw = draw_numbers.reshape((-1,) + (1,) * streams.ndim)
    return np.asarray(draw_bits(streams, by_draw))


def normals(streams: U64, draw_numbers: I64) -> F64:
    """Each stream's standard normal number in each draw, laid out as `random_bits` is."""
    return np.asarray(normal(high_half(random_bits(streams, draw_numbers))), np.float64)


def lognormal(sigma: float, z: F64) -> F64:
    """exp(sigma * z), with the same bits on any machine."""
    return np.asarray(exp2((sigma * LOG2_E * z).astype(np.float32)), np.float64)


def _column_bits(table: Checked, column: str) -> NDArray[Any]:
    """A name stands as its hash, since its code depends on the table's other names. An empty cell is 0."""
    if column not in table.texts:
        return table[column]
    hashes = np.append(name_bits(table.texts[column].names), np.uint64(0))  # NO_CODE is -1, so it takes the last
    return np.asarray(hashes[table[column]])


@cache
def _text_bits(seed_text: str) -> U64:
    return name_bits(pl.Series([str(seed_text)]))
