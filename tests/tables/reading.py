"""Reads files and frames as a market's table."""

import io
import zipfile

import openpyxl

from fastsettle.markets.registry import get_market
from fastsettle.tables.checks import check
from fastsettle.tables.source import Source


def source(data, table="offers", market="ers"):
    return Source.of(data, get_market(market).schema(table))


def read(data, table="offers", market="ers"):
    return source(data, table, market).read().frame


def checked(data, table="offers", market="ers"):
    return check(source(data, table, market).read()).frame


def saved(folder, content, name="offers.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def workbook(sheets, edit=lambda sheet: None):
    """The bytes of a workbook with these rows on each sheet; `edit` gets the last sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(sheet)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


HEADER = ["contract_period", "time_period", "qse", "resource", "mw", "price"]
ROWS = [("2025-06", "TP1", "Peña", "007924772", 1446.924, 26.87), ("2025-06", "TP2", "B", "R2", 0.5, 1250.5)]
CSV = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS])
