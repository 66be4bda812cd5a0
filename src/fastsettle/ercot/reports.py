"""The reports that are understood. A file is recognised by its header alone."""

import re
from collections.abc import Iterable

import polars as pl

from fastsettle.ercot import aggregates, disclosure, ers_results, load, obligations, plan, prices
from fastsettle.ercot.columns import TIME_COLUMNS, marks_of
from fastsettle.ercot.sheet import Report
from fastsettle.tables.header import header_key

# The first that matches counts. One that cannot be mistaken matches without its hours, and is then refused.
_REPORTS = (
    *disclosure.REPORTS,
    obligations.REPORT,
    *aggregates.REPORTS,
    *prices.REPORTS,
    *plan.REPORTS,
    *load.REPORTS,
    ers_results.REPORT,
)

# These find a header under a title.
KNOWN_COLUMNS = frozenset({*TIME_COLUMNS, *load.ZONES["COAST"], "termstart", "mwprocured"})
_NUMBER_COLUMN = re.compile(r"(price|quantitymw|qsesubmittedcurve(mw|price))\d.*|.+(awarded|mcpc)")


def number_types(columns: Iterable[str]) -> dict[str, pl.DataType]:
    """The disclosure's many columns of numbers, which a clean CSV file gives faster when asked for them as such."""
    return dict.fromkeys(filter(_NUMBER_COLUMN.fullmatch, map(header_key, columns)), pl.Float64())


def recognise(columns: Iterable[str]) -> Report | None:
    """The report that has this header: all the columns that make it, and no column that marks another."""
    header = {header_key(column) for column in columns}
    marks = marks_of(header)
    return next((report for report in _REPORTS if marks <= report.marks and report.matches(header)), None)
