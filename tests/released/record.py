"""Records what the release promised: `python -m tests.released.record`, with that commit's source installed."""

import json
import sys

from tests.released.inputs import input_cases
from tests.released.interface import command_line, command_names, python_interface
from tests.released.outputs import RESULTS, SIMULATIONS, SYNTHETIC
from tests.released.stored import FOLDER, plain_tables


def as_json(value, levels):
    """JSON with a line for each entry of the outer `levels`, so that a column or a function is one line."""
    if levels == 0:
        return json.dumps(value, separators=(",", ":"))
    entries = [f"{json.dumps(name)}: {as_json(entry, levels - 1)}" for name, entry in value.items()]
    return "{\n" + ",\n".join(entries) + "\n}"


def write(name, value, levels):
    path = FOLDER / f"{name}.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(as_json(value, levels) + "\n", encoding="utf-8")


def record():
    if FOLDER.exists():
        sys.exit(f"{FOLDER} exists. What a release promised is recorded once, and never again.")
    (FOLDER / "inputs").mkdir(parents=True)
    for name, case in input_cases().items():
        case.write(FOLDER / "inputs" / name, format="csv")
    write("python", python_interface(), levels=1)
    write("commands", {command: command_line(command) for command in command_names()}, levels=2)
    for name, call in (RESULTS | SIMULATIONS | SYNTHETIC).items():
        write(f"outputs/{name}", plain_tables(call()), levels=2)


if __name__ == "__main__":
    record()
