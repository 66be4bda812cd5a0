"""Renders a page as one HTML file, which loads nothing and runs no script but its own."""

import base64
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import altair as alt
import jinja2
import polars as pl
import vl_convert

from fastsettle.report.page import Page, Panel
from fastsettle.report.plots.style import CONFIG, Plot, as_json_values
from fastsettle.support.display import cell, printable
from fastsettle.version import __version__


class _Heading(NamedTuple):
    text: str
    is_number: bool


@dataclass(frozen=True)
class _HtmlTable:
    columns: list[_Heading]
    bodies: dict[int | None, list[list[str]]]  # the rows of each pick, as text. None is for a table without picks.


def rendered(page: Page) -> str:
    panels = [panel for panel in page.panels if _is_shown(panel, page)]
    plots, tables = {}, {}
    for position, panel in enumerate(panels):
        if isinstance(panel.content, Plot):
            plots[position] = _packed(panel.content)
        else:
            tables[position] = _html_table(panel.content)
    scripts = [_vega_libraries(), _asset("page.js")]
    return _template().render(
        page=page,
        panels=panels,
        tables=tables,
        data={"config": CONFIG, "plots": plots, "qses": page.qses.names},
        style=_asset("page.css"),
        scripts=scripts,
        digests=[_digest(script) for script in scripts],
        version=__version__,
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["printable"] = printable
    return environment.from_string(_asset("page.html.jinja"))


def _digest(script: str) -> str:
    """The hash by which the page's Content Security Policy allows a script."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _is_shown(panel: Panel, page: Page) -> bool:
    """An empty panel is left out. So is one of the whole market, from a page that is only one QSE's."""
    if page.qses.is_only and panel.scope == "market":
        return False
    rows = panel.content.rows if isinstance(panel.content, Plot) else panel.content
    return not rows.is_empty()


def _html_table(frame: pl.DataFrame) -> _HtmlTable:
    schema = frame.drop("pick", strict=False).schema
    headings = [_Heading(name, dtype.is_numeric()) for name, dtype in schema.items()]
    if "pick" not in frame:
        return _HtmlTable(headings, {None: _as_text(frame)})
    # The picks come in any order where their rows tie. Sorted, they give the same file each time.
    rows_by_pick = frame.sort("pick", maintain_order=True).partition_by("pick", as_dict=True, include_key=False)
    return _HtmlTable(headings, {pick: _as_text(rows) for (pick,), rows in rows_by_pick.items()})


def _as_text(rows: pl.DataFrame) -> list[list[str]]:
    columns = rows.columns
    return [list(map(cell, columns, row)) for row in rows.iter_rows()]


def _packed(plot: Plot) -> dict[str, Any]:
    """A plot as `rowsOf` and `draw` in page.js read it.

    The rows go by column, with each text or time once, in a third of the space. `ends` has where each pick's rows end.
    """
    rows = plot.rows
    ends = None
    if "pick" in rows:
        rows = rows.sort("pick", maintain_order=True)
        every_pick = pl.int_range(rows["pick"][-1] + 1, eager=True)
        ends = rows["pick"].search_sorted(every_pick, "right").to_list()
        rows = rows.drop("pick")
    columns = {}
    for values in as_json_values(rows):
        if values.dtype.is_numeric() and not rows.schema[values.name].is_temporal():
            columns[values.name] = {"values": values.to_list()}
        else:
            distinct = values.drop_nulls().unique().sort()
            codes = values.rank("dense") - 1
            columns[values.name] = {"values": distinct.to_list(), "codes": codes.to_list()}
    return {"spec": _spec(plot), "columns": columns, "length": rows.height, "ends": ends}


def _spec(plot: Plot) -> dict[str, Any]:
    """The chart in Vega-Lite, with a name in place of its rows."""
    chart = plot.chart.copy(deep=False)
    chart.data = alt.NamedData("rows")
    spec: dict[str, Any] = chart.to_dict(validate=False)
    spec.pop("config", None)  # the user's theme
    return spec


@cache
def _vega_libraries() -> str:
    """Vega, Vega-Lite and Vega-Embed, of the version that Altair writes for."""
    major_and_minor = alt.VEGALITE_VERSION.rpartition(".")[0]
    return vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;", major_and_minor)


def _asset(name: str) -> str:
    return (files("fastsettle.report") / "assets" / name).read_text("utf-8")
