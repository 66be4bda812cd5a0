"""Reads a statement, in any of its forms, as lines: a key, a determinant and a value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike

import polars as pl

from fastsettle.audit.statement_table import Form
from fastsettle.audit.unread import LeftOut
from fastsettle.audit.variables import Variables, billed_column
from fastsettle.errors import InputError, listing, warn
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.markets.registry import MARKET_NAMES, get_market
from fastsettle.tables.header import NUMBER, header_key
from fastsettle.tables.readers.frames import is_frame
from fastsettle.tables.readers.members import Member, members
from fastsettle.tables.readers.raw import Raw, raw_of, read_raw

_NOTES = (".md", ".png", ".jpg", ".toml", ".ini", ".db", ".xsd", "readme")
_DOCUMENTS = (".pdf", ".doc", ".docx")
_LEAST_COLUMNS = 3  # of a table of lines: a cover sheet has labels and values


@dataclass(frozen=True)
class Statement:
    """`lines` has the key columns, null where a line totals over one, then determinant, code, statement, file, row.

    `code` is null for an unknown determinant, and `statement` for an empty cell.
    """

    lines: pl.DataFrame
    is_ercots: bool  # all of it is ERCOT's XML, which is complete for each of its days
    key: tuple[str, ...]
    left_out: list[LeftOut]


def read_statement(given: object, market: AnyMarket, variables: Variables, *, changes: bool) -> Statement:
    form, parts = Form(market, variables), list(_parts(given))
    documents = [part for part in parts if isinstance(part, Member) and _is_xml(part)]
    tables = [part for part in parts if not isinstance(part, Member) or part.format != "other"]
    raws, left_out = _with_lines([_raw(part, form) for part in tables], form, alone=not documents)
    raws = _without_copies(raws)
    left_out += _other_files(parts)
    left_out += [column for raw in raws for column in form.unread_money(raw)]
    lines = [form.lines(raw) for raw in raws if raw.frame.height]
    if documents:
        from fastsettle.audit.statement_xml import xml_lines

        read, earlier_runs = xml_lines(documents, variables, hourly=market.time.is_clock, changes=changes)
        numbered = Raw(read.drop("file", "row", "is_float32"), "the XML statement", read["row"])
        lines.append(form.lines(numbered).with_columns(read["file"], read["is_float32"]))
        left_out += earlier_runs
    if not raws and not documents:
        raise InputError(f"{given} holds no statement. Give CSV, Parquet, Excel, ERCOT's XML, or a zip of those.")
    if not any(part["statement"].count() or part["code"].has_nulls() for part in lines):
        names = [part.name for part in raws] + [part.name for part in documents]
        raise InputError(f"The statement has no lines, so there is nothing to reconcile: {listing(names)}.")
    joined = pl.concat(lines, how="diagonal", rechunk=True)
    if joined["code"].has_nulls() and not any(map(billed_column, variables.used_in(joined))):
        _refuse_other_market(joined.filter(pl.col("code").is_null()), market)
    return Statement(joined, not raws, form.key, left_out)


def _refuse_other_market(unknown: pl.DataFrame, market: AnyMarket) -> None:
    """Else the wrong file would put every amount of the result in dispute."""
    names = unknown["determinant"].unique(maintain_order=True)
    for other in map(get_market, MARKET_NAMES):
        if other.time == market.time:  # such markets share a statement, so ours may truly be missing from it
            continue
        billed = filter(billed_column, other.determinants)
        theirs = {header_key(name) for item in billed for name in (item.name, *item.aliases)}
        if found := [name for name in names if header_key(name) in theirs]:
            raise InputError(
                f"The result is of the {market.name} market, but the statement has only amounts of the {other.name} "
                f"market: {listing(found)}."
            )


def _parts(given: object) -> Iterator[Member | Raw]:
    items = given if isinstance(given, list | tuple) else [given]
    for at, item in enumerate(items):
        if isinstance(item, str | PathLike) and str(item):
            yield from members(item)
        elif is_frame(item):
            yield raw_of(item, "statement" if len(items) == 1 else f"statement[{at}]")
        else:
            raise InputError(f"A statement is a path, or a Polars, pandas or Arrow frame, and not {item!r:.60}.")


def _is_xml(member: Member) -> bool:
    return member.parts[-1].lower().endswith(".xml")


def _raw(part: Member | Raw, form: Form) -> Raw:
    if isinstance(part, Raw):
        return replace(part, frame=part.frame.rechunk())
    return read_raw(part, form.known, types=form.types)


def _with_lines(raws: list[Raw], form: Form, alone: bool) -> tuple[list[Raw], list[LeftOut]]:
    """A workbook may have a cover sheet, and a folder other files. Those with numbers may yet hold lines."""
    fits = [any(header_key(name) in form.known for name in raw.frame.columns) for raw in raws]
    left_out = []
    for raw, fit in zip(raws, fits, strict=True):
        if not fit and alone and not any(fits):
            raise InputError(f"{raw.name} is not a statement. {form.wanted}")
        if not fit and raw.frame.width:
            cause = f"{raw.name} was left out, since none of its columns belongs to a statement."
            warn(cause)
            if _has_numbers(raw):
                left_out.append(LeftOut(f"{cause} {form.wanted}", may_hold_lines=raw.frame.width >= _LEAST_COLUMNS))
    return [raw for raw, fit in zip(raws, fits, strict=True) if fit], left_out


def _has_numbers(raw: Raw) -> bool:
    """The header counts, since a sheet that runs on from another may have none of its own."""
    texts = [column for column in raw.frame if column.dtype == pl.String]
    return (
        any(column.dtype.is_numeric() for column in raw.frame)
        or any(NUMBER.fullmatch(name) for name in raw.frame.columns)
        or any(column.str.contains(f"^(?:{NUMBER.pattern})$").any() for column in texts)
    )


def _other_files(parts: list[Member | Raw]) -> list[LeftOut]:
    left_out = []
    for part in parts:
        if isinstance(part, Member) and part.format == "other" and not _is_xml(part):
            name = part.parts[-1].lower()
            if not name.endswith(_NOTES):
                cause = f"{part.name} was left out, since it is not CSV, Parquet, Excel or ERCOT's XML."
                left_out.append(LeftOut(cause, may_hold_lines=not name.endswith(_DOCUMENTS)))
            if not name.endswith(_NOTES + _DOCUMENTS):
                warn(left_out[-1].cause)
    return left_out


def _without_copies(raws: list[Raw]) -> list[Raw]:
    """A file that was saved twice counts once. Files that overlap only in part are refused with their lines."""
    kept: dict[object, list[Raw]] = {}
    unique = []
    for raw in raws:
        alike = kept.setdefault((tuple(raw.frame.columns), raw.frame.height, repr(raw.frame[:1].rows())), [])
        if original := next((other for other in alike if other.frame.equals(raw.frame)), None):
            warn(f"{raw.name} was left out, since it repeats {original.name}.")
        else:
            alike.append(raw)
            unique.append(raw)
    return unique
