import os
import signal
import subprocess
import sys
import warnings

import pytest

import fastsettle as fs
from fastsettle.cli import main, settle
from fastsettle.cli.commands import COMMANDS
from fastsettle.cli.messages import compile_notice, plain_warnings


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], text=True, stderr=subprocess.PIPE, **options)


def test_version_is_printed_by_the_module():
    done = subprocess.run([sys.executable, "-m", "fastsettle", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"{fs.__version__}\n")


def test_list_of_commands_loads_no_heavy_library():
    code = "import sys; from fastsettle.cli import main; main([]); assert not {'numba', 'polars'} & set(sys.modules)"
    done = python(code, stdout=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(command in done.stdout for command in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    assert main([command, "--help"]) == 0
    assert f"fastsettle {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("setle x", '"settle"'),
        ("settle", "CASE"),
        ("settle no-such-case", "no-such-case"),
        ("settle x --set pricing", "RULE=VALUE"),
        ("settle x --format pdf", "parquet"),
        ("generate ers", "--output"),
        ("generate ers -o x --years 0", "years is 0"),
        ("generate ers -o x --qses many", "many"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(line, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("error: ")
    assert message in err
    assert list(tmp_path.iterdir()) == []


def test_fault_of_the_system_names_the_file(monkeypatch, capsys):
    def refuse(*_):
        raise PermissionError(13, "Permission denied", "case/offers.csv")

    monkeypatch.setattr(settle, "open_case", refuse)
    assert main(["settle", "case"]) == 2
    assert capsys.readouterr().err == "error: case/offers.csv: Permission denied.\n"


def test_ctrl_c_is_quiet(monkeypatch, capsys):
    monkeypatch.setattr(settle, "open_case", lambda *_: signal.default_int_handler(signal.SIGINT, None))
    assert main(["settle", "case"]) == 130
    assert capsys.readouterr().err == "Interrupted.\n"


def test_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    code = """if True:
        import sys
        from fastsettle.cli import app, output
        app._run = lambda _: output.say("a line")
        sys.exit(app.main([]))
    """
    done = python(code, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_warning_is_one_plain_line_given_once(capsys):
    with plain_warnings():
        for _ in range(2):
            warnings.warn("QSE \x1b[2J has no load.", fs.InputWarning, stacklevel=1)
    assert capsys.readouterr() == ("", "warning: QSE \\x1b[2J has no load.\n")


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    import numba

    if numba.config.DISABLE_JIT:
        pytest.skip("nothing compiles with the JIT off")
    double = numba.njit(lambda value: 2 * value)
    for notices in (1, 0):
        with compile_notice("fastsettle demo"):
            assert (double(1), double(1.5)) == (2, 3)
        assert capsys.readouterr().err.count("Compiling the kernels for `fastsettle demo`.") == notices


def test_notice_names_the_command_and_its_case(monkeypatch, capsys):
    import numba

    if numba.config.DISABLE_JIT:
        pytest.skip("nothing compiles with the JIT off")

    def compile_something(*_):
        numba.njit(lambda: 0)()
        raise fs.InputError("no more")

    monkeypatch.setattr(settle, "open_case", compile_something)
    main(["settle", "my-case", "--all"])
    assert capsys.readouterr().err.startswith("Compiling the kernels for `fastsettle settle my-case`.")
