"""From a text file's bytes to text."""

import codecs
import re

from fastsettle.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# "surrogateescape" turns each byte that is not UTF-8 into one of these code points.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
# Western text seldom has three accented letters in a row, and other scripts nearly always do.
# The five single bytes have no letter in Windows-1252.
_NOT_WINDOWS_1252 = re.compile("[\udc80-\udcff][^\0-\x7f]{2}|[\udc81\udc8d\udc8f\udc90\udc9d]")


def encoding_of(data: bytes) -> str:
    """The encoding, from a byte-order mark or from the zeros that UTF-16 puts beside each ASCII letter."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even_bytes = data[0:16:2]
    odd_bytes = data[1:16:2]
    if odd_bytes and all(even_bytes) and not any(odd_bytes):
        return "utf-16-le"
    if odd_bytes and all(odd_bytes) and not any(even_bytes):
        return "utf-16-be"
    return "utf-8-sig"


def decode_start(data: bytes) -> str:
    """The text of a file's first bytes, which may end within a letter."""
    encoding = encoding_of(data)
    if encoding == "utf-8-sig":
        return data.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)
    return data.decode(encoding, "replace")


def decode(data: bytes, name: str) -> str:
    """The text of UTF-8, 16 or 32. Bytes that are not UTF-8 are Windows-1252, also where a file mixes the two."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"{name} starts as {encoding.upper()} text, but is damaged or cut short.") from None
        text = data.decode(encoding, "surrogateescape")
        _doubt_code_page(text, name)
        text = text.translate(_WINDOWS_1252)
    place = text.find("\0")
    if place >= 0:
        raise InputError(f"{name}, row {_row(text, place)}: holds a NUL byte. The file is damaged, or is not text.")
    return text


def _doubt_code_page(text: str, name: str) -> None:
    if "\0" in text:  # the file is refused instead
        return
    if garbled := _NOT_WINDOWS_1252.search(text):
        warn(
            f"{name}, row {_row(text, garbled.start())}: the file is not UTF-8 and was read as Windows-1252, "
            "which may have garbled a name here. Save it as CSV UTF-8."
        )


def _row(text: str, place: int) -> int:
    return text.count("\n", 0, place) + 1
