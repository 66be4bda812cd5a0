"""Packs a column of 64-bit values for a file: as places in a dictionary, or as an LZ4 block."""

import numpy as np
from numpy.typing import NDArray

from fastsettle_kernels.hashing import GOLDEN
from fastsettle_kernels.jit import inlined, kernel
from fastsettle_kernels.types import I32, U8, U64

WORD_BYTES = 8
MOST_DISTINCT = 2**16 - 1  # so that one more than a word's place fits 16 bits
TOO_MANY_DISTINCT = -1

_PLACE_SLOT_BITS = 18
PLACE_SLOTS = 2**_PLACE_SLOT_BITS  # of a dictionary's hash table, which is never more than a quarter full
_SEEN_SLOT_BITS = 13
SEEN_SLOTS = 2**_SEEN_SLOT_BITS  # of the table of words last seen

_FARTHEST_WORDS = (2**16 - 1) // WORD_BYTES  # a distance is stored in two bytes
_SHORTEST_MATCH_BYTES = 4
_LAST_WORDS = 2  # the format allows no match to start in the last 12 bytes
_LONG = 15  # in a sequence's first byte: the length goes on in further bytes
_FULL_BYTE = 255
_LOW_BYTES = 3  # a small whole number shares all its other bytes with its neighbour

U16 = NDArray[np.uint16]


@inlined
def _slot_of(word: np.uint64, bits: int) -> np.uint64:
    folded = word ^ (word >> np.uint64(32))  # a round float has nothing but high bits
    return (folded * GOLDEN) >> np.uint64(64 - bits)


@kernel
def number_words(words: U64, slots: U16, distinct: U64, count: int, places: U16) -> int:
    """Fill in each word's place among `distinct`, and return how many of those there are now, or TOO_MANY_DISTINCT.

    There were `count` before. A slot holds one more than a place, and 0 while it is free.
    """
    for row in range(len(words)):
        word = words[row]
        slot = _slot_of(word, _PLACE_SLOT_BITS)
        while slots[slot] != 0 and distinct[np.uint64(int(slots[slot]) - 1)] != word:
            slot = (slot + np.uint64(1)) & np.uint64(PLACE_SLOTS - 1)
        if slots[slot] == 0:
            if count == MOST_DISTINCT:
                return TOO_MANY_DISTINCT
            distinct[count] = word
            count += 1
            slots[slot] = count
        places[row] = int(slots[slot]) - 1
    return count


def most_block_bytes(data_bytes: int) -> int:
    """The room that a block can need, where nothing repeats."""
    return data_bytes + data_bytes // _FULL_BYTE + 2 * WORD_BYTES


@inlined
def _put_rest_of_length(length: int, block: U8, at: int) -> int:
    rest = length - _LONG
    while rest >= _FULL_BYTE:
        block[at] = _FULL_BYTE
        at += 1
        rest -= _FULL_BYTE
    block[at] = rest
    return at + 1


@inlined
def _put_literals(data: U8, first: int, stop: int, match_code: int, block: U8, at: int) -> int:
    """Start a sequence with the bytes from `first` to `stop`, and return where the block now ends."""
    count = stop - first
    block[np.uint64(at)] = min(count, _LONG) * 16 + min(match_code, _LONG)  # unsigned, so that no index can wrap
    at += 1
    if count >= _LONG:
        at = _put_rest_of_length(count, block, at)
    for offset in range(count):
        block[np.uint64(at + offset)] = data[np.uint64(first + offset)]
    return at + count


@kernel
def compress_words(data: U8, words: U64, last_seen: I32, block: U8) -> int:
    """Fill in `block`, and return its size. `words` are the whole words of `data`; `last_seen` comes as zeros.

    A block is a list of sequences: some bytes as they are, and then how far back the next ones can be copied from. In
    a column nearly all repeats start at a value, so this tries a match at each word, where LZ4's own tries each byte.
    """
    stop_word = len(words) - _LAST_WORDS
    at = 0
    bytes_done = 0
    row = 1
    while row < stop_word:
        word = words[np.uint64(row)]
        slot = _slot_of(word, _SEEN_SLOT_BITS)
        earlier = int(last_seen[slot])
        last_seen[slot] = row
        distance = row - earlier
        match_start = WORD_BYTES * row
        stop = row + 1
        if words[np.uint64(earlier)] == word and distance <= _FARTHEST_WORDS:
            while stop < stop_word and words[np.uint64(stop)] == words[np.uint64(stop - distance)]:
                stop += 1
        elif (word ^ words[np.uint64(row - 1)]) >> np.uint64(8 * _LOW_BYTES) == 0:
            distance = 1
            match_start += _LOW_BYTES
        else:
            row = stop
            continue

        match_code = WORD_BYTES * stop - match_start - _SHORTEST_MATCH_BYTES
        at = _put_literals(data, bytes_done, match_start, match_code, block, at)
        block[np.uint64(at)] = (WORD_BYTES * distance) & _FULL_BYTE
        block[np.uint64(at + 1)] = (WORD_BYTES * distance) >> 8
        at += 2
        if match_code >= _LONG:
            at = _put_rest_of_length(match_code, block, at)
        bytes_done = WORD_BYTES * stop
        row = stop
    return _put_literals(data, bytes_done, len(data), 0, block, at)
