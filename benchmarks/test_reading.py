"""Reading and checking a clean table.

The baseline checks nothing, and is told every column's type.
"""

from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.harness import Baseline
from fastsettle.markets.registry import get_market
from fastsettle.support.threads import thread_count
from fastsettle.tables.checks import check
from fastsettle.tables.schema import HOUR_TYPE
from fastsettle.tables.source import Source

ROWS = 5_000_000
RESOURCES = 1000
TITLES = {"ers": "ERS", "ancillary": "ancillary", "csv": "CSV", "parquet": "Parquet"}
TARGETS = {"csv": 1.5, "parquet": 2.5}


def offers(market):
    random = np.random.default_rng(0)
    auction, resource = np.divmod(np.arange(ROWS), RESOURCES)

    def names(form, codes):
        return pl.Series([form.format(code) for code in range(codes.max() + 1)]).gather(codes)

    if market == "ers":
        key = {"contract_period": names("{:04}-06", auction // 8), "time_period": names("TP{}", auction % 8)}
    else:
        first = int(datetime(2025, 1, 1, 6, tzinfo=UTC).timestamp())
        key = {
            "hour": pl.Series((first + auction // 5 * 3600) * 10**6).cast(HOUR_TYPE),
            "service": pl.Series(["reg_down", "reg_up", "rrs", "ecrs", "non_spin"]).gather(auction % 5),
        }
    values = {
        "qse": names("QSE_{:03}", random.integers(0, 100, RESOURCES)[resource]),
        "resource": names("PLANT_{:04}_LD1", resource),
        "mw": random.integers(1, 1000, ROWS) / 10,
        "price": random.integers(0, 8000, ROWS) / 100,
    }
    return pl.DataFrame(key | values)


def csv_with_hours(path, schema):
    """Polars is several times as fast at parsing hours once they are in memory, where it remembers repeats."""
    frame = pl.read_csv(path, schema={**schema, "hour": pl.String})
    return frame.with_columns(pl.col("hour").str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%z", time_zone=HOUR_TYPE.time_zone))


@pytest.mark.parametrize("form", TARGETS)
@pytest.mark.parametrize("market", ["ers", "ancillary"])
def test_clean_table(race, tmp_path, market, form):
    frame, path = offers(market), tmp_path / f"offers.{form}"
    getattr(frame, f"write_{form}")(path)
    schema, threads = get_market(market).schema("offers"), thread_count(None)
    ways = [lambda: getattr(pl, f"read_{form}")(path, schema=frame.schema)]
    if form == "csv" and "hour" in frame.columns:
        ways.append(lambda: csv_with_hours(path, frame.schema))

    def same(ours, theirs):
        assert_frame_equal(ours.frame, frame, check_exact=True)
        assert_frame_equal(theirs, frame, check_exact=True)
        assert (ours["price"] == np.rint(frame["price"].to_numpy() * 100)).all()

    race(
        f"Read and check 5 million {TITLES[market]} offers, {TITLES[form]}",
        lambda: check(Source.of(path, schema).read(), threads),
        Baseline("Polars, reading only", ways, check=same, at_most=TARGETS[form]),
    )
    path.unlink()
