"""Reads a sheet of an .xlsx or .xls workbook as a grid of text, each cell where the user sees it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastsettle.errors import InputError, warn
from fastsettle.tables.header import NUMBER, check_title, column_names, find_header, header_key, trimmed
from fastsettle.tables.readers import xlsx
from fastsettle.tables.readers.body import under_header
from fastsettle.tables.readers.books import is_xlsx, sheet_names, xls_book
from fastsettle.tables.readers.limits import MAX_TITLE_ROWS, reading
from fastsettle.tables.readers.members import Member
from fastsettle.tables.table import Raw

__all__ = ["grid_of", "read_sheet", "sheet_header", "sheet_names"]

_YES = {"y", "yes", "true"}
_DIGITS_KEPT = 15  # of a number in a sheet


@dataclass(frozen=True)
class _Sheet:
    """A sheet's cells, and what its workbook says of them."""

    grid: pl.DataFrame
    dates_from_1904: bool = False
    merged: Sequence[xlsx.CellRange] = ()
    totals: Sequence[xlsx.CellRange] = ()


def read_sheet(member: Member, known: Collection[str]) -> Raw:
    """A sheet's table, with every cell as text."""
    sheet = _load(member.content(), member.file_name, member.stem, rows=None)
    grid = _without_totals(trimmed(sheet.grid), sheet.totals, member.name)
    header_index, names = _header(grid, known, member.name)
    check_title(grid.head(header_index).fill_null("").rows(), names, member.name)
    merged_below_header = [span for span in sheet.merged if span.rows.start > header_index]
    _refuse_merged_across(grid, merged_below_header, names, known, member.name)
    body = Raw(
        frame=grid.slice(header_index + 1),
        name=member.name,
        rows=header_index + 2,
        is_sheet=True,
        dates_from_1904=sheet.dates_from_1904,
    )
    return under_header(body, names)


def sheet_header(member: Member, known: Collection[str]) -> list[str]:
    grid = grid_of(member.content(), member.file_name, member.stem, MAX_TITLE_ROWS + 1)
    _, names = _header(grid, known, member.name)
    return names


def grid_of(data: bytes, name: str, sheet: str, rows: int | None = None) -> pl.DataFrame:
    """Every cell from A1 on, or those of the first `rows`. A number keeps all its digits; a date is in ISO form."""
    return _load(data, name, sheet, rows).grid


def _load(data: bytes, name: str, title: str, rows: int | None) -> _Sheet:
    load = _xlsx_sheet if is_xlsx(data) else _xls_sheet
    with reading(name):
        return load(data, name, title, rows)


def _without_totals(grid: pl.DataFrame, totals: Iterable[xlsx.CellRange], name: str) -> pl.DataFrame:
    """Empties the totals row of each Excel table, whatever it holds. Cells beside the table stay."""
    for span in totals:
        columns = grid.columns[span.columns.start : span.columns.stop]
        cells = grid.slice(span.rows.start, len(span.rows)).select(columns)
        if any(column.is_not_null().any() for column in cells):
            warn(f"{name}, row {span.rows.start + 1}: a row of totals was left out.")
            is_total = pl.int_range(pl.len()).is_between(span.rows.start, span.rows.stop, closed="left")
            grid = grid.with_columns(pl.when(~is_total).then(pl.col(columns)))
    return grid


def _refuse_merged_across(
    grid: pl.DataFrame, merged: Iterable[xlsx.CellRange], names: Sequence[str], known: Collection[str], name: str
) -> None:
    """Refuses a number or a yes that is shown under two columns. It is stored in the first, but may mean both."""
    for span in merged:
        row, first = span.top_left
        covered = [column for column in names[first + 1 : span.columns.stop] if header_key(column) in known]
        text = _at(grid.get_columns(), span.top_left) if covered else None
        if text and (NUMBER.fullmatch(text) or text.lower() in _YES):
            raise InputError(
                f"{name}, row {row + 1}: {text!r} is merged across the columns {names[first]!r} and {covered[0]!r}. "
                "Unmerge it, and give each column its own value."
            )


def _header(grid: pl.DataFrame, known: Collection[str], name: str) -> tuple[int, list[str]]:
    rows = grid.head(MAX_TITLE_ROWS + 1).fill_null("").rows() or [()]
    index, _ = find_header(rows, known)
    return index, column_names(rows[index], known, name)


def _xlsx_sheet(data: bytes, name: str, title: str, rows: int | None) -> _Sheet:
    import fastexcel

    package = xlsx.Package(data, name)
    package.verify()
    markup = package.markup(title)
    xlsx.check_extent(markup, f"{name}, sheet {title!r}")
    book = fastexcel.read_excel(data)
    sheet = book.load_sheet(title, header_row=None, skip_rows=0, n_rows=rows, dtypes="string")
    if not sheet.width:
        return _Sheet(pl.DataFrame())
    columns = sheet.to_polars().get_columns()
    left_margin = sheet.selected_columns[0].absolute_index  # fastexcel starts at the first column that is filled
    columns = [pl.Series([None] * len(columns[0]), dtype=pl.String) for _ in range(left_margin)] + columns
    if rows is None:
        # As text a number has nine decimals at most.
        exact = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="float").to_polars()
        columns[left_margin:] = map(_with_all_digits, columns[left_margin:], exact)
        columns = _as_shown(columns, markup, package)
    merged = xlsx.merged(markup)
    _fill_down(columns, merged)
    return _Sheet(
        grid=_grid(columns),
        dates_from_1904=package.dates_from_1904,
        merged=merged,
        totals=list(package.totals_rows(title)),
    )


def _as_shown(columns: list[pl.Series], markup: pl.Series, package: xlsx.Package) -> list[pl.Series]:
    """The columns with what the user sees and fastexcel drops: errors, exponents and leading zeros."""
    errors = list(xlsx.errors(markup, package))
    columns = _extended(columns, [cell for cell, _ in errors])
    _patch(columns, errors)
    _patch(columns, ((cell, _with_exponent(value)) for cell, value in xlsx.long_numbers(markup)))
    padded = xlsx.padded(markup, package.padded_styles())
    _patch(columns, ((cell, _zero_filled(_at(columns, cell), digits)) for cell, digits in padded))
    return columns


def _grid(columns: Iterable[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame({str(position): column for position, column in enumerate(columns)})


def _extended(columns: list[pl.Series], cells: Sequence[xlsx.Cell]) -> list[pl.Series]:
    """The columns, long enough for these cells. To fastexcel, a sheet ends above formulas that have no values."""
    lacking = max((row + 1 for row, _ in cells), default=0) - len(columns[0])
    return [column.extend_constant(None, lacking) for column in columns] if lacking > 0 else columns


def _with_all_digits(text: pl.Series, exact: pl.Series) -> pl.Series:
    lost_digits = (text.cast(pl.Float64, strict=False) != exact).fill_null(False) & exact.is_finite().fill_null(False)
    return exact.cast(pl.String).zip_with(lost_digits, text) if lost_digits.any() else text


def _with_exponent(value: float) -> str:
    """A long number as a sheet shows it. Written out, an ESI ID that lost its last digits would pass for whole."""
    return np.format_float_scientific(value, trim="-").upper()


def _at(columns: list[pl.Series], cell: xlsx.Cell) -> str | None:
    row, column = cell
    return columns[column][row] if column < len(columns) and row < len(columns[0]) else None


def _zero_filled(text: str | None, digits: int) -> str | None:
    return text.zfill(digits) if text and text.isdigit() else text


def _patch(columns: list[pl.Series], cells: Iterable[tuple[xlsx.Cell, str | None]]) -> None:
    """Gives some cells a new text, in place."""
    changes: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), text in cells:
        if text is not None and column < len(columns) and row < len(columns[0]):
            changes[column][row] = text
    for column, texts in changes.items():
        columns[column] = columns[column].clone().scatter(sorted(texts), [texts[row] for row in sorted(texts)])


def _fill_down(columns: list[pl.Series], merged: Iterable[xlsx.CellRange]) -> None:
    """Copies each merged cell to every row that it spans, in place."""
    cells = []
    for span in merged:
        first, column = span.top_left
        text = _at(columns, span.top_left)
        cells += [((row, column), text) for row in range(first + 1, min(span.rows.stop, len(columns[0])))]
    _patch(columns, cells)


def _xls_sheet(data: bytes, name: str, title: str, rows: int | None) -> _Sheet:
    book = xls_book(data, name)
    sheet = book.sheet_by_name(title)
    columns = [
        pl.Series([_xls_text(cell, book) for cell in sheet.col_slice(position, 0, rows)], dtype=pl.String)
        for position in range(sheet.ncols)
    ]
    merged = [xlsx.CellRange(range(top, bottom), range(left, right)) for top, bottom, left, right in sheet.merged_cells]
    if columns:
        _fill_down(columns, merged)
    return _Sheet(_grid(columns), dates_from_1904=bool(book.datemode), merged=merged)


def _xls_text(cell: Any, book: Any) -> str | None:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_NUMBER:
        if not cell.value.is_integer():
            return repr(cell.value)
        if cell.value >= 10**_DIGITS_KEPT:
            return _with_exponent(cell.value)
        code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        return _zero_filled(str(int(cell.value)), xlsx.padded_digits(code))
    if cell.ctype == xlrd.XL_CELL_DATE:
        return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#ERROR"))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return "true" if cell.value else "false"
    return cell.value or None
