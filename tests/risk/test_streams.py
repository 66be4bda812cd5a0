"""The generator, its distributions, and the independence of what is drawn. All is seeded, so no test is flaky."""

import math
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import fastsettle as fs
from fastsettle.markets.simulation.random_numbers import lognormals, random_bits, streams
from fastsettle_kernels.risk.streams import chance_threshold, exp2, happens, high_half, normal
from tests.cases import PERIOD

SEEDS = streams(1, "offer", np.arange(500))  # the closest keys that there can be
NUMBERS = np.arange(2000)


def normals(seeds, numbers):
    return normal(high_half(random_bits(seeds, numbers))).astype(np.float64)


def largest_gap(sample):
    """Kolmogorov's statistic against the normal distribution, which passes 1.95 once in a thousand."""
    ordered, levels = np.sort(sample, axis=None), np.linspace(0.0005, 0.9995, 1000)
    edges = [NormalDist().inv_cdf(level) for level in levels]
    return np.abs(np.searchsorted(ordered, edges) / ordered.size - levels).max() * math.sqrt(ordered.size)


def offered(risk, draws, offers=2000, seed=0):
    """The tables of offers in some draws, of a case whose offers are all alike."""
    names = [f"R{number}" for number in range(offers)]
    case = fs.Case(
        fs.ErsRules(),
        periods=pl.DataFrame(PERIOD | {"hours": 100, "limit": 100_000}),
        offers=pl.DataFrame(PERIOD | {"qse": "A", "resource": names, "mw": 1, "price": 1000}),
    )
    sim = fs.simulate(case, risk, draws=max(draws) + 1, seed=seed)
    return [sim.case(draw).table("offers") for draw in draws]


def test_a_stream_is_the_published_splitmix64():
    outputs = random_bits(np.array([1234567], np.uint64), np.arange(5))[:, 0].tolist()
    assert outputs[:3] == [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert outputs[3:] == [4593380528125082431, 16408922859458223821]


def test_normal_inverts_the_distribution_out_to_the_last_bit():
    tails = np.unique(np.geomspace(1, 2**31, 20_000).astype(np.int64)) - 1
    exact = np.array([-NormalDist().inv_cdf((tail + 0.5) / 2**32) for tail in tails.tolist()])
    assert exact.max() > 6.3
    assert np.abs(normal(tails.astype(np.int32)) - exact).max() < 2e-5
    assert np.abs(normal((tails - 2**31).astype(np.int32)) + exact).max() < 2e-5


def test_exp2_is_within_three_parts_in_ten_million():
    powers = np.linspace(-120, 120, 1_000_001).astype(np.float32)
    assert np.abs(exp2(powers) / np.exp2(powers.astype(np.float64)) - 1).max() < 3e-7
    assert exp2(np.zeros(1, np.float32))[0] == 1


def test_a_million_normal_numbers_fit_the_distribution():
    z = normals(SEEDS, NUMBERS)
    assert largest_gap(z) < 1.95
    for power, expected, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs((z**power).mean() - expected) < 4 * math.sqrt(variance / z.size)


@pytest.mark.parametrize("lag", [1, 2, 7, 64])
@pytest.mark.parametrize("axis", [0, 1], ids=["draws", "offers"])
def test_neighbours_fill_a_grid_evenly(axis, lag):
    """Chi-square on pairs that do not overlap, which sees any dependence and not only a linear one."""
    cells = np.moveaxis(random_bits(SEEDS, NUMBERS) >> np.uint64(60), axis, 0).astype(np.int64)
    first = np.flatnonzero(np.arange(len(cells) - lag) // lag % 2 == 0)
    counts = np.bincount((16 * cells[first] + cells[first + lag]).ravel(), minlength=256)
    assert abs(((counts - counts.mean()) ** 2).sum() / counts.mean() - 255) < 4 * math.sqrt(2 * 255)


@pytest.mark.parametrize("by", ["offers", "draws"])
def test_correlations_of_all_pairs_are_those_of_chance(by):
    z = normals(SEEDS, NUMBERS[:500])
    pairs = np.corrcoef(z if by == "draws" else z.T)[np.triu_indices(500, 1)] * math.sqrt(499)
    assert abs(pairs.std() - 1) < 0.01
    assert np.abs(pairs).max() < 5.5


def test_seeds_and_purposes_do_not_share_numbers():
    keys = np.arange(500)
    others = streams(2, "offer", keys), streams(1, "load", keys)
    assert len(np.unique([SEEDS, *others])) == 1500
    for seeds in others:
        assert abs((normals(SEEDS, NUMBERS) * normals(seeds, NUMBERS)).mean()) < 0.004


def test_an_outage_says_nothing_about_the_price():
    out, z = happens(random_bits(SEEDS, NUMBERS), chance_threshold(0.05)), normals(SEEDS, NUMBERS)
    assert abs(out.mean() - 0.05) < 4 * math.sqrt(0.05 * 0.95 / out.size)
    assert largest_gap(z[out]) < 1.95


def test_the_kernel_draws_lognormal_prices_and_independent_outages():
    tables = offered(fs.Risk(price_sigma=0.2, outage_rate=0.3), range(20))
    z = np.log(np.array([table["price"] for table in tables]) / 1000) / 0.2
    out = np.array([table["mw"] == 0 for table in tables])
    assert largest_gap(z) < 1.95
    assert abs(out.mean() - 0.3) < 0.01
    for one, other in (
        (z[1:], z[:-1]),
        (z[:, 1:], z[:, :-1]),
        (out[1:], out[:-1]),
        (out[:, 1:], out[:, :-1]),
        (z, out),
    ):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / math.sqrt(one.size)


def test_a_higher_outage_rate_only_adds_outages_and_moves_no_price():
    (some,), (more,) = (offered(fs.Risk(price_sigma=0.2, outage_rate=rate), [3]) for rate in (0.1, 0.2))
    assert (more["mw"] <= some["mw"]).all()
    assert more["mw"].sum() < some["mw"].sum()
    assert more["price"].equals(some["price"])


def test_an_offers_draw_does_not_depend_on_the_other_offers():
    (few,), (many,) = (offered(fs.Risk(price_sigma=0.2, outage_rate=0.3), [5], offers) for offers in (37, 2000))
    assert few.equals(many.head(37))


def test_draws_are_the_same_in_every_version():
    """Stored simulations are audited by drawing again. A change here needs a new GENERATOR in risk/writing.py."""
    (table,) = offered(fs.Risk(price_sigma=0.2, market_price_sigma=0.1, outage_rate=0.3), [17], offers=4, seed=1)
    assert table.select("price", "mw").rows() == [(1256.69, 0), (1321.4, 1), (1252.97, 1), (1185.54, 1)]
    assert lognormals(SEEDS[:1], 0.2, NUMBERS[17:18]).item() == 0.9242691993713379
