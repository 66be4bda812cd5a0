"""What a report is made of.

Content that depends on a choice holds every option's rows, with the option's position as `pick`. The browser only
shows and hides: each figure is worked out and worded here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from fastsettle.report.plots.style import Plot

MAX_QSES = 400  # that a page can be narrowed to

Scope = Literal["market", "qse", "both"]  # whether a panel shows before the page is narrowed, or after


@dataclass(frozen=True)
class Figure:
    label: str
    value: str
    note: str = ""
    is_alert: bool = False


@dataclass(frozen=True)
class Picker:
    label: str
    options: Sequence[str]
    first: int = 0


@dataclass(frozen=True)
class Panel:
    """A chart or a table. One for "qse" is picked by the page's QSE, and any other by its own `picker`, if any."""

    title: str
    content: Plot | pl.DataFrame
    note: str = ""
    scope: Scope = "market"
    picker: Picker | None = None
    is_half: bool = False

    @classmethod
    def of(cls, plot: Plot, note: str = "", scope: Scope = "market", picker: Picker | None = None) -> "Panel":
        return cls(plot.title, plot, f"{plot.note} {note}".strip(), scope, picker)


@dataclass(frozen=True)
class QseChoices:
    """Those that a page can be narrowed to, in order of name."""

    names: list[str]
    is_only: bool  # the page is one QSE's, and holds no other's amounts
    left_out: int = 0

    @classmethod
    def of(cls, by_size: Sequence[str], only: str | None) -> "QseChoices":
        if only is not None:
            return cls([only], True)
        return cls(sorted(by_size[:MAX_QSES]), False, max(0, len(by_size) - MAX_QSES))

    def picked(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows of these QSEs, with `pick` in place of `qse`."""
        picks = pl.DataFrame({"qse": self.names}, schema={"qse": pl.String}).with_row_index("pick")
        return rows.join(picks, on="qse", maintain_order="left").drop("qse")

    def share(self, rows: int, most: int) -> int:
        """How many each may have of a page's `rows`."""
        return max(1, min(most, rows // max(1, len(self.names))))


@dataclass(frozen=True)
class Page:
    kind: str
    title: str
    subtitle: str
    figures: Sequence[Figure]
    qses: QseChoices
    qse_figures: Mapping[int, Sequence[Figure]]  # by pick
    panels: Sequence[Panel]
    facts: Mapping[str, str]  # how the figures came about
