"""The command `fastsettle compile`."""

from fastsettle.cli.messages import progress
from fastsettle.cli.output import say
from fastsettle.compiling.building import build_kernels
from fastsettle.support.display import counted


def compile_kernels(*, processes: int | None = None) -> None:
    """Compile the kernels of every job for this machine, so that no later run has to.

    Parameters
    ----------
    processes
        How many kernels to compile at once. By default, one for each core.
    """
    with progress("Compiling") as report:
        built_count = build_kernels(processes, report)
    say(f"Compiled {counted(built_count, 'kernel')}." if built_count else "Every kernel is compiled already.")
