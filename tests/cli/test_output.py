import io
import sys
from datetime import UTC, datetime
from decimal import Decimal

import polars as pl
import pytest

from fastsettle.cli.output import say, show_table
from fastsettle.support.display import cell, dollars


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("[red]A[/red]", "[red]A[/red]"),
        ("[/oops]", "[/oops]"),
        (":smile:", ":smile:"),
        ("=1+1", "=1+1"),
        ("Compañía", "Compañía"),
        ("A\x1b[2J\r\nB", r"A\x1b[2J\r\nB"),
        ("A\u202e\x9bB", r"A\u202e\x9bB"),
    ],
)
def test_names_are_plain_text(name, shown, terminal, capsys, monkeypatch):
    if terminal:
        monkeypatch.setenv("FORCE_COLOR", "1")
    show_table(pl.DataFrame({name: [name], "net": [Decimal("-12.34")]}))
    out = capsys.readouterr().out
    assert out.count(shown) == 2
    assert "-12.34" in out


def test_wide_row_is_never_cut(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    show_table(pl.DataFrame({"qse": ["Q" * 100], "net": [Decimal("-123456789012.34")]}))
    assert capsys.readouterr().out.splitlines()[-1].split() == ["Q" * 100, "-123,456,789,012.34"]


def test_rows_left_out_are_counted(capsys):
    show_table(pl.DataFrame({"n": range(1203)}), max_rows=2)
    assert capsys.readouterr().out.split()[2:] == ["0", "1", "and", "1,201", "more", "rows"]


def test_letter_that_the_terminal_lacks_is_spelled_out(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    say("Compañía")
    assert sys.stdout.buffer.getvalue().strip() == rb"Compa\xf1\xeda"


@pytest.mark.parametrize(
    ("column", "value", "shown"),
    [
        ("awarded_mw", 2214.637, "2,214.637"),
        ("lrs", 0.1234567, "0.123457"),
        ("price", 1.7, "1.70"),
        ("amount", -0.0, "0.00"),
        ("charge", None, ""),
        ("laar", True, "yes"),
        ("hour", datetime(2024, 11, 3, 6, tzinfo=UTC), "2024-11-03 06:00 UTC"),
    ],
)
def test_cell_is_shown_in_its_unit(column, value, shown):
    assert cell(column, value) == shown


def test_sign_goes_before_the_dollar():
    assert dollars(Decimal("-1234.50")) == "-$1,234.50"
