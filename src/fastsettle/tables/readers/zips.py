"""Opens the files of a zip, within the limits, and also where the zip's directory is wrong about them."""

import copy
import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast

from fastsettle.errors import InputError
from fastsettle.tables.readers.limits import check_unpacked

# Bits of an entry's flags.
_LOCKED = 1
_SIZES_FOLLOW_DATA = 8

_SIZE_IS_ELSEWHERE = 0xFFFFFFFF  # Zip64
_LOCAL_HEADER = struct.Struct("<6xH6xIII")  # flags, checksum, packed size, size
_METHODS_READ = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA}
_METHOD_NAMES = {1: "Shrink", 6: "Implode", 9: "Deflate64", 93: "Zstandard", 95: "XZ", 98: "PPMd"}


class Archive(zipfile.ZipFile):
    """A zip on disk, or one that was itself unpacked."""

    def __init__(self, source: Path | bytes) -> None:
        self._source = source
        super().__init__(source if isinstance(source, Path) else io.BytesIO(source))

    def unpacked_size(self, listed: zipfile.ZipInfo) -> int:
        """The most that a file will be unpacked to. A size beyond the limits is never tried, and may just be wrong."""
        try:
            check_unpacked(listed.filename, listed.file_size, listed.compress_size)
        except InputError:
            return (self._by_its_own_header(listed) or listed).file_size
        return listed.file_size

    @contextmanager
    def unpacked(self, inner_name: str, name: str) -> Iterator[IO[bytes]]:
        """Opens one file of the zip. `name` is for messages."""
        listed = self.getinfo(inner_name)
        if listed.flag_bits & _LOCKED:
            raise InputError(f"{name} is locked with a password. Unpack it first.")
        from_header = self._by_its_own_header(listed)
        if from_header is not None:
            yield io.BytesIO(self._by_either(listed, from_header, name))
            return
        with self._opened(listed, name) as file:
            yield file

    @contextmanager
    def _opened(self, entry: zipfile.ZipInfo, name: str) -> Iterator[IO[bytes]]:
        check_unpacked(name, entry.file_size, entry.compress_size)
        try:
            packed = self.open(entry)
        except NotImplementedError:
            if entry.compress_type in _METHODS_READ:
                raise
            method = _METHOD_NAMES.get(entry.compress_type, f"method {entry.compress_type}")
            raise InputError(
                f"{name} is packed with {method}, which cannot be read. Unpack it first, or zip it again with Deflate."
            ) from None
        with packed:
            yield cast(IO[bytes], _Bounded(packed, entry.file_size))

    def _by_its_own_header(self, listed: zipfile.ZipInfo) -> zipfile.ZipInfo | None:
        """The entry as the header before its data has it. None unless that differs from the directory."""
        with self._source.open("rb") if isinstance(self._source, Path) else io.BytesIO(self._source) as file:
            file.seek(listed.header_offset)
            flags, checksum, packed_size, size = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        if flags & _SIZES_FOLLOW_DATA or _SIZE_IS_ELSEWHERE in (packed_size, size):
            return None
        if (checksum, packed_size, size) == (listed.CRC, listed.compress_size, listed.file_size):
            return None
        from_header = copy.copy(listed)
        from_header.CRC = checksum
        from_header.compress_size = packed_size
        from_header.file_size = size
        return from_header

    def _by_either(self, listed: zipfile.ZipInfo, from_header: zipfile.ZipInfo, name: str) -> bytes:
        """The data that passes one of two checksums. The longer is tried first, as a mere start may pass the other."""
        shorter, longer = sorted((listed, from_header), key=lambda entry: entry.file_size)
        if shorter.file_size == 0:  # no data at all passes a checksum of 0
            return self._whole(longer, name)
        with suppress(zipfile.BadZipFile, zlib.error, EOFError, InputError):
            return self._whole(longer, name)
        return self._whole(shorter, name)

    def _whole(self, entry: zipfile.ZipInfo, name: str) -> bytes:
        with self._opened(entry, name) as file:
            data = file.read()
        if entry.file_size and not data:
            raise zipfile.BadZipFile("no data passes its checksum")
        return data


class _Bounded:
    """Asks a zip for no more than it declared: asked for everything, zipfile unpacks first and compares afterwards."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file = file
        self._size = size
        self.seek = file.seek
        self.tell = file.tell

    def read(self, size: int = -1) -> bytes:
        return self._file.read(self._size + 1 if size < 0 else size)
