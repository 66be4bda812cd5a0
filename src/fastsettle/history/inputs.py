"""A case's tables once they are surveyed: which spans they hold, and each partition's slice of them."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import polars as pl

from fastsettle.errors import InputError
from fastsettle.history.cuts import ROW, Cut, Months, Slice, Spooled, values_digest
from fastsettle.history.memo import Memo
from fastsettle.history.survey import Stretch, Survey, survey
from fastsettle.markets.contract.partitioning import Partition, Span
from fastsettle.stores.partitions import digest
from fastsettle.support.executors import run_jobs
from fastsettle.tables.readers.choice import parts_of
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.parts import Frame, Part, common_types
from fastsettle.tables.readers.raw import raw_of
from fastsettle.tables.schema import Schema
from fastsettle.tables.source import Source, fingerprint_of, part_digest

_PLACES_PER_PART = 2**40


@dataclass(frozen=True)
class Surveyed:
    part: Part
    survey: Survey
    file_digest: bytes | None

    @property
    def unit(self) -> str | None:
        """What the part is cut into, if it is cut."""
        return None if self.survey.axis is None else self.survey.axis.partition_unit

    def stretches(self, spans: Set[Span]) -> dict[str, Stretch]:
        found = {span.label: self.survey.stretches.get(span.label) for span in spans if span.unit == self.unit}
        return dict(sorted(((label, stretch) for label, stretch in found.items() if stretch), key=lambda item: item[1]))

    def cuts(self, spans: Set[Span]) -> list[Cut | Spooled]:
        part, axis, stretches = self.part, self.survey.axis, self.stretches(spans)
        if axis is None:
            return [Cut(Frame(part.data.lazy().collect(), part.name) if isinstance(part, Frame) else part)]
        if stretches and self.survey.spool:
            return [Spooled(part.name, [file for label in stretches for file in self.survey.spool[label]])]
        if isinstance(part, Member) and len(self.survey.stretches) == 1:
            return [Cut(part) for _ in stretches]
        ranges = _merged(list(stretches.values()))
        if isinstance(part, Frame) and isinstance(part.data, pl.DataFrame):  # a worker is sent only its own rows
            return [Cut(Frame(part.data.slice(skip, rows), part.name), dropped=skip) for skip, rows in ranges]
        months = Months(axis.name, frozenset(stretches)) if isinstance(part, Frame) and axis.is_clock else None
        return [Cut(part, skip, rows, months=months) for skip, rows in ranges]

    def origins(self, spans: Set[Span]) -> list[object]:
        """What stands for the values of `cuts`, and is quicker to come by. None where nothing does."""
        cuts = self.cuts(spans)
        if isinstance(self.part, Member):
            return [(_file_key(self.part, self.file_digest), list(self.stretches(spans)))] if cuts else []
        frames = [cut.part.data if isinstance(cut, Cut) and isinstance(cut.part, Frame) else None for cut in cuts]
        return [values_digest(rows, self.part.name) if isinstance(rows, pl.DataFrame) else None for rows in frames]


@dataclass(frozen=True)
class Input:
    """One table."""

    schema: Schema
    parts: Sequence[Surveyed]

    @cached_property
    def spans(self) -> set[Span]:
        return {Span(part.unit, label) for part in self.parts if part.unit for label in part.survey.stretches}

    @cached_property
    def types(self) -> pl.Schema:
        return pl.Schema(common_types([part.survey.types for part in self.parts]))

    @property
    def columns(self) -> tuple[str, ...]:
        """The schema's columns that the table has."""
        return tuple(name for name in self.schema.names if name in self.types)

    def slice(self, spans: Set[Span]) -> Slice:
        return Slice(self.schema, self.types, [cut for part in self.parts for cut in part.cuts(spans)])

    def origin(self, spans: Set[Span]) -> str | None:
        """A key for the memo: slices of one origin have the same values."""
        origins = [origin for part in self.parts for origin in part.origins(spans)]
        return None if None in origins else digest(self.schema.name, self._types_digest, origins)

    def fingerprint(self, digests: Sequence[str]) -> str:
        """Of files, the one that `settle` records. Of frames, one from the `digests` of the slices."""
        files = [part.file_digest for part in self.parts if part.file_digest is not None]
        return fingerprint_of(files) if len(files) == len(self.parts) else digest(digests)

    def places(self, partitions: Sequence[Partition]) -> pl.LazyFrame | None:
        """For each row of the partitions in turn, a number that sorts it into input order. None if they are in it."""
        held = [
            (at * _PLACES_PER_PART, part, spans, list(stretches.values()))
            for spans in (partition.spans[self.schema.name] for partition in partitions)
            for at, part in enumerate(self.parts)
            if (stretches := part.stretches(spans))
        ]
        bounds = [(base + own[0].first, base + max(stretch.last for stretch in own)) for base, _, _, own in held]
        if all(one[1] < other[0] for one, other in pairwise(bounds)):
            return None
        return pl.concat(rows.select(pl.all() + base) for base, part, spans, _ in held for rows in _rows(part, spans))

    @cached_property
    def _types_digest(self) -> str:
        return values_digest(self.types.to_frame(), self.schema.name)


class Inputs(dict[str, Input]):
    """The tables by name. Files are hashed and surveyed by the executor's workers, and frames here."""

    def __init__(self, sources: Mapping[str, Source], memo: Memo, spool: Path, executor: object, threads: int) -> None:
        parts = [
            (name, _plain(part)) for name, source in sources.items() for part in parts_of(source.inputs, source.schema)
        ]
        files = {at: part for at, (_, part) in enumerate(parts) if isinstance(part, Member)}
        self._stamps = {member.path: _stamp(member.path) for member in files.values()}
        hashing = (partial(_hashed, member, spool) for member in files.values())
        digests = dict(zip(files, run_jobs(hashing, executor, threads=threads), strict=True))
        keys = {at: digest(parts[at][0], _file_key(member, digests[at])) for at, member in files.items()}
        surveys = {at: found for at, key in keys.items() if (found := memo.survey(key))}
        for wanted, worker in ((files.keys() - surveys, executor), (set(range(len(parts))) - set(files), None)):
            jobs = (partial(survey, parts[at][1], sources[parts[at][0]].schema, spool) for at in sorted(wanted))
            surveys.update(zip(sorted(wanted), run_jobs(jobs, worker, threads=threads), strict=True))
        for at, key in keys.items():
            memo.keep_survey(key, surveys[at])
        for name, source in sources.items():
            own = [Surveyed(part, surveys[at], digests.get(at)) for at, (of, part) in enumerate(parts) if of == name]
            self[name] = Input(source.schema, own)

    def check_unchanged(self) -> None:
        for path, stamp in self._stamps.items():
            if _stamp(path) != stamp:
                raise InputError(f"{path} changed while it was being read, so the run was not kept. Resettle again.")


def _plain(part: Part) -> Part:
    """A frame as one of Polars. A lazy frame that only wraps one in memory is taken as that."""
    if isinstance(part, Member) or isinstance(part.data, pl.DataFrame):
        return part
    if isinstance(part.data, pl.LazyFrame) and not _is_in_memory(part):
        return part
    return Frame(raw_of(part.data, part.name).frame, part.name)


def _is_in_memory(part: Frame) -> bool:
    """Either answer gives the same rows, so a change in how Polars words a plan costs only speed."""
    with reading(part.name):
        return bool(part.data.explain().startswith("DF ["))


def _hashed(member: Member, spool: Path) -> bytes:
    check_reach(spool)
    return part_digest(member)


def check_reach(staging: Path) -> None:
    if not staging.is_dir():
        raise InputError(f"A worker cannot see the store {staging.parent}. It must lie at that path on every machine.")


def _file_key(member: Member, file_digest: bytes | None) -> str:
    """A folder's name may stand for a column."""
    return digest((file_digest or b"").hex(), member.sheet, member.column_folders)


def _stamp(path: Path) -> tuple[int, int]:
    with reading(str(path)):
        status = path.stat()
    return status.st_size, status.st_mtime_ns


def _merged(stretches: Sequence[Stretch]) -> list[tuple[int, int]]:
    """The rows to skip and to take, for each run of stretches that touch."""
    ranges: list[tuple[int, int]] = []
    for stretch in stretches:
        skip, rows = ranges.pop() if ranges and sum(ranges[-1]) == stretch.first - 1 else (stretch.first - 1, 0)
        ranges.append((skip, rows + stretch.rows))
    return ranges


def _rows(part: Surveyed, spans: Set[Span]) -> Iterator[pl.LazyFrame]:
    if part.survey.spool:
        yield from (cut.scan().select(place=ROW) for cut in part.cuts(spans) if isinstance(cut, Spooled))
    else:
        for first, _, rows in part.stretches(spans).values():
            yield pl.select(place=pl.int_range(first, first + rows), eager=False)
