"""The workbook to attach to a dispute."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from os import PathLike
from pathlib import Path

import polars as pl

from fastsettle.audit.explain import explain
from fastsettle.errors import InputError, listing
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.contract.explaining import dollars
from fastsettle.markets.registry import get_market
from fastsettle.result import Result, run_of
from fastsettle.rules import as_dict
from fastsettle.storage.atomic import new_file
from fastsettle.storage.workbook import MAX_ROWS, MAX_TEXT, refuse_foreign, write_workbook
from fastsettle.version import __version__

AUCTIONS_WORKED = 50
_FOLDERS = r"^.*[/\\]"  # those of the analyst's machine are nothing to ERCOT


@dataclass(frozen=True)
class Basis:
    """What a statement was checked against, and how."""

    result: Result
    qses: Sequence[str]
    tolerance: Decimal
    of_changes: bool
    determinants: Sequence[Determinant]  # those that the lines name


def write_dispute(
    path: str | PathLike[str],
    lines: pl.DataFrame,
    differences: pl.DataFrame,
    facts: Mapping[str, str],
    notes: Sequence[str],
    basis: Basis,
) -> None:
    target = Path(path).expanduser()
    if target.suffix.lower() != ".xlsx":
        raise InputError(f"A reconciliation is written as a workbook, so {target} must end in .xlsx.")
    refuse_foreign(target, "dispute")
    working, left_out = _working(differences, basis.result)
    lines, differences = (
        frame.with_columns(pl.col("file").str.replace(_FOLDERS, "")) for frame in (lines, differences)
    )
    sheets = {"Summary": _cover(lines, facts, [*notes, *left_out], basis)}
    sheets |= _sheets("Differences", readable(differences))
    if working:
        sheets["Our calculation"] = readable(pl.concat(working), before="part")
    sheets["Determinants"] = _glossary(basis.determinants)
    sheets |= _sheets("All lines", readable(lines))
    with new_file(target) as staged:
        write_workbook(staged, sheets, kind="dispute")


def readable(frame: pl.DataFrame, before: str = "determinant") -> pl.DataFrame:
    """Without the key columns that no line fills. ERCOT names an hour by its day and its end."""
    if "hour" in frame.columns:
        hour = pl.col("hour")
        repeated = hour.dt.hour() == (hour - pl.duration(hours=1)).dt.hour()
        ending = {"hour_ending": hour.dt.hour() + 1, "repeated_hour": pl.when(repeated).then(pl.lit("Y"))}
        frame = frame.select("day", **ending).hstack(frame.drop("day", "hour"))
    key = frame.columns[: frame.columns.index(before)]
    return frame.drop(name for name in key if frame.height and frame[name].null_count() == frame.height)


def _sheets(name: str, rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    pieces = list(rows.iter_slices(MAX_ROWS)) or [rows]
    return {name if number == 1 else f"{name} {number}": piece for number, piece in enumerate(pieces, 1)}


def _cover(lines: pl.DataFrame, facts: Mapping[str, str], notes: Sequence[str], basis: Basis) -> pl.DataFrame:
    if "day" in lines.columns:
        span = " to ".join(dict.fromkeys(str(day) for day in (lines["day"].min(), lines["day"].max()) if day))
    else:
        span = listing(lines["contract_period"].unique(maintain_order=True).drop_nulls().to_list())
    items = {
        "Market": get_market(basis.result.market).title,
        "QSE": listing(basis.qses),
        "Statement": listing(lines["file"].unique(maintain_order=True).drop_nulls().to_list()),
        "Covers": span or "the whole result",
        "Amounts": "the change since an earlier run" if basis.of_changes else "to date",
        **facts,
        "Tolerance": f"{dollars(basis.tolerance)} a line",
        "Signs": "A payment is negative. Difference = statement - ours.",
        **{f"Rule {name}": str(value) for name, value in as_dict(basis.result.rules).items()},
        "Calculated by": f"fastsettle {__version__}",
    }
    rows = [*items.items(), *(("Note", note) for note in notes)]
    return pl.DataFrame(rows, ["item", "value"], orient="row")


def _working(differences: pl.DataFrame, result: Result) -> tuple[list[pl.DataFrame], list[str]]:
    """The formulas behind the first auctions in dispute, and a note if there are more."""
    key = get_market(result.market).key
    named = differences.filter(pl.col("status") != "not-in-result").select(*key, "qse")
    named = named.drop_nulls().unique(maintain_order=True)
    first = named.head(AUCTIONS_WORKED)
    if first.is_empty():
        return [], []
    # A stored table is read once, and not once for each auction.
    wanted = pl.col(key[0]).cast(first[key[0]].dtype).is_in(first[key[0]].unique().implode())
    tables = {name: result.scan(name) for name in result.tables}
    part = Result(
        {
            name: (rows.filter(wanted) if key[0] in rows.collect_schema() else rows).collect()
            for name, rows in tables.items()
        },
        run_of(result),
    )
    first = first.join(part.amounts.select(first.columns), on=first.columns, how="semi", maintain_order="left")
    if "hour" in key:
        first = first.with_columns(day=pl.col("hour").dt.date())
    working = []
    for row in first.iter_slices(1):
        steps = explain(part, **row.select(*key, "qse").row(0, named=True)).steps
        working.append(row.join(steps.with_columns(pl.col("numbers").str.head(MAX_TEXT)), how="cross"))
    note = f"Our calculation is shown for the first {AUCTIONS_WORKED} of {named.height:,} auctions in dispute."
    return working, [note] * (named.height > AUCTIONS_WORKED)


def _glossary(determinants: Sequence[Determinant]) -> pl.DataFrame:
    rows = [(item.name, item.meaning, item.unit, item.section) for item in determinants]
    return pl.DataFrame(rows, dict.fromkeys(("determinant", "meaning", "unit", "section"), pl.String), orient="row")
