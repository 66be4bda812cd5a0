"""Gives each distinct text a number, reading Arrow's string views in place.

A view is two words. The first holds the length and four bytes. The second holds eight more bytes, or, for a text of
over twelve, the buffer and the offset where all of it lies.
"""

import ctypes
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from fastsettle_kernels.hashing import GOLDEN
from fastsettle_kernels.jit import helper, inlined, kernel
from fastsettle_kernels.types import I32, I64, NO_CODE, U64, Flags

INLINE_BYTES = 12  # a view holds a text of up to this length itself
KEY_BYTES = 20  # and a key holds one of up to this length
NO_VIEW = np.uint64(2**64 - 1)  # no text is as long as this word says
_ROWS_PER_UNSEEN_VIEW = 16  # where more of the views than this are new, it does not pay to look for them
_LOW_HALF = np.uint64(0xFFFFFFFF)
_ODD = np.uint64(0xBF58476D1CE4E5B9)  # a multiplier of SplitMix64

TextKey = tuple[np.uint64, np.uint64, np.uint64]


class Views(NamedTuple):
    """A column of text, as Arrow holds it."""

    words: U64  # two for each row
    buffers: I64  # the address of each buffer of long texts
    filled: Flags  # which rows are not null; empty if all


class Dictionary(NamedTuple):
    """The distinct texts seen so far. A text's code is its place in the order in which they were first seen."""

    slots: I32  # a hash table of codes; its size is a power of two
    keys: U64  # by code, three words: see `_key`
    addresses: I64  # where a long text lies
    rows: I64  # a row that has the text


class SeenViews(NamedTuple):
    """For each code, one view in this chunk that has its text. Without slots, it is not used.

    Equal views are equal texts. A short text has only one view, and so has a long one in a column that was gathered,
    joined, or read from a dictionary. Such rows are coded without a look at their texts.
    """

    # A hash table of codes, narrow enough for the fastest cache. Behind the homes, it has a spare slot for each code.
    slots: NDArray[np.uint16]
    home_bits: int
    heads: U64  # by code; NO_VIEW at first. The last code is never used, and marks a free slot
    tails: U64


def _word_at(address: int) -> np.uint64:
    """The eight bytes at an address. Compiled code uses `_load` in its place."""
    return np.uint64(ctypes.c_uint64.from_address(int(address)).value)


@intrinsic  # type: ignore[untyped-decorator]
def _load(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_value_type(numba.uint64)
        return builder.load(builder.inttoptr(arguments[0], word.as_pointer()), align=1)

    return numba.uint64(numba.int64), generate


overload(_word_at, jit_options={"forceinline": True})(lambda address: lambda address: _load(address))


@inlined
def _key(views: Views, row: int) -> tuple[TextKey, int]:
    """Three words that tell all texts of up to KEY_BYTES apart, and the address of a longer one or else 0."""
    head = views.words[np.uint64(2 * row)]
    tail = views.words[np.uint64(2 * row + 1)]
    length = int(np.int64(head & _LOW_HALF))
    if length <= INLINE_BYTES:
        return (head, tail, np.uint64(0)), 0
    address = int(views.buffers[tail & _LOW_HALF]) + int(np.int64(tail >> np.uint64(32)))
    middle = _word_at(address + 4)
    last = _word_at(address + length - 8)
    offset = INLINE_BYTES
    while offset < length - 8:
        middle *= GOLDEN
        middle = middle ^ (middle >> np.uint64(29)) ^ _word_at(address + offset)
        offset += 8
    return (head, middle, last), address if length > KEY_BYTES else 0


@inlined
def _same_middle(one: int, other: int, head: np.uint64) -> bool:
    """Whether two long texts with one key are equal. `_key` is reversible, so the word before these agrees too."""
    for offset in range(INLINE_BYTES, int(np.int64(head & _LOW_HALF)) - 8, 8):
        if _word_at(one + offset) != _word_at(other + offset):
            return False
    return True


@inlined
def _home(key: TextKey, mask: int) -> int:
    """The slot at which the search for a key starts."""
    bits = (key[0] ^ (key[2] >> np.uint64(31))) * GOLDEN + key[1] + key[2] * _ODD
    return int(np.int64(((bits ^ (bits >> np.uint64(32))) * GOLDEN) >> np.uint64(32))) & mask


@inlined
def _key_of(keys: U64, code: int) -> TextKey:
    first = np.uint64(3 * int(code))  # unsigned, so that Numba skips its check for negative indexes
    return keys[first], keys[first + np.uint64(1)], keys[first + np.uint64(2)]


@inlined
def _equal(one: TextKey, other: TextKey) -> bool:
    return bool((one[0] ^ other[0]) | (one[1] ^ other[1]) | (one[2] ^ other[2]) == 0)


@helper
def _code_known(views: Views, first: int, known: Dictionary, codes: I32) -> int:
    """Code rows whose text is in its home slot, and return the first row that is not.

    This is the usual case, so it has a loop of its own that fits the registers.
    """
    slots = known.slots
    keys = known.keys
    mask = len(slots) - 1
    for row in range(first, len(codes)):
        key, address = _key(views, row)
        code = slots[np.uint64(_home(key, mask))]
        if code == NO_CODE or address != 0 or not _equal(key, _key_of(keys, code)):
            return row
        codes[np.uint64(row)] = code
    return len(codes)


@inlined
def _view_home(head: np.uint64, tail: np.uint64, shift: np.uint64) -> np.uint64:
    return (head * GOLDEN + tail * _ODD) >> shift


@helper
def _code_seen(words: U64, first: int, seen: SeenViews, codes: I32) -> int:
    """Code rows whose very view has been seen, and return the first row that is not one."""
    slots = seen.slots
    heads = seen.heads
    tails = seen.tails
    shift = np.uint64(64 - seen.home_bits)
    for row in range(first, len(codes)):
        head = words[np.uint64(2 * row)]
        tail = words[np.uint64(2 * row + 1)]
        slot = _view_home(head, tail, shift)
        code = slots[slot]
        while (heads[code] ^ head) | (tails[code] ^ tail):
            if heads[code] == NO_VIEW:
                return row
            slot += np.uint64(1)
            code = slots[slot]
        codes[np.uint64(row)] = code
    return len(codes)


@inlined
def _note_view(words: U64, row: int, code: int, seen: SeenViews) -> None:
    """Keep a row's view, if it is its code's first and there is room."""
    free = len(seen.heads) - 1
    if code >= free or seen.heads[code] != NO_VIEW:
        return
    seen.heads[code] = words[2 * row]
    seen.tails[code] = words[2 * row + 1]
    slot = _view_home(seen.heads[code], seen.tails[code], np.uint64(64 - seen.home_bits))
    while seen.slots[slot] != free:
        slot += np.uint64(1)
    seen.slots[slot] = code


@kernel
def code_views(
    views: Views, first_row: int, known: Dictionary, seen: SeenViews, count: int, codes: I32
) -> tuple[int, int]:
    """Codes rows until the dictionary is full. Returns the rows done and the new count of codes."""
    slots = known.slots
    keys = known.keys
    addresses = known.addresses
    rows = known.rows
    mask = len(slots) - 1
    row = -1
    try_usual_case = False
    try_seen_views = len(seen.slots) > 0 and len(views.filled) == 0
    unseen_views = 0
    while True:
        row += 1
        if try_seen_views:
            row = _code_seen(views.words, row, seen, codes)
        elif try_usual_case:
            row = _code_known(views, row, known, codes)
        if row == len(codes):
            return row, count
        if len(views.filled) and not views.filled[row]:
            codes[row] = NO_CODE
            continue
        key, address = _key(views, row)
        slot = _home(key, mask)
        try_usual_case = len(views.filled) == 0 and address == 0
        while True:
            code = slots[np.uint64(slot)]
            if code == NO_CODE:
                if count == len(rows):
                    return row, count
                keys[3 * count], keys[3 * count + 1], keys[3 * count + 2] = key
                addresses[count] = address
                rows[count] = first_row + row
                code = slots[slot] = count
                count += 1
                break
            if _equal(key, _key_of(keys, code)) and (address == 0 or _same_middle(address, addresses[code], key[0])):
                break
            slot = (slot + 1) & mask
        codes[row] = code
        if try_seen_views:
            _note_view(views.words, row, int(code), seen)
            unseen_views += 1
            try_seen_views = unseen_views <= 2 * count + row // _ROWS_PER_UNSEEN_VIEW


@kernel
def fill_slots(known: Dictionary, count: int) -> None:
    """Enters the codes of a dictionary that was copied from another."""
    mask = len(known.slots) - 1
    for code in range(count):
        slot = _home(_key_of(known.keys, code), mask)
        while known.slots[slot] != NO_CODE:
            slot = (slot + 1) & mask
        known.slots[slot] = code


@kernel
def note_rows(codes: NDArray[Any], first_row: int, rows: I64) -> None:
    """Note a row that has each code, for a column that comes with its codes, as an Enum does."""
    for row in range(len(codes)):
        rows[codes[row]] = first_row + row


@kernel
def look_up(codes: NDArray[Any], table: NDArray[Any], entries: NDArray[Any]) -> None:
    """`table[codes]`, without NumPy's widened copy of the codes. NO_CODE finds the last entry."""
    last = np.uint32(max(len(table), 1) - 1)  # a column without rows may have no table
    for row in range(len(codes)):
        entries[row] = table[min(np.uint32(codes[row]), last)]
