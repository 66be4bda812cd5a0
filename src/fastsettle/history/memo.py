"""What the last run learned of its inputs, so that the next need not read those that are unchanged. It may be lost."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from fastsettle.history.survey import Stretch, Survey
from fastsettle.markets.contract.time_axis import TIME_AXES
from fastsettle.storage.as_text import described, dtype_from
from fastsettle.version import __version__

MEMO_FILE = ".fastsettle-memo"

_VERSIONS = [__version__, pl.__version__]


class Memo:
    """Surveys and the digests of values, each under a digest of the bytes that it came from."""

    def __init__(self, store: Path) -> None:
        self._path = store / MEMO_FILE
        self._old: dict[str, Any] = {}
        self._new: dict[str, Any] = {}
        with suppress(OSError, ValueError, LookupError, TypeError):
            stored = json.loads(self._path.read_bytes())
            self._old = dict(stored["entries"]) if stored["versions"] == _VERSIONS else {}

    def survey(self, key: str | None) -> Survey | None:
        with suppress(LookupError, TypeError, ValueError):
            types, column, stretches = self._old[key or ""]
            schema = pl.Schema({name: dtype_from(description) for name, description in types})
            axis = next((axis for axis in TIME_AXES if axis.name == column), None)
            return Survey(schema, axis, {label: Stretch(*numbers) for label, numbers in stretches.items()})
        return None

    def keep_survey(self, key: str | None, survey: Survey) -> None:
        is_plain = not any(dtype.is_nested() for dtype in survey.types.dtypes())
        if key and is_plain and not survey.spool:
            types = [(name, described(dtype)) for name, dtype in survey.types.items()]
            self._new[key] = types, None if survey.axis is None else survey.axis.name, survey.stretches

    def digest(self, key: str | None) -> str | None:
        digest: str | None = self._new.get(key or "", self._old.get(key or ""))
        return digest

    def keep_digest(self, key: str | None, digest: str) -> None:
        if key:
            self._new[key] = digest

    def save(self, staging: Path) -> None:
        with suppress(OSError):
            staged = staging / MEMO_FILE
            staged.write_text(json.dumps({"versions": _VERSIONS, "entries": self._new}), encoding="utf-8")
            staged.replace(self._path)
