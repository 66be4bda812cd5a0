from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastsettle as fs
from fastsettle import arrays
from fastsettle.support import threads
from tests.oracle import ancillary, ers


def cleared(*stacks, dtype=np.int64):
    """Each stack is (need, [(price, kw), ...])."""
    offsets = np.cumsum([0, *(len(offers) for _, offers in stacks)])
    price, kw = np.array([offer for _, offers in stacks for offer in offers], dtype).reshape(-1, 2).T
    prices, awards = arrays.clear_stacks(offsets, price, kw, np.array([need for need, _ in stacks]))
    return prices.tolist(), awards.tolist()


def exactly_cleared(*stacks):
    prices, awards = [], []
    for need, rows in stacks:
        offers = [
            ancillary.Offer((), "", f"{i:09}", Fraction(kw, 1000), price, False, False, "")
            for i, (price, kw) in enumerate(rows)
        ]
        price = ancillary.clear(ancillary.DEFAULTS, ancillary.standing(offers, {}), Fraction(need, 1000), 0)["price"]
        prices.append(arrays.NO_PRICE if price is None else price)
        awards += [offer.awarded_mw * 1000 for offer in offers]
    return prices, awards


def random_stacks(seed):
    draw, stacks = np.random.default_rng(seed), []
    for size in draw.choice([0, 1, 2, 7, 33, 64, 257, 1000], 12):
        span, most_kw = draw.choice([1, 5, 3000, 10**8]), draw.choice([2, 1000, 10**8])
        price, kw = draw.integers(-span, span, size, endpoint=True), draw.integers(0, most_kw, size, endpoint=True)
        need = draw.choice(
            [0, 1, kw[price <= 0].sum(), kw[price <= 0].sum() + 1, kw.sum() // 3, kw.sum(), kw.sum() + 1]
        )
        stacks.append((int(need), list(zip(price.tolist(), kw.tolist(), strict=True))))
    return stacks


def test_marginal_offer_is_awarded_in_part_and_sets_the_price():
    assert cleared((15, [(800, 10), (-500, 10), (900, 10)])) == ([800], [5, 10, 0])


def test_odd_kw_of_a_tie_go_by_position():
    assert cleared((5, [(7, 10), (7, 10), (7, 10)])) == ([7], [2, 2, 1])


def test_short_stack_clears_in_full_at_its_highest_offer_of_anything():
    assert cleared((99, [(5, 10), (8, 10), (999, 0)])) == ([8], [10, 10, 0])


def test_where_nothing_clears_there_is_no_price():
    assert cleared((0, [(5, 10)]), (10, []), (10, [(5, 0)])) == ([arrays.NO_PRICE] * 3, [0, 0])
    assert cleared() == ([], [])


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize("seed", range(6))
def test_random_stacks_match_the_oracle(seed, dtype, monkeypatch):
    monkeypatch.setattr(threads, "MIN_ROWS_PER_THREAD", 1 if seed % 2 else 10**9)
    stacks = random_stacks(seed)
    assert cleared(*stacks, dtype=dtype) == exactly_cleared(*stacks)


def test_read_only_input_is_taken_and_left_alone():
    given = [np.array(values, np.int32) for values in ([0, 2], [8, 5], [10, 10], [15])]
    for array in given:
        array.flags.writeable = False
    assert arrays.clear_stacks(*given)[1].tolist() == [5, 10]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("offsets", [0, 3]),
        ("offsets", [-1, 2]),
        ("offsets", [0, 1]),
        ("price_cents", [8.5, 5.0]),
        ("price_cents", [2**40, 5]),
        ("price_cents", [-(2**31), 5]),
        ("price_cents", [[8, 5]]),
        ("kw", [-1, 10]),
        ("kw", [2**32 + 1, 10]),
        ("need_kw", [-1]),
    ],
)
def test_stacks_that_make_no_sense_are_refused(name, value):
    given = {"offsets": [0, 2], "price_cents": [8, 5], "kw": [10, 10], "need_kw": [15], name: value}
    with pytest.raises(fs.InputError, match=name):
        arrays.clear_stacks(*map(np.array, given.values()))


@pytest.mark.parametrize(
    ("offsets", "kw", "need_kw"), [([0, 5, 2], [10, 10], [1, 1]), ([0, 2], [10], [1]), ([0, 2], [10, 10], [1, 1])]
)
def test_stacks_whose_lengths_disagree_are_refused(offsets, kw, need_kw):
    with pytest.raises(fs.InputError, match="offsets"):
        arrays.clear_stacks(offsets, [8, 5], kw, need_kw)


def test_self_provision_limit_is_a_share_of_the_fixed_point():
    delivered, lrs = np.array([[50, 250, 0], [0, 280, 130]]), np.array([[0.1, 0.2, 0], [0.1, 0.2, 0.1]])
    limits = arrays.self_provision_limits(np.array([900, 900]), delivered, lrs)
    assert limits == pytest.approx(lrs * np.array([[1187.5], [9000 / 7]]))


@pytest.mark.parametrize("qses", [1, 3, 8, 41])
def test_random_self_provision_limits_match_the_oracle(qses):
    draw = np.random.default_rng(qses)
    competitive, delivered = draw.choice([0, 1, 900], 60), draw.choice([0, 1, 10, 50, 250, 5000], (60, qses))
    load = draw.integers(0, 5, (60, qses)) + np.eye(1, qses, dtype=int)
    total = load.sum(axis=1) * draw.choice([1, 1, 2, 10], 60)
    limits = arrays.self_provision_limits(competitive, delivered, load / total[:, None])
    for i in range(60):
        lrs = [Fraction(int(mwh), int(total[i])) for mwh in load[i]]
        total_mw = ers.self_provision_total(int(competitive[i]), dict(enumerate(delivered[i].tolist())), lrs)
        assert limits[i].tolist() == pytest.approx([float(share * total_mw) for share in lrs], rel=1e-11)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("competitive_mw", [np.nan]),
        ("delivered_mw", [[-1, 0]]),
        ("delivered_mw", [[np.inf, 0]]),
        ("lrs", [[0.1, np.nan]]),
        ("lrs", [[0.9, 0.9]]),
    ],
)
def test_self_provision_arrays_that_make_no_sense_are_refused(name, value):
    given = {"competitive_mw": [900], "delivered_mw": [[50, 250]], "lrs": [[0.1, 0.2]], name: value}
    with pytest.raises(fs.InputError, match=name):
        arrays.self_provision_limits(*map(np.array, given.values()))


@pytest.mark.parametrize(("competitive_mw", "lrs"), [([900, 900], [[0.1, 0.2]]), ([900], [[0.1]]), ([900], [0.1, 0.2])])
def test_self_provision_arrays_whose_shapes_disagree_are_refused(competitive_mw, lrs):
    with pytest.raises(fs.InputError, match="shaped"):
        arrays.self_provision_limits(competitive_mw, [[50, 250]], lrs)


def test_two_passes_stop_short_of_the_fixed_point():
    limits = arrays.self_provision_limits([900], [[0, 280, 130]], [[0.1, 0.2, 0.1]], self_provision="two-pass")
    assert limits[0].tolist() == pytest.approx([131, 262, 131])


def test_lists_of_uneven_length_are_refused():
    with pytest.raises(fs.InputError, match="price_cents must be a flat array"):
        fs.arrays.clear_stacks([0, 2, 3], [[5, 6], [7]], [1, 1, 1], [1, 1])


@pytest.mark.parametrize(
    "kw", [np.ma.masked_greater([10, 999], 99), pl.Series([10, None]), pd.Series([10, None], dtype="Int64")]
)
def test_a_masked_or_null_value_is_refused(kw):
    with pytest.raises(fs.InputError, match=r"kw\[1\] is masked or empty"):
        arrays.clear_stacks([0, 2], [500, 800], kw, [15])
    with pytest.raises(fs.InputError, match=r"competitive_mw\[1\] is masked or empty"):
        arrays.self_provision_limits(kw, [[1], [1]], [[0.1], [0.1]])


def test_labels_in_different_orders_are_refused():
    with pytest.raises(fs.InputError, match="rows of price_cents and kw have their labels in different orders"):
        arrays.clear_stacks([0, 2], pd.Series([800, 500]).sort_values(), pd.Series([10, 20]), [15])
    delivered_mw = pl.DataFrame({"A": [100], "B": [0]})
    with pytest.raises(fs.InputError, match=r"columns of delivered_mw and lrs .* A; B, against B; A"):
        arrays.self_provision_limits([900], delivered_mw, pd.DataFrame({"B": [0.1], "A": [0.2]}))
    limits = arrays.self_provision_limits([900], delivered_mw, pd.DataFrame({"A": [0.2], "B": [0.1]}))
    assert limits.tolist() == [[200, 100]]


def test_a_narrow_float_is_taken_only_where_it_holds_the_kw():
    exact = arrays.self_provision_limits([900.1], [[100.0]], [[0.2]])
    assert arrays.self_provision_limits(np.float32([900.1]), [[100.0]], np.float32([[0.2]])) == exact
    with pytest.raises(fs.InputError, match=r"competitive_mw has .* as Float32"):
        arrays.self_provision_limits(np.float32([70_000.001]), [[100.0]], [[0.2]])
    with pytest.raises(fs.InputError, match=r"delivered_mw has .* as Float16"):
        arrays.self_provision_limits([900], pd.DataFrame({"A": np.float16([100.1]), "B": [1.0]}), [[0.2, 0.1]])
