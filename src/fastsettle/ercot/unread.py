"""Files that look like part of the input, but cannot be read. Passing over one could change an amount."""

import re
from pathlib import PurePosixPath

from fastsettle.errors import InputError
from fastsettle.tables.header import NUMBER
from fastsettle.tables.readers.encoding import decode_start
from fastsettle.tables.readers.members import Member

_OTHER_ARCHIVES = {".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz", ".zst"}
_DATE = re.compile(r"(\d\d?/\d\d?/\d{4}|\d{4}-\d\d-\d\d)([ T].*)?")
_MOST_TIMES = 4  # in one row: the hosted service's start and end, each in two zones
_XML_SAMPLE_BYTES = 2**13
_XML_CELL = re.compile(r"<(?:\w+:)?(\w+)>[^<]*</")


def check_not_packed(member: Member) -> None:
    if _suffix(member) in _OTHER_ARCHIVES:
        raise InputError(f"{member.name} is packed in a way other than zip or gzip. Unpack it, or move it away.")


def check_has_header(header: list[str], name: str) -> None:
    """Refuse a first row with a date and an hour, as in a report that was split or runs on in another sheet."""
    is_date = [bool(_DATE.fullmatch(cell)) for cell in header]
    has_number = any(NUMBER.fullmatch(cell) for cell in header)
    if len(header) > 2 and is_date[0] and sum(is_date) <= _MOST_TIMES and has_number:
        raise InputError(
            f"{name} starts with a row of data, so its report cannot be told. Give it its header, or move it away."
        )


def xml_header(member: Member) -> list[str]:
    """The names of the first cells of an XML file, in which ERCOT also posts its reports. Other files have none."""
    if _suffix(member) != ".xml":
        return []
    return _XML_CELL.findall(decode_start(member.content(_XML_SAMPLE_BYTES)))


def _suffix(member: Member) -> str:
    return PurePosixPath(member.parts[-1]).suffix.lower()
