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
from fastsettle.risk.draws import DRAWS_SCHEMA
from fastsettle.risk.own_draws import OwnDrawInput
from fastsettle.risk.parameters import Risk
from fastsettle.risk.record import SimulationRecord
from fastsettle.risk.sampler import Study
from fastsettle.risk.simulation import Simulation
from fastsettle.risk.writing import (
    CASE_FOLDER,
    GENERATOR,
    OWN_ARRAYS_FILE,
    OWN_TABLE_FILE,
    SIMULATION_FILE,
    SUMMARIES,
    chunk_path,
    read_index,
    summary_path,
)
from fastsettle.settlement import fingerprints
from fastsettle.storage.atomic import finish_moving, is_moving
from fastsettle.storage.run import Run, run_from
from fastsettle.tables.readers.limits import reading
from fastsettle.tables.readers.members import not_found


def is_simulation(path: Path) -> bool:
    """Whether a path names a stored simulation: its folder, or its simulation.json."""
    return path.name == SIMULATION_FILE or (path.expanduser() / SIMULATION_FILE).exists()


def load_simulation(path: str | PathLike[str]) -> Simulation:
    """Open what `simulate(out=...)` or `Simulation.write` stored. The draws stay on disk until they are read."""
    target = Path(path).expanduser()
    if not target.exists():
        raise not_found(target)
    folder = (target.parent if target.name == SIMULATION_FILE else target).absolute()
    with reading(str(folder)):
        finish_moving(folder)
    index_path = folder / SIMULATION_FILE
    if not index_path.is_file():
        raise InputError(f"{target} is not a simulation: it has no {SIMULATION_FILE}.")
    with reading(str(index_path)):
        record, contents = _open_index(index_path)
    summaries = {name: _read_summary(summary_path(folder, name)) for name in SUMMARIES}
    contents.check_unchanged()
    return Simulation(record, summaries, contents)


@dataclass(frozen=True, kw_only=True)
class _ContentsOnDisk:
    """The draws and the inputs of a stored simulation. Each read checks that the folder still holds the same run."""

    folder: Path
    tag: str
    chunk_count: int
    generator: str
    run: Run
    own_draws_file: str | None

    def draw_chunks(self) -> Sequence[pl.LazyFrame]:
        self.check_unchanged()
        paths = [chunk_path(self.folder, self.tag, chunk) for chunk in range(self.chunk_count)]
        for path in paths:
            if not path.is_file():
                raise InputError(f"{self.folder} has lost some of its draws: {path.name} is missing.")
        return [pl.scan_parquet(path, schema=DRAWS_SCHEMA, glob=False) for path in paths]

    def inputs(self) -> tuple[Case, OwnDrawInput | None]:
        if self.generator != GENERATOR:
            raise InputError(f"{self.folder} was drawn by {self.generator!r}, which this version cannot repeat.")
        self.check_unchanged()
        stored_case = load_case(self.folder / CASE_FOLDER)
        if fingerprints(stored_case) != self.run.fingerprints():
            raise InputError(f"{self.folder / CASE_FOLDER} has been changed, so its draws cannot be made again.")
        tables: dict[str, Any] = {name: source.read().frame for name, source in sources_of(stored_case).items()}
        case = Case(self.run.rules, **tables)
        own_draws = self._read_own_draws()
        self.check_unchanged()
        return case, own_draws

    def check_unchanged(self) -> None:
        if is_moving(self.folder) or read_index(self.folder).get("tag") != self.tag:
            raise InputError(f"{self.folder} has been replaced or removed since it was opened. Open it again.")

    def _read_own_draws(self) -> OwnDrawInput | None:
        if self.own_draws_file is None:
            return None
        path = self.folder / self.own_draws_file
        with reading(str(path)):
            if self.own_draws_file == OWN_TABLE_FILE:
                return pl.read_parquet(path, glob=False)
            with np.load(path, allow_pickle=False) as arrays:
                return dict(arrays)


def _open_index(index_path: Path) -> tuple[SimulationRecord, _ContentsOnDisk]:
    """Read simulation.json, which says what was run and where the rest is."""
    index = json.loads(index_path.read_bytes())
    run = run_from(index, index_path)
    files = set(index["files"])
    own_draws_file = next((name for name in (OWN_ARRAYS_FILE, OWN_TABLE_FILE) if name in files), None)
    study = Study(risk=Risk(**index["risk"]), seed=int(index["seed"]), scenarios_in_every_draw=tuple(index["scenario"]))
    record = SimulationRecord(
        rules=run.rules,
        study=study,
        draw_count=int(index["draws"]),
        quantiles=tuple(index["quantiles"]),
        has_own_draws=own_draws_file is not None,
        version=run.version,
    )
    contents = _ContentsOnDisk(
        folder=index_path.parent,
        tag=str(index["tag"]),
        chunk_count=int(index["parts"]),
        generator=index["generator"],
        run=run,
        own_draws_file=own_draws_file,
    )
    return record, contents


def _read_summary(path: Path) -> pl.DataFrame:
    with reading(str(path)):
        return pl.read_parquet(path.read_bytes())
