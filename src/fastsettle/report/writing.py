"""Writes the report of a result, of two results or of a simulation to a file."""

from os import PathLike
from pathlib import Path

from fastsettle.errors import InputError
from fastsettle.report.view import View
from fastsettle.result import Result
from fastsettle.risk.simulation import Simulation
from fastsettle.storage.atomic import new_file
from fastsettle.support.extras import needs_extra


def write_report(
    source: Result | Simulation, path: str | PathLike[str], *, against: Result | None = None, qse: str | None = None
) -> None:
    """Write one HTML file that opens offline, whole or not at all. Needs the extra `report`.

    With `against`, an older result, it shows what changed. With `qse`, it holds no other QSE's name or amounts.
    """
    write_named_report(source, path, against, qse, old_name="", new_name="")


def write_named_report(
    source: Result | Simulation,
    path: str | PathLike[str],
    against: Result | None,
    qse: str | None,
    *,
    old_name: str,
    new_name: str,
) -> None:
    """`write_report`, with names for the results of a comparison. Runs of a store keep their own names."""
    _check_arguments(source, path, against)
    with needs_extra("report", "A report"):
        from fastsettle.report.html import rendered
    from fastsettle.report.pages import comparison, result, simulation

    with new_file(Path(path).expanduser()) as staged:
        if isinstance(source, Simulation):
            page = simulation.simulation_page(source, qse)
        elif against is None:
            page = result.result_page(View(source), qse)
        else:
            page = comparison.comparison_page(View(against, old_name), View(source, new_name), qse)
        staged.write_bytes(rendered(page).encode())


def _check_arguments(source: object, path: object, against: object) -> None:
    if not isinstance(source, Result | Simulation):
        raise InputError(
            f"A report is of a Result or a Simulation, not {type(source).__name__}. load_result opens a stored result. "
            "To compare two, give the newer, and the older as against=."
        )
    if against is not None and any(isinstance(each, Simulation) for each in (source, against)):
        raise InputError("A report compares only results. Simulation.compare sets two simulations side by side.")
    if not isinstance(path, str | PathLike) or Path(path).suffix.lower() not in {".html", ".htm"}:
        raise InputError(f"A report is written to a file whose name ends in .html, and not to {str(path)!r:.200}.")
