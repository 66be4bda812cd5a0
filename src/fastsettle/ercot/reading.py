"""ERCOT's own reports, in any mix of years and layouts, as the tables of a case."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import polars as pl

from fastsettle.ercot import ers_results, load, parts, unread
from fastsettle.ercot.assembly import assemble
from fastsettle.ercot.disclosure import RESOURCE_DATA
from fastsettle.ercot.notes import Notes
from fastsettle.ercot.pages import Pages
from fastsettle.ercot.pieces import pieces
from fastsettle.ercot.prices import corrected
from fastsettle.ercot.replies import Reply, is_json, is_reply, replies_in, reply_of
from fastsettle.ercot.reports import KNOWN_COLUMNS, number_types, recognise
from fastsettle.ercot.resources import read_details
from fastsettle.ercot.sheet import Report, Sheet
from fastsettle.ercot.spool import ReportSpool
from fastsettle.ercot.times import AnotherReportError
from fastsettle.errors import InputError, listing
from fastsettle.tables.readers.members import Member, members
from fastsettle.tables.readers.raw import Raw, peek, raw_of

_FILES = pl.Schema({"file": pl.String, "report": pl.String})
_PASSED_OVER = "Passed over, since it holds no ERCOT report that fastsettle reads: {}."
_ERS_LEFT_OUT = "A case is of one market, so the ERS results were passed over. Import them apart from the rest: {}."
_FIT_FOR_ERS = {None, ers_results.REPORT.name, *(report.name for report in load.REPORTS)}


class ErcotTables(dict[str, pl.DataFrame]):
    """Tables by name. `files` lists each `file` and its `report`, which is null where it was passed over."""

    files: pl.DataFrame


class ReportBatch(NamedTuple):
    name: str | None  # its first operating day; None where it is the only batch
    tables: dict[str, pl.DataFrame]


def read_ercot(*sources: object) -> ErcotTables:
    """Read ERCOT's reports into tables that `Case(AncillaryRules(), **tables)` takes.

    A source is a file, a folder, a zip, a frame, a parsed reply of ERCOT's API, or a list or dict of them. Reports are
    recognised by their headers. The answer has whichever of `offers`, `plan`, `awards`, `prices`, `self_arranged`,
    `obligations` and `load` the reports give.

    ERS procurement results, alone or with load, give the `periods` and `awards` of `Case(ErsRules(), **tables)`.
    """
    return _read(Reading(), sources)


def read_disclosure(*sources: object) -> ErcotTables:
    """As `read_ercot`, with the resource data that a replay needs: `generators`, `energy_curves`, `load_resources`."""
    return _read(Reading(details=True), sources)


def _read(reading: "Reading", sources: tuple[object, ...]) -> ErcotTables:
    for name, source in named(sources):
        reading.add(name, source)
    (batch,) = reading.batches()
    tables = ErcotTables(batch.tables)
    tables.files = reading.files
    return tables


def named(sources: object, name: str = "frame") -> Iterator[tuple[str, object]]:
    """Each path, frame or reply among the sources, with what messages call it."""
    if isinstance(sources, Mapping) and not is_reply(sources):
        for key, source in sources.items():
            yield from named(source, f"{name} {key}")
    elif isinstance(sources, list | tuple | Iterator):
        for place, source in enumerate(sources, 1):
            yield from named(source, f"{name} {place}")
    else:
        yield (str(sources) if isinstance(sources, str | PathLike) else name), sources


class Reading:
    """`add` each source, then take the `batches`. With `scratch`, an empty folder, memory holds only a few days."""

    def __init__(self, *, details: bool = False, scratch: Path | None = None) -> None:
        self._details = details
        self._spool = ReportSpool(scratch)
        self._notes = Notes()
        self._pages = Pages()
        self._ers_results: list[pl.DataFrame] = []
        self._xml_files: dict[str, str] = {}  # for each report that came as XML, the first such file
        self._lookalikes: list[str] = []  # why files with one of our headers were passed over
        self._names: list[str] = []
        self._reports: list[str | None] = []

    @property
    def files(self) -> pl.DataFrame:
        is_ers = self.is_ers
        reports = [None if report == ers_results.REPORT.name and not is_ers else report for report in self._reports]
        return pl.DataFrame([self._names, reports], _FILES, orient="col")

    @property
    def is_ers(self) -> bool:
        """Whether the tables are those of an ERS case, and not of an ancillary one."""
        return bool(self._ers_results) and _FIT_FOR_ERS.issuperset(self._reports)

    def add(self, name: str, source: object) -> None:
        """Other files beside a report are passed over quietly; a source with no report at all gets a warning."""
        first = len(self._reports)
        if isinstance(source, str | PathLike):
            for member in members(source):
                self._add_member(member)
        elif isinstance(source, Mapping):
            self._add_reply(reply_of(source, name))
        else:
            raw = raw_of(source, name, KNOWN_COLUMNS)
            self._add_file(name, raw.frame.columns, [raw])
        self._notes.add(_PASSED_OVER, [] if any(self._reports[first:]) else [name])

    def batches(self, progress: Callable[[int, int], None] | None = None) -> Iterator[ReportBatch]:
        """The tables, a run of operating days at a time. The warnings follow the last run."""
        self._check_whole()
        runs = self._spool.batches()
        for done, days in enumerate(runs, 1):
            tables = self._tables(self._spool.take(days))
            if done == 1:
                tables = self._ers_tables() | tables
            yield ReportBatch(str(days[0]) if len(runs) > 1 else None, tables)
            if progress:
                progress(done, len(runs))
        self._notes.warn()

    def _check_whole(self) -> None:
        self._pages.check_whole()
        for report, name in self._xml_files.items():
            if report not in self._reports:
                raise InputError(f"{name} holds {report} as XML, which is not read. Download the report as CSV.")
        if not any(self._reports):
            given = f"Passed over: {listing(self._names)}." if self._names else "No file was given."
            wanted = "ancillary offers, awards, prices, plans, obligations or load, or of ERS results"
            raise InputError(" ".join([f"Found no ERCOT report of {wanted}.", given, *self._lookalikes[:1]]))

    def _tables(self, rows: parts.Parts) -> dict[str, pl.DataFrame]:
        if parts.PRICE_CORRECTIONS in rows:
            rows[parts.PRICES] = corrected(rows.get(parts.PRICES), rows.pop(parts.PRICE_CORRECTIONS))
        found = {part: parts.merged(part, rows.pop(part), self._names) for part in list(rows)}
        details = {
            part.name: found[part].sort(part.key, maintain_order=True) for part in parts.DETAILS if part in found
        }
        return assemble(found, self._notes) | details

    def _ers_tables(self) -> dict[str, pl.DataFrame]:
        if self.is_ers:
            return ers_results.ers_tables(parts.merged(parts.ERS_RESULTS, pl.concat(self._ers_results), self._names))
        files = zip(self._names, self._reports, strict=True)
        self._notes.add(_ERS_LEFT_OUT, (name for name, report in files if report == ers_results.REPORT.name))
        return {}

    def _add_member(self, member: Member) -> None:
        if is_json(member):
            for reply in replies_in(member) or [Reply(member.name, [], [])]:
                self._add_reply(reply)
            return
        if member.format == "other":
            unread.check_not_packed(member)
            if report := recognise(unread.xml_header(member)):
                self._xml_files.setdefault(report.name, member.name)
        header = peek(member, KNOWN_COLUMNS)
        self._add_file(member.name, header, pieces(member, KNOWN_COLUMNS, number_types(header)))

    def _add_reply(self, reply: Reply) -> None:
        self._add_file(reply.name, reply.header, self._whole_answer(reply))

    def _whole_answer(self, reply: Reply) -> Iterator[Raw]:
        """The reply's rows; or, of one in pages, nothing until the last page to come brings them all."""
        frame = reply.frame()
        answer = (reply.name, frame) if reply.page is None else self._pages.add(reply.name, reply.page, frame)
        if answer is not None:
            name, rows = answer
            yield raw_of(rows, name, KNOWN_COLUMNS)

    def _add_file(self, name: str, header: list[str], raws: Iterable[Raw]) -> None:
        """`raws` is read only if the header is a report's."""
        report = recognise(header)
        if report is None:
            unread.check_has_header(header, name)
        is_used = report is not None and self._add_pieces(raws, report)
        self._names.append(name)
        self._reports.append(report.name if report and is_used else None)

    def _add_pieces(self, raws: Iterable[Raw], report: Report) -> bool:
        """Whether the rows were the report's, as their header is."""
        for number, raw in enumerate(raws):
            try:
                self._add_rows(Sheet(raw, report, self._notes), report)
            except AnotherReportError as reason:
                if number > 0:  # earlier rows of the file were ours
                    raise
                self._lookalikes.append(str(reason))
                return False
        return True

    def _add_rows(self, sheet: Sheet, report: Report) -> None:
        found = report.read(sheet)
        if self._details and report is RESOURCE_DATA:
            found |= read_details(sheet)
        sheet.check_unread()
        for part, rows in found.items():
            numbered = rows.with_columns(file=pl.lit(len(self._names), pl.UInt32))
            if part is parts.ERS_RESULTS:  # a few rows a term, which belong to no operating day
                self._ers_results.append(numbered)
            else:
                self._spool.add(part, numbered)
