"""A page as one file, which loads nothing and runs no script but its own."""

import base64
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import altair as alt
import jinja2
import polars as pl
import vl_convert

from fastsettle.report.page import Page, Panel
from fastsettle.report.plots.style import CONFIG, Plot, plain
from fastsettle.support.display import cell, printable
from fastsettle.version import __version__


@dataclass(frozen=True)
class _Table:
    columns: list[tuple[str, bool]]  # the heading, and whether it is a number's
    bodies: dict[int | None, list[list[str]]]  # the rows of each pick


def rendered(page: Page) -> str:
    panels = [panel for panel in page.panels if _is_shown(panel, page)]
    plots = {at: _packed(panel.content) for at, panel in enumerate(panels) if isinstance(panel.content, Plot)}
    tables = {at: _table(panel.content) for at, panel in enumerate(panels) if isinstance(panel.content, pl.DataFrame)}
    scripts = _libraries(), _asset("page.js")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["printable"] = printable
    return environment.from_string(_asset("page.html.jinja")).render(
        page=page,
        panels=panels,
        tables=tables,
        data={"config": CONFIG, "plots": plots, "qses": page.qses.names},
        style=_asset("page.css"),
        scripts=scripts,
        digests=[base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
        version=__version__,
    )


def _is_shown(panel: Panel, page: Page) -> bool:
    rows = panel.content.rows if isinstance(panel.content, Plot) else panel.content
    return not rows.is_empty() and not (page.qses.is_only and panel.scope == "market")


def _table(frame: pl.DataFrame) -> _Table:
    parts = frame.partition_by("pick", as_dict=True, include_key=False) if "pick" in frame else {(None,): frame}
    shown = frame.drop("pick", strict=False).schema
    bodies = {pick: [list(map(cell, shown, row)) for row in part.iter_rows()] for (pick,), part in parts.items()}
    return _Table([(name, dtype.is_numeric()) for name, dtype in shown.items()], bodies)


def _packed(plot: Plot) -> dict[str, Any]:
    """The rows go by column, with each text or time once, in a third of the space. `ends` parts them by pick."""
    rows, ends = plot.rows, None
    if "pick" in rows:
        rows = rows.sort("pick", maintain_order=True)
        ends = rows["pick"].search_sorted(pl.int_range(rows["pick"][-1] + 1, eager=True), "right").to_list()
        rows = rows.drop("pick")
    columns = {}
    for values in plain(rows):
        if values.dtype.is_numeric() and not rows.schema[values.name].is_temporal():
            columns[values.name] = {"values": values.to_list()}
        else:
            distinct = values.drop_nulls().unique().sort()
            columns[values.name] = {"values": distinct.to_list(), "codes": (values.rank("dense") - 1).to_list()}
    chart = plot.chart.copy(deep=False)
    chart.data = alt.NamedData("rows")
    spec = chart.to_dict(validate=False)
    spec.pop("config", None)  # the user's theme
    return {"spec": spec, "columns": columns, "length": rows.height, "ends": ends}


@cache
def _libraries() -> str:
    """Vega, Vega-Lite and Vega-Embed, of the version that Altair writes for."""
    return vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;", alt.VEGALITE_VERSION.rpartition(".")[0])


def _asset(name: str) -> str:
    return (files("fastsettle.report") / "assets" / name).read_text("utf-8")
