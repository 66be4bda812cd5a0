"""Parses the command line, runs the command, and turns what goes wrong into a message and an exit status."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from itertools import takewhile

from cyclopts import App, CycloptsError, MissingArgumentError, Parameter

from fastsettle.cli.commands import COMMANDS
from fastsettle.cli.messages import compile_notice, note, plain_warnings
from fastsettle.errors import InputError
from fastsettle.version import __version__

BAD_INPUT = 2
INTERRUPTED = 130  # as a shell reports SIGINT
BROKEN_PIPE = 141  # and SIGPIPE


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `fastsettle`, and return the exit status. A command may return one of its own."""
    if arguments is None:  # the process is our own
        arguments = sys.argv[1:]
        # Loading Numba makes a great many objects that live on, and searching them for garbage slows a short run.
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
    try:
        status = _run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        note("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it exits
        return BROKEN_PIPE
    except (CycloptsError, InputError, OSError) as error:
        note(f"error: {_described(error)}")
        return BAD_INPUT
    return status


def build_app() -> App:
    app = App(
        "fastsettle",
        "Clears and settles ERCOT's capacity markets, to the cent.",
        version=__version__,
        default_parameter=Parameter(negative=()),
    )
    for position, (name, command) in enumerate(COMMANDS.items()):
        app.command(f"fastsettle.cli.{command.function}", name=name, help=command.summary, sort_key=position)
    return app


def _run(arguments: Sequence[str]) -> int:
    command, bound, _ = build_app().parse_args(arguments, print_error=False, exit_on_error=False)
    if not command.__module__.startswith(f"{__package__}."):  # --help and --version
        command(*bound.args, **bound.kwargs)
        return 0
    with plain_warnings(), compile_notice(_job(arguments)):
        return int(command(*bound.args, **bound.kwargs) or 0)


def _job(arguments: Sequence[str]) -> str:
    """The command and what it is to work on, such as `fastsettle settle my-case`."""
    words = takewhile(lambda word: not word.startswith("-"), arguments[:2])
    return " ".join(["fastsettle", *words])


def _described(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MissingArgumentError) and error.argument is not None and error.command_chain:
        command = error.command_chain[0]
        missing = f"a value after {error.keyword}" if error.keyword else error.argument.name
        return f"{command} needs {missing}. `fastsettle {command} --help` says more."
    return str(error)
