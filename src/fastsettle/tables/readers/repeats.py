"""Refuses rows that two parts of one table both hold, as when a download was saved twice.

A table with a key refuses repeats by that key. Offers, bids and awards by the hour have none, since twin rows are two
offers. Twins within one part are taken as meant. Across parts nothing tells a twin from a copy.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import combinations, pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.errors import InputError
from fastsettle.tables.faults import distinct
from fastsettle.tables.header import header_key
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.schema import ZONE, Column, Kind, Schema, squash
from fastsettle.tables.table import Raw

ROWS_AT_ONCE = 10_000_000  # of a table that may be larger than memory
_ID = re.compile(r"(?i:(?:^|[\W_])id$)|[a-z]I[dD]$")  # `offer_id`, `Award ID`, `BidId`
_COPY_MARK = re.compile(r"(?: ?\(\d+\)|[ _-]+copy(?: \d+)?)+(?=\.\w)", re.I)  # `july (1).csv`, `july - Copy.csv`
_MIX = np.uint64(0x9E3779B97F4A7C15)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class _Overlap:
    """Where a part's hours may be another's too. Times are microseconds since 1970."""

    part: int
    until: int  # the last hour of the parts that start before it
    since: int  # the first hour of the part that starts next


def needs_check(schema: Schema, part_count: int) -> bool:
    return part_count > 1 and not schema.key and {"hour", "mw"} <= set(schema.names)


def refuse_repeats(schema: Schema, parts: Sequence[Raw], *, is_numbered: bool = True) -> None:
    """`parts` have standard names and types. Rows are compared only in the hours that parts share."""
    if not needs_check(schema, len(parts)):
        return
    hours = [part.frame["hour"].to_physical() for part in parts]
    overlaps = _overlaps([(own.min(), own.max()) for own in hours])
    suspects = [
        parts[overlap.part].filter((hours[overlap.part] <= overlap.until) | (hours[overlap.part] >= overlap.since))
        for overlap in overlaps
    ]
    required = [column for column in schema.columns if column.required]
    names = [column for column in required if column.kind is Kind.TEXT]
    if suspects and all(_share_a_name(column, suspects) for column in names):
        for earlier, later in _likely_pairs(required, suspects):
            _refuse_pair(schema, earlier, later, is_numbered)
        _refuse_versions(schema, suspects)


def refuse_lazy_repeats(schema: Schema, parts: Sequence[pl.LazyFrame], names: Sequence[str]) -> None:
    """The same for parts that may not fit in memory, a stretch of hours at a time."""
    if not needs_check(schema, len(parts)):
        return
    micros = pl.col("hour").to_physical()
    extents = []
    for part, name in zip(parts, names, strict=True):
        with reading(name):
            extents.append(part.select(first=micros.min(), last=micros.max(), rows=pl.len()).collect().row(0))
    sharing = [overlap.part for overlap in _overlaps([(first, last) for first, last, _ in extents])]
    if not sharing:
        return
    firsts, lasts, rows = zip(*(extents[at] for at in sharing), strict=True)
    bounds = np.linspace(min(firsts), max(lasts) + 10**6, sum(rows) // ROWS_AT_ONCE + 2)
    times = [pl.lit(_EPOCH + timedelta(microseconds=bound)).dt.convert_time_zone(ZONE) for bound in bounds.tolist()]
    for start, stop in pairwise(times):
        within = pl.col("hour").is_between(start, stop, closed="left")
        stretch = []
        for at in sharing:
            with reading(names[at]):
                stretch.append(Raw(parts[at].filter(within).collect(), names[at]))
        refuse_repeats(schema, stretch, is_numbered=False)


def row_hashes(frame: pl.DataFrame, columns: Sequence[Column]) -> Hashes:
    """Equal for rows that would be settled alike, however their files spell them."""
    hashes = np.zeros(frame.height, np.uint64)
    for column in columns:
        hashes *= _MIX
        hashes += _cell_hashes(frame[column.name], column).to_numpy()
    return hashes


def _overlaps(extents: Sequence[tuple[object, object]]) -> list[_Overlap]:
    """From each part's first and last hour, the parts that share hours with another, in their own order."""
    spans = sorted(
        (first, last, part)
        for part, (first, last) in enumerate(extents)
        if isinstance(first, int) and isinstance(last, int)
    )
    never = 2**62
    found, until = [], -never
    for at, (first, last, part) in enumerate(spans):
        since = spans[at + 1][0] if at + 1 < len(spans) else never
        if first <= until or last >= since:
            found.append(_Overlap(part=part, until=until, since=since))
        until = max(until, last)
    return sorted(found, key=lambda overlap: overlap.part)


def _share_a_name(column: Column, parts: Sequence[Raw]) -> bool:
    """A file for each service or for each QSE is cleared by that one column."""
    seen: set[str | None] = set()
    for part in parts:
        own = set(_plain_names(part.frame[column.name].unique(), column))
        if not seen.isdisjoint(own):
            return True
        seen |= own
    return False


def _likely_pairs(columns: Sequence[Column], parts: Sequence[Raw]) -> Iterator[tuple[Raw, Raw]]:
    """Pairs of parts, each cut down to the rows that agree with some other row in `columns`."""
    hashes = [row_hashes(part.frame, columns) for part in parts]
    ordered = np.sort(np.concatenate(hashes))
    repeated = pl.Series(ordered[1:][ordered[1:] == ordered[:-1]]).implode()
    if not len(repeated[0]):
        return
    earlier: list[tuple[Raw, pl.Series]] = []
    seen = pl.Series(dtype=pl.UInt64)
    for part, own in zip(parts, map(pl.Series, hashes), strict=True):
        # A row of 0 MW is paid nothing, however often it is given.
        keep = own.is_in(repeated) & part.frame["mw"].ne_missing(0)
        rows, kept = part.filter(keep), own.filter(keep).unique()
        if seen.is_in(kept.implode()).any():
            yield from ((other, rows) for other, theirs in earlier if theirs.is_in(kept.implode()).any())
        earlier.append((rows, kept))
        seen.append(kept)


def _refuse_pair(schema: Schema, earlier: Raw, later: Raw, is_numbered: bool) -> None:
    """Columns that only one has tell nothing. Nor do those that pass through, such as a download's date, but an id."""
    columns = [column for column in schema.columns if column.name in earlier.frame and column.name in later.frame]
    ids = [Column(name, Kind.TEXT, "") for name in _ids(earlier, schema) if name in later.frame]
    earlier_hashes, later_hashes = (row_hashes(part.frame, columns + ids) for part in (earlier, later))
    again = np.flatnonzero(np.isin(later_hashes, earlier_hashes))
    if not len(again):
        return
    row = int(again[0])
    if is_numbered:
        original = int(np.argmax(earlier_hashes == later_hashes[row]))
        fault = f"{later.locate(row)} repeats {earlier.locate(original)}"
    else:
        fault = f"{later.name} repeats a row of {earlier.name}, at {later.frame['hour'][row]:%Y-%m-%d %H:%M}"
    more = f", and so do {len(again) - 1:,} more of its rows" if len(again) > 1 else ""
    raise InputError(
        f"{fault}{more}. A row that two parts of {schema.name} hold would count twice. "
        "Remove the copy; or, if both rows are meant, put them in one file."
    )


def _refuse_versions(schema: Schema, parts: Sequence[Raw]) -> None:
    """`july (1).csv` with other MW for a resource and hour of `july.csv` is a revision, and not a second award."""
    identity = [column for column in schema.columns if column.required and column.kind in (Kind.TEXT, Kind.HOUR)]
    by_original_name: dict[str, list[Raw]] = {}
    for part in parts:
        by_original_name.setdefault(_COPY_MARK.sub("", part.name), []).append(part)
    for namesakes in by_original_name.values():
        hashes = [row_hashes(part.frame, identity) for part in namesakes] if len(namesakes) > 1 else []
        for one, other in combinations(range(len(hashes)), 2):
            if np.isin(hashes[one], hashes[other]).any():
                raise InputError(
                    f"{namesakes[one].name} and {namesakes[other].name} seem to be two versions of one file, since "
                    f"they have rows for the same {', '.join(column.name for column in identity)}. "
                    "Keep the right one; or, if both are meant, name them apart."
                )


def _ids(part: Raw, schema: Schema) -> list[str]:
    declared = set(map(header_key, schema.names))
    extra = [name for name in part.frame.columns if header_key(name) not in declared]
    return [name for name in extra if _ID.search(name) and not part.frame[name].dtype.is_nested()]


def _cell_hashes(cells: pl.Series, column: Column) -> pl.Series:
    if column.kind is Kind.TEXT:
        names, spread = distinct(cells if cells.dtype == pl.String else cells.cast(pl.String))
        return spread(_plain_names(names, column).hash()).fill_null(pl.Series([""]).hash()[0])
    if column.kind is Kind.FLAG:
        return cells.fill_null(False).hash()
    if column.scale is not None:
        return (cells * column.scale).round().cast(pl.Int64, strict=False).hash()
    return cells.to_physical().hash()


def _plain_names(names: pl.Series, column: Column) -> pl.Series:
    plain = names.cast(pl.String).str.strip_chars()
    if not column.spellings:
        return plain
    standard = [column.spellings.get(squash(name or ""), name) for name in plain]
    return pl.Series(standard, dtype=pl.String)
