import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session", autouse=True)
def _needs_the_jit():
    if numba.config.DISABLE_JIT:
        pytest.skip("with the JIT off there is nothing to choose")


@pytest.fixture(scope="session")
def python():
    """`python(*arguments, **variables)` runs a new process, which must succeed."""

    def run(*arguments, **variables):
        command = [sys.executable, *map(str, arguments)]
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    return run
