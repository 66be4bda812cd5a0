"""What to say when a call needs an extra that is not installed."""

import json
import shlex
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit

from fastsettle.errors import InputError


class MissingExtra(InputError, ImportError):
    """An ImportError to a program, and bad input to the command line."""


@contextmanager
def needs_extra(extra: str, job: str) -> Iterator[None]:
    """Turn a failed import within the block into a message that says how to install the extra."""
    try:
        yield
    except ImportError as error:
        message = f"{job} needs the extra fastsettle[{extra}] ({error}). Install it {_advice(extra)}"
        raise MissingExtra(message) from None


def _advice(extra: str) -> str:
    """How to install an extra. The project is not on PyPI, so the command names the place that this copy came from."""
    arguments = _pip_arguments(extra)
    if arguments is None:
        return f"from a checkout, with: {_pip_command([f'.[{extra}]'])}"
    return f"with: {_pip_command(arguments)}"


def _pip_command(arguments: list[str]) -> str:
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join([sys.executable, "-m", "pip", "install", *arguments])


def _pip_arguments(extra: str) -> list[str] | None:
    """What to give pip, by the installer's record of this copy's origin (PEP 610); None if that is unknown or gone."""
    from urllib.request import url2pathname

    with suppress(metadata.PackageNotFoundError, ValueError, LookupError):
        record = json.loads(metadata.distribution("fastsettle").read_text("direct_url.json") or "")
        url = record["url"]
        if "vcs_info" in record:
            url = url.replace("file:///", "file://localhost/", 1)  # older pips refuse such a URL without a host
            url = "{vcs}+{url}@{commit_id}".format(url=url, **record["vcs_info"])
        elif url.startswith("file:"):
            path = Path(url2pathname(urlsplit(url).path))
            editable = ["-e"] if record.get("dir_info", {}).get("editable") else []
            return [*editable, f"{path}[{extra}]"] if path.exists() else None
        return [f"fastsettle[{extra}] @ {url}"]
    return None
