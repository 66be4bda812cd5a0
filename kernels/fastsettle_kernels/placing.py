"""Moves values from a narrower list of accounts to a wider one."""

import numpy as np

from fastsettle_kernels.jit import kernel
from fastsettle_kernels.types import I64, Flags


@kernel
def place_among_zeros(values: I64, has_value: Flags, placed: I64) -> None:
    """Fill `placed` with the values in order where `has_value`, and with 0 elsewhere. There must be some value."""
    last = len(values) - 1
    taken = 0
    for row in range(len(placed)):  # without a branch, which the processor could not predict
        placed[row] = values[np.uint64(min(taken, last))] * int(has_value[row])
        taken += int(has_value[row])
