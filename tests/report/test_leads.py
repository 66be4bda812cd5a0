"""A report and the command line lead with the figure that answers the question."""

from datetime import UTC, datetime

import fastsettle as fs
from fastsettle.cli import main
from fastsettle.report.pages.comparison import comparison_page
from fastsettle.report.pages.result import result_page
from fastsettle.report.totals import totals_in_words
from fastsettle.report.view import View
from tests.audit.examples import hourly
from tests.cases import period_load
from tests.markets.dam import nodal
from tests.report import markets


def shown(page):
    """The rows of each panel that has any, by title."""
    rows = ((panel.title, getattr(panel.content, "rows", None), panel.content) for panel in page.panels)
    frames = ((title, content if callable(own) else own) for title, own, content in rows)
    return {title: frame for title, frame in frames if frame.height}


def test_load_revision_shows_the_money_that_changed_hands_and_when():
    """In the first hour of August, A's share of $60 goes from a quarter to a half."""
    old = hourly(3, datetime(2024, 8, 1, 3, tzinfo=UTC))
    new = old.with_tables(load=[*old.tables["load"][:-1], old.tables["load"][-1] | {"mwh": 1}])
    page = comparison_page(View(old.settle()), View(new.settle()), None)
    assert [figure.value for figure in page.figures[:2]] == ["$15.00", "August 2024"]
    assert shown(page)["Money that moved by hour"].select("payment", "charge").rows() == [(-15, 15)]


def test_commands_name_the_results_and_the_money_that_moved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    markets.ers().settle().write("initial")
    markets.ers().with_tables(load=period_load(S=1, A=3, L=6)).settle().write("final")
    assert main(["compare", "initial", "final"]) == main(["report", "final", "--against=initial", "-o", "r.html"]) == 0
    assert "$10,000.00 moved: 1 QSE better off by $10,000.00" in capsys.readouterr().out
    assert "final against initial" in (tmp_path / "r.html").read_text("utf-8")


def test_energy_is_told_apart_from_ancillary_services(write):
    result = nodal.settled(
        offers=[nodal.offer("G", "rrs", 100, 4.0)],
        plan=[nodal.need("rrs", 50)],
        energy_offers=[nodal.trade("Q", 100, 5)],
        energy_prices=nodal.given(20),
    )
    page = result_page(View(result), None)
    paid = {"Paid for ancillary services": "$200.00", "Paid for energy": "$2,000.00"}
    assert {figure.label: figure.value for figure in page.figures[:2]} == paid
    assert shown(page)["Who earns and who pays: ancillary services"]["amount"].to_list() == [-200]
    assert "For ancillary services: Paid $200.00" in totals_in_words(result)
    assert "Paid for energy<dd>$2,000.00" in write(result).read_text("utf-8")


def test_given_awards_are_not_shown_as_offers():
    assert not [title for title in shown(result_page(View(hourly(2).settle()), None)) if "became" in title]
    assert "What became of the offers" in shown(result_page(View(fs.settle(markets.ers().case())), None))
