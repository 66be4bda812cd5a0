"""Judges a file or sheet that is about to be left out: could it hold rows of the table?"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fastsettle.errors import InputError, held_warnings
from fastsettle.tables.columns import fits, known_keys
from fastsettle.tables.header import NUMBER, header_key
from fastsettle.tables.readers.members import OTHER_PACKING, Member
from fastsettle.tables.readers.parts import folder_columns, read_part
from fastsettle.tables.readers.raw import peek
from fastsettle.tables.readers.repeats import IDENTIFYING_KINDS, row_hashes
from fastsettle.tables.schema import Kind, Schema

# Of every market. A sheet with one of these names is that table, whichever other table's columns it has too.
TABLE_NAMES = frozenset(
    {
        "awards", "buses", "constraints", "deenergized_buses", "energy_bids", "energy_curves", "energy_offers",
        "energy_prices", "holidays", "load", "obligations", "offers", "performance", "periods", "plan",
        "previous_prices", "prices", "product_limits", "ptp_bids", "published_prices", "resource_limits", "resources",
        "self_arranged", "settlement_points", "shift_factors", "time_periods", "totals",
    }
)  # fmt: skip
TABLE_KEYS = frozenset(map(header_key, TABLE_NAMES))
HOW_TO_SET_ASIDE = 'If it is no part of the input, move it away or add the word "old" to its name.'

_SET_ASIDE = {"old", "backup", "bak", "orig", "draft", "archive", "unused"}
# A header with one of these that the table lacks is that of another table: offers are awards with a price.
_TELLING_COLUMNS = {"price", "qse", "resource", "service", "settlementpoint", "payment", "charge", "amount"}
# How Parquet, Arrow, ORC, Avro, Snappy and LZ4 files start.
_DATA_STARTS = (b"PAR1", b"ARROW1", b"ORC", b"Obj\x01", b"\xff\x06\x00\x00sNaPpY", b"\x04\x22\x4d\x18", *OTHER_PACKING)
_SAMPLE_BYTES = 2**16
_COMPARED_BYTES = 2**27  # larger files are not read just to compare their rows


def says_set_aside(name: str) -> bool:
    """Whether a name says that its file or sheet does not count, as `awards old.csv` and `awards.csv.bak` do."""
    return name.endswith("~") or not _SET_ASIDE.isdisjoint(re.findall("[a-z]+", name.lower()))


def is_set_aside(member: Member) -> bool:
    """Whether its name says that it does not count. A sheet goes by its own, as a case may be in `draft.xlsx`."""
    return says_set_aside(member.parts[-1] if member.sheet is None else member.sheet)


def header_of(member: Member, schema: Schema) -> list[str]:
    """A member's column names, with those that its folders supply. What cannot be read has none."""
    with suppress(InputError), held_warnings():
        header = peek(member, known_keys(schema))
        return [*header, *folder_columns(member, header, schema)]
    return []


def has_columns_of(schema: Schema, header: Sequence[str]) -> bool:
    """Whether a header is the table's. Where all columns are optional, it must also have one of the numbers.

    That is stricter than `fits`, which any list of QSEs passes for such a table.
    """
    if not fits(schema, header):
        return False
    number_keys = _number_keys(schema)
    needs_number = bool(number_keys) and not any(column.required for column in schema.columns)
    return not needs_number or not number_keys.isdisjoint(map(header_key, header))


def _number_keys(schema: Schema) -> set[str]:
    return {header_key(column.name) for column in schema.columns if column.kind is Kind.NUMBER}


def may_run_on(schema: Schema, header: Sequence[str]) -> bool:
    """A first test for `runs_on`, which spares reading the table's own header."""
    return has_columns_of(schema, header) or any(map(NUMBER.fullmatch, header))


def runs_on(schema: Schema, header: Sequence[str], own_header: Sequence[str]) -> bool:
    """Whether a part with `header` looks like more of the part with `own_header`, with a header or without."""
    if has_columns_of(schema, header):
        foreign = set(map(header_key, header)) - set(map(header_key, own_header)) - known_keys(schema)
        return foreign.isdisjoint(_TELLING_COLUMNS)
    if len(header) != len(own_header) or not known_keys(schema).isdisjoint(map(header_key, header)):
        return False
    # Then `header` may be a first row of data. Where two of its cells are equal, the later was numbered: `5 (4)`.
    number_keys = _number_keys(schema)
    cells = [cell for cell, name in zip(header, own_header, strict=True) if header_key(name) in number_keys]
    return bool(cells) and all(NUMBER.fullmatch(cell.partition(" (")[0]) for cell in cells)


def adds_rows(schema: Schema, member: Member, own: Sequence[Member], *, by_numbers: bool = True) -> bool:
    """Whether it has a row that the table's `own` parts lack. Where that cannot be told quickly, it may.

    Without `by_numbers`, rows are told apart by their hours and names alone, so another version of a row adds nothing.
    """
    paths = {part.path for part in (member, *own)}
    if sum(path.stat().st_size for path in paths) > _COMPARED_BYTES:
        return True
    with suppress(InputError), held_warnings():
        rows = read_part(member, schema).frame
        columns = [column for column in schema.columns if column.name in rows]
        columns = [column for column in columns if by_numbers or column.kind in IDENTIFYING_KINDS]
        new_rows = row_hashes(rows, columns)
        for part in own:
            frame = read_part(part, schema).frame
            if all(column.name in frame for column in columns):
                new_rows = np.setdiff1d(new_rows, row_hashes(frame, columns))
        return bool(len(new_rows))
    return True


def is_table_in_disguise(schema: Schema, member: Member) -> bool:
    """Whether a file that is not named like a table holds one all the same, as text, JSON, XML or a packed format."""
    start = member.content(_SAMPLE_BYTES)
    is_office_file = start.startswith(b"PK") and b"[Content_Types]" in start and b"xl/" not in start
    if start.startswith((*_DATA_STARTS, b"PK\x03\x04")):
        return not is_office_file
    text = start.decode(errors="replace").lstrip("\ufeff \t\r\n")
    if text.startswith(("{", "[")):  # JSON
        # A description of the columns names them too, but gives none of them a number.
        names = re.findall(r'"([^"]{1,60})"', text)
        has_values = re.search(r'[:,\[]\s*"?-?\d', text) and '"type"' not in text
        return bool(has_values) and has_columns_of(schema, list(dict.fromkeys(names)))
    if text.startswith("<"):
        xml_tags = re.findall(r"<(\w+)>[^<\s]", text)
        return has_columns_of(schema, list(dict.fromkeys(xml_tags)))
    return has_columns_of(schema, header_of(replace(member, format="csv"), schema))
