"""What-ifs, threads and small cases."""

from functools import partial

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from benchmarks import markets
from benchmarks.baselines import ers_polars
from benchmarks.harness import Baseline
from fastsettle.support.threads import thread_count

RULES = fs.AncillaryRules()
SMALL_CASES = 200


@pytest.fixture(scope="module")
def tables():
    return markets.ancillary()


def statement(rules, tables):
    return fs.settle(fs.Case(rules, **tables)).statement


@pytest.mark.parametrize(("name", "column", "target"), [("plan", "mw", 2), ("load", "mwh", 3)])
def test_new_table_in_a_settled_case(race, tables, name, column, target):
    case = fs.Case(RULES, **tables)
    fs.settle(case)
    revised = {name: tables[name].with_columns(pl.col(column) + 10)}
    race(
        f"4 million offers under a new `{name}`, to `statement`",
        lambda: fs.settle(case.with_tables(**revised)).statement,
        Baseline(
            "A new case, to all four tables",
            lambda: markets.settled(RULES, tables | revised)[3],
            check=assert_frame_equal,
            at_least=target,
        ),
        Baseline("A new case, to `statement`", partial(statement, RULES, tables | revised), check=assert_frame_equal),
        rounds=20,
    )


@pytest.mark.skipif(thread_count(None) < 2, reason="it takes two cores")
def test_two_threads(race, tables):
    def check(ours, theirs):
        for mine, serial in zip(ours, theirs, strict=True):
            assert_frame_equal(mine, serial, check_exact=True)

    one_thread = Baseline("One thread", partial(markets.settled, RULES, tables, 1), check=check, at_least=1.6)
    job = "A new case of 4 million offers, to all four tables, on two threads"
    race(job, partial(markets.settled, RULES, tables, 2), one_thread, rounds=20)


def small_ers():
    """A year of ERS with five offers in each of its 32 periods."""
    tables = markets.ers(32)
    # The baseline knows no limit on self-provision, and no least offer.
    offers = tables["offers"].filter(~pl.col("self_provided"), pl.col("mw") >= 1, pl.col("price") <= 80)
    return tables | {"offers": offers.group_by(ers_polars.KEY, maintain_order=True).head(5)}


def test_small_case(race):
    tables = small_ers()

    def check(ours, theirs):
        """Every offer fits under the limits, so both pay the same."""
        assert tables["offers"].height == 160
        assert float(ours["payment"].sum()) == pytest.approx(theirs[2]["payment"].sum(), abs=1)

    ways = ers_polars.ways(tables, ers_polars.by_price_levels)
    query = Baseline("Polars, best query, with no checks", ways, check=check, at_most=1.5)
    race("A new case of 160 ERS offers, to `statement`", partial(statement, fs.ErsRules(), tables), query, rounds=100)


def test_many_small_cases_as_one(race):
    """Each case has other prices. As one, each has Contract Periods of its own."""
    tables = small_ers()
    del tables["performance"]
    offers = tables["offers"].with_row_index("tie_order")  # else the periods' names decide ties
    cases = [tables | {"offers": offers.with_columns(pl.col("price") + cents / 100)} for cents in range(SMALL_CASES)]

    def renamed(table, number):
        return table.with_columns(contract_period=f"{number:03} " + pl.col("contract_period"))

    def as_one():
        stacked = {name: pl.concat(renamed(case[name], number) for number, case in enumerate(cases)) for name in tables}
        return fs.settle(fs.Case(fs.ErsRules(), **stacked)).statement_by("contract_period")

    def check(ours, statements):
        paid = ours.group_by(pl.col("contract_period").str.head(3)).agg(pl.sum("payment")).sort("contract_period")
        assert paid["payment"].to_list() == [each["payment"].sum() for each in statements]

    loop = Baseline("One at a time", lambda: [statement(fs.ErsRules(), case) for case in cases], check=check)
    race(f"{SMALL_CASES} cases of 160 ERS offers, as one", as_one, loop)
