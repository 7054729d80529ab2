"""Variances from one run at each point, against those that made the runs."""

import numpy as np
import pytest

from wavematch.emulators import fitting
from wavematch.emulators.emulator import Points

from .one_wave import wave

GRID = np.linspace(0, 1, 1001)[:, None]


def sd(x):
    return 0.05 * np.exp(3 * x[:, 0])


def spreading(x, rng):
    return 3 * x[:, 0] + sd(x) * rng.standard_normal(len(x))


def cut_of(model, **options):
    return wave(model, [1.0], 0.02, **{"points": 300, "replicates": 1} | options).cut


def log_variance(cut):
    return cut.emulators[0].modes[0].log_variance


def recall(cut):
    matches = np.abs(3 * GRID[:, 0] - 1) <= 3 * np.hypot(0.02, sd(GRID))
    return cut.passes(GRID, 3)[matches].mean()


def test_the_scatter_about_the_mean_gives_the_variance():
    mode = cut_of(spreading).emulators[0].modes[0]
    errors = np.log(mode.simulator_variance(Points.at(GRID)) / sd(GRID) ** 2)
    # A line through 315 variances with one degree of freedom errs by 2 / sqrt(315), or 0.11.
    assert np.sqrt(np.mean(errors**2)) < 0.33


def test_points_that_match_by_their_variance_are_kept(monkeypatch):
    assert recall(cut_of(spreading)) > 0.97
    monkeypatch.setattr(fitting, "as_if_replicated", lambda *_: None)
    assert recall(cut_of(spreading)) < 0.85


@pytest.mark.parametrize("noise", [0, 0.002])
def test_no_noise_or_a_slight_one_gets_no_variance(noise):
    assert log_variance(cut_of(lambda x, rng: rng.normal(np.sin(9 * x[:, 0]), noise))) is None


def test_replicates_that_agree_overrule_a_scatter():
    def ragged(x, rng):
        return 3 * x[:, 0] + 0.2 * np.sin(1e6 * x[:, 0])

    assert log_variance(cut_of(ragged)) is not None
    assert log_variance(cut_of(ragged, replicates=np.repeat([1, 2], [300, 15]))) is None


@pytest.mark.parametrize("option", [{"caution": 0.0}, {"fixed_variance": True}])
def test_the_papers_methods_do_without(option):
    assert log_variance(cut_of(spreading, **option)) is None
