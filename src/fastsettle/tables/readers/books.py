"""Opens a workbook far enough to list its sheets."""

import io
from typing import Any

from fastsettle.errors import InputError
from fastsettle.tables.readers.limits import reading


def sheet_names(data: bytes, name: str) -> list[str]:
    from fastsettle.tables.readers.xlsx import Package  # most runs meet no workbook, and need no XML parser

    with reading(name):
        return list(Package(data, name).sheets if is_xlsx(data) else xls_book(data, name).sheet_names())


def is_xlsx(data: bytes) -> bool:
    """Whether a workbook is a zip, as an .xlsx file is and an .xls file is not."""
    return data.startswith(b"PK")


def xls_book(data: bytes, name: str) -> Any:
    # xlrd shows which cells hold errors, and cannot bring down the process when a file is damaged.
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError(f"{name} is locked with a password. Save a copy without one.")
    return xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), on_demand=True, formatting_info=True)
