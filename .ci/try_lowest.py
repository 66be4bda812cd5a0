"""Runs a quick set of tests on the lowest versions that pyproject.toml declares, in an environment of their own."""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
TEST_TOOLS = ["pandas", "hypothesis", "openpyxl", "pytest"]
# Each declared library is used by one of these. Few kernels are, since every one is compiled anew.
TESTS = [
    "tests/audit/test_statement_xml.py",
    "tests/cli/test_output.py",
    "tests/first_run/test_choice.py",
    "tests/markets/dam/test_energy.py",
    "tests/storage/test_format_1.py",
    "tests/storage/test_locks.py",
    "tests/storage/test_results.py",
    "tests/tables/readers/test_sheets.py",
    "tests/test_arrays.py",
]


def lowest(requirement):
    """`polars>=2.2,<3` becomes `polars==2.2`. A requirement with no floor stays as it is."""
    floor = re.fullmatch(r"([\w.-]+).*?>=\s*([\w.]+).*", requirement)
    return f"{floor[1]}=={floor[2]}" if floor else requirement


def main(folder):
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    floors = [lowest(requirement) for requirement in project["dependencies"]]
    print("Trying", ", ".join(floors), flush=True)
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / "bin" / "python"
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile", CHECKOUT, *floors, *TEST_TOOLS]
    subprocess.run(install, check=True)
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    tests = [python, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", *TESTS]
    return subprocess.run(tests, cwd=CHECKOUT, env=variables).returncode


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
