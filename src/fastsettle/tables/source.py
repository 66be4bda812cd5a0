"""Where a table comes from. Nothing is read until a job asks."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from os import PathLike
from pathlib import Path

import polars as pl

from fastsettle.errors import InputError
from fastsettle.support.display import counted
from fastsettle.tables.batches import in_batches
from fastsettle.tables.readers.choice import parts_of
from fastsettle.tables.readers.extensions import AnyFrame
from fastsettle.tables.readers.frames import held_if_stream, is_frame, to_polars
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.parts import Frame, Location, Part, common_types, read_part
from fastsettle.tables.readers.repeats import refuse_lazy_repeats, refuse_repeats
from fastsettle.tables.schema import Schema
from fastsettle.tables.table import Raw, Table, place

_HASHED_ROWS = 500_000


@dataclass(frozen=True, eq=False)
class Source:
    """One table of a case: its schema, and the frames and paths that hold its rows."""

    schema: Schema
    inputs: tuple[Location | Part, ...]

    @classmethod
    def of(cls, data: object, schema: Schema) -> "Source":
        """A table from a Polars, pandas or Arrow frame; a file, a folder or a glob; or a list of those."""
        if isinstance(data, Source):
            return data if data.schema == schema else cls(schema, data.inputs)
        items = data if isinstance(data, list | tuple) else [data]
        if not items:
            raise InputError(f"Table {schema.name!r} is an empty list. Give at least one file, or leave it out.")
        names = [schema.name] if len(items) == 1 else [f"{schema.name}[{at}]" for at in range(len(items))]
        return cls(schema, tuple(map(_input, items, names)))

    def read(self) -> Table:
        """All rows, under standard names and types."""
        return self.read_parts(self.parts())

    def parts(self) -> list[Part]:
        """The frames, files and sheets that hold its rows at this moment."""
        return parts_of(self.inputs, self.schema)

    def read_parts(self, parts: Sequence[Part]) -> Table:
        raws = [read_part(part, self.schema) for part in parts]
        refuse_repeats(self.schema, raws)
        return table_of(self.schema, raws)

    def scan(self) -> pl.LazyFrame:
        """The rows, names and types of `read`, lazily."""
        from fastsettle.tables.readers.scanning import scan_part

        parts = self.parts()
        scans = [scan_part(part, self.schema, alone=len(parts) == 1) for part in parts]
        refuse_lazy_repeats(self.schema, scans, [part.name for part in parts])
        return _stacked(scans)

    def origin(self) -> str:
        """Where the table is, as far as that is known without reading any of it."""
        more = f", and {len(self.inputs) - 1:,} more" if len(self.inputs) > 1 else ""
        return _origin(self.inputs[0]) + more

    def fingerprint(self) -> str:
        """A SHA-256 of the files' bytes or the frames' values, whatever their names and dates."""
        return fingerprint_of(map(part_digest, self.parts()))


def table_of(schema: Schema, parts: Sequence[Raw]) -> Table:
    """Joins parts that have standard names and types into one table."""
    places = _Places(
        starts=(0, *accumulate(part.frame.height for part in parts[:-1])),
        names=tuple(part.name for part in parts),
        rows=tuple(part.rows for part in parts),
    )
    return Table(schema, _stacked([part.frame for part in parts]), places)


def part_digest(part: Part) -> bytes:
    with reading(part.name):
        return _file_digest(part) if isinstance(part, Member) else _frame_digest(part)


def fingerprint_of(part_digests: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(part_digests)).hexdigest()


@dataclass(frozen=True, eq=False)
class _Places:
    """Gives the file and row of each row of a table. Each field has an item for each part."""

    starts: tuple[int, ...]  # the index of its first row in the whole table
    names: tuple[str, ...]
    rows: tuple[int | pl.Series, ...]  # as in `Raw`

    def __call__(self, index: int) -> str:
        part = bisect_right(self.starts, index) - 1
        return place(self.names[part], self.rows[part], index - self.starts[part])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Places) or (self.starts, self.names) != (other.starts, other.names):
            return False
        return all(map(_are_same_rows, self.rows, other.rows))

    def __hash__(self) -> int:
        return hash((self.starts, self.names))


def _are_same_rows(one: int | pl.Series, other: int | pl.Series) -> bool:
    if isinstance(one, int) or isinstance(other, int):
        return isinstance(one, int) and isinstance(other, int) and one == other
    return one.equals(other)


def _input(data: object, name: str) -> Location | Part:
    """One frame or path that the user gave for a table. Anything else is refused."""
    if isinstance(data, Member):
        return data
    if isinstance(data, str | PathLike) and str(data):
        path = Path(data).expanduser()
        return Location(path.absolute(), path)
    if not is_frame(data):
        hint = " Wrap it in pl.DataFrame(...)." if isinstance(data, Mapping) else ""
        raise InputError(
            f"Table {name!r} must be a Polars, pandas or Arrow frame, or a path, and not {data!r:.60}.{hint}"
        )
    return Frame(held_if_stream(data, name), name)


def _origin(item: Location | Part) -> str:
    if isinstance(item, Location):
        return str(item.given)
    if isinstance(item, Member):
        return item.name
    rows = getattr(item.data, "shape", [None])[0]  # a Dask frame's is not yet a number
    return f"{counted(rows, 'row')} in memory" if isinstance(rows, int) else "a lazy frame"


def _stacked(frames: list[AnyFrame]) -> AnyFrame:
    """The frames one below another. A column that one of them lacks is null there."""
    if len(frames) == 1:
        return frames[0]
    schemas = [frame.collect_schema() for frame in frames]
    types = common_types(schemas)
    with reading("the table's parts as one"):
        alike = [
            frame.cast({name: types[name] for name, dtype in schema.items() if dtype != types[name]})
            for frame, schema in zip(frames, schemas, strict=True)
        ]
        return pl.concat(alike, how="diagonal", rechunk=False)


def _file_digest(member: Member) -> bytes:
    source = member.location()
    if isinstance(source, bytes):
        return hashlib.sha256(source).digest()
    with source.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest() + (member.sheet or "").encode()


def _frame_digest(part: Frame) -> bytes:
    digest = hashlib.sha256()
    for number, batch in enumerate(_batches(part)):
        if number == 0:
            digest.update(repr(batch.columns).encode())
        plain = pl.DataFrame([_writable(column).alias(str(at)) for at, column in enumerate(batch)])
        digest.update(plain.write_csv(include_header=False).encode())
    return digest.digest()


def _batches(part: Frame) -> Iterator[pl.DataFrame]:
    """A frame's rows in batches, after one without rows, so that an empty frame still gives its names."""
    if isinstance(part.data, pl.LazyFrame):
        yield part.data.clear().collect()
        yield from in_batches(part.data, _HASHED_ROWS)
        return
    names, columns = to_polars(part.data, part.name)
    frame = pl.DataFrame(dict(zip(names, columns, strict=True)))
    yield frame.clear()
    yield from frame.iter_slices(_HASHED_ROWS)


def _writable(column: pl.Series) -> pl.Series:
    """A column in a type that CSV can hold."""
    if column.dtype.is_temporal():
        return column.to_physical()
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        return pl.Series(list(map(repr, column.to_list())), dtype=pl.String)
    return column
