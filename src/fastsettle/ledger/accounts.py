"""The rows of `amounts`: an account for each auction and each QSE that has any part in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.support.memory import new_array
from fastsettle.support.threads import over_items
from fastsettle.tables.codes import positions
from fastsettle.tables.groups import Groups, repeated
from fastsettle_kernels.grouping import mark_codes, rank_codes
from fastsettle_kernels.placing import place_among_zeros
from fastsettle_kernels.types import I32, I64, NO_CODE, Flags


@dataclass(frozen=True)
class Ledger:
    """Accounts, in the order of auctions and then of holders.

    A holder is a QSE's place among `qses`. In ERS it is a service type and a QSE: `type * len(qses) + qse`.
    """

    qses: pl.Series
    present: Flags  # by auction and holder: which have an account

    def __len__(self) -> int:
        return int(self.first[-1])

    @cached_property
    def sizes(self) -> I64:
        """How many accounts each auction has."""
        if self.present.all():
            return np.full(len(self.present), self.most_accounts)
        return np.asarray(np.count_nonzero(self.present, axis=1))

    @cached_property
    def first(self) -> I64:
        """Each auction's first account, and one more, where the last auction ends."""
        return np.append(0, np.cumsum(self.sizes))

    @property
    def most_accounts(self) -> int:
        """The most accounts that one auction can have."""
        return int(self.present.shape[1])

    @cached_property
    def auction(self) -> I32:
        """Each account's auction."""
        return self.each(np.arange(len(self.present), dtype=np.int32))

    @cached_property
    def qse(self) -> I32:
        """Each account's QSE, as its place among `qses`."""
        by_holder = new_array(self.present.shape, np.int32)
        by_holder[:] = np.resize(np.arange(len(self.qses), dtype=np.int32), self.most_accounts)
        return self.pick(by_holder)

    @property
    def has_account(self) -> Flags:
        """Which of `qses` have any account."""
        holders = any_along(self.present, 0)
        return any_along(holders.reshape(-1, len(self.qses)), 0) if len(self.qses) else holders

    def totals(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum over each auction's accounts."""
        sums = np.zeros((len(self.sizes), *values.shape[1:]), values.dtype)
        filled = self.sizes > 0
        sums[filled] = np.add.reduceat(values, self.first[:-1][filled])
        return sums

    def each(self, by_auction: NDArray[Any]) -> NDArray[Any]:
        """Each auction's value on each of its accounts."""
        return repeated(by_auction, self.sizes)

    def pick(self, by_holder: NDArray[Any]) -> NDArray[Any]:
        """Each account's entry of a table by auction and holder."""
        return by_holder.reshape(-1) if len(self) == by_holder.size else by_holder[self.present]

    def accounts_of(self, groups: Groups, holders: I32) -> I32:
        """The account of each grouped offer or award, counted from its auction's first."""
        if len(self) == self.present.size:
            return holders
        accounts = new_array(len(holders), np.int32)

        def rank_some(first: int, stop: int) -> None:
            scratch = np.empty(self.most_accounts, np.int32)
            rank_codes(groups.spans, first, stop, holders, self.present, scratch, accounts)

        over_items(rank_some, groups.sizes, groups.threads)
        return accounts

    def among(self, qses: pl.Series) -> Flags:
        """Widen `present` to a longer list of QSEs. The holders have to be plain QSEs."""
        if len(qses) == len(self.qses):
            return self.present
        present = np.zeros((len(self.present), len(qses)), np.bool_)
        if len(self) == self.present.size:  # then one row stands for all
            present[:] = positions(qses, self.qses) != NO_CODE
        else:
            present[:, positions(self.qses, qses)] = self.present
        return present


def any_along(flags: Flags, axis: int) -> Flags:
    """`flags.any(axis)`, typed as an array."""
    return np.asarray(flags.any(axis=axis))


def mark_holders(groups: Groups, holders: I32, present: Flags) -> None:
    """Add to `present`, which is by auction and holder, the holder of each grouped offer or award."""

    def mark_some(first: int, stop: int) -> None:
        mark_codes(groups.spans, first, stop, holders, present)

    if not present.all():
        over_items(mark_some, groups.sizes, groups.threads)


def placed(values: NDArray[Any], has_value: Flags) -> NDArray[Any]:
    """Put the values of the accounts that have one among zeros for the others. Each has 64 bits."""
    if len(values) == len(has_value):
        return values
    if not len(values):
        return np.zeros(len(has_value), values.dtype)
    spread = new_array(len(has_value), values.dtype)
    place_among_zeros(values.view(np.int64), has_value, spread.view(np.int64))  # as bits, so floats pass too
    return spread
