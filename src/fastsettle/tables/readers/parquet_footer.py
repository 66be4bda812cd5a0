"""What Polars does not tell of a Parquet file's footer: the Arrow schema in it, and which times count from UTC.

The footer is a struct in Thrift's compact protocol, laid out by Parquet's parquet.thrift.
"""

import io
import re
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

# The numbers of the fields of FileMetaData and of SchemaElement.
_FILE_SCHEMA = 2
_ELEMENT_TYPE = 1
_ELEMENT_NAME = 4
_ELEMENT_CHILDREN = 5
_ELEMENT_CONVERTED_TYPE = 6
_ELEMENT_LOGICAL_TYPE = 10

_INT96 = 3  # a value of _ELEMENT_TYPE
_OLD_TIMESTAMPS = {9, 10}  # TIMESTAMP_MILLIS and TIMESTAMP_MICROS, which the format defines as UTC

_ARROW_KEY = b"\x0cARROW:schema\x18"  # the key behind its length, and then the mark of its value
_PANDAS_CLOCK_TIME = rb'"name": "%b",(?: "field_name": "[^"]*",)?[^{}]*"pandas_type": "datetime"'
_LONG_LIST = 15  # in place of a list's size, which then follows


class _ThriftType(IntEnum):
    STOP = 0
    TRUE = 1
    FALSE = 2
    BYTE = 3
    I16 = 4
    I32 = 5
    I64 = 6
    BINARY = 8
    LIST = 9
    STRUCT = 12


def arrow_schema_span(footer: bytes) -> slice | None:
    """Where the footer holds its writer's Arrow schema, in base 64."""
    key = footer.rfind(_ARROW_KEY)
    if key < 0:
        return None
    reader = _Thrift(footer)
    reader.seek(key + len(_ARROW_KEY))
    size = reader.unsigned()
    return slice(reader.tell(), reader.tell() + size)


def utc_columns(footer: bytes) -> list[str]:
    """The columns of an old type of time, such as Spark's INT96, which counts from UTC but names no zone."""
    schemas = (value for number, value in _Thrift(footer).fields() if number == _FILE_SCHEMA)
    elements: list[dict[int, Any]] = next(schemas, [])
    names = []
    children_to_skip = 0
    for element in elements[1:]:  # the first is the root, and each group is followed by its children
        if children_to_skip:
            children_to_skip -= 1
        elif _is_old_time(element) and not _is_clock_time_of_pandas(footer, element[_ELEMENT_NAME]):
            names.append(element[_ELEMENT_NAME].decode())
        children_to_skip += element.get(_ELEMENT_CHILDREN, 0)
    return names


def _is_old_time(element: dict[int, Any]) -> bool:
    if _ELEMENT_LOGICAL_TYPE in element:
        return False
    return element.get(_ELEMENT_TYPE) == _INT96 or element.get(_ELEMENT_CONVERTED_TYPE) in _OLD_TIMESTAMPS


def _is_clock_time_of_pandas(footer: bytes, name: bytes) -> bool:
    """Whether pandas noted that a column had no zone. fastparquet writes no Arrow schema, but keeps that note."""
    return re.search(_PANDAS_CLOCK_TIME % re.escape(name), footer) is not None


class _Thrift(io.BytesIO):
    """Reads as much of the compact protocol as a Parquet schema uses."""

    def fields(self) -> Iterator[tuple[int, Any]]:
        """The number and value of each field of a struct."""
        number = 0
        while (head := self._byte()) != _ThriftType.STOP:
            step, kind = divmod(head, 16)
            number = number + step if step else self._signed()
            yield number, self._value(kind)

    def unsigned(self) -> int:
        """A number in seven bits a byte, the lowest first. A byte's top bit says that another follows."""
        number = 0
        for shift in range(0, 70, 7):
            more, digits = divmod(self._byte(), 128)
            number |= digits << shift
            if not more:
                return number
        raise ValueError("a number in its footer has no end")

    def _byte(self) -> int:
        return self.read(1)[0]

    def _signed(self) -> int:
        size, is_negative = divmod(self.unsigned(), 2)
        return -size - 1 if is_negative else size

    def _value(self, kind: int) -> Any:
        if kind in (_ThriftType.I16, _ThriftType.I32, _ThriftType.I64):
            return self._signed()
        if kind == _ThriftType.BINARY:
            return self.read(self.unsigned())
        if kind == _ThriftType.STRUCT:
            return dict(self.fields())
        if kind in (_ThriftType.TRUE, _ThriftType.FALSE):
            return kind == _ThriftType.TRUE
        if kind == _ThriftType.BYTE:
            return self._byte()
        if kind == _ThriftType.LIST:
            size, item_kind = divmod(self._byte(), 16)
            size = self.unsigned() if size == _LONG_LIST else size
            if item_kind in (_ThriftType.TRUE, _ThriftType.FALSE):  # in a list, each takes a byte
                item_kind = _ThriftType.BYTE
            return [self._value(item_kind) for _ in range(size)]
        raise ValueError("its footer holds a value of an unknown type")
