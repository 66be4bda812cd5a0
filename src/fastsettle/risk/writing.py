"""Writes a simulation: simulation.json, the summaries, the draws in parts, and the inputs that any draw comes from."""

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
from fastsettle.risk.own import Given
from fastsettle.risk.record import Record
from fastsettle.settlement import fingerprints
from fastsettle.storage.atomic import files_in, new_files
from fastsettle.storage.formats import CASE_FILE, RUN_FILE, check_version, write_table
from fastsettle.storage.run import Run, run_record

SIMULATION_FILE = "simulation.json"
GENERATOR = "splitmix64-1"  # a change to how any draw comes about needs a new name here
SUMMARIES = ("qses", "auctions", "scenarios")
CASE_FOLDER, OWN_TABLE, OWN_ARRAYS = "case", "own-draws.parquet", "own-draws.npz"


class Writer:
    def __init__(self, staged: Path, record: Record) -> None:
        self.folder, self._record, self._parts = staged, record, 0
        self._tag = uuid.uuid4().hex[:8]  # in the parts' names, so that no reader mixes two runs

    def add(self, draws: pl.DataFrame) -> None:
        write_table(draws, part_path(self.folder, self._tag, self._parts))
        self._parts += 1

    def finish(self, tables: Mapping[str, pl.DataFrame]) -> None:
        for name, table in tables.items():
            write_table(table, self.folder / f"{name}.parquet")
        record, study = self._record, self._record.study
        case = load_case(self.folder / CASE_FOLDER)
        inputs = InputsUsed(dict.fromkeys(case.tables))  # the stored case has the columns
        run = Run(record.rules, partial(fingerprints, case), inputs, record.version)
        values = run_record(run) | {
            "seed": study.seed,
            "generator": GENERATOR,
            "draws": record.draws,
            "risk": dict(study.risk),
            "scenario": study.held,
            "quantiles": record.quantiles,
            "tag": self._tag,
            "parts": self._parts,
            "files": files_in(self.folder),
        }
        (self.folder / SIMULATION_FILE).write_text(json.dumps(values, indent=2) + "\n", encoding="utf-8")


@contextmanager
def simulation_writer(path: str | PathLike[str], record: Record, case: Case, own: Given | None) -> Iterator[Writer]:
    """Nothing in the folder changes unless the block ends well. The last call in it is `finish`."""
    folder = output_folder(path)
    with new_files(folder, partial(_owned, folder)) as staged:
        case.write(staged / CASE_FOLDER)
        if isinstance(own, pl.DataFrame):
            write_table(own, staged / OWN_TABLE)
        elif own is not None:
            np.savez(staged / OWN_ARRAYS, allow_pickle=False, **own)
        yield Writer(staged, record)


def output_folder(path: object) -> Path:
    if not (isinstance(path, str | PathLike) and str(path)):
        raise InputError(f"A simulation is written to a folder, and not to {path!r:.60}.")
    folder = Path(path).expanduser()
    if not folder.is_dir() and folder.suffix.lower() in {".csv", ".parquet", ".zip", ".xlsx"}:
        raise InputError(f"Cannot write a simulation to {folder}. Name a folder, which will hold Parquet files.")
    return folder


def part_path(folder: Path, tag: str, part: int) -> Path:
    return folder / "draws" / f"{part:06}-{Path(tag).name}.parquet"


def read_index(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / SIMULATION_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _owned(folder: Path) -> list[str]:
    """Refuses now what would otherwise be found in the way only after all the draws."""
    for name, what in ((CASE_FILE, "a case"), (RUN_FILE, "a result")):
        if (folder / name).exists():
            raise InputError(f"{folder} holds {what}. Choose another folder for the simulation.")
    values = read_index(folder)
    if {"generator", "files", "format_version"} <= values.keys():
        check_version(values["format_version"], folder / SIMULATION_FILE)
        return [SIMULATION_FILE, *map(str, values["files"])]
    for name in (
        SIMULATION_FILE,
        CASE_FOLDER,
        "draws",
        OWN_TABLE,
        OWN_ARRAYS,
        *(f"{name}.parquet" for name in SUMMARIES),
    ):
        if (folder / name).exists():
            raise InputError(f"{folder} already holds {name}, which no simulation made. Choose another folder.")
    return []
