"""The random streams of ancillary offers and awards."""

import numpy as np
import polars as pl

from fastsettle.markets.services.schemas import KEY
from fastsettle.markets.simulation.random_numbers import NO_STREAMS, SeedText, key_bits, streams
from fastsettle.tables.checks import Checked
from fastsettle_kernels.types import I64, NO_CODE, U64


def row_streams(rows: Checked, seed: int) -> U64:
    """Each row's random stream, in input order.

    Rows have no key, so those of one auction, resource, link and kind go by their rank in price and size.
    """
    kind = rows["laar"] + (2 * rows["block"] if "block" in rows else 0)  # a bit for LaaR, and a bit for a block
    links = key_bits(rows, "link") if "link" in rows else [np.zeros(len(rows), np.uint64)]
    group = streams(seed, SeedText.OFFER, *key_bits(rows, *KEY, "qse", "resource"), *links, kind)
    return streams(seed, SeedText.OFFER_RANK, group, _rank_in_group(rows, group))


def _rank_in_group(rows: Checked, group: U64) -> I64:
    """Each row's rank from 0 among the rows of its group, by price and then by MW."""
    ascending = np.sort(group)
    shared_groups = ascending[1:][ascending[1:] == ascending[:-1]]
    not_alone = np.flatnonzero(pl.Series(group).is_in(pl.Series(shared_groups).implode()))  # only these need ranking
    sort_keys = [rows[name][not_alone] for name in ("mw", "price") if name in rows]
    ranked = not_alone[np.lexsort([*sort_keys, group[not_alone]])]  # lexsort goes by its last key first
    first_of_group = np.searchsorted(group[ranked], group[ranked])
    rank = np.zeros(len(rows), np.int64)
    rank[ranked] = np.arange(len(ranked)) - first_of_group
    return rank


def outage_streams(rows: Checked, seed: int, own_streams: U64) -> U64:
    """The stream that decides each row's outage, if any row has a link.

    The offers of one link are the same capacity, so they share a stream and are withdrawn together.
    """
    if "link" not in rows or (rows["link"] == NO_CODE).all():
        return NO_STREAMS
    capacity_streams = streams(seed, SeedText.LINKED_CAPACITY, *key_bits(rows, "hour", "resource", "link"))
    return np.where(rows["link"] == NO_CODE, own_streams, capacity_streams)
