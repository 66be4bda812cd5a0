"""Settles one partition into the store, unless it is there already. This is what a worker runs."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from fastsettle.errors import InputError, held_warnings
from fastsettle.history.cuts import Slice
from fastsettle.history.inputs import check_reach
from fastsettle.markets.contract.partitioning import Handover, Partition, Sources
from fastsettle.markets.registry import get_market
from fastsettle.rules import Rules, as_dict, versions_of
from fastsettle.solver.limits import ran_out_of_time
from fastsettle.storage.formats import FORMAT_VERSION
from fastsettle.stores.partitions import Stored, digest, versions, write_partition
from fastsettle.version import __version__


@dataclass(frozen=True)
class JobOutcome:
    stored: Stored
    digests: Mapping[str, str]  # of each slice's values


@dataclass(frozen=True)
class Job:
    partition: Partition
    rules: Rules
    slices: Mapping[str, Slice]
    digests: Mapping[str, str]  # those that the memo has
    received: Handover | None  # None while the partition before is not done
    is_sure: bool  # whether `received` is final
    home: Path
    staging: Path
    threads: int

    def __call__(self) -> JobOutcome | None:
        """None for a refusal that may be due to a wrong guess at `received`."""
        check_reach(self.staging)
        text = _text_type()
        with held_warnings() as warnings:
            tables = {name: rows.read(text) for name, rows in self.slices.items() if name not in self.digests}
            digests = {**self.digests, **{name: table.fingerprint() for name, table in tables.items()}}
            for stored in versions(self.home, self.partition.name, self._key(digests)):
                if self.received is None or stored.fits(self.received):
                    return JobOutcome(stored, digests)
            for name in self.digests:  # hashed again, so that a partition's name never rests on the memo
                tables[name] = self.slices[name].read(text)
                digests[name] = tables[name].fingerprint()
            sources, market = {name: tables[name] for name in self.slices}, get_market(self.rules.market)
            try:
                settled = market.partitioning.settle(self._settle, sources, self.partition, self.received or {})
            except InputError:
                if self.is_sure:
                    raise
                return None
        name, key = self.partition.name, self._key(digests)
        if ran_out_of_time(warnings):
            key = digest(key, uuid.uuid4().hex)  # no later run looks for it under this name
        return JobOutcome(write_partition(self.home, self.staging, name, key, settled, warnings, text), digests)

    def _settle(self, sources: Sources) -> dict[str, pl.DataFrame]:
        stages = get_market(self.rules.market).stages
        return stages.settle(stages.check(sources, self.rules, self.threads), self.rules, self.threads)

    def _key(self, digests: Mapping[str, str]) -> str:
        software = [FORMAT_VERSION, __version__]
        if any(map(get_market(self.rules.market).uses_solver, versions_of(self.rules))):
            from fastsettle.solver.highs import solver_version  # loads HiGHS

            software.append(solver_version())
        return digest(*software, self.rules.market, as_dict(self.rules), self.partition.name, digests)


def _text_type() -> pl.DataType:
    """Coded text with categories of its own, so that the process's categories stay as they are."""
    try:
        return pl.Categorical(pl.Categories.random())
    except (AttributeError, TypeError):  # Polars calls these unstable, and plain text is only slower
        return pl.String()
