"""The store's own writer makes files that Polars, Arrow and DuckDB all read back exactly."""

from datetime import timedelta
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from fastsettle.stores.parquet import writing
from fastsettle_kernels.packing import SEEN_SLOTS, compress_words, most_block_bytes
from tests.history.stores import at, months, resettled, revised

NARROW = pl.Decimal(18, 2)
STATUS = pl.Enum(["won", "lost", "unused", "barred"])


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    monkeypatch.setattr(writing, "MIN_ROWS", 1)


def is_ours(path):
    return pq.read_metadata(path).created_by.startswith("fastsettle")


def random_frame(seed, rows):
    """Every type that the writer takes, with few or many distinct values, and no, some or only nulls."""
    random = np.random.default_rng(seed)

    def codes():
        return random.integers(0, random.choice([1, 3, 255, 256, 257, 70_000]), rows)

    odd_floats = np.array([0.0, -0.0, np.nan, np.inf, 5e-324, 0.1])
    frame = pl.DataFrame(
        {
            "hour": pl.Series(np.sort(codes()) * 3_600_000_000).cast(pl.Datetime("us", "America/Chicago")),
            "qse": pl.Series(codes()).cast(pl.String),
            "nöte *": pl.Series(["", "é", "a name of more than twelve bytes", " ", "\0"])[codes() % 5],
            "resource": pl.Series(codes()).cast(pl.String).cast(pl.Categorical),
            "status": pl.Series(["won", "lost", "barred"], dtype=STATUS)[codes() % 3],
            "mw": codes() / 1000,
            "amount": random.normal(size=rows),
            "odd": odd_floats[codes() % len(odd_floats)],
            "count": random.choice([-(2**63), 2**63 - 1, -1, 0], rows),
            "payment": pl.Series(codes() - 100).cast(NARROW) * Decimal("-1234.56"),
            "laar": codes() % 2 == 0,
        }
    ).cast({"payment": NARROW})
    frame = frame.select(
        pl.when(pl.Series(random.random(rows) >= random.choice([0, 0, 0.3, 1]))).then(column).alias(column.name)
        for column in frame
    )
    return pl.concat([frame[: rows // 3], frame[rows // 3 :]], rechunk=False)


@pytest.mark.parametrize(
    ("seed", "rows"), list(enumerate([1, 2, 3, 7, 8, 9, 17, 300, 5000, 9000, 30_000, 150_000] * 2))
)
def test_random_tables_read_back_in_three_libraries(tmp_path, monkeypatch, seed, rows):
    if seed % 2:
        monkeypatch.setattr(writing, "ROW_GROUP_ROWS", rows // 17 + 1)
    frame, path = random_frame(seed, rows), tmp_path / "table.parquet"
    writing.write_parquet(frame, path, frame.schema)
    assert is_ours(path)
    read = pl.read_parquet(path)
    assert_frame_equal(read, frame, check_exact=True)
    assert np.array_equal(np.signbit(read["odd"].to_numpy()), np.signbit(frame["odd"].to_numpy()))
    plain = frame.cast({STATUS: pl.String, pl.Categorical: pl.String})
    for table in pq.read_table(path), duckdb.read_parquet(str(path)).to_arrow_table():
        assert_frame_equal(pl.from_arrow(table).cast(dict(plain.schema)), plain, check_exact=True)


@pytest.mark.parametrize(("distinct", "has_dictionary"), [(2**16 - 1, True), (2**16, False)])
def test_numbers_have_a_dictionary_while_their_places_fit_16_bits(tmp_path, distinct, has_dictionary):
    frame, path = pl.DataFrame({"mw": np.arange(3 * distinct) % distinct / 8}), tmp_path / "table.parquet"
    writing.write_parquet(frame, path, frame.schema)
    assert pq.read_metadata(path).row_group(0).column(0).has_dictionary_page == has_dictionary
    assert_frame_equal(pl.read_parquet(path), frame, check_exact=True)


@pytest.mark.parametrize("seed", range(4))
def test_filter_skips_no_row_group_that_it_needs(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(writing, "ROW_GROUP_ROWS", 7)
    frame, path = random_frame(seed, 200), tmp_path / "table.parquet"
    writing.write_parquet(frame, path, frame.schema)
    for column in frame.drop("nöte *"):
        name = pl.col(column.name)
        value = pl.lit(column[100], column.dtype)
        for wanted in name == value, name < value, name >= value, name.is_null():
            assert_frame_equal(pl.scan_parquet(path).filter(wanted).collect(), frame.filter(wanted))


def test_times_and_names_have_bounds_to_skip_by(tmp_path):
    frame = pl.DataFrame({"hour": [at(3, 1), None, at(1, 1)], "qse": ["B", "É", "A"]})
    writing.write_parquet(frame, tmp_path / "table.parquet", frame.schema)
    group = pq.read_metadata(tmp_path / "table.parquet").row_group(0)
    hours, qses = (group.column(number).statistics for number in range(2))
    assert (hours.min, hours.max, hours.null_count, qses.min, qses.max) == (at(1, 1), at(3, 1), 1, "A", "É")


@pytest.mark.parametrize("value", [[1], timedelta(1), Decimal(10**30), at(1, 1).date()])
def test_table_with_any_other_type_is_left_to_polars(tmp_path, value):
    frame = pl.DataFrame({"mw": [1.0], "own": [value]})
    writing.write_parquet(frame, tmp_path / "table.parquet", frame.schema)
    assert not is_ours(tmp_path / "table.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "table.parquet"), frame)


@pytest.mark.parametrize("period_words", [1, 2, 33, 8191, 8192, 10**6])
@pytest.mark.parametrize("size", [0, 1, 12, 16, 23, 24, 25, 32, 15 + 255, 200_003])
def test_block_is_lz4_and_shorter_where_words_repeat_within_reach(period_words, size):
    pattern = np.random.default_rng(size).integers(0, 256, min(size, 8 * period_words), np.uint8)
    data = np.resize(pattern, size)
    data.flags.writeable = False
    block = np.empty(most_block_bytes(size), np.uint8)
    length = compress_words(data, data[: size // 8 * 8].view(np.uint64), np.zeros(SEEN_SLOTS, np.int32), block)
    assert length <= len(block)
    assert pa.decompress(block[:length].tobytes(), size, "lz4_raw", asbytes=True) == data.tobytes()
    if size > 100_000:
        assert (length < size / 2) == (period_words < 8192)


@pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")
def test_runs_that_it_wrote_equal_settle(tmp_path):
    for case in months(), revised(months(), 11):
        resettled(case, tmp_path / "ancillary")
    ers = fs.synthetic_case("ers", qses=3, resources=30)
    for case in ers, ers.with_rules(pricing="pay-as-bid"):
        resettled(case, tmp_path / "ers")
    assert all(is_ours(path) for name in ("awards", "amounts") for path in tmp_path.rglob(f"{name}.parquet"))
