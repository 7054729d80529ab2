"""Shapes of known volume."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

from wavematch.emulators.region import Region
from wavematch.emulators.sampler import WALKERS, Population, draw, in_process, shrink


@dataclass
class Shape:
    implausibility: Callable
    cutoff: float = 1.0

    def passes(self, x, level):
        return self.implausibility(x) <= level


def ball(centre, radius):
    return lambda x: np.linalg.norm((x - centre) / radius, axis=1)


def ball_volume(size, radius):
    return np.pi ** (size / 2) / special.gamma(size / 2 + 1) * radius**size


def sample(size, *shapes, seed=0, walkers=WALKERS):
    rng, region = np.random.default_rng(seed), Region()
    population = Population.uniform(size, rng, walkers)
    for shape in shapes:
        region = Region((*region.cuts, Shape(shape)))
        population = shrink(population, region, rng, in_process(region))
    return population, region


def assert_volume(population, volume):
    assert not population.empty
    assert abs(population.log_volume - np.log(volume)) < 3.5 * population.log_volume_error


def is_uniform(values):
    # Walkers are not quite independent, so a tenth of them stand for all.
    return stats.kstest(values[::10], "uniform").pvalue > 1e-3


def test_a_ball_of_a_trillionth_of_the_cube():
    radius = (1e-12 / ball_volume(10, 1)) ** 0.1
    population, region = sample(10, ball(0.4, radius))
    assert_volume(population, 1e-12)
    assert population.log_volume_error < 0.3
    x = draw(population, 3000, np.random.default_rng(1), in_process(region))
    assert len(np.unique(x, axis=0)) == 3000
    assert is_uniform(ball(0.4, radius)(x) ** 10)
    assert not is_uniform(ball(0.4, radius)(x) ** 7)


def test_a_draw_with_few_steps_costs_less_and_is_still_uniform():
    population, region = sample(10, ball(0.4, 0.05))

    def walk(**limit):
        calls, spread = [], in_process(region)

        def counted(task, items):
            calls.append(task)
            return spread(task, items)

        return draw(population, 6000, np.random.default_rng(1), counted, **limit), len(calls)

    x, calls = walk(most_steps=1)
    assert is_uniform(ball(0.4, 0.05)(x) ** 10)
    assert calls < walk()[1]


def test_a_corner_of_the_cube_does_not_gather_points_on_its_walls():
    population, _ = sample(6, lambda x: x.sum(axis=1) / 0.1)
    assert_volume(population, 0.1**6 / 720)
    assert is_uniform(1 - (1 - population.x[:, 0] / 0.1) ** 6)


def test_separate_pieces_keep_their_shares():
    radii = np.array([0.02, 0.015, 0.01])
    balls = [ball(centre, radius) for centre, radius in zip((0.2, 0.5, 0.8), radii, strict=True)]
    population, _ = sample(4, lambda x: np.min([each(x) for each in balls], axis=0))
    assert_volume(population, ball_volume(4, radii).sum())
    shares = [(each(population.x) <= 1).mean() for each in balls]
    np.testing.assert_allclose(shares, radii**4 / (radii**4).sum(), atol=0.035)


def test_a_thin_ring():
    population, _ = sample(2, lambda x: np.abs(ball(0.5, 1)(x) - 0.4) / 1e-4)
    assert_volume(population, 2 * np.pi * 0.4 * 2e-4)
    assert is_uniform(np.arctan2(*(population.x - 0.5).T) / (2 * np.pi) + 0.5)


def test_nested_waves_all_hold():
    slabs = [lambda x, axis=axis: np.abs(x[:, axis] - 0.3) / 0.02 for axis in range(4)]
    population, region = sample(5, *slabs)
    assert_volume(population, 0.04**4)
    assert region.contains(population.x).all()
    assert is_uniform((population.x[:, 0] - 0.28) / 0.04)
    assert is_uniform(population.x[:, 4])


def bent_funnel(x):
    """Three thin sheets, each curved and with a thickness in proportion to the first parameter."""
    middle = 0.2 + 0.6 * x[:, 1:4] * x[:, 4:7]
    return np.abs(x[:, -3:] - middle).max(axis=1) / (0.02 * x[:, 0])


def test_a_bent_funnel_in_many_dimensions():
    population, _ = sample(14, bent_funnel)
    assert_volume(population, 0.04**3 / 4)
    assert is_uniform(population.x[:, 0] ** 4)
    assert not is_uniform(population.x[:, 0] ** 2)
    assert is_uniform(population.x[:, 1])
    assert population.memory < 0.5


def test_separate_pieces_keep_their_shares_in_many_dimensions():
    small, large = ball(0.25, 0.05), ball(0.7, 0.07)
    population, _ = sample(14, lambda x: np.minimum(small(x[:, :4]), large(x[:, :4])))
    assert_volume(population, ball_volume(4, 0.05) + ball_volume(4, 0.07))
    assert (population.x[:, 0] < 0.5).mean() == pytest.approx(5**4 / (5**4 + 7**4), abs=0.035)


def test_a_wave_that_cuts_next_to_nothing_does_not_pass_for_poor_mixing():
    population, _ = sample(8, ball(0.5, 0.3), ball(0.5, 0.29999))
    assert_volume(population, ball_volume(8, 0.3))
    assert population.memory < 0.3


def test_the_stated_error_is_the_real_one():
    runs = [sample(3, ball(0.5, 0.05), seed=seed, walkers=400)[0] for seed in range(24)]
    errors = [(p.log_volume - np.log(ball_volume(3, 0.05))) / p.log_volume_error for p in runs]
    low, high = stats.chi2.ppf([0.001, 0.999], 24)
    assert low < np.sum(np.square(errors)) < high


def test_one_parameter_and_draws_by_rejection():
    population, region = sample(1, ball(0.7, 0.01))
    assert_volume(population, 0.02)
    x = draw(population, 5000, np.random.default_rng(1), in_process(region))
    assert is_uniform((x[:, 0] - 0.69) / 0.02)


@pytest.mark.parametrize("shape", [lambda x: 1.5 + ball(0.5, 0.1)(x), lambda x: 5 + 0 * x[:, 0]])
def test_an_empty_region_is_found_to_be_empty(shape):
    assert sample(3, shape, walkers=500)[0].empty
