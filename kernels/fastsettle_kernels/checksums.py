"""A checksum of a column, by which a store tells whether its values or their order changed."""

import numpy as np

from fastsettle_kernels.hashing import GOLDEN, mixed
from fastsettle_kernels.jit import kernel
from fastsettle_kernels.types import I32, U64


@kernel
def add_to_checksum(values: U64 | I32, first_row: int, checksum: U64) -> None:
    """Add a hash of each value with its row to `checksum[0]`. The sum is the same however a column is cut up."""
    total = checksum[0]
    of_row = np.uint64(first_row) * GOLDEN
    for row in range(len(values)):
        total += mixed(np.uint64(values[row]) + of_row)
        of_row += GOLDEN
    checksum[0] = total
