"""What fastexcel does not tell of an .xlsx sheet: its extent, errors, merged cells, totals and settings."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import polars as pl
from defusedxml.ElementTree import fromstring

from fastsettle.errors import InputError
from fastsettle.tables.readers.limits import MAX_SHEET_CELLS, check_unpacked

Cell = tuple[int, int]  # row and column, from 0

_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
_CELL = r"<NSc\s[^>]*"  # NS stands for a namespace prefix, which few writers use
_FORMULA = r"[^/]><NSf(?: [^>]*)?(?:/>|>[^<]*</NSf>)"
_TRUE = {"1", "true"}
_FALSE = {"0", "false"}


class CellRange(NamedTuple):
    """A rectangle of cells, counted from 0."""

    rows: range
    columns: range

    @property
    def top_left(self) -> Cell:
        return self.rows.start, self.columns.start


class Package:
    """The parts of a workbook."""

    def __init__(self, data: bytes, name: str) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        check_unpacked(name, sum(entry.file_size for entry in self._zip.infolist()), len(data))
        links = {link.get("Id"): link.get("Target", "") for link in self._tree("xl/_rels/workbook.xml.rels")}
        self.sheets: dict[str, str] = {}  # from each sheet's title to its file in the zip
        book = self._tree("xl/workbook.xml")
        # Programs that cannot calculate store 0 for each formula, and ask Excel to calculate on opening.
        self.awaits_calculation = any(part.get("fullCalcOnLoad") in _TRUE for part in book)
        # Excel notes it when cells were changed under manual calculation, and the workbook saved without calculating.
        self.is_stale = any(part.get("calcCompleted") in _FALSE for part in book)
        self.dates_from_1904 = any(part.get("date1904") in _TRUE for part in book)
        for sheet in book.iterfind(".//{*}sheet"):
            link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
            target = links[link_id]
            if "chartsheets/" not in target:
                self.sheets[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"

    def verify(self) -> None:
        """Checks the parts that every sheet leans on against their declared sizes and checksums."""
        for part in {"xl/sharedStrings.xml", "xl/styles.xml"}.intersection(self._zip.namelist()):
            self._part(part)

    def markup(self, sheet: str) -> pl.Series:
        """A sheet's XML as the one value of a Series, so that Polars can search it."""
        return pl.Series([self._part(self.sheets[sheet]).decode()])

    def totals_rows(self, sheet: str) -> Iterator[CellRange]:
        """The cells that the sheet's Excel tables declare to be their totals."""
        folder, file = posixpath.split(self.sheets[sheet])
        links = f"{folder}/_rels/{file}.rels"
        if links not in self._zip.namelist():
            return
        for link in self._tree(links):
            if link.get("Type", "").endswith("/table"):
                table_file = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
                table = self._tree(table_file)
                count = int(table.get("totalsRowCount", "0"))
                span = _span(table.get("ref", ""))
                if count and span:
                    yield CellRange(rows=span.rows[-count:], columns=span.columns)

    def padded_styles(self) -> dict[int, int]:
        """The digits shown by each style such as 000000000, which is how a sheet keeps an id's leading zeros."""
        if "xl/styles.xml" not in self._zip.namelist():
            return {}
        styles = self._tree("xl/styles.xml")
        codes = {code.get("numFmtId"): code.get("formatCode", "") for code in styles.iterfind("{*}numFmts/*")}
        by_style = [padded_digits(codes.get(style.get("numFmtId"), "")) for style in styles.iterfind("{*}cellXfs/*")]
        return {style: digits for style, digits in enumerate(by_style) if digits}

    def _part(self, name: str) -> bytes:
        with self._zip.open(name) as file:
            return file.read(self._zip.getinfo(name).file_size + 1)

    def _tree(self, name: str) -> Element:
        tree: Element = fromstring(self._part(name))
        return tree


def padded_digits(number_format: str) -> int:
    """How many digits a format such as 000000000 shows; 0 for any other format."""
    return len(number_format) if re.fullmatch("00+", number_format) else 0


def check_extent(markup: pl.Series, name: str) -> None:
    """Refuses a sheet that spans too many cells. One stray cell far from the rest would take all the memory."""
    places = _find_all(markup, _CELL + "[^/]>").str.extract(r"""[ ]r=["']([A-Za-z]+\d+)""").drop_nulls()
    if places.is_empty():
        return
    rows = places.str.strip_chars_start(_LETTERS).cast(pl.Int64).sort()[-1]
    columns = max(_column(letters) + 1 for letters in places.str.strip_chars_end("0123456789").unique())
    if rows * columns > MAX_SHEET_CELLS:
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns, and the limit is {MAX_SHEET_CELLS:,} cells. "
            "Delete any stray cell far from the table, or save it as CSV."
        )


def errors(markup: pl.Series, package: Package) -> Iterator[tuple[Cell, str]]:
    """Cells such as #REF!, which would otherwise pass for empty ones."""
    for tag in _find_all(markup, _CELL + r"""t=["']e["'][^>]*>(?s:.*?)</NSc>"""):
        shown = re.search(r">(#[^<]*)</", tag)
        yield _place(tag), shown[1] if shown else "#ERROR"
    stand_in = _uncalculated_value(package)
    for tag in _find_all(markup, f"{_CELL}{_FORMULA}(?:<NSv ?/>|<NSv>{stand_in}</NSv>)?</NSc>"):
        if package.is_stale or 't="str"' not in tag:  # a formula whose result is empty text
            yield _place(tag), "#FORMULA never calculated"


def _uncalculated_value(package: Package) -> str:
    """A pattern for what the workbook stores as the value of a formula that was not calculated."""
    if package.is_stale:
        return "[^<]*"
    return "0?" if package.awaits_calculation else ""


def long_numbers(markup: pl.Series) -> Iterator[tuple[Cell, float]]:
    """Numbers of over the 15 digits that a sheet keeps."""
    for tag in _find_all(markup, _CELL + r"[^/]><NSv>(?:[0-9]{16,}|[0-9.]+[eE]\+?(?:1[5-9]|[2-9][0-9]))</NSv>"):
        if not re.search(r'\bt="[^n]', tag):
            yield _place(tag), float(re.findall(">([^<]+)</", tag)[0])


def padded(markup: pl.Series, styles: dict[int, int]) -> Iterator[tuple[Cell, int]]:
    """The numbers that have one of `styles`, each with the digits that it is shown with."""
    for style, digits in styles.items():
        for tag in _find_all(markup, _CELL + f's="{style}"[^>]*>'):
            if not re.search(r'\bt="[^n]|/>', tag):
                yield _place(tag), digits


def merged(markup: pl.Series) -> list[CellRange]:
    return [span for tag in _find_all(markup, r"<NSmergeCell\s[^>]*>") if (span := _span(tag))]


def _span(text: str) -> CellRange | None:
    corners = re.search(r"([A-Z]+)(\d+):([A-Z]+)(\d+)", text)
    if corners is None:
        return None
    left, top, right, bottom = corners.groups()
    return CellRange(rows=range(int(top) - 1, int(bottom)), columns=range(_column(left), _column(right) + 1))


def _find_all(markup: pl.Series, pattern: str) -> pl.Series:
    matches: pl.Series = markup.str.extract_all(pattern.replace("NS", "(?:[a-z0-9]+:)?"))[0]
    return matches


def _place(tag: str) -> Cell:
    place = re.search(r"""[ ]r=["']([A-Za-z]+)(\d+)""", tag)
    if place is None:
        raise ValueError("a cell that holds an error has no address")
    return int(place[2]) - 1, _column(place[1])


def _column(letters: str) -> int:
    """A column's index from its letters: A is 0, and AA is 26."""
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1
