"""The parts of ABC and of the empirical likelihood."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from wavematch.inference.abc import WEIGHTS, Abc, Bank, Neighbours, rank_weights
from wavematch.inference.empirical import Grid, estimate, nodes
from wavematch.inference.kde import bounded_draws
from wavematch.inference.summaries import Ruler, binned, cumulative


@pytest.mark.parametrize("weight", WEIGHTS)
def test_every_weight_function_has_the_centroid_asked_for(weight):
    weights = rank_weights(weight, 0.01, 100_000)
    centroid = np.average(np.arange(len(weights)), weights=weights)
    assert centroid == pytest.approx(1_000, rel=0.002)


@pytest.mark.parametrize("bandwidth", [0.3, 30])
def test_kernels_keep_their_weight_within_the_bounds(bandwidth):
    x, weights = np.array([[0.0], [0.6]]), np.array([1.0, 1.0])
    draws = bounded_draws(x, weights, bandwidth, 20_000, np.random.default_rng(0))[:, 0]
    sd = 0.3 * bandwidth
    laws = [stats.truncnorm(-at / sd, (1 - at) / sd, at, sd) for at in x[:, 0]]
    assert stats.kstest(draws, lambda v: (laws[0].cdf(v) + laws[1].cdf(v)) / 2).pvalue > 1e-3


def neighbours_in_strip(half_width):
    """Kernels that all lie at the strip's middle, with an sd of 0.1 at a bandwidth of 1e6."""
    strip = SimpleNamespace(contains=lambda x: abs(x[:, 0] - 0.5) <= half_width)
    x = 0.5 + np.tile([[-1e-7], [1e-7]], (10, 1))
    return Neighbours(x, np.ones(20)).within(strip)


def test_draws_from_a_region_s_bank_are_the_kernels_cut_off_at_its_edge():
    near, law = neighbours_in_strip(0.1), stats.truncnorm(-1, 1, 0.5, 0.1)
    draws = near.draw(1e6, 5_000, np.random.default_rng(0))[:, 0]
    assert len(set(draws)) == 5_000
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3
    free = Neighbours(near.x, near.weights).draw(1e6, 5_000, np.random.default_rng(0))[:, 0]
    assert stats.kstest(free, law.cdf).pvalue < 1e-3


@pytest.mark.parametrize("half_width", [1e-3, 2e-7])
def test_kernels_far_wider_than_the_region_still_give_draws_within_it(half_width):
    draws = neighbours_in_strip(half_width).draw(1e6, 100, np.random.default_rng(0))
    assert draws.shape == (100, 1)
    assert abs(draws - 0.5).max() <= half_width


def test_summaries_follow_each_series_in_its_own_order():
    data, series = np.array([[7.0, 3, 1, 2, 4]]), [np.array([0]), np.array([2, 3, 1, 4])]
    assert cumulative(data, series).tolist() == [[7, 1, 3, 6, 10]]
    assert binned(data, series, 2).tolist() == [[7, 3, 7]]


def test_long_summaries_keep_their_distances():
    rng = np.random.default_rng(0)
    curves = rng.poisson(rng.uniform(0, 0.1, (600, 1)), (600, 1_000)).cumsum(axis=1).astype(float)
    placed = Ruler.fit(curves[:400], scaled=False)(curves[400:])
    found = Bank(curves[400:, :1], placed).distances(placed[:1])[0]
    assert placed.shape[1] == 256
    np.testing.assert_allclose(found[1:], ((curves[401:] - curves[400]) ** 2).sum(axis=1), 0.05)


def test_tied_runs_are_picked_by_lot():
    rng = np.random.default_rng(0)
    assert Bank.nearest(np.zeros(1_000), 100, rng).mean() == pytest.approx(500, abs=100)


@pytest.mark.parametrize("idle", [0, 60])
def test_adjustment_undoes_a_wide_tolerance_and_does_not_overfit(idle):
    rng = np.random.default_rng(0)
    x = rng.random((4_000, 1))
    summaries = np.hstack([x, np.zeros((4_000, idle))]) + 0.01 * rng.normal(size=(4_000, 1 + idle))
    observed = np.append(0.5, np.zeros(idle))[None]
    [adjusted], [plain] = (
        Abc(Bank(x, summaries), "step", 0.05, 0, adjust).neighbours(observed, rng)
        for adjust in (True, False)
    )
    assert adjusted.x.std() == pytest.approx(0.01, rel=0.25)
    assert plain.x.std() > 0.025
    assert plain.widened()[0] > 1.2 > adjusted.widened()[0]


def test_a_count_that_never_varies_has_a_probability_of_one():
    grid = Grid(
        np.array([2]), *map(np.array, zip(*[estimate(np.zeros((500, 1)))] * 2, strict=True))
    )
    found = grid.log_likelihood(np.full((2, 1), 0.3), np.array([[0.0], [2.0]]), np.arange(2))
    np.testing.assert_allclose(np.exp(found), [1, 0], atol=1e-3)


def test_the_grid_is_scipys_kde_at_a_node_and_interpolates_moments_between():
    rng, shape = np.random.default_rng(0), (3, 2)
    runs = [10 * a + 3 * b + (1 + a) * rng.gamma(3, size=(500, 1)) for a, b in nodes(shape)]
    grid = Grid(np.array(shape), *map(np.array, zip(*map(estimate, runs), strict=True)))
    y = np.linspace(-10, 60, 3_000)

    def density(point):
        return np.exp(
            grid.log_likelihood(np.tile(point, (len(y), 1)), y[:, None], np.arange(3_000))
        )

    np.testing.assert_allclose(density([0.5, 1.0]), stats.gaussian_kde(runs[3].T)(y), atol=5e-4)
    between, weights = density([0.125, 0.5]) * (y[1] - y[0]), [0.375, 0.375, 0.125, 0.125]
    mean = np.dot(weights, [own.mean() for own in runs[:4]])
    variance = np.dot(weights, [own.var() for own in runs[:4]]) * (1 + 500**-0.4)
    found = between.sum(), between @ y, between @ (y - mean) ** 2
    assert found == pytest.approx((1, mean, variance), rel=0.01)
