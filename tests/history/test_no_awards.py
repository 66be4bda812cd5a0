"""A run without awards has the same money. What needs the awards says how to get them."""

import pickle

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from tests.history.stores import cleared, computed, months, resettled, tables_read, trued_up
from tests.markets.dam import nodal

HOW = "resettle the same case with awards=True"
CASES = {
    "ancillary": months,
    "ers": lambda: fs.synthetic_case("ers", qses=3, resources=12).with_rules(annual_limit=1e6),
    "eils": lambda: fs.synthetic_case("eils", qses=3, resources=12),
    "dam": lambda: nodal.case(**nodal.random_tables(1, hours=1, units=3, trades=2)),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]()


@pytest.fixture(scope="module")
def whole(case):
    return fs.settle(case)


@pytest.fixture(scope="module")
def run(case, tmp_path_factory):
    return fs.resettle(case, tmp_path_factory.mktemp("store"), awards=False)


def assert_same_but_for_awards(run, whole):
    assert run.tables == tuple(name for name in whole.tables if name != "awards")
    for name in run.tables:
        assert_frame_equal(run.table(name), whole.table(name), check_exact=True)
    for ask in lambda: run.awards, lambda: run.scan("awards"), lambda: fs.offer_curve(run):
        with pytest.raises(fs.InputError, match=HOW):
            ask()


def best_paid(whole):
    """The key of the row of `amounts` with the largest payment."""
    key = [name for name in ("hour", "service", "contract_period", "time_period", "qse") if name in whole.amounts]
    return whole.amounts.sort("payment").select(key).row(0, named=True)


def test_every_other_table_is_kept_and_no_awards_are_stored(run, whole):
    assert_same_but_for_awards(run, whole)
    assert not list(run.folder.parents[1].rglob("awards.parquet"))


@pytest.mark.parametrize("name", ["out", "out.xlsx"])
def test_written_or_pickled_run_still_says_how_to_get_them(run, whole, tmp_path, name):
    run.write(tmp_path / name)
    for copy in fs.load_result(tmp_path / name), pickle.loads(pickle.dumps(run)):
        assert_same_but_for_awards(copy, whole)


def test_doing_as_it_says_gives_the_awards_which_a_later_run_without_them_shares(case, whole, tmp_path):
    fs.resettle(case, tmp_path / "a", awards=False)
    resettled(case, tmp_path / "a")
    resettled(case, tmp_path / "b")
    assert_same_but_for_awards(fs.resettle(case, tmp_path / "b", awards=False), whole)
    assert computed(tmp_path / "b") == []
    assert_same_but_for_awards(fs.resettle(trued_up(case), tmp_path / "b", awards=False), fs.settle(trued_up(case)))
    assert cleared(tmp_path / "b") == []
    resettled(trued_up(case), tmp_path / "b")
    assert cleared(tmp_path / "b") == []


def test_true_up_without_any_awards_reads_offers_only_where_payments_go_by_each(case, tmp_path, monkeypatch):
    fs.resettle(case, tmp_path, awards=False)
    read = tables_read(monkeypatch)
    assert_same_but_for_awards(fs.resettle(trued_up(case), tmp_path, awards=False), fs.settle(trued_up(case)))
    assert bool({"offers", "awards"} & set(read)) == (case.market in ("ers", "eils"))


def test_explanation_has_the_amounts_and_every_formula_that_needs_no_award(run, whole):
    with pytest.warns(fs.InputWarning, match=HOW):
        short = fs.explain(run, **best_paid(whole))
    full = fs.explain(whole, **best_paid(whole))
    assert (short.payment, short.charge, short.offers.height) == (full.payment, full.charge, 0)
    assert "awards=True" in repr(short)
    steps, all_steps = (set(each.steps["name", "value"].rows()) for each in (short, full))
    assert steps == all_steps if run.market == "ancillary" else steps and steps <= all_steps


def test_comparison_lists_every_change(case, run, whole, recwarn):
    rows = "offers" if "offers" in case.tables else "awards"
    new = fs.settle(trued_up(case).with_tables(**{rows: case.table(rows).with_columns(pl.col("price") + 1)}))
    expected = fs.compare(whole, new)
    recwarn.clear()
    found = fs.compare(run, new)
    assert [HOW in str(warning.message) for warning in recwarn] == ([] if run.market == "ancillary" else [True])
    assert found.schema == expected.schema
    unknown = [] if run.market == "ancillary" else ["moved", "^(old|new)_(price|bought_price|hours)$"]
    assert_frame_equal(found.drop(unknown), expected.drop(unknown))
    assert ((found["old_price"] - expected["old_price"]).abs() < 1e-12).all()  # wherever it is known


def test_statement_of_amounts_reconciles_and_one_by_resource_is_refused(run, whole, tmp_path):
    qse = best_paid(whole)["qse"]
    key = [name for name in best_paid(whole) if name != "qse"]
    lines = whole.amounts.filter(qse=qse).group_by(key, maintain_order=True).agg(pl.col("payment", "charge").sum())
    lines = lines.with_columns(pl.col("payment") + (pl.int_range(pl.len()) == 0).cast(pl.Int64))
    found = fs.reconcile(run, lines, qse=qse)
    assert_frame_equal(found.lines, fs.reconcile(whole, lines, qse=qse).lines)
    assert found.in_dispute == 1
    with pytest.warns(fs.InputWarning, match=HOW):
        found.write(tmp_path / "dispute.xlsx")
    by_resource = whole.awards.filter(qse=qse).group_by(*key, "resource").agg(pl.col("awarded_mw").sum())
    with pytest.raises(fs.InputError, match=HOW):
        fs.reconcile(run, by_resource, qse=qse)


@pytest.mark.filterwarnings("ignore:Every change is listed")
def test_report_leaves_out_the_offers_and_says_why(case, run, whole, tmp_path):
    fs.write_report(run, tmp_path / "run.html", qse=best_paid(whole)["qse"])
    page = (tmp_path / "run.html").read_text("utf-8")
    assert HOW in page
    assert "What became of" not in page
    fs.write_report(run, tmp_path / "moves.html", against=fs.settle(trued_up(case)))
    assert best_paid(whole)["qse"] in (tmp_path / "moves.html").read_text("utf-8")
    with pytest.raises(fs.InputError, match=HOW):
        fs.charts.offer_stack(run)


def test_awards_must_be_true_or_false(tmp_path):
    with pytest.raises(fs.InputError, match=r"awards is 'awards\.csv', but must be True or False"):
        fs.resettle(months(), tmp_path / "store", awards="awards.csv")
    assert not (tmp_path / "store").exists()
