"""Takes an array from a frame, a Series or a masked array, with what `np.asarray` would drop: labels, gaps, digits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.errors import InputError, listing
from fastsettle.tables.readers.frames import is_pandas

Labels = Sequence[Any] | None  # along one dimension; a range where they only count from 0

_NARROW_FLOATS = (np.float16, np.float32)


@dataclass(frozen=True)
class Labelled:
    """An array, and what its source said of its rows and columns."""

    values: NDArray[Any]
    rows: Labels = None
    columns: Labels = None  # of a Series, its name
    dimensions: tuple[str, ...] = ()  # their names, where they have any
    gap: tuple[int, ...] | None = None  # the place of the first value that is masked or null
    narrow: tuple[NDArray[Any], ...] = ()  # those of the values that came as Float16 or Float32


def labelled(given: Any, name: str) -> Labelled:
    """An array from NumPy, pandas, Polars, Arrow, xarray or lists. What is none raises TypeError or ValueError."""
    if isinstance(given, np.ndarray):
        return _from_numpy(given)
    if is_pandas(given, ["DataFrame"]):
        columns = [labelled(given.iloc[:, at], name) for at in range(given.shape[1])]
        return _stacked(columns, axis=1, rows=_index_labels(given.index), columns=_index_labels(given.columns))
    if is_pandas(given, ["Series"]):
        return _from_series(given, gaps=given.isna().to_numpy(), rows=_index_labels(given.index))
    if isinstance(given, pl.Series):
        return _from_series(given, gaps=given.is_null().to_numpy() if given.has_nulls() else None, rows=None)
    if isinstance(given, pl.DataFrame) or hasattr(given, "column_names"):
        frame = pl.DataFrame(given)
        return _stacked([labelled(column, name) for column in frame], axis=1, rows=None, columns=frame.columns)
    if hasattr(given, "dims") and hasattr(given, "coords"):
        return _from_xarray(given)
    if isinstance(given, list | tuple) and given and np.ndim(given[0]) and not _holds_plain_lists(given):
        return _from_rows(given, name)
    return _from_numpy(np.asanyarray(given))


def _as_printed(values: NDArray[Any]) -> NDArray[Any]:
    """A narrow float as the Float64 that it prints as, so that 1.13 stays 1.13, as it does in a table."""
    if values.dtype not in _NARROW_FLOATS:
        return values
    if values.dtype == np.float16:  # which Polars prints with the digits of a Float32
        return values.astype(str).astype(np.float64)
    return pl.Series(values.ravel()).cast(pl.String).cast(pl.Float64).to_numpy().reshape(values.shape)


def refuse_other_order(what: str, first: Labels, second: Labels) -> None:
    """Refuses two arrays that are paired by position, if they have one label in two different places."""
    if first is None or second is None or (isinstance(first, range) and isinstance(second, range)):
        return
    first_labels = _flat(first)
    second_labels = _flat(second)
    if len(first_labels) != len(second_labels) or np.array_equal(first_labels, second_labels):
        return
    differs = first_labels != second_labels
    second_set = set(second_labels.tolist())
    is_shuffle = set(first_labels.tolist()) == second_set
    # Labels that only count from 0 were never chosen, so they matter only beside a shuffle of themselves.
    both_were_chosen = not isinstance(first, range) and not isinstance(second, range)
    if is_shuffle or (both_were_chosen and second_set.intersection(first_labels[differs].tolist())):
        raise InputError(
            f"{what} have their labels in different orders: "
            f"{listing(first_labels[differs])}, against {listing(second_labels[differs])}. "
            "Put them in one order, or give NumPy arrays to pair them by position."
        )


def _flat(labels: Any) -> NDArray[Any]:
    return np.asarray(labels) if is_pandas(labels, ["Index"]) else np.fromiter(labels, object, len(labels))


def _holds_plain_lists(rows: Sequence[Any]) -> bool:
    return set(map(type, rows)) <= {list, tuple}


def _index_labels(index: Any) -> Labels:
    only_counts = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    labels: Labels = range(len(index)) if only_counts else index
    return labels


def _first_gap(gaps: NDArray[np.bool_] | None) -> tuple[int, ...] | None:
    if gaps is None or not gaps.any():
        return None
    return tuple(int(at) for at in np.unravel_index(np.argmax(gaps), gaps.shape))


def _from_numpy(array: NDArray[Any]) -> Labelled:
    if array.dtype.names:
        fields = array.dtype.names
        return _stacked([_from_numpy(array[field]) for field in fields], axis=1, rows=None, columns=fields)
    values = np.asarray(array)
    if values.dtype.kind in "cmM":
        raise TypeError(f"it holds {values.dtype}")
    # `np.ma` is imported on first use, which a plain array need not wait for.
    gap = None if type(array) is np.ndarray else _first_gap(np.ma.getmaskarray(array))
    return Labelled(_as_printed(values), gap=gap, narrow=(values,) if values.dtype in _NARROW_FLOATS else ())


def _from_series(series: Any, gaps: NDArray[np.bool_] | None, rows: Labels) -> Labelled:
    gap = _first_gap(gaps)
    plain = _from_numpy(series.to_numpy() if gap is None else np.zeros(len(series)))
    columns = None if series.name is None or series.name == "" else [series.name]
    return Labelled(plain.values, rows=rows, columns=columns, gap=gap, narrow=plain.narrow)


def _from_xarray(array: Any) -> Labelled:
    plain = _from_numpy(np.asanyarray(array.values))
    indexes = getattr(array, "indexes", {})
    labels: list[Labels] = []
    for dimension in array.dims:
        if dimension in indexes:
            labels.append(_index_labels(indexes[dimension]))
        elif dimension in array.coords:
            labels.append(list(np.asarray(array.coords[dimension])))
        else:
            labels.append(None)
    return Labelled(
        values=plain.values,
        rows=labels[0] if labels else None,
        columns=labels[1] if len(labels) > 1 else None,
        dimensions=tuple(map(str, array.dims)),
        gap=plain.gap,
        narrow=plain.narrow,
    )


def _from_rows(arrays: Sequence[Any], name: str) -> Labelled:
    """A list of arrays, one for each row. Their own labels become those of the columns."""
    rows = [labelled(array, name) for array in arrays]
    labels = [row.rows for row in rows if row.rows is not None]
    for other in labels[1:]:
        refuse_other_order(f"The rows of {name}", labels[0], other)
    return _stacked(rows, axis=0, rows=None, columns=labels[0] if labels else None)


def _stacked(parts: Sequence[Labelled], *, axis: int, rows: Labels, columns: Labels) -> Labelled:
    """Rows one below another, along axis 0, or columns side by side, along axis 1."""
    gaps = [(*part.gap[:axis], at, *part.gap[axis:]) for at, part in enumerate(parts) if part.gap is not None]
    if parts:
        values = np.stack([part.values for part in parts], axis)
    else:
        row_count = 0 if rows is None else len(rows)
        values = np.zeros((row_count, 0))
    narrow = tuple(array for part in parts for array in part.narrow)
    return Labelled(values, rows=rows, columns=columns, gap=min(gaps, default=None), narrow=narrow)
