"""Names that a spreadsheet has spoiled, which would pass for QSEs or resources of their own."""

import re

import polars as pl

from fastsettle.errors import listing, warn
from fastsettle.tables.cells import SHEET_ERROR

_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?E\+\d\d")
_TOTAL = re.compile(r"^(?:grand\s+|sub)?totals?:?$", re.I | re.M)
_ROUNDED_ADVICE = "Format the column as text, and enter them again"
# Rows that agree in one of these are paid or cleared together, so two ids that were rounded alike would move money.
JOINING = ("qse", "link", "time_block", "train")


def spoiled_names(table: str, column: str, names: pl.Series) -> dict[str, list[str]]:
    """The names that cannot be used, by cause. A rounded id that joins no rows is a warning."""
    listed = names.to_list()
    joined = "\n".join(listed)  # so that ordinary names cost a few searches in all
    spoiled = {}
    ids = list(filter(_ROUNDED_ID.fullmatch, listed)) if "E+" in joined else []
    if ids:
        rounded = "ids that a spreadsheet took for numbers, and has rounded"
        if column in JOINING:
            spoiled[f"{rounded}, cannot be told apart. {_ROUNDED_ADVICE}"] = ids
        else:
            warn(f"{table}: column {column!r} has {rounded}: {listing(ids)}. {_ROUNDED_ADVICE}.")
    errors = [name for name in listed if re.match(SHEET_ERROR, name)] if "#" in joined else []
    if errors:
        spoiled["must be a name. Mend the formula"] = errors
    return spoiled


def warn_of_qse_named_total(table: str, qses: pl.Series) -> None:
    """Warns of a QSE named `Total`, in a table in which no row was found to add up others."""
    joined = "\n".join(qses.to_list())
    total = _TOTAL.search(joined) if "total" in joined.lower() else None
    if total:
        warn(f"{table}: {total[0]!r} was read as a QSE's name. Remove its rows if they hold totals.")
