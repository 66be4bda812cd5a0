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


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:16:2], data[1:16:2]
    if odd and not any(odd) and all(even):
        return "utf-16-le"
    return "utf-16-be" if odd and not any(even) and all(odd) else "utf-8-sig"


def decode_start(data: bytes) -> str:
    """The text of a file's first bytes, which may end within a letter."""
    encoding = encoding_of(data)
    if encoding == "utf-8-sig":
        return data.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)
    return data.decode(encoding, "replace")


def decode(data: bytes, name: str) -> str:
    """UTF-8, 16 or 32. Bytes that are not UTF-8 are Windows-1252, also where a file mixes the two."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"{name} starts as {encoding.upper()} text, but is damaged or cut short.") from None
        text = data.decode(encoding, "surrogateescape")
        _doubt_code_page(text, name)
        text = text.translate(_WINDOWS_1252)
    if (place := text.find("\0")) >= 0:
        raise InputError(f"{name}, row {_row(text, place)}: holds a NUL byte. The file is damaged, or is not text.")
    return text


def _doubt_code_page(text: str, name: str) -> None:
    # Western text seldom has three accented letters in a row, and other scripts nearly always do.
    if "\0" not in text and (odd := re.search("[\udc80-\udcff][^\0-\x7f]{2}|[\udc81\udc8d\udc8f\udc90\udc9d]", text)):
        warn(
            f"{name}, row {_row(text, odd.start())}: the file is not UTF-8 and was read as Windows-1252, "
            "which may have garbled a name here. Save it as CSV UTF-8."
        )


def _row(text: str, place: int) -> int:
    return text.count("\n", 0, place) + 1
