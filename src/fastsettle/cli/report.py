"""The command `fastsettle report`."""

from pathlib import Path

from fastsettle.cli.messages import note
from fastsettle.cli.options import Output, open_result
from fastsettle.report.writing import write_named_report
from fastsettle.risk.store import is_simulation, load_simulation


def report(result: Path, /, *, output: Output, against: Path | None = None, qse: str | None = None) -> None:
    """Write one HTML file of figures and charts, which opens offline.

    Parameters
    ----------
    result
        What `settle`, `resettle`, `replay` or `simulate` wrote.
    output
        The file to write, such as `report.html`.
    against
        An older result. The report then shows what changed since.
    qse
        Report on this QSE alone. The file holds no other QSE's name or amounts.
    """
    source = load_simulation(result) if is_simulation(result) else open_result(result)
    old = None if against is None else open_result(against)
    old_name = "" if against is None else against.name
    write_named_report(source, output, old, qse, old_name=old_name, new_name=result.name)
    note(f"Wrote the report to {output}")
