"""Text as integer codes that sort like the names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain, repeat
from typing import Any

import nanoarrow as na
import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.support.memory import new_array
from fastsettle.support.threads import in_threads, over_rows
from fastsettle.tables.arrow import chunks, filled_rows, picked, read_only, to_flags, values_of
from fastsettle.tables.runs import Codes, expanded
from fastsettle_kernels.hashing import hash_texts
from fastsettle_kernels.text import Dictionary, Views, code_views, fill_slots, look_up, note_rows
from fastsettle_kernels.types import I32, I64, NO_CODE, U64, Flags

FEW_NAMES = 3000  # up to here, Python sorts and matches names in less time than Polars plans a query
SAMPLE_ROWS = 20_000
FIRST_CAPACITY = 2048
SLOTS_PER_CODE = 8  # a sparse table rarely needs a second probe, which the processor cannot predict


@dataclass(frozen=True)
class Coded:
    stored: Codes  # NO_CODE for an empty cell
    names: pl.Series  # distinct and sorted

    @property
    def codes(self) -> I32:
        return expanded(self.stored)

    def within(self, names: pl.Series, threads: int = 1) -> I32:
        """The codes of the same rows among other sorted names; NO_CODE where those lack the name."""
        if self.names.equals(names):
            return self.codes
        return take(np.append(positions(self.names, names), np.int32(NO_CODE)), self.codes, threads)

    def texts(self) -> pl.Series:
        return pl.concat([self.names, pl.Series([None], dtype=pl.String)]).gather(self.codes)


def all_names(columns: Iterable[Coded]) -> pl.Series:
    return _distinct([column.names for column in columns])


def _distinct(parts: list[pl.Series]) -> pl.Series:
    if sum(map(len, parts)) <= FEW_NAMES:
        distinct = dict.fromkeys(chain.from_iterable(part.to_list() for part in parts))  # keeps what order there is
        distinct.pop(None, None)
        return pl.Series(sorted(distinct), dtype=pl.String)
    return pl.concat(parts).drop_nulls().unique().sort()


def positions(texts: pl.Series, names: pl.Series) -> I32:
    """Where each text stands among sorted names, or NO_CODE."""
    if texts.equals(names):
        return np.arange(len(names), dtype=np.int32)
    if len(texts) + len(names) <= FEW_NAMES:
        known = dict(zip(names.to_list(), range(len(names)), strict=True))
        return np.fromiter(map(known.get, texts.to_list(), repeat(NO_CODE)), np.int32, len(texts))
    if names.is_empty() or texts.is_empty():
        return np.full(len(texts), NO_CODE, np.int32)
    places = names.search_sorted(texts.fill_null("")).clip(upper_bound=len(names) - 1)
    return np.where(to_flags(names.gather(places) == texts), places.to_numpy(), np.int64(NO_CODE)).astype(np.int32)


def take(table: NDArray[Any], codes: I32, threads: int = 1) -> NDArray[Any]:
    """`table[codes]`."""
    found, table, codes = new_array(len(codes), table.dtype), read_only(table), read_only(codes)
    over_rows(lambda first, stop: look_up(codes[first:stop], table, found[first:stop]), len(codes), threads)
    return found


def code_text(series: pl.Series, standard: Callable[[pl.Series], pl.Series], threads: int) -> tuple[Coded, bool]:
    """The codes of a String, Enum or Categorical column, and whether `standard` changed any distinct text."""
    codes, is_text = new_array(len(series), np.int32), series.dtype == pl.String
    if is_text:
        parts = _scan_texts(series, codes, threads)
    else:
        physical = series.to_physical()
        parts = [(slice(0, len(series)), _scan_categories(physical))]
    found = [picked(series, rows[rows >= 0]).cast(pl.String).alias("") for _, rows in parts]
    texts = [standard(part) for part in found]
    names = _distinct(texts)

    tables = [np.full(len(rows) + 1, NO_CODE, np.int32) for _, rows in parts]
    for table, (_, rows), part in zip(tables, parts, texts, strict=True):
        table[:-1][rows >= 0] = positions(part, names)
    if is_text:
        moved = [(codes[place], table) for (place, _), table in zip(parts, tables, strict=True) if _moves(table)]
        in_threads([partial(look_up, read_only(own), read_only(table), own) for own, table in moved], threads)
    else:
        over_rows(partial(_code_categories, physical, parts[0][1] >= 0, tables[0], codes), len(series), threads)
    return Coded(codes, names), any(not old.equals(new) for old, new in zip(found, texts, strict=True))


def _moves(table: I32) -> bool:
    return bool((table[:-1] != np.arange(len(table) - 1)).any())


def _scan_categories(physical: pl.Series) -> I64:
    """A row for each category in use, and -1 for the others. The last entry is that of null."""
    highest: Any = physical.max()
    rows = np.full((highest or 0) + 2, -1, np.int64)
    for first, stop in ((0, SAMPLE_ROWS), (SAMPLE_ROWS, max(SAMPLE_ROWS, len(physical)))):
        if (rows[:-1] < 0).any():  # the first rows usually have them all
            for place, chunk in chunks(physical, first, stop):
                note_rows(_filled_with(chunk, len(rows) - 1), place.start, rows)
    rows[-1] = -1
    return rows


def _code_categories(physical: pl.Series, used: Flags, table: I32, codes: I32, first: int, stop: int) -> None:
    in_order = (table[:-1] == np.arange(len(used)))[used].all()
    for place, chunk in chunks(physical, first, stop):
        if in_order and not chunk.has_nulls():
            codes[place] = values_of(chunk)
        else:
            look_up(_filled_with(chunk, len(used) - 1), read_only(table), codes[place])


def _filled_with(chunk: pl.Series, null_code: int) -> NDArray[Any]:
    if not chunk.has_nulls():
        return values_of(chunk)
    fits = null_code <= np.iinfo(values_of(chunk).dtype).max
    return values_of((chunk if fits else chunk.cast(pl.UInt32)).fill_null(null_code))


def _scan_texts(series: pl.Series, codes: I32, threads: int) -> list[tuple[slice, I64]]:
    """Numbers the texts of each thread's part of the rows, and gives a row for each number."""
    known, count, sample = _dictionary(FIRST_CAPACITY), 0, series.head(SAMPLE_ROWS).rechunk()
    if len(series) > 4 * SAMPLE_ROWS:  # the first rows usually have every name, and then no code has to change later
        known, count = _scan_views(sample, 0, len(sample), codes, known, 0)
        known = _copied(known, picked(sample, known.rows[:count]).arg_sort().to_numpy(), len(known.rows))

    def scan(first: int, stop: int) -> tuple[slice, I64]:
        own = _copied(known, np.arange(count), len(known.rows))
        own, total = _scan_views(series, first, stop, codes, own, count)
        return slice(first, stop), own.rows[:total]

    return over_rows(scan, len(series), threads)


def _scan_views(
    series: pl.Series, first: int, stop: int, codes: I32, known: Dictionary, count: int
) -> tuple[Dictionary, int]:
    """Texts that are not yet `known` get the numbers from `count` on."""
    pieces = list(chunks(series, first, stop))  # kept alive, since the dictionary points into their buffers
    for place, chunk in pieces:
        (array,) = na.c_array_stream(chunk)
        words, buffers, filled = values_of(chunk), np.array(array.buffers[2:-1], np.int64), filled_rows(chunk)
        done = 0
        while True:
            views = Views(words[2 * done :], buffers, filled[done:])
            more, count = code_views(views, place.start + done, known, count, codes[place][done:])
            done += more
            if done == len(chunk):
                break
            known = _copied(known, np.arange(count), 4 * count)
    return known, count


def _dictionary(capacity: int) -> Dictionary:
    slots = np.full(capacity * SLOTS_PER_CODE, NO_CODE, np.int32)
    return Dictionary(slots, np.empty(3 * capacity, np.uint64), *np.empty((2, capacity), np.int64))


def _copied(known: Dictionary, codes: NDArray[Any], capacity: int) -> Dictionary:
    """The given codes, numbered anew in that order."""
    copy, count = _dictionary(capacity), len(codes)
    copy.keys[: 3 * count] = known.keys.reshape(-1, 3)[codes].reshape(-1)
    copy.addresses[:count], copy.rows[:count] = known.addresses[codes], known.rows[codes]
    fill_slots(copy, count)
    return copy


def name_bits(names: pl.Series) -> U64:
    """Sixty-four bits that depend on nothing but the name, and are the same in every version."""
    encoded = names.cast(pl.Binary)
    ends = np.cumsum(encoded.bin.size().to_numpy(), dtype=np.int64)
    bits = np.empty(len(names), np.uint64)
    hash_texts(np.frombuffer(names.str.join("").cast(pl.Binary).item(), np.uint8), ends, bits)
    return bits
