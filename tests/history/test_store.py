import json
import shutil
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from fastsettle.history import jobs, keys, memo
from fastsettle.result import run_of
from tests.history.stores import MONTH, assert_same, computed, months, resettled, revised, tables_read

ALL = ["2024-10", "2024-11", "2024-12"]


@pytest.fixture(scope="module")
def case():
    return months()


@pytest.fixture(scope="module")
def two_runs(case, tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    fs.resettle(case, store, label="initial")
    fs.resettle(revised(case, 11), store, label="final")
    return store


@pytest.fixture
def store(two_runs, tmp_path):
    """The runs `initial` and `final`, in which November's load was revised."""
    return shutil.copytree(two_runs, tmp_path / "store")


def test_only_the_revised_month_is_computed_and_the_others_are_shared(store):
    assert computed(store) == ["2024-11"]
    assert sorted(path.name[:7] for path in (store / "partitions").iterdir()) == sorted([*ALL, "2024-11"])


def test_every_run_is_kept_and_opens_by_label_or_number(case, store):
    initial, final = fs.settle(case), fs.settle(revised(case, 11))
    for run in "initial", 1, "1", -2:
        assert_same(fs.load_result(store, run=run), initial)
    for path in f"{store}@initial", f"{store}@1", store / "runs" / "0001":
        assert_same(fs.load_result(path), initial)
    assert_same(fs.load_result(store), final)


def test_label_that_was_given_twice_opens_its_latest_run(case, store):
    fs.resettle(revised(case, 12), store, label="initial")
    assert_same(fs.load_result(store, run="initial"), fs.settle(revised(case, 12)))


@pytest.mark.parametrize("run", ["true-up", 3, 0, -3])
def test_unknown_run_lists_those_that_there_are(store, run):
    with pytest.raises(fs.InputError, match=r"has no run .* It has: 2 final; 1 initial\."):
        fs.load_result(store, run=run)


def test_runs_are_listed(case, store):
    runs = fs.list_runs(store)
    assert runs["run", "label", "partitions", "computed"].rows() == [(1, "initial", 3, 3), (2, "final", 3, 1)]
    assert runs["payment"][0] == fs.settle(case).statement["payment"].sum()


def test_opening_a_run_reads_no_table_until_it_is_used(store):
    for file in store.glob("clearings/*/awards.parquet"):
        file.write_bytes(bytes(file.stat().st_size))
    result = fs.load_result(store)
    assert result.statement.height == 3
    with pytest.raises(fs.InputError, match="awards"):
        result.table("awards")


def test_run_can_be_written_as_a_plain_result(store, tmp_path):
    fs.load_result(store).write(tmp_path / "out", "csv")
    assert_same(fs.load_result(tmp_path / "out"), fs.load_result(store))


def test_runs_compare_like_results_without_reading_what_they_share(case, store):
    expected = fs.compare(fs.settle(case), fs.settle(revised(case, 11)))
    for file in store.glob("partitions/2024-1[02]*/amounts.parquet"):
        file.write_bytes(bytes(file.stat().st_size))
    assert_frame_equal(fs.compare(f"{store}@initial", store), expected)
    assert expected.height


def test_same_values_in_other_files_are_not_computed_again(case, store, tmp_path):
    for format in "parquet", "csv":
        case.write(tmp_path / format, format)
        stored = fs.load_case(tmp_path / format)
        result = fs.resettle(stored, store)
        assert computed(store) == []
        assert run_of(result).fingerprints() == run_of(fs.settle(stored)).fingerprints()


def test_unchanged_files_are_not_read_again(case, store, tmp_path, monkeypatch):
    case.write(tmp_path / "case")
    fs.resettle(fs.load_case(tmp_path / "case"), store)
    revised(case, 12).table("load").write_parquet(tmp_path / "case" / "load.parquet")
    read = tables_read(monkeypatch)
    resettled(fs.load_case(tmp_path / "case"), store)
    assert (computed(store), read.count("offers")) == (["2024-12"], 0)


@pytest.mark.parametrize("damage", [b"", b"[]", b'{"versions": 1}'])
def test_memo_may_be_lost(case, store, damage):
    (store / memo.MEMO_FILE).write_bytes(damage)
    resettled(case, store)
    assert computed(store) == []


def test_order_of_a_months_offers_is_one_of_its_inputs(case, store):
    offers = case.table("offers")
    resettled(case.with_tables(offers=[offers.filter(MONTH < 12), offers.filter(MONTH == 12).reverse()]), store)
    assert computed(store) == ["2024-12"]


@pytest.mark.parametrize(("day", "changed"), [("2024-12-01", ALL[2:]), ("2024-11-15", ALL[1:]), ("2025-01-01", [])])
def test_rule_that_changes_on_a_date_leaves_the_months_before(case, store, day, changed):
    resettled(case.with_rules(changes={day: {"allocation": "balanced"}}), store)
    assert computed(store) == changed


def test_new_library_version_computes_everything_again(case, store, monkeypatch):
    monkeypatch.setattr(keys, "__version__", "99")
    fs.resettle(case, store)
    assert computed(store) == ALL


@pytest.mark.filterwarnings("ignore:The hours of TP1")
def test_ers_moves_from_pay_as_bid_to_the_clearing_price_and_from_50_to_75_million(tmp_path):
    case = fs.synthetic_case("ers", years=3, qses=3, resources=30, start=date(2021, 12, 1))
    case = case.with_rules(annual_limit=50e6)
    as_bid = resettled(case.with_rules(pricing="pay-as-bid"), tmp_path)
    changes = {"2022-12-01": {"pricing": "clearing-price"}, "2023-12-01": {"annual_limit": 75e6}}
    dated = resettled(case.with_rules(pricing="pay-as-bid", changes=changes), tmp_path)
    assert computed(tmp_path) == ["2023", "2024"]
    moved = fs.compare(as_bid, dated).filter(amount="payment").group_by("contract_period").agg(pl.col("moved"))
    assert moved["contract_period"].min() == "2022-12"
    assert {period >= "2023-12" for period, why in moved.rows() if "limit" in ", ".join(why).split(", ")} == {True}


def test_damaged_partition_is_named_and_then_written_again(case, store):
    (file,) = store.glob("partitions/2024-12*/amounts.parquet")
    file.write_bytes(file.read_bytes()[:-10])
    with pytest.raises(fs.InputError, match=r"2024-12.* is missing, or has been changed"):
        fs.load_result(store)
    resettled(case, store)
    assert computed(store) == ["2024-12"]
    assert fs.load_result(store, run="final").amounts.height


def test_deleted_run_frees_its_own_partitions_at_the_next_run(case, store):
    shutil.rmtree(store / "runs" / "0001")
    fs.resettle(revised(case, 11), store)
    assert fs.list_runs(store)["run"].to_list() == [2, 3]
    assert len(list((store / "partitions").iterdir())) == 3


def test_nothing_is_freed_while_a_run_cannot_be_read(case, store):
    (store / "runs" / "0001" / "run.json").write_text("{")
    fs.resettle(revised(case, 11), store)
    assert len(list((store / "partitions").iterdir())) == 4


def test_refused_case_adds_no_run(case, store):
    with pytest.raises(fs.InputError):
        fs.resettle(case.with_tables(plan=case.table("plan").filter(MONTH < 12)), store)
    assert fs.list_runs(store).height == 2


def test_file_that_changes_during_a_run_is_refused(case, tmp_path, monkeypatch):
    case.write(tmp_path / "case")
    plain_write = jobs.write_partition

    def write_and_revise(*arguments, **named):
        revised(case, 10).table("load").write_parquet(tmp_path / "case" / "load.parquet")
        return plain_write(*arguments, **named)

    monkeypatch.setattr(jobs, "write_partition", write_and_revise)
    with pytest.raises(fs.InputError, match=r"load\.parquet changed while it was being read"):
        fs.resettle(fs.load_case(tmp_path / "case"), tmp_path / "store", threads=1)
    with pytest.raises(fs.InputError, match="no finished run"):
        fs.load_result(tmp_path / "store")


@pytest.mark.parametrize("file", ["store.json", "runs/0002/run.json"])
def test_newer_format_is_neither_opened_nor_added_to(case, store, file):
    (store / file).write_text(json.dumps(json.loads((store / file).read_text()) | {"format_version": 3}))
    before = sorted(store.rglob("*"))
    for use in fs.load_result, fs.list_runs, lambda store: fs.resettle(case, store):
        with pytest.raises(fs.InputError, match=r"format 3, which is newer .* Upgrade"):
            use(store)
    assert sorted(store.rglob("*")) == before


@pytest.mark.parametrize("label", ["", "2", "-1", "a@b", "a/b", " a", "a\nb", 3])
def test_label_must_be_fit_to_name_a_run(case, tmp_path, label):
    with pytest.raises(fs.InputError, match="label is"):
        fs.resettle(case, tmp_path / "store", label=label)
    assert not (tmp_path / "store").exists()


def test_store_keeps_to_one_market(store):
    with pytest.raises(fs.InputError, match="runs of the ancillary market, not of eils"):
        fs.resettle(fs.synthetic_case("eils", qses=2, resources=2), store)


def test_store_and_result_do_not_share_a_folder(case, store, tmp_path):
    result = fs.settle(case)
    with pytest.raises(fs.InputError, match="is a store"):
        result.write(store)
    result.write(tmp_path / "out")
    with pytest.raises(fs.InputError, match="is not a store"):
        fs.resettle(case, tmp_path / "out")
    with pytest.raises(fs.InputError, match="is not a store"):
        fs.load_result(tmp_path / "out", run=1)


def test_other_files_in_the_folder_stay_and_a_store_can_be_moved(case, tmp_path):
    (folder := tmp_path / "a [1] @*").mkdir()
    (folder / "notes.txt").write_text("mine")
    expected = resettled(case, folder).statement["net"].sum()
    moved = folder.rename(tmp_path / "b")
    assert (moved / "notes.txt").read_text() == "mine"
    assert fs.load_result(moved).amounts["net"].sum() == expected
