"""Writes a simulation: simulation.json, the summaries, the draws in chunks, and the inputs that any draw comes from."""

import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastsettle.case import Case, load_case
from fastsettle.errors import InputError
from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.risk.own_draws import OwnDrawInput
from fastsettle.risk.record import SimulationRecord
from fastsettle.settlement import fingerprints
from fastsettle.storage.atomic import files_in, new_files
from fastsettle.storage.formats import CASE_FILE, RUN_FILE, check_version, write_table
from fastsettle.storage.run import Run, run_record

SIMULATION_FILE = "simulation.json"
GENERATOR = "splitmix64-1"  # a change to how any draw comes about needs a new name here
SUMMARIES = ("qses", "auctions", "scenarios")
CASE_FOLDER = "case"
DRAWS_FOLDER = "draws"
OWN_TABLE_FILE = "own-draws.parquet"
OWN_ARRAYS_FILE = "own-draws.npz"


class SimulationWriter:
    """Writes the draws and the summaries to a staging folder, which already holds the inputs."""

    def __init__(self, staging_folder: Path, record: SimulationRecord) -> None:
        self.folder = staging_folder
        self._record = record
        self._chunk_count = 0
        self._tag = uuid.uuid4().hex[:8]  # in the chunks' names, so that no reader mixes two runs

    def add(self, draws: pl.DataFrame) -> None:
        """Write the next chunk of the draws."""
        write_table(draws, chunk_path(self.folder, self._tag, self._chunk_count))
        self._chunk_count += 1

    def finish(self, summaries: Mapping[str, pl.DataFrame]) -> None:
        """Write the summaries, and then simulation.json, which lists every file."""
        for name, table in summaries.items():
            write_table(table, summary_path(self.folder, name))
        record = self._record
        case = load_case(self.folder / CASE_FOLDER)
        run = Run(
            rules=record.rules,
            fingerprints=partial(fingerprints, case),
            inputs=InputsUsed(dict.fromkeys(case.tables)),  # the stored case has the columns
            version=record.version,
        )
        index = run_record(run) | {
            "seed": record.study.seed,
            "generator": GENERATOR,
            "draws": record.draw_count,
            "risk": dict(record.study.risk),
            "scenario": record.study.scenarios_in_every_draw,
            "quantiles": record.quantiles,
            "tag": self._tag,
            "parts": self._chunk_count,
            "files": files_in(self.folder),
        }
        (self.folder / SIMULATION_FILE).write_text(json.dumps(index, indent=2) + "\n", encoding="utf-8")


@contextmanager
def simulation_writer(
    path: str | PathLike[str], record: SimulationRecord, case: Case, own_draws: OwnDrawInput | None
) -> Iterator[SimulationWriter]:
    """Write the inputs, and give a writer for the rest. The block's last call must be `finish`.

    Nothing in the folder changes unless the block ends without an error.
    """
    folder = output_folder(path)
    with new_files(folder, partial(_files_to_replace, folder)) as staging_folder:
        case.write(staging_folder / CASE_FOLDER)
        if isinstance(own_draws, pl.DataFrame):
            write_table(own_draws, staging_folder / OWN_TABLE_FILE)
        elif own_draws is not None:
            np.savez(staging_folder / OWN_ARRAYS_FILE, allow_pickle=False, **own_draws)
        yield SimulationWriter(staging_folder, record)


def output_folder(path: object) -> Path:
    """Check that a path can name a simulation's folder."""
    if not (isinstance(path, str | PathLike) and str(path)):
        raise InputError(f"A simulation is written to a folder, and not to {path!r:.60}.")
    folder = Path(path).expanduser()
    if not folder.is_dir() and folder.suffix.lower() in {".csv", ".parquet", ".zip", ".xlsx"}:
        raise InputError(f"Cannot write a simulation to {folder}. Name a folder, which will hold Parquet files.")
    return folder


def summary_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.parquet"


def chunk_path(folder: Path, tag: str, chunk: int) -> Path:
    plain_tag = Path(tag).name  # a tag that was read from a file must not lead out of the folder
    return folder / DRAWS_FOLDER / f"{chunk:06}-{plain_tag}.parquet"


def read_index(folder: Path) -> dict[str, Any]:
    """What a folder's simulation.json holds. It is empty if the file is missing or cannot be read."""
    try:
        return dict(json.loads((folder / SIMULATION_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _files_to_replace(folder: Path) -> list[str]:
    """The files of the simulation that the folder already holds, if any.

    Anything else that is in the way is refused now, and not only after all the draws have run.
    """
    for name, what in ((CASE_FILE, "a case"), (RUN_FILE, "a result")):
        if (folder / name).exists():
            raise InputError(f"{folder} holds {what}. Choose another folder for the simulation.")
    index = read_index(folder)
    holds_simulation = all(key in index for key in ("generator", "files", "format_version"))
    if holds_simulation:
        check_version(index["format_version"], folder / SIMULATION_FILE)
        return [SIMULATION_FILE, *map(str, index["files"])]

    paths = [folder / name for name in (SIMULATION_FILE, CASE_FOLDER, DRAWS_FOLDER, OWN_TABLE_FILE, OWN_ARRAYS_FILE)]
    paths += [summary_path(folder, name) for name in SUMMARIES]
    for path in paths:
        if path.exists():
            raise InputError(f"{folder} already holds {path.name}, which no simulation made. Choose another folder.")
    return []
