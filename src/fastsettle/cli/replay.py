"""The command `fastsettle replay`."""

from pathlib import Path
from typing import Annotated

import polars as pl
from cyclopts import Parameter

from fastsettle import settlement
from fastsettle.cli.messages import note
from fastsettle.cli.options import Format, OptionalOutput, Settings, Threads, rule_values
from fastsettle.cli.output import say, show_table
from fastsettle.replay.case import replay_case
from fastsettle.replay.matches import compared, match_counts


def replay(
    *files: Annotated[Path, Parameter(required=True)],
    output: OptionalOutput = None,
    case: Path | None = None,
    settings: Settings = None,
    format: Format = "parquet",
    threads: Threads = None,
) -> None:
    """Clear the days of a 60-Day DAM Disclosure again, and show each price beside ERCOT's.

    Parameters
    ----------
    files
        The disclosure: its zip, a folder, or the resource data and AS offers of generation and load.
    output
        Where to write the result. Without it, the prices are only printed.
    case
        Where to write the case, to change its offers and settle it again.
    """
    day = replay_case(*files).with_rules(**rule_values(settings))
    if case is not None:
        day.write(case, format)
        note(f"Wrote the case to {case}")
    result = settlement.settle(day, threads=threads)
    if output is not None:
        result.write(output, format)
        note(f"Wrote the result to {output}")
    prices = compared(result.auctions)
    show_table(_side_by_side(prices), "Our price / ERCOT's, with * where they differ")
    say()
    counts = match_counts(prices)
    show_table(counts)
    matches = int(counts["matches"].sum())
    published = int(counts["published"].sum())
    share = f" ({matches / published:.1%})" if published else ""
    say(f"{matches:,} of {published:,} published prices match to the cent{share}.", style="bold")


def _side_by_side(prices: pl.DataFrame) -> pl.DataFrame:
    cells = []
    for ours, published, matches in prices.select("price", "published_price", "matches").iter_rows():
        star = " *" if matches is False else ""  # it is None where ERCOT published no price
        cells.append(f"{_price_text(ours)} / {_price_text(published)}{star}")
    return prices.with_columns(cell=pl.Series(cells, dtype=pl.String)).pivot("service", index="hour", values="cell")


def _price_text(price: float | None) -> str:
    return "none" if price is None else f"{price:,.2f}"
