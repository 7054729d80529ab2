"""Runs that die out are set aside for every target, and the tail of one mode is not."""

import numpy as np
import pytest
from scipy.stats import norm

from wavematch.emulators.matching import Goal, Runs, compare

from .one_wave import wave

POINTS = 100
X = np.random.default_rng(1).random((4_000, 2))


def compared(model, values, sd, replicates=4, seed=0, share=0.0, nth=1):
    rng, values = np.random.default_rng(seed), np.array(values, dtype=float)
    x, point = rng.random((POINTS, 2)), np.repeat(np.arange(POINTS), replicates)
    outputs = np.asarray(model(x[point], rng), dtype=float).reshape(-1, len(point)).T
    one, every = np.ones_like(values), np.ones(POINTS, dtype=bool)
    goal = Goal(values, sd**2 * one, 0 * one, share * one, 3.0, nth)
    runs = Runs(x, point, outputs)
    return runs, goal, compare(runs, goal, every, every)


def epidemic(chance):
    """A size that shows which runs died out, and an early count that does not."""

    def model(x, rng):
        alive = rng.random(len(x)) < chance(x)
        size = np.where(alive, rng.normal(400 + 400 * x[:, 0], 10), rng.poisson(2, len(x)))
        return size, rng.normal(alive * (4 + 8 * x[:, 1]), 1)

    return model


SELDOM_DIES = epidemic(lambda x: 0.9)


@pytest.mark.parametrize("replicates", [2, 4, 20])
def test_exactly_the_runs_that_died_out_are_set_aside(replicates):
    runs, _, comparison = compared(epidemic(lambda x: 0.8), [600, 8], 0.5, replicates)
    died = runs.outputs[:, 0] < 100
    np.testing.assert_array_equal(comparison.strays.runs, died)
    assert comparison.strays.witnesses.tolist() == [0]
    [early] = comparison.modes[1]
    np.testing.assert_array_equal(early.count, np.bincount(runs.point[~died], minlength=POINTS))


def test_a_point_whose_runs_all_died_out_counts_as_a_miss():
    _, goal, comparison = compared(epidemic(lambda x: 0.3), [600, 8], 0.5)
    dead = comparison.modes[0][0].count == 0
    assert dead.sum() > 10
    assert (comparison.distance[dead, 0] < -100).all()
    assert comparison.matches(goal).any()


def test_a_discrepancy_share_is_of_the_means_of_the_other_runs():
    runs, _, comparison = compared(SELDOM_DIES, [600, 8], 0.5, share=0.1)
    expected = 0.25 + 0.1 * np.var(400 + 400 * runs.x[:, 0], ddof=1)
    assert comparison.variance[0] == pytest.approx(expected, rel=0.03)  # the runs' noise is 1%


@pytest.mark.parametrize(
    ("values", "sd", "nth"),
    [([600, 8], 250, 1), ([600, 1], 0.5, 2)],
    ids=["a vague target", "one miss is allowed"],
)
def test_runs_that_may_match_are_not_set_aside(values, sd, nth):
    assert compared(SELDOM_DIES, values, sd, nth=nth)[2].strays is None


def test_where_one_miss_is_allowed_two_targets_must_be_missed():
    strays = compared(SELDOM_DIES, [600, 12], 0.5, nth=2)[2].strays
    assert sorted(strays.witnesses) == [0, 1]


ONE_MODE = {
    "heavy tails": (lambda x, rng: 10 * x[:, 0] + rng.standard_t(2, len(x)), 5),
    "skewed": (lambda x, rng: rng.lognormal(3 * x[:, 0], 1.5), 10),
    "overdispersed": (lambda x, rng: rng.negative_binomial(0.5, 0.01, len(x)), 50),
    "small counts": (lambda x, rng: rng.poisson(2, len(x)), 2),
    "small shares": (lambda x, rng: rng.poisson(2, len(x)) / 1000, 0.002),
    "scaled counts": (lambda x, rng: rng.poisson(2, len(x)) * (0.3 + 0.5 * x[:, 0]), 1),
    "yes or no": (lambda x, rng: 100.0 * (rng.random(len(x)) < x[:, 0]), 100),
    "a jump": (lambda x, rng: rng.normal(100 * (x[:, 0] > 0.5), 1), 100),
}


@pytest.mark.parametrize("name", ONE_MODE)
@pytest.mark.parametrize("replicates", [2, 4, 20])
def test_no_run_of_one_mode_is_set_aside(name, replicates):
    model, value = ONE_MODE[name]
    for seed in range(10):
        assert compared(model, [value], value / 100, replicates, seed)[2].strays is None


def test_a_wave_finds_where_the_runs_that_take_off_match():
    """The average of all runs has an sd of a third of its mean, and would match anywhere."""
    cut = wave(SELDOM_DIES, [600, 8], 0.5, size=2, points=100, replicates=4, walkers=X[:1_000]).cut
    kept = cut.passes(X, 3)
    truth = (np.abs(400 * X[:, 0] - 200) <= 30) & (np.abs(8 * X[:, 1] - 4) <= 3 * 1.25**0.5)
    assert kept[truth].mean() >= 0.98
    assert truth[kept].mean() >= 0.7  # a first cut is generous
    np.testing.assert_array_equal(kept, cut.implausibility(X) <= 3)
    np.testing.assert_array_equal(kept, cut.by_target(X).max(axis=1) <= 3)


@pytest.mark.parametrize(("size", "points", "most"), [(2, 100, 24), (2, 100, 1), (5, 600, 24)])
def test_points_at_which_nothing_takes_off_are_ruled_out(size, points, most):
    model = epidemic(lambda x: np.clip(2 * x[:, 1] - 0.8, 0, 0.8))
    emulation = wave(model, [600, 8], 10, size, points, most_emulated=most)
    x = np.random.default_rng(1).random((2_000, size))
    x[:, 0] = 0.5
    kept = emulation.cut.passes(x, 3)
    assert kept[x[:, 1] > 0.45].all()
    assert kept[x[:, 1] < 0.3].mean() < 0.1


def test_a_pile_of_zeros_that_is_set_aside_costs_no_match():
    """By equation 6 on all runs, with the exact moments of a Gaussian that is censored at zero."""
    centre = 6 * X[:, 0] - 1
    below, density = norm.cdf(centre), norm.pdf(centre)
    mean = centre * below + density
    variance = (centre**2 + 1) * below + centre * density - mean**2
    emulation = wave(
        lambda x, rng: np.maximum(rng.normal(6 * x[:, 0] - 1, 1), 0), [1], 0.05, 2, walkers=X
    )
    assert emulation.comparison.strays
    matches = np.abs(mean - 1) <= 3 * np.sqrt(0.05**2 + variance)
    assert emulation.cut.passes(X[matches], 3).mean() >= 0.98


def test_a_stochastic_epidemic_shows_its_dead_runs_although_slow_ones_lie_near_them():
    infectious = []

    def sizes(x, rng):
        ill, well = np.full(len(x), 2), np.full(len(x), 1998)
        for _ in range(45):
            new = rng.binomial(well, -np.expm1(-(0.25 + 0.2 * x[:, 0]) * ill / 2000))
            ill, well = ill + new - rng.binomial(ill, 0.1 + 0.1 * x[:, 1]), well - new
        infectious.append(ill)
        return 2000 - well

    runs, _, comparison = compared(sizes, [1_000], 40, replicates=8)
    died = (infectious[0] == 0) & (runs.outputs[:, 0] < 200)
    assert 0.1 < died.mean() < 0.3
    assert (comparison.strays.runs == died).mean() > 0.97
