"""What `reconcile` finds, as frames and as text."""

from dataclasses import dataclass
from decimal import Decimal
from os import PathLike

import polars as pl

from fastsettle.audit.dispute import Basis, with_readable_key, write_dispute
from fastsettle.audit.lines import determinant_names
from fastsettle.audit.verdict import MOST_DECIMALS
from fastsettle.errors import listing
from fastsettle.support.display import Summary, dollars
from fastsettle.support.forks import check_fork

ROWS_SHOWN = 20
_FEWEST_DECIMALS = 2
_FLOAT_NOISE = 1e-10  # less than the last decimal that is shown
_VALUE_COLUMNS = ("statement", "ours", "difference")
_COUNT_TITLES = {
    "agrees": "Lines that agree",
    "differs": "Lines that differ",
    "not-in-result": "Lines missing from the result",
    "not-on-statement": "Lines missing from the statement",
    "unchecked": "Lines with no value of ours to check",
    "unknown": "Lines of unknown determinants",
}


@dataclass(frozen=True, eq=False, repr=False)
class Reconciliation:
    """How a statement compares with a result.

    `difference` is the statement less ours, so a positive one is money that the QSE is owed.
    """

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
        write_dispute(path, self.lines, self.differences, facts=self._facts(), notes=self.notes, basis=self._basis)

    def __repr__(self) -> str:
        return summary_of(self).text()

    def _repr_html_(self) -> str:
        return summary_of(self).html()

    def _facts(self) -> dict[str, str]:
        """The counts and sums that head both the printed summary and the workbook, by title."""
        counts = dict(self.lines["status"].value_counts().rows())
        facts = {title: f"{counts[status]:,}" for status, title in _COUNT_TITLES.items() if status in counts}
        if "unknown" in counts:
            facts["Unknown determinants"] = ", ".join(determinant_names(self.unknown))
        if self.agrees:
            facts["In dispute"] = "nothing"
            return facts
        net = self.in_dispute
        gross = Decimal(self.differences["disputed"].abs().sum())
        facts["In dispute"] = dollars(abs(net))
        if net:
            facts["In dispute"] += ", owed to the QSE" if net > 0 else ", owed by the QSE"
        if gross != abs(net):
            facts["In dispute, regardless of sign"] = dollars(gross)
        facts["First determinant that differs"] = str(self.first_difference)
        return facts


def summary_of(found: Reconciliation, max_rows: int | None = ROWS_SHOWN) -> Summary:
    """A reconciliation as it is printed. It is no method, so as to stay out of the public interface."""
    check_fork()
    qses = found._basis.qses
    facts = [f"{title}: {value}" for title, value in found._facts().items()]
    facts += found.notes
    if found.agrees:
        return Summary(f"The statement of {listing(qses)} agrees with the result", facts)

    count = found.differences.height
    shown = found.differences if max_rows is None else found.differences.head(max_rows)
    caption = "In dispute" if shown.height == count else f"The first {shown.height:,} of {count:,} lines in dispute"
    shown = shown.drop("file", "row")
    if len(qses) == 1:
        shown = shown.drop("qse")
    shown = _with_enough_decimals(with_readable_key(shown, found._basis.market))
    tables = {f"{caption} (difference = statement - ours)": shown}
    return Summary(f"The statement of {listing(qses)} differs from the result", facts, tables)


def _with_enough_decimals(lines: pl.DataFrame) -> pl.DataFrame:
    """Give the values as many decimals as any of them has. Two would hide a difference in a share."""
    values = pl.concat(lines[name] for name in _VALUE_COLUMNS).drop_nulls()
    decimals = _FEWEST_DECIMALS
    while decimals < MOST_DECIMALS and not ((values - values.round(decimals)).abs() < _FLOAT_NOISE).all():
        decimals += 1
    return lines.with_columns(pl.col(_VALUE_COLUMNS).cast(pl.Decimal(38, decimals)))
