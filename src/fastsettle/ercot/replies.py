"""JSON, as ERCOT's public API and gridstatus's hosted service reply, from a file or already parsed."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import polars as pl

from fastsettle.ercot.columns import TIME_COLUMNS
from fastsettle.errors import InputError
from fastsettle.tables.header import header_key
from fastsettle.tables.readers.encoding import decode, decode_start
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import Member

_SUFFIXES = {".json", ".jsonl", ".ndjson"}
_SAMPLE_BYTES = 2**14
_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"')
_KEY = re.compile(r'"([^"]+)"\s*:')
_TABLE_KEYS = {"fields", "data", "meta", "termstart", *TIME_COLUMNS}  # a file with none is not worth parsing
_SPACE = re.compile(r"\s*")


@dataclass(frozen=True)
class ReplyPage:
    """Where a reply stands among the replies to one request."""

    request: str  # the same on all of its pages
    number: int
    last_number: int | None  # the hosted service tells it only on the last page
    total_rows: int | None = None


@dataclass(frozen=True)
class Reply:
    name: str
    header: list[str]
    rows: Sequence[Any]
    page: ReplyPage | None = None  # None where it holds the whole answer

    def frame(self) -> pl.DataFrame:
        if len(set(self.header)) < len(self.header):
            twin = next(name for name in self.header if self.header.count(name) > 1)
            raise InputError(f"{self.name} has two fields named {twin!r}. Keep one.")
        rows = [self._cells(row, number) for number, row in enumerate(self.rows, 1)]
        with reading(self.name):
            return pl.DataFrame([_column(name, [row[at] for row in rows]) for at, name in enumerate(self.header)])

    def _cells(self, row: Any, number: int) -> Sequence[Any]:
        if isinstance(row, Mapping):
            return [row.get(name) for name in self.header]
        if not isinstance(row, list | tuple) or len(row) != len(self.header):
            raise InputError(f"{self.name}, row {number}: it must be a list of {len(self.header)} values, one a field.")
        return row


def is_reply(data: object) -> bool:
    """Whether a dict is a parsed reply, and not a dict of sources."""
    return (
        isinstance(data, Mapping)
        and isinstance(data.get("data"), list)
        and any(key in data for key in ("fields", "_meta", "meta"))
    )


def is_json(member: Member) -> bool:
    if member.format == "csv":  # which is what any text is taken for, when packed with gzip or saved as .txt
        return bool(_OPENING.match(decode_start(member.content(64))))
    return member.format == "other" and PurePosixPath(member.parts[-1]).suffix.lower() in _SUFFIXES


def replies_in(member: Member) -> list[Reply]:
    """The tables of a JSON file: a reply, several in a list or line by line, or rows as objects."""
    keys = _KEY.findall(decode_start(member.content(_SAMPLE_BYTES)))
    if _TABLE_KEYS.isdisjoint(map(header_key, keys)):
        return []
    with reading(member.name):
        documents = list(_documents(decode(member.content(), member.name)))
    items = [item for document in documents for item in (document if isinstance(document, list) else [document])]
    objects = [item for item in items if isinstance(item, Mapping)]
    wrapped = [item for item in objects if isinstance(item.get("data"), list)]
    if not wrapped:
        return [Reply(member.name, _keys(objects), items)]
    if len(wrapped) == 1:
        return [reply_of(wrapped[0], member.name)]
    return [reply_of(item, f"{member.name}, reply {number}") for number, item in enumerate(wrapped, 1)]


def reply_of(data: Mapping[str, Any], name: str) -> Reply:
    with reading(name):
        rows = data["data"]
        if fields := data.get("fields") or data.get("columns"):
            header = [field["name"] if isinstance(field, Mapping) else field for field in fields]
        elif rows and isinstance(rows[0], list):  # the hosted service's array of arrays
            header, rows = rows[0], rows[1:]
        else:
            header = _keys([row for row in rows if isinstance(row, Mapping)])
        header = list(map(str, header))
        return Reply(name, header, rows, _api_page(data, header, len(rows)) or _hosted_page(data, header))


def _api_page(data: Mapping[str, Any], header: list[str], row_count: int) -> ReplyPage | None:
    meta = data.get("_meta") or {}
    total_rows, pages = meta.get("totalRecords"), int(meta.get("totalPages") or 1)
    # Those who join the pages themselves keep the first page's `_meta`.
    if (row_count >= int(total_rows)) if total_rows else (pages == 1):
        return None
    parameters = (meta.get("query") or {}).get("parameters") or {}
    filters = sorted((name, str(value)) for name, value in parameters.items() if name != "page")
    request = repr((header, total_rows, pages, filters))
    return ReplyPage(request, int(meta.get("currentPage") or 1), pages, int(total_rows) if total_rows else None)


def _hosted_page(data: Mapping[str, Any], header: list[str]) -> ReplyPage | None:
    meta = data.get("meta") or {}
    number, has_next = int(meta.get("page") or 1), bool(meta.get("hasNextPage"))
    if number == 1 and not has_next:
        return None
    return ReplyPage(repr(header), number, None if has_next else number)


def _documents(text: str) -> Iterator[Any]:
    decoder, position = json.JSONDecoder(), 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        document, position = decoder.raw_decode(text, space.end())
        yield document


def _keys(objects: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in objects for key in row))


def _column(name: str, values: list[Any]) -> pl.Series:
    """Numbers or flags where all the values are. Anything else is text, and is read as a CSV file's cells are."""
    kinds = set(map(type, values)) - {type(None)}
    for dtype, allowed in ((pl.String, {str}), (pl.Boolean, {bool}), (pl.Int64, {int}), (pl.Float64, {int, float})):
        if kinds <= allowed:
            return pl.Series(name, values, dtype)
    return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
