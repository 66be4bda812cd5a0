"""Encodes one column of one row group as Parquet's pages."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.stores.parquet.headers import ColumnChunk, Encoding, Physical, data_header, dictionary_header
from fastsettle.stores.parquet.thrift import varint
from fastsettle.support.memory import new_array
from fastsettle.tables.arrow import chunks, filled_rows, read_only, to_flags, values_of
from fastsettle.tables.codes import code_text
from fastsettle_kernels import packing
from fastsettle_kernels.packing import WORD_BYTES
from fastsettle_kernels.types import NO_CODE, U8, U64, Flags

_VALUES_PER_GROUP = 8  # packed values are counted in eights
_LENGTH_TYPE = "<u4"  # what a text's length is stored as, in front of it


class ColumnEncoder:
    """`dtype` is the type that the column is to be read back as."""

    def __init__(self, column: pl.Series, dtype: pl.DataType, physical: Physical) -> None:
        self._column = column
        self._dtype = dtype
        self._physical = physical
        self._pages: list[bytes | memoryview] = []
        self._dictionary_bytes = 0
        self._saved_bytes = 0  # by compression

    def encode(self) -> ColumnChunk:
        bounds = self._add_texts() if self._physical is Physical.BYTE_ARRAY else self._add_numbers()
        stored_bytes = sum(map(len, self._pages))
        return ColumnChunk(
            pages=self._pages,
            physical=self._physical,
            rows=len(self._column),
            nulls=self._column.null_count(),
            bounds=bounds,
            dictionary_bytes=self._dictionary_bytes,
            stored_bytes=stored_bytes,
            plain_bytes=stored_bytes + self._saved_bytes,
        )

    def _add_numbers(self) -> tuple[bytes, bytes] | None:
        """Only times are given bounds. They come in long runs, which compress well enough without a dictionary."""
        column = self._column
        numbers = column.to_physical().cast(pl.Int64) if self._physical is Physical.INT64 else column
        is_time = isinstance(self._dtype, pl.Datetime)
        numbered = None if is_time or self._physical is Physical.BOOLEAN else _numbered(numbers.drop_nulls())
        if numbered is None:
            self._add_plain(numbers)
        else:
            distinct, places = numbered
            self._add_with_dictionary(distinct.view(np.uint8), len(distinct), places)
        if not is_time or not numbers.count():
            return None
        least, greatest = np.array([numbers.min(), numbers.max()], "<i8")
        return least.tobytes(), greatest.tobytes()

    def _add_texts(self) -> tuple[bytes, bytes] | None:
        coded, _ = code_text(self._column, lambda texts: texts, 1)
        names = coded.names
        places = coded.codes[coded.codes != NO_CODE] if self._column.has_nulls() else coded.codes
        self._add_with_dictionary(_with_lengths(names), len(names), places)
        is_in_order_of_text = self._dtype == pl.String  # an Enum has an order of its own
        return (names[0].encode(), names[-1].encode()) if is_in_order_of_text and len(names) else None

    def _add_plain(self, numbers: pl.Series) -> None:
        """A page for each piece of the column as it lies in memory."""
        for _, piece in chunks(numbers, 0, len(numbers)):
            present = piece.drop_nulls().rechunk() if piece.has_nulls() else piece
            if present.is_empty():
                data = np.empty(0, np.uint8)
            elif self._physical is Physical.BOOLEAN:
                data = np.packbits(to_flags(present), bitorder="little")
            else:
                data = values_of(present).view(np.uint8)
            self._add_page(data, Encoding.PLAIN, len(piece), filled_rows(piece))

    def _add_with_dictionary(self, dictionary: U8, entries: int, places: NDArray[Any]) -> None:
        """A page with the distinct values, and one with the place among them of each row that is not null."""
        block = self._compressed(dictionary)
        header = dictionary_header(entries=entries, plain_bytes=len(dictionary), stored_bytes=len(block))
        self._pages += [header, block.data]
        self._dictionary_bytes = len(header) + len(block)
        column = self._column
        filled = to_flags(column.is_not_null()) if column.has_nulls() else np.zeros(0, np.bool_)
        self._add_page(_packed(places, entries), Encoding.RLE_DICTIONARY, len(column), filled)

    def _add_page(self, data: U8, encoding: Encoding, rows: int, filled: Flags) -> None:
        """`data` has the values of the rows that are not null. `filled` says which those are, and is empty if all."""
        if len(filled):
            levels = _packed_run_header(rows) + np.packbits(filled, bitorder="little").tobytes()
        else:
            levels = varint(2 * rows) + b"\1"  # one run of ones
        block = self._compressed(data)
        header = data_header(
            rows=rows,
            nulls=len(filled) - int(np.count_nonzero(filled)),
            encoding=encoding,
            level_bytes=len(levels),
            plain_bytes=len(data),
            stored_bytes=len(block),
        )
        self._pages += [header + levels, block.data]

    def _compressed(self, data: U8) -> U8:
        data = read_only(data)
        words = data[: len(data) // WORD_BYTES * WORD_BYTES].view(np.uint64)
        block = new_array(packing.most_block_bytes(len(data)), np.uint8)
        block_bytes = packing.compress_words(data, words, np.zeros(packing.SEEN_SLOTS, np.int32), block)
        self._saved_bytes += len(data) - block_bytes
        return block[:block_bytes]


def _numbered(numbers: pl.Series) -> tuple[U64, packing.U16] | None:
    """The distinct numbers, by their bits, and each row's place among them. None if there are too many."""
    slots = np.zeros(packing.PLACE_SLOTS, np.uint16)
    distinct = np.empty(packing.MOST_DISTINCT, np.uint64)
    places = new_array(len(numbers), np.uint16)
    count = 0
    for rows, piece in chunks(numbers, 0, len(numbers)):
        count = packing.number_words(values_of(piece).view(np.uint64), slots, distinct, count, places[rows])
        if count == packing.TOO_MANY_DISTINCT:
            return None
    return distinct[:count], places


def _with_lengths(names: pl.Series) -> U8:
    """The names one after another, each behind its length in bytes."""
    lengths = names.str.len_bytes().to_numpy().astype(_LENGTH_TYPE)
    joined = np.frombuffer(names.str.join("").item().encode(), np.uint8)
    starts = np.cumsum(lengths, dtype=np.int64) - lengths
    return np.insert(joined, np.repeat(starts, lengths.itemsize), lengths.view(np.uint8))


def _packed(codes: NDArray[Any], entries: int) -> U8:
    """Codes as one packed run, behind their width in bits. At a width of whole bytes, packing is a cast."""
    code_type = np.min_scalar_type(entries)
    head = bytes([8 * code_type.itemsize]) + _packed_run_header(len(codes))
    padding = -len(codes) % _VALUES_PER_GROUP
    data = new_array(len(head) + (len(codes) + padding) * code_type.itemsize, np.uint8)
    data[: len(head)] = np.frombuffer(head, np.uint8)
    packed = data[len(head) :].view(code_type)
    packed[: len(codes)] = codes
    packed[len(codes) :] = 0
    return data


def _packed_run_header(count: int) -> bytes:
    groups = -(-count // _VALUES_PER_GROUP)
    return varint(2 * groups + 1)
