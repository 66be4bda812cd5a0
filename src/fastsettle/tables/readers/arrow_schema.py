"""Finds the time zones in the schema of an Arrow or Parquet file, which Polars cannot tell without a panic.

The schema is a FlatBuffer, laid out by Arrow's Schema.fbs, Message.fbs and File.fbs.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from fastsettle.tables.readers.foreign_zones import UTC
from fastsettle.tables.zones import is_known_zone

# The place of each member in its table.
_MESSAGE_HEADER = 2
_MESSAGE_BODY_LENGTH = 3
_FOOTER_SCHEMA = 1
_SCHEMA_FIELDS = 1
_FIELD_NAME = 0
_FIELD_KIND = 2
_FIELD_TYPE = 3
_FIELD_CHILDREN = 5
_TIMESTAMP_ZONE = 1

_TIMESTAMP_KIND = 10  # a value of _FIELD_KIND
_CONTINUATION = b"\xff\xff\xff\xff"
_WORD_BYTES = 4
_BYTES_PER_FIELD = 8  # at the very least


@dataclass(frozen=True)
class ColumnZone:
    """The time zone of one column."""

    column: str
    name: str
    at: int  # where in the schema's bytes the name's length stands, with the name behind it


@dataclass(frozen=True)
class ArrowSchema:
    """A schema as its bytes. A table, a vector or a text within it is known by its offset."""

    data: bytes
    is_footer: bool = False  # of an Arrow file; otherwise a message, as in a stream or a Parquet file

    @property
    def has_extensions(self) -> bool:
        return b"ARROW:extension:name" in self.data

    def zones(self) -> list[ColumnZone]:
        """The zone of each column of times, also within lists and structs."""
        start = 0 if self.is_footer else message_start(self.data)
        schema = self._child(self._follow(start), _FOOTER_SCHEMA if self.is_footer else _MESSAGE_HEADER)
        if schema is None:
            raise ValueError("it has no schema")
        # Each field goes with the column that it lies in. Its children join the list while that is gone through.
        pending = [(field, field) for field in self._tables(schema, _SCHEMA_FIELDS)]
        zones = []
        for column, field in pending:
            if len(pending) * _BYTES_PER_FIELD > len(self.data):
                raise ValueError("its schema runs in a circle")
            pending += [(column, child) for child in self._tables(field, _FIELD_CHILDREN)]
            at = self._zone_at(field)
            if at is not None:
                column_name = self._text(self._child(column, _FIELD_NAME))
                zones.append(ColumnZone(column=column_name, name=self._text(at), at=at))
        return zones

    def body_length(self) -> int:
        """How many bytes of data follow this message, in a stream."""
        at = self._member(self._follow(message_start(self.data)), _MESSAGE_BODY_LENGTH)
        return 0 if at is None else self._number("<Q", at)

    def unknown_zones(self) -> list[ColumnZone]:
        return [zone for zone in self.zones() if not is_known_zone(zone.name)]

    def with_known_zones(self) -> bytes:
        """As many bytes, with UTC for each zone that Polars lacks. Text is padded to a word, so UTC always fits."""
        data = bytearray(self.data)
        for zone in self.unknown_zones():
            struct.pack_into("<I4s", data, zone.at, len(UTC), UTC.encode())
        return bytes(data)

    def _zone_at(self, field: int) -> int | None:
        kind = self._member(field, _FIELD_KIND)
        if kind is None or self.data[kind] != _TIMESTAMP_KIND:
            return None
        timestamp = self._child(field, _FIELD_TYPE)
        return None if timestamp is None else self._child(timestamp, _TIMESTAMP_ZONE)

    def _number(self, form: str, at: int) -> int:
        number: int = struct.unpack_from(form, self.data, at)[0]
        return number

    def _follow(self, at: int) -> int:
        """Where the offset that stands at `at` points to."""
        return at + self._number("<I", at)

    def _member(self, table: int, place: int) -> int | None:
        """Where a table's member stands, or None if it was left out."""
        directory = table - self._number("<i", table)
        entry = _WORD_BYTES + 2 * place
        offset = self._number("<H", directory + entry) if entry < self._number("<H", directory) else 0
        return table + offset if offset else None

    def _child(self, table: int, place: int) -> int | None:
        at = self._member(table, place)
        return None if at is None else self._follow(at)

    def _tables(self, table: int, place: int) -> Iterator[int]:
        vector = self._child(table, place)
        if vector is not None:
            for index in range(self._number("<I", vector)):
                yield self._follow(vector + _WORD_BYTES * (index + 1))

    def _text(self, at: int | None) -> str:
        if at is None:
            return ""
        start = at + _WORD_BYTES  # behind its length
        return self.data[start : start + self._number("<I", at)].decode()


def message_start(data: bytes) -> int:
    """Where a message starts. It stands behind its length, which newer writers put behind a mark."""
    return 2 * _WORD_BYTES if data.startswith(_CONTINUATION) else _WORD_BYTES
