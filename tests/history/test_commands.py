import polars as pl
import pytest

import fastsettle as fs
from fastsettle.cli import compare, main
from tests.cases import ers_auction, period_load

# A's 40 MW at $5 and B's 30 MW at $10 both clear, for 100 hours. X and Y have half the load each.
MARKET = ers_auction(("A", 40, 5), ("B", 30, 10))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command beside the stored case `case`, and gives the words of each line that it printed."""
    monkeypatch.chdir(tmp_path)
    MARKET.case().write("case")

    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        return [" ".join(line.split()) for line in out.splitlines()], err

    return run


@pytest.fixture
def store(run):
    run("resettle case -o store --label initial")
    run("resettle case -o store --label as-bid --set pricing=pay-as-bid")


def test_first_run_prints_the_result_and_later_ones_what_changed_by_qse(run):
    out, err = run("resettle case -o store --label initial")
    assert "Paid $70,000.00, charged $70,000.00." in out
    assert "Wrote run 1 (initial) to store: computed 1 of 1 partition." in err
    out, err = run("resettle case -o store")
    assert out[1:] == ["Against run 1 (initial):", "No statement changed."]
    assert "computed 0 of 1" in err
    MARKET.with_tables(load=period_load(X=3, Y=1)).case().write("case")
    out, err = run("resettle case -o store")
    assert "computed 1 of 1 partition, 1 of them from an earlier clearing." in err
    assert "2 statements changed." in out
    assert "X 35,000.00 52,500.00 0.00 17,500.00 17,500.00" in out


def test_run_without_awards_prints_the_same_money(run):
    out, _ = run("resettle case -o money --no-awards")
    assert out == run("resettle case -o whole")[0]
    assert fs.load_result("money").tables == ("auctions", "amounts", "statement")
    out, _ = run("resettle case -o money --no-awards --set pricing=pay-as-bid")
    assert "A -40,000.00 -20,000.00 20,000.00 0.00 20,000.00" in out
    assert "without --no-awards" in " ".join(run("explain money --qse A")[0])


def test_runs_are_listed_with_their_rules(run, store):
    out, _ = run("runs store")
    assert out[-1].startswith("2 as-bid")
    assert "-50,000.00 50,000.00 Default rules, but pricing=pay-as-bid." in out[-1]


@pytest.mark.parametrize("sides", ["store", "store@initial", "store@1 store@as-bid"])
def test_compare_shows_each_qse_and_each_amount_with_what_moved(run, store, sides):
    out, _ = run(f"compare {sides}")
    assert out[0] == "From run 1 (initial) to run 2 (as-bid):"
    assert "A -40,000.00 -20,000.00 20,000.00 0.00 20,000.00" in out
    assert "2025-06 TP4 A payment -40,000.00 -20,000.00 20,000.00 price 10.00 -> 5.00" in out


def test_compare_takes_a_result_beside_a_run_and_one_qse(run, store):
    run("settle case -o out --format csv")
    out, _ = run("compare out store --qse X")
    assert "1 amount changed." in out
    assert out[-1].endswith("-10,000.00 total_payment -70,000.00 -> -50,000.00")
    assert "0 amounts changed." in run("compare out store@1")[0]


def test_compare_prints_only_the_largest_but_writes_every_row(run, store, monkeypatch):
    monkeypatch.setattr(compare, "MAX_AMOUNTS", 1)
    for name, read in ("csv", pl.read_csv), ("parquet", pl.read_parquet), ("xlsx", pl.read_excel):
        out, _ = run(f"compare store -o moved.{name}")
        assert " A payment " in out[-1]
        written = read(f"moved.{name}")
        assert (written.columns, written.height) == (fs.compare("store@1", "store").columns, 3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compare store@final", "no run 'final'"),
        ("compare store --qse Z", "no QSE 'Z'"),
        ("compare store -o moved.txt", "ends in"),
        ("compare case store", "It is a case"),
        ("runs case", "is not a store"),
        ("resettle case -o case", "is not a store"),
        ("resettle case -o store --set pricing=cheap", "pricing"),
    ],
)
def test_bad_input_exits_with_2(run, store, line, cause):
    assert cause in run(line, 2)[1]


def test_compare_needs_two_sides(run):
    run("resettle case -o store")
    run("settle case -o out")
    assert "only one run" in run("compare store", 2)[1]
    assert "Give a second result" in run("compare out", 2)[1]
