"""The command `fastsettle reconcile`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from fastsettle.audit import reconcile as audit
from fastsettle.audit.reconciliation import ROWS_SHOWN, summary_of
from fastsettle.cli.messages import note
from fastsettle.cli.options import OptionalOutput, open_result
from fastsettle.cli.output import say
from fastsettle.errors import InputError

IN_DISPUTE = 1


def reconcile(
    result: Path,
    /,
    *statements: Annotated[Path, Parameter(required=True)],
    qse: str | None = None,
    output: OptionalOutput = None,
    tolerance: float = 0,
    since: Path | None = None,
    contract_period: str | None = None,
    service: str | None = None,
    complete: bool = False,
    whole: Annotated[bool, Parameter(name="--all")] = False,
) -> int:
    """Check a statement against a result. Exits with 1 when anything is in dispute.

    Parameters
    ----------
    result
        What `settle` wrote.
    statements
        CSV files, workbooks or ERCOT's XML; or folders and zips of them.
    qse
        Whose statement it is, where neither it nor the result tells.
    output
        A workbook (.xlsx) to write, to attach to a dispute.
    tolerance
        Dollars by which a line may differ.
    since
        An earlier result. The statement's money is then the change since that run.
    contract_period
        Check only this Contract Period. Lines that name none are taken to be for it.
    service
        The same for an ancillary service.
    complete
        The statement must cover the whole result, and not only the dates and amounts that it names.
    whole
        Print every line in dispute.
    """
    if result.is_file() and result.suffix.lower() in (".csv", ".xml"):
        raise InputError(f"{result} is not a result. Give the result first, and then the statement.")
    reconciliation = audit.reconcile(
        open_result(result),
        list(statements),
        qse=qse,
        tolerance=tolerance,
        since=None if since is None else open_result(since),
        contract_period=contract_period,
        service=service,
        complete=complete,
    )
    if output is not None:
        reconciliation.write(output)
        note(f"Wrote the workbook to {output}")
    say(summary_of(reconciliation, None if whole else ROWS_SHOWN).text())
    return 0 if reconciliation.agrees else IN_DISPUTE
