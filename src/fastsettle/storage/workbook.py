"""Writes frames as the sheets of a formatted workbook."""

import math
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.errors import InputError
from fastsettle.storage.as_text import as_cells, check_flat

MAX_ROWS = 1_048_575  # below the header
MAX_TEXT = 32_767  # the characters of one cell
_EXACT_DIGITS = 15  # all that Excel keeps of a number
_FIRST_DATE = date(1900, 3, 1)  # earlier ones fall foul of Excel's leap day in 1900
_MAX_COLUMN_WIDTH = 60  # in characters
_MARK = "fastsettle"  # the custom property that says what a workbook was written as
_MAX_PROPERTY_BYTES = 2**20

_CellWriter = Callable[[int, int, Any], object]  # takes the row, the column and the value


def write_workbook(path: Path, sheets: Mapping[str, pl.DataFrame], *, kind: str = "tables") -> None:
    """Write each frame on its sheet, under a frozen header. Text is never a formula, and numbers keep every digit.

    `kind` marks the file as ours for `refuse_foreign`. Write to a path from `atomic.new_file`.
    """
    import xlsxwriter

    for name, frame in sheets.items():
        check_fits(name, frame.height)
        check_flat(frame.schema, name)
    with tempfile.TemporaryDirectory() as scratch:
        book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        book.set_custom_property(_MARK, kind)
        try:
            for name, frame in sheets.items():
                _write_sheet(book, name, frame)
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError that it wraps
        finally:
            for sheet in book.worksheets():
                with suppress(OSError):
                    sheet.row_data_fh.close()


def check_fits(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name} has {rows:,} rows, and a sheet holds {MAX_ROWS:,}. Write Parquet or CSV instead.")


def refuse_foreign(path: Path, kind: str) -> None:
    """Refuse to replace any file but a workbook that `write_workbook` made as the same `kind`."""
    if not path.is_file():
        return
    with (
        suppress(zipfile.BadZipFile, KeyError),
        zipfile.ZipFile(path) as book,
        book.open("docProps/custom.xml") as part,
    ):
        if f'name="{_MARK}"><vt:lpwstr>{kind}<'.encode() in part.read(_MAX_PROPERTY_BYTES):
            return
    raise InputError(f"{path} is already there, and this write did not make it. Choose another name, or move it.")


class _ExactFloat(float):
    """A float that is formatted in full. XlsxWriter asks for 16 digits, and a float may need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


def _write_sheet(book: Any, name: str, frame: pl.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "bg_color": "#DDE5EE", "bottom": 1})
    frame = pl.DataFrame([as_cells(cells) for cells in frame])
    writers = []
    for position, cells in enumerate(frame):
        style = book.add_format({"num_format": _number_format(cells.dtype)})
        sheet.set_column(position, position, _column_width(cells, name))
        _write_text(sheet, heading, 0, position, cells.name)
        writers.append(_cell_writer(sheet, style, cells.dtype))
    sheet.freeze_panes(1, 0)
    if frame.width:
        sheet.autofilter(0, 0, frame.height, frame.width - 1)
    for row, values in enumerate(frame.iter_rows(), 1):
        for position, value in enumerate(values):
            if value is not None:
                writers[position](row, position, value)


def _number_format(dtype: pl.DataType) -> str:
    if isinstance(dtype, pl.Decimal):
        decimals = "0" * dtype.scale
        digits = f"#,##0.{decimals}" if decimals else "#,##0"
        return f"{digits};[Red]-{digits}"
    if dtype.is_float():
        return "#,##0.00####"
    if dtype == pl.String:
        return "@"
    if dtype == pl.Date:
        return "yyyy-mm-dd"
    return "General"


def _column_width(cells: pl.Series, table: str) -> int:
    """The characters that a column needs. A text that no cell can hold is refused."""
    shown = cells.round(6) if cells.dtype.is_float() else cells
    longest: Any = shown.cast(pl.String).str.len_chars().max() or 0
    if longest > MAX_TEXT:
        raise InputError(
            f"Column {cells.name!r} of {table} has a text of over {MAX_TEXT:,} letters, too long for a cell."
        )
    # A number gains a separator for every three digits, and decimals. The header needs room for the filter button.
    values_width: int = longest * 4 // 3 + 3 if cells.dtype.is_numeric() else longest + 2
    header_width = len(cells.name) + 4
    return min(_MAX_COLUMN_WIDTH, max(header_width, values_width))


def _cell_writer(sheet: Any, style: Any, dtype: pl.DataType) -> _CellWriter:
    if dtype == pl.Boolean:
        return lambda row, column, value: sheet.write_boolean(row, column, value)
    if dtype == pl.String:
        return partial(_write_text, sheet, style)
    if dtype == pl.Date:
        return partial(_write_date, sheet, style)
    return partial(_write_number, sheet, style)


def _write_text(sheet: Any, style: Any, row: int, column: int, text: str) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup, and not escape it
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)


def _write_date(sheet: Any, style: Any, row: int, column: int, day: date) -> None:
    if day < _FIRST_DATE:
        sheet.write_string(row, column, day.isoformat())
    else:
        sheet.write_datetime(row, column, day, style)


def _write_number(sheet: Any, style: Any, row: int, column: int, value: Any) -> None:
    """Write a number that Excel can hold exactly as a number, and any other as text."""
    if isinstance(value, float):
        fits_exactly = math.isfinite(value)
    else:
        digit_count = sum(map(str.isdigit, str(value)))
        fits_exactly = digit_count <= _EXACT_DIGITS
    if fits_exactly:
        sheet.write_number(row, column, _ExactFloat(value), style)
    else:
        sheet.write_string(row, column, str(value))
