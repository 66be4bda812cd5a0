"""Thrift's compact protocol, as far as Parquet's headers need it. Each function gives a value with its type."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

_TRUE, _FALSE, _I32, _I64, _BINARY, _LIST, _STRUCT = 1, 2, 5, 6, 8, 9, 12
_LONG_LIST = 15  # from this many items on, the count follows the list's first byte
_STOP = b"\0"


class Value(NamedTuple):
    type: int
    encoded: bytes


def varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first. The eighth says that more follow."""
    encoded = bytearray()
    while number >= 0x80:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def flag(is_true: bool) -> Value:
    return Value(_TRUE if is_true else _FALSE, b"")


def i32(count: int) -> Value:
    """A number that is not negative. The lowest bit would be its sign."""
    return Value(_I32, varint(2 * count))


def i64(count: int) -> Value:
    return Value(_I64, varint(2 * count))


def binary(data: bytes) -> Value:
    return Value(_BINARY, varint(len(data)) + data)


def text(words: str) -> Value:
    return binary(words.encode())


def list_of(items: Sequence[Value]) -> Value:
    """At least one item, all of one type."""
    head = bytes([min(len(items), _LONG_LIST) << 4 | items[0].type])
    if len(items) >= _LONG_LIST:
        head += varint(len(items))
    return Value(_LIST, head + b"".join(item.encoded for item in items))


def struct(fields: Mapping[int, Value | None]) -> Value:
    """Fields by their numbers, which rise by at most 15 at a time. One that is None is left out."""
    encoded = bytearray()
    last_number = 0
    for number, value in fields.items():
        if value is not None:
            encoded.append((number - last_number) << 4 | value.type)
            encoded += value.encoded
            last_number = number
    return Value(_STRUCT, bytes(encoded) + _STOP)
