"""Cuts the draws into jobs, for threads here or for an executor's workers."""

import io
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

import polars as pl

from fastsettle.case import Case
from fastsettle.errors import held_warnings
from fastsettle.markets.simulation.shocks import Batch
from fastsettle.risk.levers import Lever
from fastsettle.risk.sampler import Sampler, Study
from fastsettle.rules import Rules

# In values, of which a draw takes `MarketModel.size`.
# A job here is over in a fifth of a second, so that Ctrl-C is prompt.
BATCH_VALUES = 2**23
JOB_VALUES = 2**24
SENT_JOB_VALUES = 2**28
MAX_ANSWER_VALUES = 2**21
JOBS_PER_WORKER = 16  # where the draws are few, so that the workers finish together


@dataclass(frozen=True)
class _Parcel:
    """A case with its tables inside, so that a worker needs none of the caller's files."""

    token: str
    rules: Rules = field(compare=False)
    tables: Mapping[str, bytes] = field(compare=False)
    study: Study = field(compare=False)


def jobs_of(
    sampler: Sampler, levers: Sequence[Lever], draws: int, workers: int, *, sent: bool
) -> Iterator[Callable[[], Batch]]:
    """Jobs that are `sent` to an executor can be pickled."""
    model = sampler.model
    answer = 2 * len(model.listed) + 3 * len(model.layout.auctions) + 1
    size = min((SENT_JOB_VALUES if sent else JOB_VALUES) // model.size, MAX_ANSWER_VALUES // answer)
    size = max(1, min(size, max(draws // (JOBS_PER_WORKER * workers), BATCH_VALUES // 4 // model.size)))
    run = partial(_run_sent, _parcel(sampler)) if sent else partial(_run, sampler)
    for first in range(0, draws, size):
        count = min(size, draws - first)
        yield partial(run, [lever.part(first, count) for lever in levers], first, count)


def _run(sampler: Sampler, levers: Sequence[Lever], first: int, count: int) -> Batch:
    batches, size = [], max(1, BATCH_VALUES // sampler.model.size)
    for start in range(0, count, size):
        own = [lever.part(start, size) for lever in levers]
        batches.append(sampler.model.run(sampler.shocks(first + start, min(size, count - start), own)))
    return Batch.joined(batches)


def _run_sent(parcel: _Parcel, levers: Sequence[Lever], first: int, count: int) -> Batch:
    return _run(_opened(parcel), levers, first, count)


def _parcel(sampler: Sampler) -> _Parcel:
    tables = {}
    for name, checked in sampler.model.layout.tables.items():
        used = checked.frame.select(column for column in checked.frame.columns if column in checked)
        tables[name] = used.write_ipc(None, compression="zstd").getvalue()
    return _Parcel(uuid.uuid4().hex, sampler.model.rules, tables, sampler.study)


@lru_cache(maxsize=2)
def _opened(parcel: _Parcel) -> Sampler:
    tables = {name: pl.read_ipc(io.BytesIO(data)) for name, data in parcel.tables.items()}
    with held_warnings():  # the caller has had them
        return Sampler(Case(parcel.rules, risk=None, **tables), parcel.study)
