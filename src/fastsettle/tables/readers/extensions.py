"""Arrow's extension types, such as pandas' Period and Interval, as plain columns that any job and any file can hold."""

import json
from typing import TypeVar

import polars as pl

AnyFrame = TypeVar("AnyFrame", pl.DataFrame, pl.LazyFrame)

_FIRST_YEAR = 1970  # pandas numbers its periods from the one that holds 1970-01-01
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_SUNDAY_BEFORE_1970 = -4  # in days since 1970-01-01, a Thursday
# For each frequency, its length in seconds and the form in which pandas prints it.
_EVEN_PERIODS = {
    "D": (86_400, "%Y-%m-%d"),
    "h": (3600, "%Y-%m-%d %H:00"),
    "min": (60, "%Y-%m-%d %H:%M"),
    "s": (1, "%Y-%m-%d %H:%M:%S"),
}
_OLD_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s"}


def without_extensions(frame: AnyFrame) -> AnyFrame:
    """A Period or an Interval becomes the text that pandas prints, and any other extension the values that it wraps."""
    if isinstance(frame, pl.DataFrame) and not any(isinstance(dtype, pl.BaseExtension) for dtype in frame.dtypes):
        return frame  # a `Schema` takes long to make
    plain = [
        _plain(pl.nth(at), dtype).alias(name)
        for at, (name, dtype) in enumerate(frame.collect_schema().items())
        if isinstance(dtype, pl.BaseExtension)
    ]
    return frame.with_columns(plain) if plain else frame


def _plain(cells: pl.Expr, dtype: pl.BaseExtension) -> pl.Expr:
    stored = cells.ext.storage()
    if dtype.ext_name() == "pandas.period":
        return _period(stored, json.loads(dtype.ext_metadata() or "")["freq"])
    if dtype.ext_name() == "pandas.interval":
        described = json.loads(dtype.ext_metadata() or "")
        return _interval(stored, described["closed"], described["subtype"])
    return stored != 0 if dtype.ext_name() == "arrow.bool8" else stored


def _period(number: pl.Expr, frequency: str) -> pl.Expr:
    """The text of pandas' Periods, from their numbers and a frequency such as `M` or `W-SUN`."""
    unit, _, anchor = frequency.lstrip("0123456789").partition("-")
    unit = _OLD_FREQUENCIES.get(unit, unit)
    if unit in _EVEN_PERIODS:
        length_s, form = _EVEN_PERIODS[unit]
        return (number * length_s * 1000).cast(pl.Datetime("ms")).dt.to_string(form)
    if unit == "Y":
        return _text(number + _FIRST_YEAR)
    if unit == "Q":
        return _text(number // 4 + _FIRST_YEAR) + "Q" + _text(number % 4 + 1)
    if unit == "M":
        return _text(number // 12 + _FIRST_YEAR) + "-" + _text(number % 12 + 1).str.zfill(2)
    if unit == "W":
        last_day = number * 7 + _SUNDAY_BEFORE_1970 + _WEEKDAYS.index(anchor or "SUN")
        return _text((last_day - 6).cast(pl.Date)) + "/" + _text(last_day.cast(pl.Date))
    return _text(number) + f" ({frequency})"  # which can pass for no number and no date


def _interval(ends: pl.Expr, closed: str, subtype: str) -> pl.Expr:
    opening = "[" if closed in {"left", "both"} else "("
    closing = "]" if closed in {"right", "both"} else ")"
    left, right = (_interval_end(ends.struct.field(side), subtype) for side in ("left", "right"))
    return pl.concat_str(pl.lit(opening), left, pl.lit(", "), right, pl.lit(closing))


def _interval_end(end: pl.Expr, subtype: str) -> pl.Expr:
    if subtype.startswith("duration"):
        return end.dt.to_string("polars")
    return _text(end).str.replace(r"\.0{3,}", "") if subtype.startswith("timestamp") else _text(end)


def _text(values: pl.Expr) -> pl.Expr:
    return values.cast(pl.String)
