"""Labels, masks and digits of the user's own draws are not dropped on the way to an array."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsettle as fs
from tests.risk.drawing import two_sellers

pytestmark = pytest.mark.filterwarnings("error")

LOAD = {"C": [1.0], "B": [1.0], "A": [3.0]}


def nets(draws, case=None):
    return fs.simulate(case or two_sellers(), draws=draws).draws.collect()["net"].cast(pl.Float64).to_list()


def like_xarray(values, dims, **coords):
    return SimpleNamespace(values=np.array(values), dims=dims, coords=coords)


@pytest.mark.parametrize(
    "load",
    [
        pd.DataFrame(LOAD),
        pl.DataFrame(LOAD),
        pa.table(LOAD),
        pd.DataFrame(LOAD).to_records(index=False),
        [pd.Series({"C": 1.0, "B": 1.0, "A": 3.0})],
        like_xarray([[1, 1, 3]], ("draw", "qse"), qse=["C", "B", "A"]),
        pd.DataFrame([[1, 1, 3]], columns=[2, 1, 0]),
        pd.DataFrame([[3, 1, 1]]),
        pl.DataFrame(np.array([[3, 1, 1]])),
    ],
)
def test_columns_go_by_their_labels_unless_those_only_count(load):
    assert nets({"load": load}) == [-5_000, -30_000, 35_000]  # A and C bear $35,000 each, and A is paid $40,000


@pytest.mark.parametrize("labels", [["B1", "A1"], ["B", "A"], [("B", "B1"), ("A", "A1")]])
def test_offers_are_labelled_by_any_of_their_keys(labels):
    assert nets({"mw": pd.DataFrame([[1, 0.5]], columns=pd.Index(labels))}) == [-7_500, -30_000, 37_500]


@pytest.mark.parametrize(
    "hours", [["2024-07-01 16:00", "2024-07-01 15:00"], pd.to_datetime(["2024-07-01 21:00Z", "2024-07-01 20:00Z"])]
)
def test_auctions_are_labelled_by_their_hours(hours):
    auctions = {"hour": ["2024-07-01 15:00", "2024-07-01 16:00"], "service": "rrs"}
    awards = pl.DataFrame({**auctions, "qse": "A", "resource": "A1", "mw": [10, 1]})
    case = fs.Case(fs.AncillaryRules(), awards=awards, prices=pl.DataFrame({**auctions, "price": 5}))
    assert nets({"price": pd.DataFrame([[3, 1]], columns=hours)}, case) == [-65]
    with pytest.raises(fs.InputError, match="rows labelled 2024-07-01 16:00"):
        nets({"price": pd.Series([3, 1], hours)}, case)


def test_a_lone_column_with_a_name_of_its_own_applies_to_all():
    plain = nets({"price": [1, 2]})
    assert nets({"price": pl.Series("factor", [1, 2])}) == nets({"price": pd.DataFrame({"price": [1, 2]})}) == plain
    assert nets({"price": pd.Series([1, 2], ["mild", "hot"])}) == nets({"price": pd.Series([1, 2], [7, 3])}) == plain


def test_rows_go_by_their_draws_numbers():
    shuffled = {"price": pd.Series([2, 1], [1, 0]), "mw": pd.Series([1, 0.5])}
    assert nets(shuffled) == nets({"price": [1, 2], "mw": [1, 0.5]})


def test_a_narrow_float_is_the_factor_that_it_prints_as():
    assert nets({"mw": np.array([0.9], np.float16)}) == nets({"mw": [0.9]})


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ({"load": pd.DataFrame({"A": [1], "B": [1], "D": [1]})}, "labelled A; B; D, but need one for each qse: A; B"),
        ({"load": pd.DataFrame([[1, 1, 1]], columns=["A", "C", "C"])}, "labelled A; C; C"),
        ({"load": pl.DataFrame({"A": [2]})}, "labelled A, but"),
        ({"load": pd.Series([2], name="A")}, "labelled A, but"),
        ({"mw": pl.DataFrame({"draw": [0, 1], "factor": [1, 1]})}, "labelled draw; factor"),
        ({"load": pd.Series({"A": 3, "B": 1, "C": 1})}, "rows labelled A; B; C"),
        ({"load": like_xarray(np.ones((3, 3)), ("qse", "draw"))}, "draw must come first"),
        ({"price": pd.Series({"x": 1, "y": 2}), "mw": pd.Series({"y": 1, "x": 2})}, "different orders: x; y"),
        ({"load": [pd.Series(1, ["A", "B", "C"]), pd.Series(1, ["B", "A", "C"])]}, "different orders"),
        ({"price": np.ma.masked_greater([1.0, 999.0], 10)}, "Draw 1 of 'price' is masked"),
        ({"price": [np.ma.array([1, 1]), np.ma.masked_greater([1, 99], 10)]}, "Draw 1 of 'price' is masked"),
        ({"price": pl.Series([1, None])}, "Draw 1 of 'price' is masked or empty"),
        ({"defaults": pd.Series([False, None], dtype="boolean")}, "Draw 1 of 'defaults' is masked or empty"),
        ({"price": pl.DataFrame({"A1": [1, 1, None], "B1": [1, None, 1]})}, "Draw 1 of 'price' is masked or empty"),
        ({"price": np.array([1 + 1j])}, "must be an array of numbers"),
    ],
)
def test_labels_and_gaps_that_cannot_be_used_are_refused(draws, message):
    with pytest.raises(fs.InputError, match=message):
        nets(draws)
