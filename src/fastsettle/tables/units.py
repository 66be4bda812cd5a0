"""Columns beside a table's numbers that say what those are counted in, or over what time."""

from collections.abc import Iterable, Sequence

import polars as pl

from fastsettle.tables.faults import distinct, is_text, refuse
from fastsettle.tables.header import header_key
from fastsettle.tables.table import Raw

_UNIT_ENDINGS = ("unit", "units", "uom", "unitofmeasure", "unitofmeasurement")
_INTERVAL_KEYS = frozenset({"interval", "deliveryinterval", "settlementinterval", "intervalnumber", "quarterhour"})
# A column named `unit` may as well name a generator, so only what is plainly another unit counts.
_DOLLARS_PER = r"(?:\$|usd)\s*(?:/|per)\s*"
_OTHER_UNITS = (
    rf"(?:{_DOLLARS_PER})?(?:[kg]wh?|wh|(?:kilo|giga)watts?)(?:[- /](?:h|hours?|month|year))?",
    rf"{_DOLLARS_PER}mw[- /](?:day|month|year)",
    r"(?:cents?|¢)(?:\s*(?:/|per).*)?",
    r"\$\s*(?:000s?|k|m)|k\$",
)
_OTHER_UNIT = rf"(?i)^\s*(?:{'|'.join(_OTHER_UNITS)})\s*$"


def unit_columns(header: Iterable[str]) -> list[str]:
    return [name for name in header if header_key(name).endswith(_UNIT_ENDINGS)]


def interval_columns(header: Iterable[str]) -> list[str]:
    return [name for name in header if header_key(name) in _INTERVAL_KEYS]


def refuse_other_units(raw: Raw, columns: Iterable[str]) -> None:
    """Refuses rows that state another unit. A number is never converted, so `kW` beside it would be settled as MW."""
    for column in unit_columns(columns):
        if not is_text(raw.frame[column].dtype):
            continue
        values, spread = distinct(raw.frame[column])
        is_other_unit = values.str.contains(_OTHER_UNIT)
        if is_other_unit.any():
            problem = "but numbers are read as MW, MWh and dollars. Convert them, and then change this column"
            refuse(raw, column, spread(is_other_unit), problem)


def refuse_intervals(raw: Raw, columns: Iterable[str], identity: Sequence[pl.Series]) -> None:
    """Refuses rows of an hourly table that agree in `identity` and differ in their interval.

    In a table with no key, each of an hour's intervals would be paid as a whole hour.
    """
    for column in interval_columns(columns):
        rows = pl.DataFrame([*identity, raw.frame[column].alias(" interval")])
        has_several_intervals = pl.col(" interval").n_unique().over([cells.name for cells in identity]) > 1
        problem = "but each row counts for a whole hour. Give one row for the hour, with the MW that held over it"
        refuse(raw, column, rows.select(has_several_intervals).to_series(), problem)
