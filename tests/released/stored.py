"""Where the release's answers are kept, and the plain form that they are kept in."""

import json
from pathlib import Path

import polars as pl

import fastsettle as fs

COMMIT = "9354027"
FOLDER = Path(__file__).parent / COMMIT


def stored_case(name):
    return fs.load_case(FOLDER / "inputs" / name)


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def type_name(dtype):
    """Spelled out here, since Polars may change how it prints a type."""
    if isinstance(dtype, pl.Decimal):
        return f"Decimal({dtype.precision}, {dtype.scale})"
    if isinstance(dtype, pl.Datetime):
        return f"Datetime({dtype.time_unit}, {dtype.time_zone})"
    return dtype.base_type().__name__


def plain_column(column):
    """A column as JSON holds it. A float keeps every digit; money, dates and times become text."""
    plain = {"type": type_name(column.dtype), "values": json.loads(json.dumps(column.to_list(), default=str))}
    if isinstance(column.dtype, pl.Enum):
        plain["categories"] = column.dtype.categories.to_list()
    return plain


def plain_tables(frames):
    return {name: {column.name: plain_column(column) for column in frame} for name, frame in frames.items()}
