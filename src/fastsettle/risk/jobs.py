"""Cuts the draws into jobs, for threads in this process or for an executor's workers."""

import io
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from math import ceil

import polars as pl

from fastsettle.case import Case
from fastsettle.errors import held_warnings
from fastsettle.markets.simulation.model import MarketModel
from fastsettle.markets.simulation.shocks import Batch
from fastsettle.risk.sampler import Sampler, Study
from fastsettle.risk.user_factors import UserFactor
from fastsettle.rules import Rules
from fastsettle_kernels.risk.bundle import MOST_LANES

BATCH_VALUES = 2**22  # what a market keeps at once, of which one draw takes `MarketModel.values_held`
# Work is measured in values, of which one draw takes `MarketModel.values_per_draw`.
LEAST_JOB_VALUES = 2**21  # with fewer, the Python around the kernels begins to count
JOB_VALUES = 2**26  # a thread's job; it is over in a tenth of a second, so that Ctrl-C is prompt
BUNDLE_JOB_VALUES = 2**30  # what a job may grow to, so as to fill one bundle; that takes a second or two
SENT_JOB_VALUES = 2**29  # a job that is sent to an executor
MAX_ANSWER_VALUES = 2**21  # the results that one job hands back
JOBS_PER_WORKER = 2  # a job takes at most a share of the draws that are left, as if each worker had so many to come


@dataclass(frozen=True, kw_only=True)
class _PackedSampler:
    """What a worker needs to build a sampler. The tables are inside, so it needs none of the caller's files."""

    token: str  # the same in all jobs of one run, so that a worker unpacks them once
    rules: Rules = field(compare=False)
    tables: Mapping[str, bytes] = field(compare=False)
    study: Study = field(compare=False)


def jobs_of(
    sampler: Sampler, user_factors: Sequence[UserFactor], draws: int, workers: int, *, sent: bool
) -> Iterator[Callable[[], Batch]]:
    """The jobs that run all the draws, in order. Those that are `sent` to an executor can be pickled."""
    draws_per_batch = _in_whole_bundles(BATCH_VALUES // sampler.model.values_held(sampler.shocks(0, 1, user_factors)))
    run = partial(_run_packed, _pack(sampler)) if sent else partial(_run_draws, sampler)
    first_draw = 0
    for count in _job_sizes(sampler.model, draws, workers, sent=sent):
        job_factors = [factor.sliced(first_draw, count) for factor in user_factors]
        yield partial(run, job_factors, first_draw, count, draws_per_batch)
        first_draw += count


def _job_sizes(model: MarketModel, draws: int, workers: int, *, sent: bool) -> Iterator[int]:
    """Each job's draws. Jobs are as large as their limits allow, and shrink at the end so that workers end together."""
    one_bundle = min(MOST_LANES, BUNDLE_JOB_VALUES // model.values_per_draw)
    most_by_work = max(one_bundle, (SENT_JOB_VALUES if sent else JOB_VALUES) // model.values_per_draw)
    answer_values = 2 * len(model.statement_qses) + 3 * len(model.layout.auctions) + 1  # of one draw of a Batch
    most = min(most_by_work, MAX_ANSWER_VALUES // answer_values)
    least = max(LEAST_JOB_VALUES // model.values_per_draw, min(MOST_LANES, ceil(draws / workers)))
    while draws > 0:
        share = draws // (JOBS_PER_WORKER * workers)
        count = min(_in_whole_bundles(min(max(share, least), most)), draws)
        yield count
        draws -= count


def _in_whole_bundles(draws: int) -> int:
    """At most so many draws, and at least one, in whole bundles if they fill any."""
    return draws - draws % MOST_LANES if draws >= MOST_LANES else max(draws, 1)


def _run_draws(
    sampler: Sampler, user_factors: Sequence[UserFactor], first_draw: int, count: int, draws_per_batch: int
) -> Batch:
    batches = []
    for start in range(0, count, draws_per_batch):
        batch_count = min(draws_per_batch, count - start)
        batch_factors = [factor.sliced(start, batch_count) for factor in user_factors]
        batches.append(sampler.model.run(sampler.shocks(first_draw + start, batch_count, batch_factors)))
    return Batch.joined(batches)


def _run_packed(
    packed: _PackedSampler, user_factors: Sequence[UserFactor], first_draw: int, count: int, draws_per_batch: int
) -> Batch:
    return _run_draws(_unpack(packed), user_factors, first_draw, count, draws_per_batch)


def _pack(sampler: Sampler) -> _PackedSampler:
    tables = {}
    for name, checked in sampler.model.layout.tables.items():
        used_columns = [column for column in checked.frame.columns if column in checked]
        tables[name] = checked.frame.select(used_columns).write_ipc(None, compression="zstd").getvalue()
    return _PackedSampler(token=uuid.uuid4().hex, rules=sampler.model.rules, tables=tables, study=sampler.study)


@lru_cache(maxsize=2)
def _unpack(packed: _PackedSampler) -> Sampler:
    tables = {name: pl.read_ipc(io.BytesIO(data)) for name, data in packed.tables.items()}
    with held_warnings():  # the caller has had them
        return Sampler(Case(packed.rules, risk=None, **tables), packed.study)
