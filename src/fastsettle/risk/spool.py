"""Holds values that come a few draws at a time, and are read back a few series at a time."""

import tempfile
from pathlib import Path
from threading import Lock
from typing import IO, Self

import numpy as np

from fastsettle_kernels.types import I64

MEMORY_BYTES = 2**26  # the rest goes to a file without a name, which not even a kill leaves behind


class Spool:
    """A table of whole numbers by series and draw, which may be larger than memory.

    A series is one figure in every draw, such as a QSE's net. An exact quantile needs a whole series at once.
    """

    def __init__(self, series_count: int, folder: Path | None) -> None:
        """The file goes in `folder`, or else in the system's temporary folder."""
        self.series_count = series_count
        self.draw_count = 0
        self._folder = folder
        self._blocks_in_memory: list[tuple[slice, I64]] = []  # each block's draws, and its values
        self._blocks_in_file: list[tuple[slice, int]] = []  # each block's draws, and its offset in bytes
        self._file: IO[bytes] | None = None
        self._file_lock = Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            self._file.close()

    def add(self, block: I64) -> None:
        """Add the next draws. `block` is by series and draw."""
        block = np.ascontiguousarray(block)
        draws = slice(self.draw_count, self.draw_count + block.shape[1])
        self.draw_count = draws.stop
        if self.draw_count * self.series_count * block.itemsize <= MEMORY_BYTES:
            self._blocks_in_memory.append((draws, block))
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._blocks_in_file.append((draws, self._file.tell()))
        self._file.write(block.data)

    def read(self, first_series: int, stop_series: int) -> I64:
        """Every draw of some series, once all draws are added. Several threads may read at once."""
        values = np.empty((stop_series - first_series, self.draw_count), np.int64)
        for draws, block in self._blocks_in_memory:
            values[:, draws] = block[first_series:stop_series]
        for draws, offset in self._blocks_in_file:
            assert self._file is not None
            target = values[:, draws]
            bytes_per_series = target[0].nbytes
            with self._file_lock:
                self._file.seek(offset + first_series * bytes_per_series)
                data = self._file.read(target.nbytes)
            target[:] = np.frombuffer(data, np.int64).reshape(target.shape)
        return values
