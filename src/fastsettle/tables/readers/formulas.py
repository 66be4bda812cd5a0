"""A spreadsheet runs a CSV cell that starts like a formula. An apostrophe in front keeps it text."""

import polars as pl

# Apostrophes that were there already get one more, so that taking one off always gives the original back.
_RISKY = r"'*(?:\s*[=+\-@]|[\t\r])"


def guarded(cells: pl.Series) -> pl.Series:
    """Puts an apostrophe before each cell that a spreadsheet would run."""
    return cells.str.replace(f"^({_RISKY})", "'${1}") if cells.str.contains(f"^{_RISKY}").any() else cells


def unguarded(cells: pl.Series) -> pl.Series:
    """Takes off the apostrophes that `guarded` puts on."""
    return cells.str.replace(f"^'({_RISKY})", "${1}") if cells.str.starts_with("'").any() else cells
