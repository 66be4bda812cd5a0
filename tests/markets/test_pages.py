"""Each market's page names all that a user can set or get back."""

from dataclasses import fields
from pathlib import Path

import polars as pl
import pytest

from tests.markets.dam import nodal
from tests.random_markets import random_ancillary, random_eils, random_ers

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")
@pytest.mark.parametrize("build", [random_ers, random_eils, random_ancillary])
def test_page_names_every_rule_result_column_and_status(build):
    names = set()
    for seed in range(4):
        market = build(seed)
        result, given = market.settle(), {name for rows in market.tables.values() for name in rows[0]}
        names |= {field.name for field in fields(result.rules)}
        for table in (result.auctions, result.awards, result.amounts):
            names |= set(table.columns) - given - {"residual", "net", "amount"}
            names |= {label for labels in table.select(pl.col("^(status|price_source)$")) for label in labels}
    page = (DOCS / f"{market.name}.md").read_text()
    assert not {name for name in names if f"`{name}`" not in page}


def test_nodal_page_names_every_rule_table_column_and_status():
    """What it shares with the ancillary market may stand on that market's page."""
    tables = nodal.random_tables(1)
    result = nodal.settled(**tables)
    names = {field.name for field in fields(result.rules)} | set(result.tables)
    given = {name for rows in tables.values() for row in rows for name in row}
    for table in map(result.table, result.tables):
        names |= set(table.columns) - given - {"residual", "net", "amount"}
    names |= {*result.auctions["status"].dtype.categories, *result.awards["status"].dtype.categories}
    pages = (DOCS / "dam.md").read_text() + (DOCS / "ancillary.md").read_text()
    assert not {name for name in names if f"`{name}`" not in pages}
