"""Files that look like part of the input, but cannot be read. Passing over one could change an amount."""

import re
from pathlib import PurePosixPath

from fastsettle.errors import InputError
from fastsettle.tables.header import NUMBER
from fastsettle.tables.readers.encoding import decode_start
from fastsettle.tables.readers.members import Member
from fastsettle.tables.readers.versions import says_set_aside

_OTHER_ARCHIVES = {".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz", ".zst"}
_DATE = re.compile(r"(\d\d?/\d\d?/\d{4}|\d{4}-\d\d-\d\d)([ T].*)?")
_MOST_TIMES = 4  # in one row: the hosted service's start and end, each in two zones
_HOUR = re.compile(r"(?:[01]?\d|2[0-5])(?:\.0|:?00(?::00)?)?")
_ON_THE_HOUR = re.compile(r"[ T]\d\d?:00(?!:(?!00))")
_PLAIN_WORDS = re.compile(r"[A-Z]?[a-z]+(?: .*)?")  # ERCOT's names and codes are in capitals
_UNFINISHED = {".part", ".partial", ".crdownload", ".download", ".tmp"}
_XML_SAMPLE_BYTES = 2**13
_XML_CELL = re.compile(r"<(?:\w+:)?(\w+)>[^<]*</")


def check_not_packed(member: Member) -> None:
    if _suffix(member) in _OTHER_ARCHIVES:
        raise InputError(f"{member.name} is packed in a way other than zip or gzip. Unpack it, or move it away.")


def may_be_report(member: Member) -> bool:
    """Whether a file that is not named like a table is worth trying as one: it is no backup or unfinished download."""
    return _suffix(member) not in _UNFINISHED and not says_set_aside(member.parts[-1])


def starts_with_data(header: list[str]) -> bool:
    """Whether a first row has a date, an hour and an amount, as a report's rows have and a log's lines do not."""
    cells = [cell.partition(" (")[0] for cell in header]  # of two equal cells, the later was numbered: `5 (4)`
    date = _DATE.fullmatch(cells[0]) if len(cells) > 2 else None
    if date is None or sum(bool(_DATE.fullmatch(cell)) for cell in cells) > _MOST_TIMES:
        return False
    rest = cells[1:]
    if date[2] is None:
        hour_at = next((at for at, cell in enumerate(rest) if _is_hour(cell)), None)
        if hour_at is None or any(map(_PLAIN_WORDS.fullmatch, rest[:hour_at])):
            return False
        del rest[hour_at]
    elif not _is_hour(cells[0]):
        return False
    return any(map(NUMBER.fullmatch, rest))


def _is_hour(cell: str) -> bool:
    """Whether a cell is an hour ending, or a date with a time on the hour."""
    date = _DATE.fullmatch(cell)
    return bool(_ON_THE_HOUR.match(date[2] or "") if date else _HOUR.fullmatch(cell))


def check_has_header(header: list[str], name: str) -> None:
    """Refuse a first row of data, as in a report that was split or runs on in another sheet."""
    if starts_with_data(header):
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
