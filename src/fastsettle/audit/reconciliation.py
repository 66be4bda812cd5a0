"""What `reconcile` finds, as frames and as text."""

from dataclasses import dataclass
from decimal import Decimal
from os import PathLike

import polars as pl

from fastsettle.audit.dispute import Basis, readable, write_dispute
from fastsettle.errors import listing
from fastsettle.support.display import Summary, dollars
from fastsettle.support.forks import check_fork

ROWS_SHOWN = 20
_MOST_DECIMALS = 9
_VALUES = ("statement", "ours", "difference")
_COUNTS = {
    "agrees": "Lines that agree",
    "differs": "Lines that differ",
    "not-in-result": "Lines missing from the result",
    "not-on-statement": "Lines missing from the statement",
    "unchecked": "Lines with no value of ours to check",
    "unknown": "Lines of unknown determinants",
}


@dataclass(frozen=True, eq=False, repr=False)
class Reconciliation:
    """`difference` is the statement less ours, so a positive one is money that the QSE is owed."""

    lines: pl.DataFrame  # every line of the statement, and then those that it lacks
    differences: pl.DataFrame  # those in dispute, by key and then in the order of calculation
    notes: tuple[str, ...]  # what was assumed, or not checked
    _basis: Basis

    @property
    def agrees(self) -> bool:
        """Whether nothing is in dispute."""
        return self.differences.is_empty()

    @property
    def in_dispute(self) -> Decimal:
        """The statement's amounts less ours, with each dollar counted once."""
        check_fork()
        return Decimal("0.00") + Decimal(self.differences["disputed"].sum())

    @property
    def first_difference(self) -> str | None:
        """The first determinant that differs, in the first auction where any does."""
        return None if self.agrees else str(self.differences["first_difference"][0])

    @property
    def unknown(self) -> pl.DataFrame:
        """The lines whose determinant has no meaning here."""
        check_fork()
        return self.lines.filter(status="unknown").drop("ours", "difference", "status")

    def write(self, path: str | PathLike[str]) -> None:
        """Save a workbook to attach to a dispute."""
        check_fork()
        write_dispute(path, self.lines, self.differences, self._facts(), self.notes, self._basis)

    def __repr__(self) -> str:
        return summary_of(self).text()

    def _repr_html_(self) -> str:
        return summary_of(self).html()

    def _facts(self) -> dict[str, str]:
        counts, disputed = dict(self.lines["status"].value_counts().rows()), self.differences["disputed"]
        facts = {title: f"{counts[status]:,}" for status, title in _COUNTS.items() if status in counts}
        if "unknown" in counts:
            facts["Unknown determinants"] = ", ".join(self.unknown["determinant"].unique(maintain_order=True))
        if self.agrees:
            return facts | {"In dispute": "nothing"}
        total, gross = self.in_dispute, Decimal(disputed.abs().sum())
        facts["In dispute"] = dollars(abs(total)) + (f", owed {'to' if total > 0 else 'by'} the QSE" if total else "")
        if gross != abs(total):
            facts["In dispute, regardless of sign"] = dollars(gross)
        return facts | {"First determinant that differs": str(self.first_difference)}


def summary_of(found: Reconciliation, max_rows: int | None = ROWS_SHOWN) -> Summary:
    """Not part of the public interface."""
    check_fork()
    qses, count = found._basis.qses, found.differences.height
    lines = [*(f"{name}: {value}" for name, value in found._facts().items()), *found.notes]
    title = f"The statement of {listing(qses)} {'agrees with' if found.agrees else 'differs from'} the result"
    if found.agrees:
        return Summary(title, lines)
    shown = found.differences if max_rows is None else found.differences.head(max_rows)
    caption = "In dispute" if shown.height == count else f"The first {shown.height:,} of {count:,} lines in dispute"
    shown = readable(shown.drop("file", "row", *["qse"] * (len(qses) == 1)))
    return Summary(title, lines, {f"{caption} (difference = statement - ours)": _with_enough_decimals(shown)})


def _with_enough_decimals(lines: pl.DataFrame) -> pl.DataFrame:
    """Two would hide a difference in a share."""
    values = pl.concat(lines[name] for name in _VALUES).drop_nulls()
    places = next((at for at in range(2, _MOST_DECIMALS) if ((values - values.round(at)).abs() < 1e-10).all()), None)
    return lines.with_columns(pl.col(_VALUES).cast(pl.Decimal(38, places or _MOST_DECIMALS)))
