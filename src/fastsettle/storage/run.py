"""The record of how a result came about, and its form in run.json."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.markets.registry import get_market
from fastsettle.rules import Rules, as_dict
from fastsettle.storage.formats import FORMAT_VERSION, RUN_FILE, check_version
from fastsettle.tables.readers.limits import reading
from fastsettle.version import __version__


@dataclass(frozen=True)
class Run:
    """What run.json records."""

    rules: Rules
    fingerprints: Callable[[], Mapping[str, str]]  # by input table; put off, since hashing costs more than settling
    inputs: InputsUsed
    version: str = __version__


def run_record(run: Run) -> dict[str, Any]:
    """What run.json says of a run, apart from its tables."""
    return {
        "format_version": FORMAT_VERSION,
        "library_version": run.version,
        "market": run.rules.market,
        "rules": as_dict(run.rules),
        "seed": getattr(run.rules, "seed", None),
        "fingerprints": dict(run.fingerprints()),
        "inputs": dict(run.inputs.columns),
    }


def run_from(record: Mapping[str, Any], name: object = RUN_FILE, newest_format: int = FORMAT_VERSION) -> Run:
    """Read back what `run_record` gave. `name` says in an error where the record lies."""
    check_version(record.get("format_version"), name, newest_format)
    with reading(str(name)):
        rules = get_market(record["market"]).rules(**record["rules"])
        fingerprints = dict(record["fingerprints"])
        # Version 0.1 recorded only which tables the case had.
        columns = record["inputs"] if "inputs" in record else dict.fromkeys(fingerprints)
        inputs = InputsUsed({table: None if names is None else tuple(names) for table, names in columns.items()})
        return Run(
            rules=rules, fingerprints=partial(dict, fingerprints), inputs=inputs, version=record["library_version"]
        )
