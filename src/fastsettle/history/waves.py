"""Settles partitions side by side, though each may need something of the one before, as few do.

Each is settled with whatever has been handed on so far. Those that then prove to have needed something else go into the
next wave. The first of a wave is sure of what it receives, so every wave gets further.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from fastsettle.history.inputs import Inputs
from fastsettle.history.jobs import Job, JobOutcome
from fastsettle.history.memo import Memo
from fastsettle.markets.contract.partitioning import Handover, Partition
from fastsettle.rules import Rules, between
from fastsettle.stores.writer import StoreWriter
from fastsettle.support.executors import run_jobs

AT_ONCE = 2  # partitions in memory without an executor: one is read or settled while the other is written

Report = Callable[[int, int], None]


@dataclass
class Waves:
    partitions: Sequence[Partition]
    rules: Rules
    inputs: Inputs
    memo: Memo
    writer: StoreWriter
    outcomes: dict[int, JobOutcome] = field(default_factory=dict)
    origins: dict[int, dict[str, str | None]] = field(default_factory=dict)

    def settle(self, executor: object, threads: int, report: Report) -> list[JobOutcome]:
        count = len(self.partitions)
        while wave := [at for at in range(count) if not self._holds(at)]:
            at_once = min(AT_ONCE, threads, len(wave)) if executor is None else 1
            jobs = (self._job(at, at == wave[0], threads // at_once) for at in wave)
            with closing(run_jobs(jobs, executor, threads=at_once)) as outcomes:
                for done, (at, outcome) in enumerate(zip(wave, outcomes, strict=True), count - len(wave) + 1):
                    if outcome is None:
                        break
                    self._keep(at, outcome)
                    report(done, count)
        return [self.outcomes[at] for at in range(count)]

    def _keep(self, at: int, outcome: JobOutcome) -> None:
        self.outcomes[at] = outcome
        for name, digest in outcome.digests.items():
            self.memo.keep_digest(self.origins[at][name], digest)

    def _received(self, at: int) -> Handover | None:
        return {} if at == 0 else self.outcomes[at - 1].stored.hands_on if at - 1 in self.outcomes else None

    def _holds(self, at: int) -> bool:
        received = self._received(at)
        return at in self.outcomes and received is not None and self.outcomes[at].stored.fits(received)

    def _job(self, at: int, is_sure: bool, threads: int) -> Job:
        partition, writer = self.partitions[at], self.writer
        if at not in self.origins:
            self.origins[at] = {name: table.origin(partition.spans[name]) for name, table in self.inputs.items()}
        digests = {name: digest for name, key in self.origins[at].items() if (digest := self.memo.digest(key))}
        slices = {name: table.slice(partition.spans[name]) for name, table in self.inputs.items()}
        rules = self.rules if partition.days is None else between(self.rules, *partition.days)
        received = self._received(at)
        return Job(partition, rules, slices, digests, received, is_sure, writer.partitions, writer.staging, threads)
