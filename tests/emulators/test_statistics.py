"""The small pieces: summaries, designs, validation, the choice of targets, and failure zones."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from wavematch.emulators.design import allocate, concentrate, latin_hypercube, spread_out
from wavematch.emulators.diagnostics import Errors
from wavematch.emulators.divide import in_upper_mode
from wavematch.emulators.failures import find_failure_zone
from wavematch.emulators.matching import Goal, Runs, compare
from wavematch.emulators.modes import split_modes
from wavematch.emulators.selection import chance_of_loss, informative, safe_cutoff
from wavematch.emulators.summaries import summarise
from wavematch.emulators.transform import Transform
from wavematch.emulators.variance_fit import log_variances


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_summaries_with_unequal_counts():
    summary = summarise(np.array([2, 0, 2, 2, 3, 3]), np.array([1, 5, 2, 6, 0.1, 0.1]), 4)
    np.testing.assert_array_equal(summary.count, [1, 0, 3, 2])
    np.testing.assert_array_equal(summary.mean, [5, np.nan, 3, 0.1])
    np.testing.assert_array_equal(summary.variance, [np.nan, np.nan, 7, 0])


def test_equation_10_with_both_kinds_of_discrepancy():
    runs = Runs(np.zeros((2, 1)), np.array([0, 0, 1, 1]), np.array([[1.0], [3], [10], [14]]))
    one, both = np.ones(1), np.ones(2, dtype=bool)
    comparison = compare(runs, Goal(4 * one, 0.25 * one, 9 * one, 0.1 * one, 3.0), both, both)
    variance = 0.25 + 9 + 0.1 * 50
    np.testing.assert_allclose(comparison.variance, [variance])
    expected = [-2 / np.sqrt(variance + 2), 8 / np.sqrt(variance + 8)]
    np.testing.assert_allclose(comparison.distance[:, 0], expected)


def test_a_share_of_discrepancy_is_set_by_every_point_in_the_region_and_no_other():
    runs = Runs(np.zeros((4, 1)), np.arange(4), np.array([[900.0], [0], [10], [20]]))
    one, current, inside = np.ones(1), np.arange(4) >= 2, np.arange(4) >= 1
    comparison = compare(runs, Goal(one, one, 0 * one, 0.1 * one, 3.0), current, inside)
    np.testing.assert_allclose(comparison.variance, [1 + 0.1 * 100])


def test_log_variances_are_unbiased(rng):
    summary = summarise(np.repeat(np.arange(20_000), 3), rng.normal(0, 2, 60_000), 20_000)
    logs, noise = log_variances(summary, 0.0)
    error = np.sqrt(noise[0] / 20_000)
    assert logs.mean() == pytest.approx(np.log(4), abs=4 * error)
    assert np.log(summary.variance).mean() < np.log(4) - 20 * error
    assert logs.var() == pytest.approx(noise[0], rel=0.06)


def test_a_transform_takes_the_bias_out_of_noisy_means(rng):
    log, noisy = Transform("log", 0.0, 1.0), rng.normal(10, 1.5, 100_000)
    exact = log.forward(np.array(10.0))
    assert log.inverse(exact) == pytest.approx(10)
    assert log.observe(noisy, np.full(100_000, 2.25))[0].mean() == pytest.approx(exact, abs=0.003)
    assert log.forward(noisy).mean() < exact - 0.009


@pytest.mark.parametrize("replicates", [4, 6, 10, 50])
@pytest.mark.parametrize("kind", ["normal", "student", "lognormal", "poisson", "two"])
def test_only_two_modes_count_as_two(rng, kind, replicates):
    count = 100 * replicates
    values = {
        "normal": rng.standard_normal(count),
        "student": rng.standard_t(2, count),
        "lognormal": rng.lognormal(0, 1.5, count),
        "poisson": rng.poisson(0.4, count).astype(float),
        "two": rng.normal(60 * (rng.random(count) < 0.4), 1),
    }[kind]
    point = np.repeat(np.arange(100), replicates)
    whole, every = summarise(point, values, 100), np.ones(100, dtype=bool)
    split = split_modes(point, values, whole, every, 0.01)
    assert bool(split) == (kind == "two")
    if split:
        upper = in_upper_mode(
            split, rng.random((100, 2)), point, values[:, None], every, np.ones(1)
        )
        np.testing.assert_array_equal(upper, values > 30)


@pytest.mark.parametrize(("split", "found"), [(8, False), (20, True)])
def test_a_few_well_replicated_points_must_show_two_modes_beyond_doubt(rng, split, found):
    point = np.repeat(np.arange(1040), [16] * 40 + [2] * 1000)
    values = rng.normal(60 * ((point < split) & (np.arange(len(point)) % 2 == 0)), 1)
    whole, every = summarise(point, values, 1040), np.ones(1040, dtype=bool)
    assert bool(split_modes(point, values, whole, every, 0.01)) == found


@pytest.mark.parametrize(("split", "found"), [(9, False), (15, True)])
def test_points_with_four_runs_do_not_hide_what_most_others_show(rng, split, found):
    """Twelve sds between the modes are too few for four runs to prove."""
    point = np.repeat(np.arange(220), [16] * 20 + [4] * 200)
    forks = (point < split) | (point >= 20)
    values = rng.normal(12 * (forks & (np.arange(len(point)) % 2 == 0)), 1)
    whole, every = summarise(point, values, 220), np.ones(220, dtype=bool)
    assert bool(split_modes(point, values, whole, every, 1.5)) == found


@pytest.mark.parametrize(("value", "found"), [(0, True), (30, False), (60, False)])
def test_a_rare_mode_counts_if_the_data_lie_in_it(rng, value, found):
    point = np.repeat(np.arange(100), 10)
    values = rng.normal(60 * ((point >= 8) | (np.arange(1000) % 10 >= 2)), 1)
    whole, every = summarise(point, values, 100), np.ones(100, dtype=bool)
    assert bool(split_modes(point, values, whole, every, 1.0, value)) == found


def modes_found(rng, draw, gathered):
    """In a first wave of 150 points with 600 runs, and 20 held-out points with 16 each."""
    x = rng.random((170, 4))
    counts = np.append(concentrate(x[:150], 4) if gathered else [4] * 150, [16] * 20)
    point = np.repeat(np.arange(170), counts)
    values, every = draw(x[point]), np.ones(170, dtype=bool)
    return 1 + bool(split_modes(point, values, summarise(point, values, 170), every, 0.01))


def test_gathered_replicates_show_two_modes_in_part_of_the_box_and_no_false_ones(rng):
    def partly(x):
        return rng.normal(10 * (rng.random(len(x)) < 0.5 * (x[:, 0] < 0.3)), 1)

    def skewed(x):
        return rng.lognormal(0, 1.5, len(x))

    def share(draw, gathered=True):
        return np.mean([modes_found(rng, draw, gathered) == 2 for _ in range(40)])

    assert share(partly) > 0.8
    assert share(partly, gathered=False) < 0.2
    assert share(skewed) == 0


def test_gathered_replicates_keep_the_budget_and_lie_far_apart(rng):
    x = rng.random((150, 2))
    counts = concentrate(x, 4)
    assert sorted(counts) == [2] * 100 + [8] * 50
    assert pdist(x[counts == 8]).min() > 3 * pdist(x[:50]).min()


def test_designs_fill_the_space(rng):
    x = latin_hypercube(50, 3, rng)
    assert all(sorted(column) == list(range(50)) for column in (50 * x).astype(int).T)
    candidates = rng.random((1000, 2))
    assert pdist(candidates[spread_out(candidates, 40)]).min() > 0.1 > pdist(candidates[:40]).min()


@pytest.mark.parametrize("average", [1, 2, 3, 20])
def test_replicates_follow_the_variance_and_keep_the_budget(rng, average):
    need = np.sort(rng.lognormal(size=37))
    counts = allocate(need, average)
    assert counts.sum() == 37 * average
    assert counts.min() >= min(average, 2)
    assert (counts[-5:].sum() > counts[:5].sum()) == (average > 2)
    assert (allocate(0 * need, average) == average).all()


def test_validation_passes_sound_errors_and_widens_overconfident_ones(rng):
    covariance, noise = 0.5 + 0.5 * np.eye(20), np.full(20, 0.1)
    draws = rng.multivariate_normal(np.zeros(20), covariance + np.diag(noise), 300)
    assert sum(bool(Errors(each, covariance, noise).fault()) for each in draws) <= 6
    widenings = [Errors(3 * each, covariance, noise).widening() for each in draws[:50]]
    assert 5 < np.median(widenings) < 16
    assert Errors(100 * draws[0], covariance, noise).widening() is None
    exact = draws[0] @ np.linalg.solve(covariance + np.diag(noise), draws[0])
    assert Errors(draws[0], covariance, noise).mahalanobis() == pytest.approx(exact)


@pytest.mark.parametrize(("targets", "nth"), [(18, 1), (300, 1), (1000, 3)])
def test_the_chance_of_losing_the_truth_stays_small(rng, targets, nth):
    worst = np.sort(np.abs(rng.standard_normal((4000, targets))))[:, -nth]
    error = 4 * np.sqrt(0.25 / 4000)
    assert (worst > safe_cutoff(targets, nth)).mean() == pytest.approx(0.048, abs=0.014)
    assert (worst > 3).mean() == pytest.approx(chance_of_loss(3, targets, nth), abs=error)
    assert (safe_cutoff(targets, nth) == 3) == (targets == 18)


def test_informative_targets_are_not_copies_of_each_other(rng):
    signals = 5 * rng.standard_normal((200, 3))
    distances = np.repeat(signals, [50, 2, 1], axis=1) + 0.05 * rng.standard_normal((200, 53))
    assert np.digitize(informative(distances, 3, 1, 3), [50, 52]).tolist() == [0, 1, 2]


def test_failures_in_a_corner_are_located_and_scattered_ones_are_not(rng):
    x = rng.random((150, 4))
    zone = find_failure_zone(x, 1.0 * ((x[:, 1] > 0.6) & (x[:, 3] < 0.4)))
    np.testing.assert_allclose(zone.low, [0, 0.6, 0, 0], atol=0.05)
    np.testing.assert_allclose(zone.high, [1, 1, 1, 0.4], atol=0.05)
    for replicates in (1, 5, 20):
        assert find_failure_zone(x, rng.binomial(replicates, 0.1, 150) / replicates) is None
