"""Opens a stored result, or a run of a store."""

from os import PathLike
from pathlib import Path

import polars as pl

from fastsettle.result import Result, check_result
from fastsettle.storage.results import ResultFiles, open_result
from fastsettle.stores.runs import open_run, run_at

ResultOrPath = Result | str | PathLike[str]


class _OpenResult(Result):
    """A result whose tables are read from their files when first used, unless those were edited meanwhile."""

    def __init__(self, stored: ResultFiles) -> None:
        super().__init__(stored.tables, stored.run)
        self._files = stored.files
        self._paths = {name: path.absolute() for name, path in stored.paths.items()}

    def _stored(self, name: str) -> pl.DataFrame | pl.LazyFrame:
        table = super()._stored(name)
        if isinstance(table, pl.LazyFrame):
            self._files.check_unchanged(self._paths[name])
        return table


def load_result(path: str | PathLike[str], *, run: int | str | None = None) -> Result:
    """Open a stored result. A table is read when it is first used, as it was when the result was opened.

    A store gives its latest run, or the one whose number or label is `run`. The path `store@final` says the same.
    """
    target = Path(path).expanduser()
    if run is not None:
        return open_run(target, run)
    if found := run_at(target):
        return open_run(*found)
    return _OpenResult(open_result(target))


def opened(result: object) -> Result:
    """For a job that takes a result or the path of one."""
    return load_result(result) if isinstance(result, str | PathLike) else check_result(result)
