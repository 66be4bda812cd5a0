"""Opens a stored simulation."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastsettle.case import Case, load_case, sources_of
from fastsettle.errors import InputError
from fastsettle.risk.draws import SCHEMA
from fastsettle.risk.own import Given
from fastsettle.risk.parameters import Risk
from fastsettle.risk.record import Record
from fastsettle.risk.sampler import Study
from fastsettle.risk.simulation import Simulation
from fastsettle.risk.writing import (
    CASE_FOLDER,
    GENERATOR,
    OWN_ARRAYS,
    OWN_TABLE,
    SIMULATION_FILE,
    SUMMARIES,
    part_path,
    read_index,
)
from fastsettle.settlement import fingerprints
from fastsettle.storage.atomic import finish_moving, is_moving
from fastsettle.storage.run import Run, run_from
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import not_found


def is_simulation(path: Path) -> bool:
    return path.name == SIMULATION_FILE or (path.expanduser() / SIMULATION_FILE).exists()


def load_simulation(path: str | PathLike[str]) -> Simulation:
    """Open what `simulate(out=...)` or `Simulation.write` stored. The draws stay on disk until they are read."""
    target = Path(path).expanduser()
    if not target.exists():
        raise not_found(target)
    folder = (target.parent if target.name == SIMULATION_FILE else target).absolute()
    with reading(str(folder)):
        finish_moving(folder)
    index = folder / SIMULATION_FILE
    if not index.is_file():
        raise InputError(f"{target} is not a simulation: it has no {SIMULATION_FILE}.")
    with reading(str(index)):
        values = json.loads(index.read_bytes())
        run, own = run_from(values, index), {OWN_TABLE, OWN_ARRAYS}.intersection(values["files"])
        study = Study(Risk(**values["risk"]), int(values["seed"]), tuple(values["scenario"]))
        record = Record(run.rules, study, int(values["draws"]), tuple(values["quantiles"]), bool(own), run.version)
        stored = _Stored(
            folder, str(values["tag"]), int(values["parts"]), values["generator"], run, min(own, default="")
        )
    tables = {}
    for name in SUMMARIES:
        with reading(str(folder / f"{name}.parquet")):
            tables[name] = pl.read_parquet((folder / f"{name}.parquet").read_bytes())
    stored.check_unchanged()
    return Simulation(record, tables, stored)


@dataclass(frozen=True)
class _Stored:
    folder: Path
    tag: str
    count: int
    generator: str
    run: Run
    own_file: str  # or empty

    def parts(self) -> Sequence[pl.LazyFrame]:
        self.check_unchanged()
        paths = [part_path(self.folder, self.tag, part) for part in range(self.count)]
        for path in paths:
            if not path.is_file():
                raise InputError(f"{self.folder} has lost some of its draws: {path.name} is missing.")
        return [pl.scan_parquet(path, schema=SCHEMA, glob=False) for path in paths]

    def inputs(self) -> tuple[Case, Given | None]:
        if self.generator != GENERATOR:
            raise InputError(f"{self.folder} was drawn by {self.generator!r}, which this version cannot repeat.")
        self.check_unchanged()
        case = load_case(self.folder / CASE_FOLDER)
        if fingerprints(case) != self.run.fingerprints():
            raise InputError(f"{self.folder / CASE_FOLDER} has been changed, so its draws cannot be made again.")
        tables: dict[str, Any] = {name: source.read().frame for name, source in sources_of(case).items()}
        inputs = Case(self.run.rules, **tables), self._own()
        self.check_unchanged()
        return inputs

    def check_unchanged(self) -> None:
        if is_moving(self.folder) or read_index(self.folder).get("tag") != self.tag:
            raise InputError(f"{self.folder} has been replaced or removed since it was opened. Open it again.")

    def _own(self) -> Given | None:
        if not self.own_file:
            return None
        path = self.folder / self.own_file
        with reading(str(path)):
            if self.own_file == OWN_TABLE:
                return pl.read_parquet(path, glob=False)
            with np.load(path, allow_pickle=False) as arrays:
                return dict(arrays)
