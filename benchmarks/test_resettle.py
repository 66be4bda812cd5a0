"""Resettling years of ancillary services, Parquet to Parquet

Five services, 300 offers an auction and 100 QSEs. Set RESETTLE_YEARS for a shorter run; ten need 10 GB of disk.
"""

import os
import shutil
from functools import partial
from time import perf_counter

import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import fastsettle as fs
from benchmarks import markets
from benchmarks.baselines import resettle_polars
from benchmarks.baselines.resettle_polars import TABLES, months_of
from benchmarks.harness import peak_memory
from benchmarks.harness.results import duration
from benchmarks.harness.timing import seconds
from fastsettle.cli import main
from fastsettle.storage.atomic import sync
from fastsettle.stores.parquet.writing import ROW_GROUP_ROWS

YEARS = int(os.environ.get("RESETTLE_YEARS", "10"))
RERUN_MONTHS = min(24, 12 * YEARS)
PLAIN = {"resources": 300, "blocks": 0, "links": 0, "laar": 0, "self-provision": 0}  # all that the query can clear
INPUTS = ("offers", "plan", "load")
# Release 0.1 took this many times as long as Polars only reading and writing, for a full run and a true-up alike.
RELEASE_OVER_FLOOR = 1.44
ROUNDS = 3


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds `case`, with a file for each table and month. All of it is removed afterwards."""
    folder = tmp_path_factory.mktemp("resettle")
    options = [f"--{name}={value}" for name, value in PLAIN.items()]
    assert main(["generate", "ancillary", "-o", str(folder / "case"), f"--years={YEARS}", *options]) == 0
    yield folder
    shutil.rmtree(folder)


def files_of(folder, months):
    return {name: sorted((folder / "case" / name).iterdir())[:months] for name in INPUTS}


def prepare(folder, months):
    case = fs.Case(fs.AncillaryRules(), **files_of(folder, months))
    first_days = pl.col("hour").dt.day() <= 2  # enough rows for the kernels that write and hash large tables
    days = {name: pl.scan_parquet(files[0]).filter(first_days) for name, files in files_of(folder, 1).items()}
    fs.resettle(fs.Case(case.rules, **days), folder / f"warm-{months}")
    return partial(seconds, partial(fs.resettle, case, folder / f"store-{months}"))


def time_to_read_and_write(folder, month_count=None):
    """A few months' results at a time are made ready, off the clock."""
    case, total = folder / "case", 0.0
    for months in pl.Series(months_of(case)[:month_count]).to_frame().iter_slices(6):
        outputs = {}
        for month in months.to_series():
            result = fs.settle(fs.Case(fs.AncillaryRules(), **resettle_polars.read(case, month)))
            outputs[month] = [result.table(name).cast({pl.Decimal(38, 2): resettle_polars.MONEY}) for name in TABLES]
        total += seconds(partial(resettle_polars.read_and_write, case, outputs, folder / "out"))
    return total


def time_of_the_best_query(folder, statement):
    """The best is chosen on two months. Ties share in floats there, so its statement is only close to ours."""
    case, out = folder / "case", folder / "out"
    trials = {query: partial(query, case, months_of(case)[:2], out) for query in resettle_polars.queries()}
    best = min(trials, key=lambda query: min(seconds(trials[query]) for _ in range(2)))
    start = perf_counter()
    theirs = best(case, months_of(case), out)
    taken = perf_counter() - start
    both = markets.plain(statement).join(markets.plain(theirs), on="qse")
    assert both.height == statement.height == theirs.height
    for money in ("payment", "charge"):
        assert_allclose(both[money], both[f"{money}_right"], rtol=1e-4, atol=1)
    return taken


def test_years_in_bounded_memory(folder, record):
    year, whole = (peak_memory(prepare, folder, months) for months in (12, 12 * YEARS + 1))
    result = fs.load_result(folder / f"store-{12 * YEARS + 1}")
    offers = pl.scan_parquet(folder / "case" / "offers").select(pl.len()).collect().item()
    assert result.scan("awards").select(pl.len()).collect().item() == offers
    job = f"`resettle`, {YEARS} years, {offers / 1e6:.0f} million offers"
    sizes = markets.megabytes(whole.peak_bytes, year.peak_bytes)
    record(f"{job}: peak memory", "", whole.peak_bytes / 1e9, " GB", at_most=0.82, ours=sizes["ours"])
    record(f"{job}: peak memory", "One year", whole.peak_bytes / year.peak_bytes, "x the memory", at_most=1.2, **sizes)

    ours, floor = whole.answer, time_to_read_and_write(folder)
    times = {"ours": duration(ours), "theirs": duration(floor)}
    record(job, "Polars, only reading and writing", ours / floor, "x the time", at_most=1.3, **times)
    shutil.rmtree(folder / "out")
    query = time_of_the_best_query(folder, result.statement)
    # The target is to stay level with it, and a tenth is allowed for noise.
    record(job, "Polars, best query", query / ours, "x as fast", at_least=0.9, **times | {"theirs": duration(query)})
    shutil.rmtree(folder / "out")


def store_bytes(store):
    return sum(file.stat().st_size for file in store.rglob("*") if file.is_file())


def trued_up(load_files, folder):
    """Files in which half the QSEs' load is 2% higher throughout."""
    mwh = pl.when(pl.col("qse") < "QSE_050").then((pl.col("mwh") * 1.02).round(3)).otherwise("mwh")
    for file in load_files:
        pl.scan_parquet(file).with_columns(mwh=mwh).sink_parquet(folder / "true-up" / file.name, mkdir=True)
    return folder / "true-up"


def test_true_up_and_run_without_awards(folder, record):
    """Each is to be so many times as fast as release 0.1, which Polars' reading and writing stands in for."""
    files = files_of(folder, RERUN_MONTHS)
    case = fs.Case(fs.AncillaryRules(), **files)
    revised = case.with_tables(load=trued_up(files["load"], folder))
    store, money_store = folder / "whole", folder / "money"
    times = {"full": [], "true-up": [], "money": [], "floor": []}
    for _ in range(ROUNDS):
        for old in store, money_store, folder / "out":
            shutil.rmtree(old, ignore_errors=True)
        times["full"].append(seconds(partial(fs.resettle, case, store)))
        full_bytes = store_bytes(store)
        times["true-up"].append(seconds(partial(fs.resettle, revised, store)))
        times["money"].append(seconds(partial(fs.resettle, revised, money_store, awards=False)))
        times["floor"].append(time_to_read_and_write(folder, RERUN_MONTHS))
    best = {name: min(taken) for name, taken in times.items()}
    added_bytes = store_bytes(store) - full_bytes

    true_up, money = fs.load_result(store), fs.load_result(money_store)
    assert [(each["computed"], each["cleared"]) for each in true_up.record["partitions"]] == [
        (True, False)
    ] * RERUN_MONTHS
    assert_frame_equal(true_up.auctions, money.auctions, check_exact=True)
    assert_frame_equal(true_up.statement, money.statement)
    assert not true_up.statement.equals(fs.load_result(store, run=1).statement)
    for old in store, money_store, folder / "out":
        shutil.rmtree(old)

    true_up_job = f"A true-up of {RERUN_MONTHS} months: all load revised"
    jobs = {"true-up": (true_up_job, 2.5), "money": (f"`resettle`, {RERUN_MONTHS} months, `awards=False`", 1.4)}
    for name, (job, times_the_release) in jobs.items():
        target = round(times_the_release / RELEASE_OVER_FLOOR, 2)
        for baseline, title, at_least in (
            ("floor", "Polars, only reading and writing a full run", target),
            ("full", "The full run", None),
        ):
            cells = {"ours": duration(best[name]), "theirs": duration(best[baseline])}
            record(job, title, best[baseline] / best[name], "x as fast", at_least=at_least, **cells)
    sizes = markets.megabytes(added_bytes, full_bytes)
    record(f"{true_up_job}: what it adds", "The store before", 100 * added_bytes / full_bytes, "%", at_most=55, **sizes)


def test_compression(folder, record):
    """Why a store uses LZ4, among the codecs of Polars' own writer."""
    result = fs.settle(
        fs.Case(fs.AncillaryRules(), **resettle_polars.read(folder / "case", months_of(folder / "case")[0]))
    )
    tables = {folder / f"{name}.parquet": result.table(name) for name in ("awards", "amounts")}

    def write(codec, level=None):
        for path, table in tables.items():
            table.write_parquet(path, compression=codec, compression_level=level, row_group_size=ROW_GROUP_ROWS)
            sync(path)

    def measured(*codec):
        taken = min(seconds(partial(write, *codec)) for _ in range(3))
        return taken, f"{sum(path.stat().st_size for path in tables) / 1e6:.0f} MB in {duration(taken)}"

    ours, our_cell = measured("lz4")
    for name, codec in {
        "No compression": ["uncompressed"],
        "Snappy": ["snappy"],
        "Zstandard, level 1": ["zstd", 1],
    }.items():
        theirs, cell = measured(*codec)
        record("Write a month's result with LZ4", name, theirs / ours, "x as fast", ours=our_cell, theirs=cell)
    for path in tables:
        path.unlink()


def dearer_in(month, rows):
    """With half the QSEs' prices, or loads, a tenth higher in one month's afternoons."""
    column = "price" if "price" in rows.collect_schema() else "mwh"
    revised = pl.col("hour").is_between(month["hour"].min(), month["hour"].max()) & (pl.col("hour").dt.hour() > 11)
    changed = revised & (pl.col("qse") < "QSE_050")
    return rows.with_columns(pl.when(changed).then((pl.col(column) * 1.1).round(2)).otherwise(column))


def a_file_a_month(files, table, month, folder):
    dearer_in(month, pl.scan_parquet(files[table][5])).sink_parquet(folder / "revised.parquet")
    return files, [*files[table][:5], folder / "revised.parquet", *files[table][6:]]


def a_file_a_table(files, table, month, folder):
    for name in INPUTS:
        pl.scan_parquet(files[name]).sink_parquet(folder / f"{name}.parquet")
    dearer_in(month, pl.scan_parquet(files[table])).sink_parquet(folder / "revised.parquet")
    return {name: folder / f"{name}.parquet" for name in INPUTS}, folder / "revised.parquet"


def frames_in_memory(files, table, month, folder):
    frames = {name: pl.read_parquet(files[name]) for name in INPUTS}
    return frames, dearer_in(month, frames[table])


@pytest.mark.parametrize(
    ("layout", "table", "most_percent"),
    # From one file, every month has to be read to find the revised one. That took 24% of a full run that was a sixth
    # slower than now, and a fifth more is allowed for noise.
    [(a_file_a_month, "offers", 20), (a_file_a_table, "offers", 35), (frames_in_memory, "load", 20)],
    ids=["a_file_a_month-offers", "a_file_a_table-offers", "frames_in_memory-load"],
)
def test_rerun_with_one_month_revised(folder, record, layout, table, most_percent):
    files, store = files_of(folder, RERUN_MONTHS), folder / "rerun"
    tables, revision = layout(files, table, pl.read_parquet(files["plan"][5]), folder)
    case = fs.Case(fs.AncillaryRules(), **tables)
    june = {name: files[name][5] for name in INPUTS}
    before = fs.settle(fs.Case(case.rules, **june))
    after = fs.settle(fs.Case(case.rules, **june | {table: dearer_in(before.auctions, pl.read_parquet(june[table]))}))

    full = seconds(partial(fs.resettle, case, store))
    rerun = seconds(partial(fs.resettle, case.with_tables(**{table: revision}), store))
    assert fs.list_runs(store)["computed"].to_list() == [RERUN_MONTHS, 1]
    assert_frame_equal(fs.compare(f"{store}@1", store), fs.compare(before, after))
    shutil.rmtree(store)
    job = f"Rerun with one month of {RERUN_MONTHS} revised in `{table}`, {layout.__name__.replace('_', ' ')}"
    record(
        job,
        "The full run",
        100 * rerun / full,
        "% of the time",
        at_most=most_percent,
        ours=duration(rerun),
        theirs=duration(full),
    )
