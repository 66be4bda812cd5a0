"""fastsettle report"""

from pathlib import Path

from fastsettle.cli.messages import note
from fastsettle.cli.options import Output, open_result
from fastsettle.report.writing import write_named_report
from fastsettle.result import Result
from fastsettle.risk.simulation import Simulation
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
    source, old = _opened(result), None if against is None else open_result(against)
    write_named_report(source, output, old, qse, old_name=against.name if against else "", new_name=result.name)
    note(f"Wrote the report to {output}")


def _opened(path: Path) -> Result | Simulation:
    return load_simulation(path) if is_simulation(path) else open_result(path)
