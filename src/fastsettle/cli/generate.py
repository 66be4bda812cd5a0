"""The command `fastsettle generate`."""

from typing import Annotated, Literal

from cyclopts import Parameter

from fastsettle.cli.messages import note, progress
from fastsettle.cli.options import Output
from fastsettle.storage.case_writing import case_writer
from fastsettle.synthetic import CheckedSpec, synthetic_rules
from fastsettle_datagen import MARKETS, first_day


def generate(
    market: Literal["ers", "eils", "ancillary"],
    /,
    *,
    output: Output,
    format: Literal["parquet", "csv"] = "parquet",
    spec: Annotated[CheckedSpec | None, Parameter(name="*")] = None,
) -> None:
    """Write a synthetic case. It may be larger than memory.

    Parameters
    ----------
    market
        The market to imitate.
    output
        The folder to write the case to.
    format
        The format of the tables written.
    """
    spec = spec or CheckedSpec()
    first = None
    rows = 0
    with case_writer(output, synthetic_rules(market), format=format) as writer, progress("Generating") as report:
        for piece in MARKETS[market](spec):
            day = first_day(piece)
            first = first or day
            days_done = (day - first).days
            days_in_all = (spec.stop(first) - first).days
            report(days_done, days_in_all)
            for name, frame in piece.items():
                writer.add(name, frame, piece=f"{day:%Y-%m}")
                rows += frame.height
    note(f"Wrote {rows:,} rows to {output}")
