"""Settles one partition into the store, unless it is there already. This is what a worker runs."""

import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from fastsettle.errors import InputError, held_warnings
from fastsettle.history.cuts import LoadedSlice, Slice
from fastsettle.history.inputs import check_store_is_visible
from fastsettle.markets.contract.partitioning import Handover, Partition, Sources
from fastsettle.markets.registry import get_market
from fastsettle.rules import Rules, as_dict, versions_of
from fastsettle.solver.limits import ran_out_of_time
from fastsettle.storage.formats import FORMAT_VERSION
from fastsettle.stores.partitions import StoredPartition, digest, stored_versions, write_partition
from fastsettle.version import __version__


@dataclass(frozen=True)
class JobOutcome:
    stored: StoredPartition
    digests: Mapping[str, str]  # of each slice's values


@dataclass(frozen=True, kw_only=True)
class Job:
    partition: Partition
    rules: Rules
    slices: Mapping[str, Slice]  # by table
    known_digests: Mapping[str, str]  # of the slices that the memo knows
    received: Handover | None  # the prices of the partition before, or None while that is not done
    is_received_final: bool
    partitions_folder: Path
    staging: Path
    threads: int

    def __call__(self) -> JobOutcome | None:
        """Returns None in place of an input error that may only be due to a `received` that is not final."""
        check_store_is_visible(self.staging)
        name_type = _name_type()
        with held_warnings() as warnings:
            tables: dict[str, LoadedSlice] = {}
            digests = dict(self.known_digests)

            def load(names: Collection[str]) -> None:
                for name in names:
                    tables[name] = self.slices[name].read(name_type)
                    digests[name] = tables[name].fingerprint()

            load([name for name in self.slices if name not in self.known_digests])
            stored = self._find_stored(digests)
            if stored is not None:
                return JobOutcome(stored, digests)
            load(self.known_digests)  # these are hashed again, so that a partition's name never rests on the memo
            sources = {name: tables[name] for name in self.slices}
            partitioning = get_market(self.rules.market).partitioning
            try:
                settled = partitioning.settle(self._settle, sources, self.partition, self.received or {})
            except InputError:
                if self.is_received_final:
                    raise
                return None
        key = self._key(digests)
        if ran_out_of_time(warnings):
            key = digest(key, uuid.uuid4().hex)  # no later run looks for it under this name
        stored = write_partition(
            self.partitions_folder, self.staging, self.partition.name, key, settled, warnings, name_type
        )
        return JobOutcome(stored, digests)

    def _find_stored(self, digests: Mapping[str, str]) -> StoredPartition | None:
        """A stored partition with the same inputs and rules, and the same received prices as far as those are known."""
        for stored in stored_versions(self.partitions_folder, self.partition.name, self._key(digests)):
            if self.received is None or stored.fits(self.received):
                return stored
        return None

    def _settle(self, sources: Sources) -> dict[str, pl.DataFrame]:
        stages = get_market(self.rules.market).stages
        return stages.settle(stages.check(sources, self.rules, self.threads), self.rules, self.threads)

    def _key(self, digests: Mapping[str, str]) -> str:
        """A digest of all that the partition's result depends on, apart from the prices that it receives."""
        software = [FORMAT_VERSION, __version__]
        market = get_market(self.rules.market)
        if any(market.uses_solver(rules) for rules in versions_of(self.rules)):
            from fastsettle.solver.highs import solver_version  # loads HiGHS

            software.append(solver_version())
        return digest(*software, self.rules.market, as_dict(self.rules), self.partition.name, digests)


def _name_type() -> pl.DataType:
    """The type for names: a Categorical with categories of its own, so that the process's stay as they are."""
    try:
        return pl.Categorical(pl.Categories.random())
    except (AttributeError, TypeError):  # Polars calls these unstable, and plain text is only slower
        return pl.String()
