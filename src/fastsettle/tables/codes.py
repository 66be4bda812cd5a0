"""Text as integer codes that sort like the names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain, repeat
from typing import Any, NamedTuple

import nanoarrow as na
import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.support.memory import new_array
from fastsettle.support.threads import in_threads, over_rows
from fastsettle.tables.arrow import chunks, filled_rows, physical, picked, read_only, to_flags, values_of, view_words
from fastsettle.tables.runs import Codes, expanded
from fastsettle_kernels.hashing import hash_texts
from fastsettle_kernels.text import NO_VIEW, Dictionary, SeenViews, Views, code_views, fill_slots, look_up, note_rows
from fastsettle_kernels.types import I32, I64, NO_CODE, U64, Flags

FEW_NAMES = 3000  # up to here, Python sorts and matches names in less time than Polars plans a query
FEW_ROWS = 500  # up to here, Python's own dictionary is done before a kernel has its arguments
SHORT_ROWS = 5000
SAMPLE_ROWS = 20_000
FIRST_CAPACITY = 2048
SLOTS_PER_CODE = 8  # a sparse table rarely needs a second probe, which the processor cannot predict
FEWEST_HOME_BITS = 12  # of the table of a `SeenViews`
MOST_HOME_BITS = 16
_KEY_WORDS = 3  # of each text in a `Dictionary`
_NO_ROW = -1
_WITHOUT_SEEN_VIEWS = SeenViews(
    slots=np.empty(0, np.uint16), home_bits=0, heads=np.empty(0, np.uint64), tails=np.empty(0, np.uint64)
)


@dataclass(frozen=True)
class Coded:
    """A column of text, as each row's place among the column's names."""

    stored: Codes  # NO_CODE for an empty cell
    names: pl.Series  # distinct and sorted

    @property
    def codes(self) -> I32:
        return expanded(self.stored)

    def within(self, names: pl.Series, threads: int = 1) -> I32:
        """The codes of the same rows among other sorted names; NO_CODE where those lack the name."""
        if self.names.equals(names):
            return self.codes
        new_codes = np.append(positions(self.names, names), np.int32(NO_CODE))  # NO_CODE is -1, and takes the last
        return take(new_codes, self.codes, threads)

    def texts(self) -> pl.Series:
        """Each row's name, or null."""
        return pl.concat([self.names, pl.Series([None], dtype=pl.String)]).gather(self.codes)


def all_names(columns: Iterable[Coded]) -> pl.Series:
    """The names of several columns, distinct and sorted."""
    parts = [column.names for column in columns]
    if parts and all(names.equals(parts[0]) for names in parts[1:]):
        return parts[0]
    return _distinct(parts)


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
        return _places_among(texts.to_list(), names.to_list())
    if names.is_empty() or texts.is_empty():
        return np.full(len(texts), NO_CODE, np.int32)
    places = names.search_sorted(texts.fill_null("")).clip(upper_bound=len(names) - 1)
    return np.where(to_flags(names.gather(places) == texts), places.to_numpy(), np.int64(NO_CODE)).astype(np.int32)


def _places_among(texts: list[str | None], names: list[str]) -> I32:
    places: dict[str | None, int] = dict(zip(names, range(len(names)), strict=True))
    return np.fromiter(map(places.get, texts, repeat(NO_CODE)), np.int32, len(texts))


def take(table: NDArray[Any], codes: I32, threads: int = 1) -> NDArray[Any]:
    """Gives `table[codes]`, in several threads."""
    values = new_array(len(codes), table.dtype)
    table = read_only(table)
    codes = read_only(codes)
    over_rows(lambda first, stop: look_up(codes[first:stop], table, values[first:stop]), len(codes), threads)
    return values


class _Numbering(NamedTuple):
    """The numbers that the texts of some rows have for the time being, in no order of names."""

    rows: slice
    example_rows: I64  # for each number, a row that has its text; _NO_ROW for a number that is not in use


def code_text(series: pl.Series, standard: Callable[[pl.Series], pl.Series], threads: int) -> tuple[Coded, bool]:
    """The codes of a String, Enum or Categorical column, and whether `standard` changed any distinct text.

    The texts are first numbered as they come. Only the distinct ones are then standardised and sorted, and the
    numbers are changed to places in that order.
    """
    is_string = series.dtype == pl.String
    if is_string and len(series) <= SHORT_ROWS:
        return _code_short_text(series, standard)
    codes = new_array(len(series), np.int32)
    if is_string:
        numberings = _number_texts(series, codes, threads)
    else:
        categories = physical(series)
        numberings = [_Numbering(slice(0, len(series)), _example_rows_of_categories(categories))]
    as_written = [_texts_in_use(series, numbering) for numbering in numberings]
    standardised = [standard(texts) for texts in as_written]
    names = _distinct(standardised)
    new_codes = [_new_codes(numbering, texts, names) for numbering, texts in zip(numberings, standardised, strict=True)]

    if is_string:
        _renumber(codes, numberings, new_codes, threads)
    else:
        is_used = numberings[0].example_rows != _NO_ROW
        over_rows(partial(_code_categories, categories, is_used, new_codes[0], codes), len(series), threads)
    was_changed = any(not old.equals(new) for old, new in zip(as_written, standardised, strict=True))
    return Coded(codes, names), was_changed


def _code_short_text(series: pl.Series, standard: Callable[[pl.Series], pl.Series]) -> tuple[Coded, bool]:
    """The same for a column so short that the steps count for more than the rows."""
    written, codes = _number_in_order(series)
    as_written = pl.Series(written, dtype=pl.String)
    standardised = standard(as_written)
    if standardised.equals(as_written):
        return Coded(codes, as_written), False
    texts = standardised.to_list()
    names = sorted(set(texts) - {None})
    new_codes = _places_among([*texts, None], names)  # NO_CODE is -1, and takes the last
    return Coded(new_codes[codes], pl.Series(names, dtype=pl.String)), True


def _number_in_order(series: pl.Series) -> tuple[list[str], I32]:
    """A short column's distinct texts in order, and each row's place among them."""
    if len(series) <= FEW_ROWS:
        texts = series.to_list()
        distinct = sorted(set(texts) - {None})
        return distinct, _places_among(texts, distinct)
    numbers = np.empty(len(series), np.int32)
    dictionary, count = _scan_views(series, 0, len(series), numbers, _dictionary(FIRST_CAPACITY), 0)
    texts = picked(series, dictionary.rows[:count]).to_list()
    distinct = sorted(texts)
    return distinct, numbers if distinct == texts else _places_among([*texts, None], distinct).take(numbers)


def _texts_in_use(series: pl.Series, numbering: _Numbering) -> pl.Series:
    rows = numbering.example_rows
    return picked(series, rows[rows != _NO_ROW]).cast(pl.String).alias("")


def _new_codes(numbering: _Numbering, texts: pl.Series, names: pl.Series) -> I32:
    """For each number, the place of its text among `names`. One more entry at the end is for an empty cell."""
    new_codes = np.full(len(numbering.example_rows) + 1, NO_CODE, np.int32)
    new_codes[:-1][numbering.example_rows != _NO_ROW] = positions(texts, names)
    return new_codes


def _renumber(codes: I32, numberings: list[_Numbering], new_codes: list[I32], threads: int) -> None:
    """Changes numbers to codes in place, in those parts in which the two differ."""
    jobs = []
    for numbering, table in zip(numberings, new_codes, strict=True):
        if (table[:-1] != np.arange(len(table) - 1)).any():
            part = codes[numbering.rows]
            jobs.append(partial(look_up, read_only(part), read_only(table), part))
    in_threads(jobs, threads)


def _example_rows_of_categories(categories: pl.Series) -> I64:
    """A row for each category in use, and _NO_ROW for the others. The last entry is that of null."""
    highest: Any = categories.max()
    null_number = (highest or 0) + 1
    rows = np.full(null_number + 1, _NO_ROW, np.int64)
    sample = (0, SAMPLE_ROWS)
    rest = (SAMPLE_ROWS, max(SAMPLE_ROWS, len(categories)))
    for first, stop in (sample, rest):
        if (rows[:null_number] == _NO_ROW).any():  # the first rows usually have them all
            for place, chunk in chunks(categories, first, stop):
                note_rows(_filled_with(chunk, null_number), place.start, rows)
    rows[null_number] = _NO_ROW
    return rows


def _code_categories(categories: pl.Series, is_used: Flags, new_codes: I32, codes: I32, first: int, stop: int) -> None:
    numbers_are_codes = (new_codes[:-1] == np.arange(len(is_used)))[is_used].all()
    for place, chunk in chunks(categories, first, stop):
        if numbers_are_codes and not chunk.has_nulls():
            codes[place] = values_of(chunk)
        else:
            look_up(_filled_with(chunk, len(is_used) - 1), read_only(new_codes), codes[place])


def _filled_with(chunk: pl.Series, null_code: int) -> NDArray[Any]:
    if not chunk.has_nulls():
        return values_of(chunk)
    fits = null_code <= np.iinfo(values_of(chunk).dtype).max
    return values_of((chunk if fits else chunk.cast(pl.UInt32)).fill_null(null_code))


def _number_texts(series: pl.Series, numbers: I32, threads: int) -> list[_Numbering]:
    """Fills in a number for each row's text. Each thread numbers its own part of the rows."""
    shared = _dictionary(FIRST_CAPACITY)
    shared_count = 0
    name_order = np.empty(0, np.int64)
    if len(series) > 4 * SAMPLE_ROWS:  # the first rows usually have every name, and then no code has to change later
        sample = series.slice(0, SAMPLE_ROWS).rechunk()  # kept alive, since the dictionary points into its buffers
        shared, shared_count = _scan_views(sample, 0, len(sample), numbers, shared, 0)
        name_order = _sorting_order(picked(sample, shared.rows[:shared_count]))

    def scan(first: int, stop: int) -> _Numbering:
        dictionary = _copied(shared, name_order, len(shared.rows))
        dictionary, count = _scan_views(series, first, stop, numbers, dictionary, shared_count)
        return _Numbering(slice(first, stop), dictionary.rows[:count])

    return over_rows(scan, len(series), threads)


def _sorting_order(texts: pl.Series) -> NDArray[Any]:
    if len(texts) > FEW_NAMES:
        return texts.arg_sort().to_numpy()
    listed = texts.to_list()
    return np.array(sorted(range(len(listed)), key=listed.__getitem__), np.int64)


def _scan_views(
    series: pl.Series, first: int, stop: int, numbers: I32, known: Dictionary, count: int
) -> tuple[Dictionary, int]:
    """Numbers some rows, and gives the dictionary and its count. Texts not yet `known` get numbers from `count` on."""
    pieces = list(chunks(series, first, stop))  # kept alive, since the dictionary points into their buffers
    for place, chunk in pieces:
        (array,) = na.c_array_stream(chunk)
        words = view_words(array)
        text_buffers = np.array(array.buffers[2:-1], np.int64)  # Arrow has them between the views and their sizes
        filled = filled_rows(chunk)
        done = 0
        while True:
            views = Views(words=words[2 * done :], buffers=text_buffers, filled=filled[done:])
            seen = _no_seen_views(count) if len(chunk) > SAMPLE_ROWS else _WITHOUT_SEEN_VIEWS
            more, count = code_views(views, place.start + done, known, seen, count, numbers[place][done:])
            done += more
            if done == len(chunk):
                break
            known = _copied(known, np.arange(count), capacity=4 * count)  # it was full
    return known, count


def _no_seen_views(name_count: int) -> SeenViews:
    """Room for at least twice the names that are known so far, as far as codes of 16 bits go."""
    home_bits = min(max((4 * name_count).bit_length(), FEWEST_HOME_BITS), MOST_HOME_BITS)
    capacity = 2**home_bits // 2
    return SeenViews(
        slots=np.full(2**home_bits + capacity, capacity, np.uint16),
        home_bits=home_bits,
        heads=np.full(capacity + 1, NO_VIEW),
        tails=np.full(capacity + 1, NO_VIEW),
    )


def _dictionary(capacity: int) -> Dictionary:
    return Dictionary(
        slots=np.full(capacity * SLOTS_PER_CODE, NO_CODE, np.int32),
        keys=np.empty(_KEY_WORDS * capacity, np.uint64),
        addresses=np.empty(capacity, np.int64),
        rows=np.empty(capacity, np.int64),
    )


def _copied(known: Dictionary, numbers: NDArray[Any], capacity: int) -> Dictionary:
    """A dictionary of the texts with the given numbers, numbered anew in that order."""
    copy = _dictionary(capacity)
    count = len(numbers)
    copy.keys[: _KEY_WORDS * count] = known.keys.reshape(-1, _KEY_WORDS)[numbers].reshape(-1)
    copy.addresses[:count] = known.addresses[numbers]
    copy.rows[:count] = known.rows[numbers]
    fill_slots(copy, count)
    return copy


def name_bits(names: pl.Series) -> U64:
    """Sixty-four bits that depend on nothing but the name, and are the same in every version."""
    if len(names) <= FEW_NAMES:
        encoded = list(map(str.encode, names.to_list()))
        sizes = np.fromiter(map(len, encoded), np.int64, len(encoded))
        joined = b"".join(encoded)
    else:
        sizes = names.cast(pl.Binary).bin.size().to_numpy()
        joined = names.str.join("").cast(pl.Binary).item()
    ends = np.cumsum(sizes, dtype=np.int64)
    bits = np.empty(len(names), np.uint64)
    hash_texts(np.frombuffer(joined, np.uint8), ends, bits)
    return bits
