"""From pandas and Arrow tables to Polars, without changing them and without importing either library."""

import re
from collections.abc import Collection, Iterable, Iterator, Sized
from contextlib import suppress
from datetime import timedelta, timezone
from typing import Any

import nanoarrow as na
import polars as pl
from nanoarrow.c_array_stream import CArrayStream

from fastsettle.errors import InputError
from fastsettle.tables.header import AllKeys, header_key
from fastsettle.tables.readers.extensions import without_extensions
from fastsettle.tables.readers.foreign_zones import UTC, with_dates_kept
from fastsettle.tables.zones import is_known_zone

_SAVED_INDEX = re.compile(r"__index_level_\d+__")  # pandas' name in Parquet and Arrow for an index that has none
_TELLS_THE_HOUR = re.compile(r"hour(?!s$)|interval|^he$")
_TELLS_THE_TIME = re.compile(rf"{_TELLS_THE_HOUR.pattern}|date|day|period")
_ARROW_TIMES = re.compile(r"(?P<unit>ts[smun]:)(?P<zone>.+)")
_ARROW_WIDE_DECIMAL = re.compile(r"d:.*,256")


def is_frame(data: object) -> bool:
    is_arrow = hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")
    return isinstance(data, pl.DataFrame | pl.LazyFrame) or is_pandas(data) or is_arrow


def is_pandas(data: object, kinds: Collection[str] = ("DataFrame", "Series")) -> bool:
    """Whether `data` is of one of pandas' classes of these names, or of a subclass."""
    return any(kind.__name__ in kinds and kind.__module__.partition(".")[0] == "pandas" for kind in type(data).__mro__)


def to_polars(data: Any, name: str) -> tuple[list[str], list[pl.Series]]:
    """A frame's column names, which may repeat, and its columns."""
    try:
        if is_pandas(data):
            return _from_pandas(_as_table(data, name), name)
        frame = data.collect() if isinstance(data, pl.LazyFrame) else data
        if not isinstance(frame, pl.DataFrame):
            frame = _from_arrow(frame, name)
        frame = without_extensions(frame)
    except InputError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {name}: {error}") from error
    return frame.columns, frame.get_columns()


def held_if_stream(data: Any, name: str) -> Any:
    """A frame as it is, or the rows of an Arrow stream, which can be read only once."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame) or hasattr(data, "shape") or not is_frame(data):
        return data
    _, columns = to_polars(data, name)
    rows = pl.DataFrame(columns)
    if rows.is_empty() and not isinstance(data, Sized):
        raise InputError(
            f"Table {name!r} is an Arrow stream that had no rows. A stream can be read only once, so it may have been "
            "used already. Make a frame of it first, as with pl.DataFrame(stream), and give that."
        )
    return rows


def check_index(data: object, columns: Iterable[tuple[str, pl.DataType]], known: Collection[str], name: str) -> None:
    """Refuses times that stand only in an index with no name, which does not say whether they start or end."""
    is_by_interval = isinstance(known, AllKeys) and "interval" in known
    if known and "hour" not in known and not is_by_interval:
        return
    types = dict(columns)
    has_saved_index = any(dtype == pl.Datetime and _SAVED_INDEX.fullmatch(column) for column, dtype in types.items())
    if not (has_saved_index or _has_unnamed_times(data)):
        return
    # With no names to expect, the table may be one that goes by day or by period.
    time_name = _TELLS_THE_HOUR if known else _TELLS_THE_TIME
    if any(time_name.search(key) or key == "contractperiod" for key in map(header_key, types)):
        return
    if is_by_interval:
        column = "interval"
        advice = "rename_axis('interval') if it holds each interval's start"
    else:
        column = "hour"
        advice = "rename_axis('hour') if it holds each hour's start, or else 'hour_ending'"
    raise InputError(
        f"{name} has no column {column!r}, and its times are in an index that has no name. Name the index: {advice}."
    )


def _has_unnamed_times(data: Any) -> bool:
    if not is_pandas(data):
        return False
    unnamed = [data.index.get_level_values(at) for at, level in enumerate(data.index.names) if level is None]
    return any(level.inferred_type in {"datetime64", "datetime", "period"} for level in unnamed)


def _from_arrow(data: Any, name: str) -> pl.DataFrame:
    """An Arrow table as a Polars frame. Polars panics on some of Arrow's types, so the schema is looked at first."""
    if isinstance(data, pl.Series) and data.dtype != pl.Struct:
        raise InputError(f"{name} is a Series, but must be a table. Use to_frame, and add its other columns.")
    if not is_frame(data) or isinstance(data, pl.Series):
        return pl.DataFrame(data)
    if hasattr(getattr(data, "schema", None), "__arrow_c_schema__"):
        schema = na.c_schema(data.schema)
    else:
        data = na.c_array_stream(data)  # which may be had only once
        schema = data.get_schema()
    if schema.format != "+s":
        raise InputError(f"{name} is a single column, but must be a table.")
    _refuse_wide_decimals(schema, name)
    unknown_zones = _unknown_zones(schema)
    if not unknown_zones:
        return pl.DataFrame(data)
    batches = list(na.c_array_stream(data))
    frame = pl.DataFrame(CArrayStream.from_c_arrays(batches, _with_known_zones(schema), validate=False))
    return with_dates_kept(frame.lazy(), unknown_zones).collect()


def _refuse_wide_decimals(schema: Any, name: str) -> None:
    for column in schema.children:
        if any(map(_ARROW_WIDE_DECIMAL.fullmatch, _formats(column))):
            raise InputError(f"{name}: column {column.name!r} is a decimal of 256 bits. Cast it to one of 128.")


def _unknown_zones(schema: Any) -> dict[str, str]:
    """By column, the time zones that Polars lacks."""
    zones = {}
    for column in schema.children:
        for arrow_format in _formats(column):
            if times := _in_unknown_zone(arrow_format):
                zones[column.name] = times["zone"]
    return zones


def _formats(schema: Any) -> Iterator[str]:
    """An Arrow type and all those within it."""
    yield schema.format
    for inner in (*schema.children, schema.dictionary):
        if inner is not None:
            yield from _formats(inner)


def _in_unknown_zone(arrow_format: str) -> re.Match[str] | None:
    times = _ARROW_TIMES.fullmatch(arrow_format)
    return times if times and not is_known_zone(times["zone"]) else None


def _with_known_zones(schema: Any) -> Any:
    times = _in_unknown_zone(schema.format)
    return schema.modify(
        format=times["unit"] + UTC if times else None,
        children=[_with_known_zones(child) for child in schema.children],
        dictionary=None if schema.dictionary is None else _with_known_zones(schema.dictionary),
    )


def _as_table(data: Any, name: str) -> Any:
    """A pandas Series as a table of its index and its values. A frame stays as it is."""
    if not is_pandas(data, ["Series"]):
        return data
    if data.name is None or None in data.index.names:
        raise InputError(
            f"{name} is a Series, and its values or its index have no name. "
            "Name the index with rename_axis, and the values with to_frame, as in to_frame('price')."
        )
    return data.to_frame()


def _from_pandas(data: Any, name: str) -> tuple[list[str], list[pl.Series]]:
    levels = [level for level in data.index.names if level is not None and level not in data.columns]
    columns = [data.index.get_level_values(level).to_series() for level in levels]
    columns += [data.iloc[:, position] for position in range(data.shape[1])]
    names = [str(label) for label in (*levels, *data.columns)]
    return names, [_pandas_column(column.rename(""), name) for column in columns]


def _pandas_column(column: Any, name: str) -> pl.Series:
    """One pandas column in Polars. In pandas NaN stands for an empty cell, so it becomes null."""
    categories = getattr(column.dtype, "categories", None)
    if categories is not None and (categories.dtype.kind == "M" or _has_zoned_ends(categories.dtype)):
        column = column.astype(categories.dtype)
    if zone := _unknown_offset(column):
        in_utc = _pandas_column(column.dt.tz_convert(UTC), name).alias("times")
        return with_dates_kept(in_utc.to_frame().lazy(), {"times": zone}).collect().to_series()
    if column.dtype != object:
        with suppress(ImportError, TypeError, ValueError, NotImplementedError, pl.exceptions.PolarsError):
            return without_extensions(_typed_column(column, name)).to_series()
    return _from_objects(column.astype(object).where(column.notna(), None).tolist())


def _from_objects(values: list[Any]) -> pl.Series:
    """Python values in their own type, if they have just one and are no times; or else as text."""
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) == 1 and not any(hasattr(kind, "tzinfo") for kind in kinds):
        with suppress(TypeError, ValueError, OverflowError, RuntimeError, pl.exceptions.PolarsError):
            converted = pl.Series(values)
            if converted.dtype != pl.Object:
                return converted
    return pl.Series([None if value is None else _spelled(value) for value in values], dtype=pl.String)


def _typed_column(column: Any, name: str) -> pl.DataFrame:
    """A column that has a type of its own, as a frame. This needs pyarrow for all but plain numbers."""
    holds_any_type = hasattr(column.dtype, "pyarrow_dtype") and column.dtype.kind in "MO"
    if holds_any_type or _has_zoned_ends(column.dtype):
        return _from_arrow(column.reset_index(drop=True).to_frame("values"), name)
    return pl.Series(pl.from_pandas(column)).to_frame("values")


def _has_zoned_ends(dtype: Any) -> bool:
    """Whether it is an Interval between times that have a zone."""
    return getattr(getattr(dtype, "subtype", None), "tz", None) is not None


def _unknown_offset(column: Any) -> str | None:
    """The name of the fixed offset that a column of times has, if Polars lacks it."""
    zone = getattr(column.dtype, "tz", None)
    offset: timedelta | None = None if zone is None else zone.utcoffset(None)
    if not offset:
        return None
    name = timezone(offset).tzname(None).removeprefix(UTC)
    return None if is_known_zone(name) else name


def _spelled(value: object) -> str:
    """A value as it was probably typed: 12, not 12.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
