import json
import shlex
import sys
from importlib import metadata
from types import SimpleNamespace

import pytest

import fastsettle as fs
from fastsettle.support.extras import needs_extra

GIT = {"url": "https://example.org/fastsettle.git", "vcs_info": {"vcs": "git", "commit_id": "abc123"}}


def advice(monkeypatch, record):
    """The arguments of the command that a copy is given whose installer left this record."""
    found = SimpleNamespace(read_text=lambda _: record and json.dumps(record))
    monkeypatch.setattr(metadata, "distribution", lambda _: found)
    with pytest.raises(ImportError, match=r"A chart needs the extra fastsettle\[report\]") as caught:  # noqa: SIM117
        with needs_extra("report", "A chart"):
            import no_such_library  # noqa: F401
    assert isinstance(caught.value, fs.InputError)
    command = shlex.split(str(caught.value).partition("with: ")[2])
    assert command[:4] == [sys.executable, "-m", "pip", "install"]
    return command[4:]


@pytest.mark.parametrize("editable", [[], ["-e"]])
def test_extra_comes_from_the_checkout_that_was_installed(editable, monkeypatch, tmp_path):
    checkout = tmp_path / "my checkout"
    checkout.mkdir()
    record = {"url": checkout.as_uri(), "dir_info": {"editable": bool(editable)}}
    assert advice(monkeypatch, record) == [*editable, f"{checkout}[report]"]


def test_extra_comes_from_the_commit_that_was_installed(monkeypatch):
    assert advice(monkeypatch, GIT) == ["fastsettle[report] @ git+https://example.org/fastsettle.git@abc123"]


def test_local_repository_gets_the_host_that_pip_demands(monkeypatch):
    record = GIT | {"url": "file:///srv/fastsettle"}
    assert advice(monkeypatch, record) == ["fastsettle[report] @ git+file://localhost/srv/fastsettle@abc123"]


@pytest.mark.parametrize("record", [None, {"url": "file:///no/such.whl", "archive_info": {}}])
def test_copy_of_unknown_origin_is_sent_to_a_checkout_and_never_to_an_index(record, monkeypatch):
    assert advice(monkeypatch, record) == [".[report]"]
