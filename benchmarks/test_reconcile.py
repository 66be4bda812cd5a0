"""Reconciling a year of one QSE's hourly lines, against reading them."""

from datetime import timedelta
from decimal import Decimal

import polars as pl
import pytest

import fastsettle as fs
from benchmarks.harness import Baseline
from fastsettle.markets.ancillary.market import ANCILLARY
from fastsettle.tables.checks import check
from fastsettle.tables.schema import HOUR, QSE, ZONE, Schema, real, text
from fastsettle.tables.source import Source

KINDS = {
    "amounts": ("payment", "charge"),
    "amounts and MW": ("awarded_mw", "payment", "obligation_mw", "self_arranged_mw", "quantity_mw", "charge"),
}
TABLE = Schema("statement", "", (HOUR, QSE, text("determinant", ""), real("value", "", low=-1e12)))
# The most times as long as our own reader, and as Polars: a quarter over what was measured, for noise.
AT_MOST = {"amounts": (2.7, 6.3), "amounts and MW": (3.0, 5.7)}
WRONG_EVERY = 1000  # lines of money


@pytest.fixture(scope="module")
def result():
    return fs.settle(fs.synthetic_case("ancillary", years=1, qses=10, resources=40))


def statement(result, columns):
    """In ERCOT's names and hours, with a cent too much here and there. Returns it and the lines that are wrong."""
    names = pl.DataFrame(
        [(item.service, item.column, item.name) for item in ANCILLARY.determinants if item.table == "amounts"],
        ["service", "variable", "determinant"],
        orient="row",
    )
    own = result.amounts.filter(qse=result.statement.sort("payment")["qse"][0])
    lines = own.select("hour", "service", "qse", pl.col(columns).cast(pl.Float64)).unpivot(
        index=["hour", "service", "qse"]
    )
    lines = lines.join(names, on=["service", "variable"], maintain_order="left").sort(
        "hour", "service", maintain_order=True
    )
    is_charge, hour = pl.col("variable") == "charge", pl.col("hour")
    lines = lines.with_columns(wrong=is_charge & (is_charge.cum_sum() % WRONG_EVERY == 0))
    return lines.select(
        delivery_date=hour.dt.to_string("%m/%d/%Y"),
        hour_ending=hour.dt.hour() + 1,
        repeated_hour=(hour.dt.hour() == (hour - timedelta(hours=1)).dt.hour()).replace_strict({True: "Y", False: "N"}),
        qse="qse",
        determinant="determinant",
        value=(pl.col("value") + 0.01 * pl.col("wrong")).round(6),
    ), lines


def polars_with_hours(path):
    """Checks nothing, and is told each column's type and format."""
    types = dict.fromkeys(pl.read_csv(path, n_rows=0).columns, pl.String) | {
        "hour_ending": pl.Int8,
        "value": pl.Float64,
    }
    start = pl.col("delivery_date").str.to_datetime("%m/%d/%Y") + pl.duration(hours=pl.col("hour_ending") - 1)
    which = pl.when(repeated_hour="Y").then(pl.lit("latest")).otherwise(pl.lit("earliest"))
    return pl.read_csv(path, schema=types).with_columns(hour=start.dt.replace_time_zone(ZONE, ambiguous=which))


@pytest.mark.parametrize("kind", KINDS)
def test_year_of_hourly_lines(race, result, tmp_path, kind):
    (table, lines), path = statement(result, KINDS[kind]), tmp_path / "statement.csv"
    table.write_csv(path)

    def both_right(found, read):
        wrong = lines.filter("wrong").select("hour", "determinant")
        assert sorted(found.differences.select(wrong.columns).rows()) == sorted(wrong.rows())
        assert found.in_dispute == Decimal("0.01") * wrong.height
        assert found.lines["hour"].equals(read["hour"])
        assert found.lines["statement"].equals(read["value"], check_names=False)

    race(
        f"Reconcile a year of one QSE's hourly {kind}, {table.height:,} lines of CSV",
        lambda: fs.reconcile(result, path),
        Baseline(
            "Our own reader, reading only",
            lambda: check(Source.of(path, TABLE).read()).frame,
            check=both_right,
            at_most=AT_MOST[kind][0],
        ),
        Baseline("Polars, reading only", lambda: polars_with_hours(path), check=both_right, at_most=AT_MOST[kind][1]),
        rounds=9,
    )
