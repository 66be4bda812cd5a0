"""The arrays that programs are built from, and the few operations on them that NumPy has no single name for."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

NONE = -1  # in place of an index, such as that of a row or a column which was not added

_Item = TypeVar("_Item", bound=np.generic)


def sum_by_group(group: Ints, values: ArrayLike, group_count: int) -> Floats:
    """The sum of each group's values. `group` gives the group of each value."""
    return np.bincount(group, np.asarray(values, np.float64), group_count).astype(np.float64, copy=False)


def max_by_group(group: Ints, values: Floats, group_count: int) -> Floats:
    """The largest value of each group, which is minus infinity for an empty one."""
    largest = np.full(group_count, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def positions_in_groups(sizes: Ints) -> Ints:
    """Number the members of each group from 0. The sizes [2, 3] give [0, 1, 0, 1, 2]."""
    starts = np.cumsum(sizes) - sizes
    return np.arange(sizes.sum()) - np.repeat(starts, sizes)


def scatter(indexes: Ints, where: Flags) -> Ints:
    """Lay the indexes out at the places that `where` marks, with NONE at the others."""
    scattered = np.full(where.shape, NONE)
    scattered[where] = indexes
    return scattered


def look_up(values: NDArray[_Item], indexes: Ints, default: float = NONE) -> NDArray[_Item]:
    """`values[indexes]`, with `default` where the index is NONE."""
    return np.append(values, default)[indexes]  # NONE is -1, and so finds the last item
