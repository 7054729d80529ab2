"""Variances that a fit puts too low, against known ones."""

import numpy as np
import pytest

from wavematch.emulators import sharing
from wavematch.emulators.emulation import emulate
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.matching import Goal, Runs, compare
from wavematch.emulators.network import Network
from wavematch.emulators.shortfall import Shortfall, may_be_heavy
from wavematch.emulators.summaries import summarise

from ..serial import in_turn

POINTS = 5_000


def skewed(rng, count):
    """Lognormal, with a mean of 0, a variance of 1 and a kurtosis of 114."""
    return (rng.lognormal(-0.5, 1, count) - 1) / np.sqrt(np.e - 1)


def of(runs, log_variance, observation_variance=0.0):
    summary = summarise(np.arange(2 * POINTS) // 2, runs, POINTS)
    return Shortfall.of(summary, 1e-9, log_variance + np.zeros(POINTS), observation_variance, True)


@pytest.mark.parametrize(("bias", "rise"), [(0.5, 0), (0, 0), (-0.1, 0), (-0.6, 0.6)])
def test_gaussian_runs_raise_only_a_variance_that_is_far_too_low(bias, rise):
    found = of(np.random.default_rng(0).standard_normal(2 * POINTS), bias)
    assert found.rise == pytest.approx(rise, abs=0.08 * bool(rise))  # four standard errors


def test_heavy_tails_count_in_full_and_the_rise_knows_its_error():
    found = [of(skewed(np.random.default_rng(seed), 2 * POINTS), -0.35) for seed in range(100)]
    rises = np.array([each.rise for each in found])
    assert rises.mean() == pytest.approx(0.35, abs=0.04)  # four standard errors
    errors = np.sqrt([each.doubt for each in found])
    assert np.mean(rises + errors >= 0.35) > 0.8  # as for a Gaussian estimate: 84%
    assert np.mean(rises + errors / 2 >= 0.35) < 0.8


@pytest.mark.parametrize("replicates", [8, 16])
def test_the_runs_at_single_points_tell_heavy_tails_from_an_uneven_variance(replicates):
    rng, point = np.random.default_rng(0), np.arange(80).repeat(replicates)
    sd = rng.lognormal(0, 2, 80)[point]
    assert not may_be_heavy(point, 1e3 * point + sd * rng.standard_normal(len(point)))
    assert may_be_heavy(point, sd * skewed(rng, len(point)))


def test_tails_that_too_few_runs_show_may_be_heavy():
    assert may_be_heavy(np.arange(400) // 2, np.random.default_rng(0).standard_normal(400))


def test_one_wild_run_has_a_bounded_effect():
    runs = np.random.default_rng(0).standard_normal(2 * POINTS)
    runs[0] = 1e12
    assert of(runs, 0.0).rise == pytest.approx(np.log(1.2), abs=0.08)


def test_errors_in_a_variance_too_small_to_sway_a_match_do_not_count():
    sd = np.repeat([1.0, 0.01], POINTS)
    runs = sd * np.random.default_rng(0).standard_normal(2 * POINTS)
    log_variance = 2 * np.log(sd[::2]) - np.repeat([0, 2], POINTS // 2)
    assert of(runs, log_variance, observation_variance=0.1).rise == 0
    assert of(runs, log_variance).rise == 1


class Untrained(Network):
    """Gives the mean 20 x - 10 on the scale of width `spread`, and a log variance of -0.4."""

    def members(self, x):
        columns = np.arcsinh((20 * x[:, 0] - 10) / self.spread), np.full(len(x), -0.4)
        return np.column_stack(columns) + self.weights[0]


def wave(**phase):
    """The true log variance is 0, so the means within about 3 of the target match."""
    rng = np.random.default_rng(0)
    x, held_out = rng.random((POINTS, 5)), np.arange(POINTS) >= POINTS - 40
    point = np.repeat(np.arange(POINTS), np.where(held_out, 16, 2))
    runs = Runs(x, point, (20 * x[point, 0] - 10 + skewed(rng, len(point)))[:, None])
    none, every = np.zeros(1), np.ones(POINTS, dtype=bool)
    goal = Goal(none, none + 0.01, none, none, 3.0, caution=1.3, **phase)
    evidence = Evidence(x, np.zeros(POINTS, dtype=int), held_out)

    def spread(function, items, *shared):
        if function is not sharing._train:
            return in_turn(function, items, *shared)
        width, errors = 1 / shared[1].slope.max(), rng.normal(0, 0.002, (len(items), 2, 1, 2))
        return [Untrained(none, width, (own,), ()) for own in errors]

    return emulate(runs, evidence, compare(runs, goal, every, every), goal, every, rng, spread)


def test_a_wave_keeps_what_matches_through_skewed_runs(monkeypatch):
    line = np.tile(np.linspace(0, 1, 4001)[:, None], 5)
    truth = np.abs(20 * line[:, 0] - 10) <= 3 * np.sqrt(1.01)
    cut = wave(closing=True).cut
    kept = cut.passes(line, 3)
    assert cut.emulators[0].rests_on_network
    assert kept[truth].mean() > 0.97
    assert truth[kept].mean() > 0.8
    assert cut.emulators[0].criterion.caution == 1.3  # its stand-ins were raised too

    assert wave(patience=2.2).cut.passes(line, 3)[truth].mean() > 0.97

    monkeypatch.setattr(Shortfall, "of", lambda *_: Shortfall())
    for phase in ({"closing": True}, {"patience": 2.2}):
        assert wave(**phase).cut.passes(line, 3)[truth].mean() < 0.87
