"""Columns beside a table's numbers that say what those are counted in, over what time, or in which market."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from fastsettle.tables.dates import SECONDS_PER_HOUR
from fastsettle.tables.faults import distinct, is_text, refuse
from fastsettle.tables.header import header_key
from fastsettle.tables.schema import Column, Kind
from fastsettle.tables.table import Raw

_UNIT_ENDINGS = ("unit", "units", "uom", "unitofmeasure", "unitofmeasurement")
_LARGEST_RATIO = 100  # a real number that may not exceed this is a factor or a share, and has no unit
_INTERVAL_KEY = re.compile(
    r"(?:(?:delivery|settlement|sced|rt)?interval|quarterhour)"
    r"(?:number|num|no|index|start|beginning|end|ending)?(?:time)?(?:utc|local)?"
)
_LAST_MINUTE_S = SECONDS_PER_HOUR - 60  # some write the end of an hour as 15:59
_MINUTE_OF_TIME = r"(?:^|[ T])\d\d?:(\d\d)"
_HALF_HOUR_OFFSET = r"[-+]\d\d:?(?:30|45)$"
_MARKET_KEY = re.compile(r"(?:source|price)?market(?:type|name|id|code|run)?")
_REAL_TIME = r"(?i)(?:^|[^a-z])(?:rt[md]?|real.?time|sced|sasm)(?:$|[^a-z])"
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
    return [name for name in header if _INTERVAL_KEY.fullmatch(header_key(name))]


def market_columns(header: Iterable[str]) -> list[str]:
    return [name for name in header if _MARKET_KEY.fullmatch(header_key(name))]


def has_unit(column: Column) -> bool:
    """Whether a column's numbers are counted in something, as a factor or a share is not."""
    return column.kind is Kind.NUMBER and (column.scale is not None or column.high > _LARGEST_RATIO)


def is_real_time(markets: pl.Series) -> pl.Series:
    """Which cells name the real-time market, or another that follows the day-ahead."""
    if not is_text(markets.dtype):
        return pl.repeat(False, len(markets), eager=True)
    values, spread = distinct(markets)
    return spread(values.str.contains(_REAL_TIME)).fill_null(False)


def falls_within_an_hour(times: pl.Expr) -> pl.Expr:
    """Whether each Datetime lies between the start of an hour and its end."""
    return (times.dt.epoch("s") % SECONDS_PER_HOUR).is_between(60, _LAST_MINUTE_S, closed="left")


def is_within_an_hour(cells: pl.Series) -> pl.Series:
    """Which cells are times between the start of an hour and its end. It is null for a cell that is no time."""
    if isinstance(cells.dtype, pl.Datetime):
        return pl.select(falls_within_an_hour(pl.lit(cells))).to_series()
    if not (is_text(cells.dtype) or cells.dtype == pl.Time):
        return pl.repeat(None, len(cells), dtype=pl.Boolean, eager=True)
    values, spread = distinct(cells)
    texts = values.cast(pl.String)
    is_within = ~texts.str.extract(_MINUTE_OF_TIME).is_in(["00", "59"])
    return spread(is_within & ~texts.str.contains(_HALF_HOUR_OFFSET))


def refuse_real_time(raw: Raw, columns: Iterable[str]) -> None:
    for column in market_columns(columns):
        refuse(raw, column, is_real_time(raw.frame[column]), "but only the day-ahead market's prices settle it")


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
    """Refuses rows of an hourly table that are for a part of an hour, since each would count as a whole one.

    A time within an hour shows that. So do rows that agree in `identity` and differ in their interval's number; a table
    with a key gives no `identity`, as its key refuses those.
    """
    advice = "Give one row for the hour, with the MW or the price that held over it, or add up the intervals' MWh"
    for column in interval_columns(columns):
        is_part_of_hour = is_within_an_hour(raw.frame[column])
        holds_times = is_part_of_hour.null_count() < len(is_part_of_hour)
        if identity and not holds_times:
            rows = pl.DataFrame([*identity, raw.frame[column].alias(" interval")])
            has_several_intervals = pl.col(" interval").n_unique().over([cells.name for cells in identity]) > 1
            is_part_of_hour = rows.select(has_several_intervals).to_series()
        refuse(raw, column, is_part_of_hour, f"but each row counts for a whole hour. {advice}")
