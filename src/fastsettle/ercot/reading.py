"""ERCOT's own reports, in any mix of years and layouts, as the tables of a case."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import polars as pl

from fastsettle.ercot import ers_results, folders, load, parts, unread
from fastsettle.ercot.assembly import assemble
from fastsettle.ercot.disclosure import RESOURCE_DATA
from fastsettle.ercot.notes import Notes
from fastsettle.ercot.pages import PageJoiner
from fastsettle.ercot.pieces import pieces
from fastsettle.ercot.prices import corrected
from fastsettle.ercot.real_time import check_not_real_time
from fastsettle.ercot.replies import Reply, is_json, is_reply, replies_in, reply_of
from fastsettle.ercot.reports import KNOWN_COLUMNS, number_types, recognise
from fastsettle.ercot.resources import read_details
from fastsettle.ercot.sheet import Report, Sheet
from fastsettle.ercot.spool import ReportSpool
from fastsettle.ercot.times import AnotherReportError
from fastsettle.errors import InputError, listing
from fastsettle.tables.readers.frames import held_if_stream, is_frame
from fastsettle.tables.readers.members import Member, members, tables_in_disguise
from fastsettle.tables.readers.raw import Raw, peek, raw_of

_FILES = pl.Schema({"file": pl.String, "report": pl.String})
_PASSED_OVER = "Passed over, since it holds no ERCOT report that fastsettle reads: {}."
_ERS_LEFT_OUT = "A case is of one market, so the ERS results were passed over. Import them apart from the rest: {}."
_REPORTS_OF_AN_ERS_CASE = {None, ers_results.REPORT.name, *(report.name for report in load.REPORTS)}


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
    for name, source in named_sources(sources):
        reading.add(name, source)
    (batch,) = reading.batches()
    tables = ErcotTables(batch.tables)
    tables.files = reading.files
    return tables


def named_sources(sources: object, name: str = "frame") -> Iterator[tuple[str, object]]:
    """Each path, frame or reply among the sources, with what messages call it."""
    if isinstance(sources, Mapping) and not is_reply(sources):
        for key, source in sources.items():
            yield from named_sources(source, f"{name} {key}")
    elif isinstance(sources, list | tuple | Iterator) and not is_frame(sources):
        for number, source in enumerate(sources, 1):
            yield from named_sources(source, f"{name} {number}")
    elif isinstance(sources, str | PathLike):
        yield str(sources), sources
    else:
        yield name, sources


def _reports_in_disguise(file: Member) -> list[Member]:
    """The reports in a file that is not named like a table, such as `part-00001`, with a header or without."""
    reports = []
    for table in tables_in_disguise(file) if unread.may_be_report(file) else []:
        with suppress(InputError):  # then it is no table
            header = peek(table, KNOWN_COLUMNS)
            header += folders.report_folder_columns(table, header)
            if recognise(header) or unread.starts_with_data(header):
                reports.append(table)
    return reports


class Reading:
    """One import of many sources: `add` each of them, and then take the `batches`.

    With `scratch`, an empty folder, memory holds only a few days. With `details`, a replay's resource data is read too.
    """

    def __init__(self, *, details: bool = False, scratch: Path | None = None) -> None:
        self._with_details = details
        self._spool = ReportSpool(scratch)
        self._notes = Notes()
        self._pages = PageJoiner()
        self._ers_results: list[pl.DataFrame] = []
        self._xml_files: dict[str, str] = {}  # for each report that came as XML, the first such file
        self._lookalikes: list[str] = []  # why files with one of our headers were passed over
        self._file_names: list[str] = []
        self._report_names: list[str | None] = []  # for each file; None where it was passed over

    @property
    def files(self) -> pl.DataFrame:
        """Each `file` and its `report`, which is null where the file was passed over."""
        reports = self._report_names
        if not self.is_ers:
            reports = [None if report == ers_results.REPORT.name else report for report in reports]
        return pl.DataFrame({"file": self._file_names, "report": reports}, _FILES)

    @property
    def is_ers(self) -> bool:
        """Whether the tables are those of an ERS case, and not of an ancillary one."""
        return bool(self._ers_results) and _REPORTS_OF_AN_ERS_CASE.issuperset(self._report_names)

    def add(self, name: str, source: object) -> None:
        """Read one source. Other files beside a report are passed over quietly; a source with none gets a warning."""
        files_before = len(self._report_names)
        if isinstance(source, str | PathLike):
            for member in members(source):
                self._add_member(member)
        elif isinstance(source, Mapping):
            self._add_reply(reply_of(source, name))
        else:
            raw = raw_of(held_if_stream(source, name), name, KNOWN_COLUMNS)
            self._add_file(name, raw.frame.columns, [raw])
        has_report = any(self._report_names[files_before:])
        self._notes.add(_PASSED_OVER, [] if has_report else [name])

    def batches(self, progress: Callable[[int, int], None] | None = None) -> Iterator[ReportBatch]:
        """The tables, a run of operating days at a time. The warnings follow the last run."""
        self._check_whole()
        runs = self._spool.batches()
        for done, days in enumerate(runs, 1):
            tables = self._tables(self._spool.take(days))
            if done == 1:
                tables = self._ers_tables() | tables
            name = str(days[0]) if len(runs) > 1 else None
            yield ReportBatch(name, tables)
            if progress:
                progress(done, len(runs))
        self._notes.warn()

    def _check_whole(self) -> None:
        """Refuse input that lacks a page, has a report only as XML, or has no report at all."""
        self._pages.check_whole()
        for report, name in self._xml_files.items():
            if report not in self._report_names:
                raise InputError(f"{name} holds {report} as XML, which is not read. Download the report as CSV.")
        if not any(self._report_names):
            given = f"Passed over: {listing(self._file_names)}." if self._file_names else "No file was given."
            wanted = "ancillary offers, awards, prices, plans, obligations or load, or of ERS results"
            raise InputError(" ".join([f"Found no ERCOT report of {wanted}.", given, *self._lookalikes[:1]]))

    def _tables(self, rows: parts.Parts) -> dict[str, pl.DataFrame]:
        if parts.PRICE_CORRECTIONS in rows:
            rows[parts.PRICES] = corrected(rows.get(parts.PRICES), rows.pop(parts.PRICE_CORRECTIONS))
        # Popping each part frees its unmerged rows before the next is merged.
        merged = {part: parts.merged(part, rows.pop(part), self._file_names) for part in list(rows)}
        tables = assemble(merged, self._notes)
        for part in parts.DETAILS:
            if part in merged:
                tables[part.name] = merged[part].sort(part.key, maintain_order=True)
        return tables

    def _ers_tables(self) -> dict[str, pl.DataFrame]:
        if self.is_ers:
            results = parts.merged(parts.ERS_RESULTS, pl.concat(self._ers_results), self._file_names)
            return ers_results.ers_tables(results)
        files = zip(self._file_names, self._report_names, strict=True)
        self._notes.add(_ERS_LEFT_OUT, (name for name, report in files if report == ers_results.REPORT.name))
        return {}

    def _add_member(self, member: Member) -> None:
        if is_json(member):
            replies = replies_in(member)
            if not replies:  # an empty one lists the file as passed over
                replies = [Reply(name=member.name, header=[], rows=[])]
            for reply in replies:
                self._add_reply(reply)
            return
        if member.format == "other":
            unread.check_not_packed(member)
            if report := recognise(unread.xml_header(member)):
                self._xml_files.setdefault(report.name, member.name)
            if tables := _reports_in_disguise(member):
                for table in tables:
                    self._add_member(table)
                return
        header = peek(member, KNOWN_COLUMNS)
        from_folders = folders.report_folder_columns(member, header) if header else {}
        raws = pieces(member, KNOWN_COLUMNS, number_types(header))
        self._add_file(member.name, [*header, *from_folders], folders.with_columns(raws, from_folders))

    def _add_reply(self, reply: Reply) -> None:
        self._add_file(reply.name, reply.header, self._whole_answer(reply))

    def _whole_answer(self, reply: Reply) -> Iterator[Raw]:
        """The reply's rows; or, of one in pages, nothing until the last page to come brings them all."""
        frame = reply.frame()
        if reply.page is None:
            yield raw_of(frame, reply.name, KNOWN_COLUMNS)
            return
        answer = self._pages.add(reply.name, reply.page, frame)
        if answer is not None:
            name, rows = answer
            yield raw_of(rows, name, KNOWN_COLUMNS)

    def _add_file(self, name: str, header: list[str], raws: Iterable[Raw]) -> None:
        """List a file, and read its pieces, `raws`, only if the header is a report's."""
        report = recognise(header)
        report_name = None
        if report is None:
            unread.check_has_header(header, name)
        elif self._try_adding_pieces(raws, report):
            report_name = report.name
        self._file_names.append(name)
        self._report_names.append(report_name)

    def _try_adding_pieces(self, raws: Iterable[Raw], report: Report) -> bool:
        """Add a file's rows, or return False if they show it to be another report with the same header."""
        has_our_rows = False
        lookalike = None
        for raw in raws:
            try:
                self._add_rows(Sheet(raw, report, self._notes), report)
                has_our_rows = True
            except AnotherReportError as reason:
                lookalike = lookalike or reason
            if lookalike and has_our_rows:  # a file is passed over whole, or not at all
                raise lookalike
        if lookalike:
            self._lookalikes.append(str(lookalike))
        return lookalike is None

    def _add_rows(self, sheet: Sheet, report: Report) -> None:
        if report not in load.REPORTS:  # load is metered in real time
            check_not_real_time(sheet)
        sheet_parts = report.read(sheet)
        if self._with_details and report is RESOURCE_DATA:
            sheet_parts |= read_details(sheet)
        sheet.check_unread()
        for part, rows in sheet_parts.items():
            numbered = rows.with_columns(file=pl.lit(len(self._file_names), pl.UInt32))
            if part is parts.ERS_RESULTS:  # a few rows a term, which belong to no operating day
                self._ers_results.append(numbered)
            else:
                self._spool.add(part, numbered)
