"""The command `fastsettle settle`."""

from typing import Annotated

from cyclopts import Parameter

from fastsettle import settlement
from fastsettle.cli.messages import note
from fastsettle.cli.options import CasePath, Format, OptionalOutput, Settings, Threads, open_case
from fastsettle.cli.summary import show_result


def settle(
    case: CasePath,
    /,
    *,
    output: OptionalOutput = None,
    settings: Settings = None,
    format: Format = "parquet",
    threads: Threads = None,
    whole: Annotated[bool, Parameter(name="--all")] = False,
) -> None:
    """Clear and settle a case.

    Parameters
    ----------
    output
        Where to write the result. Without it, the summary is only printed.
    whole
        Print every auction and every QSE.
    """
    result = settlement.settle(open_case(case, settings), threads=threads)
    if output is not None:
        result.write(output, format)
        note(f"Wrote the result to {output}")
    show_result(result, whole=whole)
