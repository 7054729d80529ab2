"""Two modes that two runs at each point cannot show, but a thousand points can."""

from dataclasses import replace

import numpy as np
import pytest

from wavematch.emulators.criterion import Criterion
from wavematch.emulators.emulation import emulate
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.job import Job
from wavematch.emulators.margins import lenient
from wavematch.emulators.matching import Goal, Runs, compare
from wavematch.emulators.mixture import Mixture
from wavematch.emulators.mixture_fit import _widening, fit_mixture, worthwhile
from wavematch.emulators.network import Network
from wavematch.emulators.region import Cut

from ..serial import in_turn

X = np.random.default_rng(1).random((5_000, 5))
EVERY = np.ones(1_000, dtype=bool)


def observe(model, value, sd):
    rng, one = np.random.default_rng(0), np.ones(1)
    x, point = rng.random((1_000, 5)), np.repeat(np.arange(1_000), 2)
    runs = Runs(x, point, model(x[point], rng)[:, None].astype(float))
    goal = Goal(value * one, sd**2 * one, 0 * one, 0 * one, 3.0, caution=1.3, settling=True)
    evidence = Evidence(x, np.zeros(1_000, dtype=int), np.arange(1_000) >= 960)
    return runs, evidence, compare(runs, goal, EVERY, EVERY), goal


def takes_off_by_chance(x, rng):
    """Runs die out at any size, so those of all points together show no gap."""
    dies = rng.random(len(x)) < np.where(x[:, 1] < 0.3, 0.5, 0)
    return np.where(dies, rng.normal(45 * x[:, 2], 1), rng.normal(50 + 200 * x[:, 0], 4))


def test_a_wave_keeps_one_matching_mode_and_not_a_matching_average():
    cut = emulate(
        *observe(takes_off_by_chance, 80, 3), EVERY, np.random.default_rng(0), in_turn
    ).cut
    truth = np.abs(50 + 200 * X[:, 0] - 80) <= 15
    average = (X[:, 1] < 0.25) & (X[:, 0] > 0.35)
    kept = cut.passes(X, 3)
    assert kept[truth].mean() >= 0.98
    assert kept[average].mean() <= 0.05
    assert replace(cut, mixture=None).passes(X[average], 3).mean() >= 0.95
    np.testing.assert_array_equal(kept, cut.implausibility(X) <= 3)


def test_a_provisional_mixture_keeps_all_that_a_final_one_does_and_more():
    runs, evidence, comparison, goal = observe(takes_off_by_chance, 80, 3)
    job = Job(0, Criterion(80.0, 9.0, 3.0, 0.0), 9.0, comparison.modes[0], 0, (None, None))

    def kept(patience):
        patient, rng = replace(goal, patience=patience), np.random.default_rng(0)
        return ~fit_mixture(runs, evidence, [job], patient, rng, in_turn).rules_out(X, 3, 1)

    final, provisional = kept(0), kept(2.2)
    assert provisional[final].all()
    assert provisional.sum() > final.sum()


ONE_MODE = {
    "uneven": lambda x, rng: rng.normal(10 * x[:, 0], 0.2 * np.exp(3 * x[:, 1])),
    "heavy tails": lambda x, rng: 10 * x[:, 0] + rng.standard_t(3, len(x)),
    "skewed": lambda x, rng: 10 * x[:, 0] * rng.lognormal(0, 0.8, len(x)),
    "mostly zero": lambda x, rng: rng.poisson(4 * x[:, 0] ** 3),
}


@pytest.mark.parametrize("name", ONE_MODE)
def test_one_mode_is_not_split(name):
    runs, evidence, comparison, goal = observe(ONE_MODE[name], 2, 0.2)
    job = Job(0, Criterion(2.0, 0.04, 3.0, 0.0), 0.04, comparison.modes[0], 0, (None, None))
    mixture = fit_mixture(runs, evidence, [job], goal, np.random.default_rng(0), in_turn)
    many = ONE_MODE[name](np.repeat(X[:1_000], 500, axis=0), np.random.default_rng(2))
    many = many.reshape(1_000, 500)
    matches = np.abs(many.mean(axis=1) - 2) <= 3 * np.sqrt(0.04 + many.var(axis=1))
    assert worthwhile(mixture, X[:1_000][matches], goal, comparison.variance) is None


def constant(share, means, sd):
    """Two modes that are the same everywhere, for one target with a variance of 1."""
    width, log_sd = 100.0, np.log(np.sqrt((sd / 100) ** 2 - 0.03**2))
    columns = [
        [np.log(p), np.arcsinh(m / width), log_sd] for p, m in zip(share, means, strict=True)
    ]
    network = Network(np.zeros(1), np.ones(1), (np.zeros((1, 1, 6)),), (np.reshape(columns, 6),))
    return Mixture(network, np.array([0]), np.array([width]), np.zeros(1), np.ones(1))


@pytest.mark.parametrize(
    ("share", "means", "expected"),
    [
        ((0.5, 0.5), (-50, 10), 10 / np.hypot(1, 4)),
        ((0.5, 0.5), (-20, 25), 20 / np.hypot(1, 4)),
        ((0.98, 0.02), (-20, 25), 20 / np.hypot(1, 4)),
        ((0.02, 0.98), (-5, 25), 25 / np.hypot(1, 4)),
        ((0.5, 0.5), (20, 28), 3 * 1 / 2),
    ],
    ids=["one matches", "the average matches", "one is rare", "the rare one matches", "overlap"],
)
def test_implausibility_is_that_of_the_closest_distinct_mode(share, means, expected):
    [found] = constant(share, means, 4).implausibility(np.zeros((1, 1)), 3, 1)
    assert found == pytest.approx(expected, rel=0.1)  # the scale is not quite linear


def test_a_higher_threshold_spares_modes_that_are_barely_distinct():
    barely, clearly = (constant((0.5, 0.5), (20, far), 4) for far in (38, 60))
    assert barely.rules_out(X[:1, :1], 3, 1)
    assert not replace(barely, distinct=2.6).rules_out(X[:1, :1], 3, 1)
    assert replace(clearly, distinct=2.6).rules_out(X[:1, :1], 3, 1)


@pytest.mark.parametrize(("nearest", "widening"), [(10, 1), (23, 2)])
def test_a_mixture_that_would_leave_no_point_is_widened(nearest, widening):
    cut = Cut((), None, 3.0, 1, constant((0.5, 0.5), (-50, nearest), 4))
    assert lenient(cut, X[:200, :1]).mixture.widening == pytest.approx(widening)


@pytest.mark.parametrize("spread", [1.0, 1.5])
def test_widening_is_the_runs_spread_whatever_one_much_repeated_point_shows(spread):
    rng, mixture = np.random.default_rng(0), constant((0.5, 0.5), (-80, 80), 4)
    modes, point = mixture.modes(np.zeros((1, 1))), np.arange(4_000).clip(max=2_000)
    errors = np.where(point < 2_000, spread, 4) * rng.standard_normal(4_000)
    outputs = modes.mean[0, 0, 0] + modes.sd[0, 0, 0] * errors[:, None]
    found = _widening(mixture, Runs(X[:2_001, :1], point, outputs), np.ones((1, 4_000), bool))
    assert found == pytest.approx(spread, rel=0.08)  # three standard errors of such a median
