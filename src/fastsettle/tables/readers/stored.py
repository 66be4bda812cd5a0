"""Scans a Parquet or Arrow file as its own types mean it."""

import base64
import io
from collections.abc import Collection
from pathlib import Path
from typing import IO

import polars as pl

from fastsettle.errors import InputError
from fastsettle.tables.readers.arrow_schema import ArrowSchema, message_start
from fastsettle.tables.readers.extensions import without_extensions
from fastsettle.tables.readers.foreign_zones import UTC, with_dates_kept
from fastsettle.tables.readers.members import ARROW_MARK, PARQUET_MARK, Member
from fastsettle.tables.readers.parquet_footer import arrow_schema_span, utc_columns
from fastsettle.tables.schema import ZONE

_LENGTH_BYTES = 4


def scan_stored(member: Member, in_central_time: Collection[str] = ()) -> pl.LazyFrame:
    """The file's rows. Parquet gives the columns `in_central_time`, which must have a zone, in Central time.

    A filter cannot pass a later change of zone to reach the file's statistics, so the reader makes that change.
    """
    source = member.location()
    if member.format == "parquet":
        return _scan_parquet(source, in_central_time)
    return _scan_arrow(source, member.name)


def _scan_parquet(source: Path | bytes, in_central_time: Collection[str]) -> pl.LazyFrame:
    with _opened(source) as file:
        footer_at, footer = _footer(file, PARQUET_MARK)
    span = arrow_schema_span(footer)
    if span is None:
        zones = dict.fromkeys(utc_columns(footer), UTC) | dict.fromkeys(in_central_time, ZONE)
        return _scan_in_zones(source, zones)
    # The writer's own schema tells which times had a zone, whatever type they were stored as.
    schema = ArrowSchema(base64.b64decode(footer[span]))
    unknown_zones = {zone.column: zone.name for zone in schema.unknown_zones()}
    if unknown_zones:
        source = _overwritten(source, footer_at + span.start, base64.b64encode(schema.with_known_zones()))
    zones = {column: ZONE for column in in_central_time if column not in unknown_zones}
    rows = with_dates_kept(_scan_in_zones(source, zones), unknown_zones)
    return without_extensions(rows) if schema.has_extensions else rows


def _scan_in_zones(source: Path | bytes, zones: dict[str, str]) -> pl.LazyFrame:
    """Scans Parquet, with the reader itself giving the columns in `zones` in those zones."""
    rows = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    if not zones:
        return rows
    types = dict(rows.collect_schema())
    for name, zone in zones.items():
        dtype = types.get(name)
        if isinstance(dtype, pl.Datetime):
            types[name] = pl.Datetime(dtype.time_unit, zone)
    options = pl.ScanCastOptions(datetime_cast="convert-timezone")
    return pl.scan_parquet(source, glob=False, hive_partitioning=False, schema=types, cast_options=options)


def _scan_arrow(source: Path | bytes, name: str) -> pl.LazyFrame:
    with _opened(source) as file:
        is_stream = file.read(len(ARROW_MARK)) != ARROW_MARK
        schema_at, data = (0, _stream_schema(file, name)) if is_stream else _footer(file, ARROW_MARK)
    schema = ArrowSchema(data, is_footer=not is_stream)
    unknown_zones = {zone.column: zone.name for zone in schema.unknown_zones()}
    if unknown_zones:
        source = _overwritten(source, schema_at, schema.with_known_zones())
    if is_stream:
        rows = pl.read_ipc_stream(source if isinstance(source, Path) else io.BytesIO(source)).lazy()
    else:
        rows = pl.scan_ipc(source, glob=False, hive_partitioning=False)
    rows = with_dates_kept(rows, unknown_zones)
    return without_extensions(rows) if schema.has_extensions else rows


def _opened(source: Path | bytes) -> IO[bytes]:
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source)


def _footer(file: IO[bytes], mark: bytes) -> tuple[int, bytes]:
    """Where the footer starts, and its bytes. Both formats end in the footer, its length and their mark."""
    end = max(file.seek(0, io.SEEK_END) - _LENGTH_BYTES - len(mark), 0)
    file.seek(end)
    length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
    if file.read() != mark or length > end:
        raise ValueError("its footer is missing")
    file.seek(end - length)
    return end - length, file.read(length)


def _stream_schema(file: IO[bytes], name: str) -> bytes:
    """A stream's first message. Polars stops at a stream's end, so one that was appended behind it is refused."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    schema = message = _next_message(file, size)
    while message:
        file.seek(min(file.tell() + ArrowSchema(message).body_length(), size))
        message = _next_message(file, size)
    if _next_message(file, size):
        raise InputError(f"{name} holds several Arrow streams, one behind another. Save each in a file of its own.")
    return schema


def _next_message(file: IO[bytes], size: int) -> bytes:
    """A stream's next message, without its body. At the end of the stream or of the file it is empty."""
    head = file.read(_LENGTH_BYTES)
    head += file.read(message_start(head) - len(head))
    length = int.from_bytes(head[-_LENGTH_BYTES:], "little")
    return head + file.read(min(length, size)) if length else b""


def _overwritten(source: Path | bytes, at: int, part: bytes) -> bytes:
    """The file with `part` written at `at`. It is a copy in memory, since the user's file is never changed."""
    data = memoryview(source.read_bytes() if isinstance(source, Path) else source)
    return b"".join([data[:at], part, data[at + len(part) :]])
