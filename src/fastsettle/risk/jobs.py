"""Cuts the draws into jobs, for threads in this process or for an executor's workers."""

import io
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

import polars as pl

from fastsettle.case import Case
from fastsettle.errors import held_warnings
from fastsettle.markets.simulation.model import MarketModel
from fastsettle.markets.simulation.shocks import Batch
from fastsettle.risk.sampler import Sampler, Study
from fastsettle.risk.user_factors import UserFactor
from fastsettle.rules import Rules

# Work is measured in values, of which one draw takes `MarketModel.values_per_draw`.
BATCH_VALUES = 2**23  # what a market settles at once
JOB_VALUES = 2**24  # a thread's job; it is over in a fifth of a second, so that Ctrl-C is prompt
SENT_JOB_VALUES = 2**28  # a job that is sent to an executor
MAX_ANSWER_VALUES = 2**21  # the results that one job hands back
JOBS_PER_WORKER = 16  # where the draws are few, so that the workers finish together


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
    draws_per_job = _draws_per_job(sampler.model, draws, workers, sent=sent)
    run = partial(_run_packed, _pack(sampler)) if sent else partial(_run_draws, sampler)
    for first_draw in range(0, draws, draws_per_job):
        count = min(draws_per_job, draws - first_draw)
        job_factors = [factor.sliced(first_draw, count) for factor in user_factors]
        yield partial(run, job_factors, first_draw, count)


def _draws_per_job(model: MarketModel, draws: int, workers: int, *, sent: bool) -> int:
    """Aim for JOBS_PER_WORKER jobs of at least a quarter of a batch, within the limits on a job and on its answer."""
    even_share = draws // (JOBS_PER_WORKER * workers)
    quarter_batch = BATCH_VALUES // 4 // model.values_per_draw
    wanted = max(even_share, quarter_batch)

    most_by_work = (SENT_JOB_VALUES if sent else JOB_VALUES) // model.values_per_draw
    answer_values = 2 * len(model.statement_qses) + 3 * len(model.layout.auctions) + 1  # of one draw of a Batch
    most_by_answer = MAX_ANSWER_VALUES // answer_values
    return max(1, min(wanted, most_by_work, most_by_answer))


def _run_draws(sampler: Sampler, user_factors: Sequence[UserFactor], first_draw: int, count: int) -> Batch:
    draws_per_batch = max(1, BATCH_VALUES // sampler.model.values_per_draw)
    batches = []
    for start in range(0, count, draws_per_batch):
        batch_count = min(draws_per_batch, count - start)
        batch_factors = [factor.sliced(start, batch_count) for factor in user_factors]
        batches.append(sampler.model.run(sampler.shocks(first_draw + start, batch_count, batch_factors)))
    return Batch.joined(batches)


def _run_packed(packed: _PackedSampler, user_factors: Sequence[UserFactor], first_draw: int, count: int) -> Batch:
    return _run_draws(_unpack(packed), user_factors, first_draw, count)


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
