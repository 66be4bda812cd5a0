import pickle
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from fastsettle import InputError
from fastsettle.tables.readers import scanning
from fastsettle.tables.schema import HOUR_TYPE
from tests.tables.reading import CSV, HEADER, ROWS, read, saved, source

pytestmark = pytest.mark.filterwarnings("error")
OFFERS = pl.DataFrame(ROWS, HEADER, orient="row")
HOURS = pl.datetime_range(datetime(2025, 1, 1, tzinfo=UTC), datetime(2025, 1, 1, 5, tzinfo=UTC), "1h", eager=True)
LOAD = pl.DataFrame({"hour": HOURS.cast(HOUR_TYPE), "qse": "A", "mwh": np.arange(6.0)})


@pytest.mark.parametrize(
    "data",
    [
        OFFERS.lazy(),
        pl.concat([OFFERS.clear(1), OFFERS]).lazy(),
        OFFERS.to_pandas(),
        OFFERS.to_pandas().set_index(["contract_period", "time_period"]),
        OFFERS.to_pandas().astype(object).reindex([0, 5, 1]),
        OFFERS.to_arrow(),
        OFFERS.to_arrow().to_reader(),
        OFFERS.to_arrow().to_batches()[0],
        OFFERS.cast({"mw": pl.Float32, "price": pl.Decimal(10, 2), "qse": pl.Categorical}),
        OFFERS.cast(pl.String).rename(str.upper),
        [OFFERS[:1].cast({"qse": pl.Enum(["Peña"])}), OFFERS[1:].to_pandas()],
    ],
)
def test_every_kind_of_frame_reads_and_scans_alike(data):
    table = source(data)
    assert table.read().frame.rows() == ROWS
    assert_frame_equal(table.scan().collect(), table.read().frame)
    assert table.fingerprint() == table.fingerprint()


def test_a_frame_of_the_right_types_is_shared_not_copied():
    frame = pl.concat([OFFERS, OFFERS], rechunk=False).cast({"qse": pl.Enum(["B", "Peña"])})
    ours = read(frame.rename({"mw": "MW "}))
    assert (ours.schema, ours.n_chunks("all")) == (frame.schema, [2] * 6)
    assert np.shares_memory(ours["mw"].get_chunks()[1].to_numpy(), frame["mw"].get_chunks()[1].to_numpy())


def test_pandas_columns_may_mix_types_and_are_not_changed():
    given = pd.DataFrame({"qse": [7.0, "007", 8], "availability": [Decimal("0.5"), "95%", np.nan], 3: [{}, 1, None]})
    before = given.copy()
    assert read(given, "performance").rows() == [("7", 0.5), ("007", 0.95), ("8", None)]
    pd.testing.assert_frame_equal(given, before)


def test_pandas_needs_no_pyarrow(monkeypatch):
    given = LOAD.to_pandas()

    def without_pyarrow(_):
        raise ImportError

    monkeypatch.setattr(pl, "from_pandas", without_pyarrow)
    assert_frame_equal(read(given, "load", "ancillary"), LOAD)


@pytest.mark.parametrize(
    "data",
    [
        *(5, {"mw": [1]}, [], "", OFFERS["mw"]),
        OFFERS.with_columns(mw=pl.lit([1])),
        OFFERS.lazy().select("nothing"),
        OFFERS.with_columns(qse=pl.lit(2**62).cast(pl.Datetime("ms", "UTC"))),
        pd.DataFrame([[1, 2]], columns=["mw", "mw"]),
        pa.table([[1], [2]], names=["mw", "mw"]),
    ],
)
def test_what_is_no_table_is_refused(data):
    with pytest.raises(InputError, match="offers"):
        read(data)


def test_a_folder_a_glob_and_a_list_are_the_files_in_order(tmp_path):
    top, first, second = CSV.splitlines()
    files = [saved(tmp_path, f"{top}\n{first}\n", "o/1.csv"), saved(tmp_path, f"{top},note\n\n{second},x\n", "o/2.csv")]
    for litter in "_SUCCESS", ".DS_Store", "README.md":
        saved(tmp_path, "x", f"o/{litter}")
    for data in tmp_path / "o", str(tmp_path / "o/*.csv"), files:
        table = pickle.loads(pickle.dumps(source(data))).read()
        assert table.frame.rows() == [(*ROWS[0], None), (*ROWS[1], "x")]
        assert table.locate(1) == f"{files[1]}, row 3"
        assert_frame_equal(source(data).scan().collect(), table.frame)


def test_a_column_may_lie_in_the_names_of_folders(tmp_path):
    OFFERS.to_pandas().to_parquet(tmp_path, partition_cols=["time_period"], index=False)
    assert read(tmp_path).select(HEADER).rows() == ROWS
    assert_frame_equal(source(tmp_path).scan().collect(), read(tmp_path))


def test_a_path_holds_after_a_change_of_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(saved(tmp_path, CSV, "a/offers.csv").parent)
    table = source("offers.csv")
    monkeypatch.chdir(tmp_path)
    assert table.read().frame.rows() == ROWS


@pytest.mark.parametrize("zone", ["America/Chicago", "UTC"])
def test_a_filter_on_the_hour_reaches_the_parquet_reader(tmp_path, zone):
    stored = LOAD.with_columns(pl.col("hour").dt.convert_time_zone(zone), pl.col("mwh").cast(pl.Int32))
    stored.write_parquet(tmp_path / "load.parquet")
    late = source(tmp_path, "load", "ancillary").scan().filter(pl.col("hour") >= LOAD["hour"][4])
    assert_frame_equal(late.collect(), LOAD[4:])
    assert "FILTER" not in late.explain()


def test_only_the_pieces_that_hold_the_wanted_hours_are_parsed_again(tmp_path, monkeypatch):
    monkeypatch.setattr(scanning, "BATCH_ROWS", 2)
    LOAD.with_columns(pl.col("hour").dt.replace_time_zone(None)).write_parquet(tmp_path / "load.parquet")
    scan = source(tmp_path, "load", "ancillary").scan()
    assert_frame_equal(scan.collect(), LOAD)
    assert_frame_equal(scan.head(3).filter(pl.col("mwh") > 0).select("mwh").collect(), LOAD[1:3].select("mwh"))
    assert_frame_equal(scan.filter(pl.col("mwh") > 0).head(3).collect(), LOAD[1:4])
    assert scan.select(pl.len()).collect().item() == 6
    parsed, standard = [], scanning.standard
    monkeypatch.setattr(scanning, "standard", lambda raw, *rest: parsed.append(raw.locate(0)) or standard(raw, *rest))
    assert_frame_equal(scan.filter(pl.col("hour") >= LOAD["hour"][4]).collect(), LOAD[4:])
    assert parsed == [f"{tmp_path / 'load.parquet'}, row 5"]


def test_a_fingerprint_follows_the_content_alone(tmp_path):
    def mark(data):
        return source(data).fingerprint()

    assert mark(saved(tmp_path, CSV)) == mark(saved(tmp_path, CSV, "b.csv")) != mark(saved(tmp_path, CSV + "\n"))
    assert mark(OFFERS) == mark(OFFERS.lazy()) == mark(OFFERS.to_pandas()) == mark(OFFERS.cast({"qse": pl.Categorical}))
    assert mark(OFFERS) != mark(OFFERS.with_columns(pl.col("mw") + 0.001))
