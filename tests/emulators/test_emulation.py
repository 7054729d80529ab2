"""One wave's emulators on outputs whose matching set is known."""

from dataclasses import replace

import numpy as np
import pytest

from wavematch.emulators.emulator import Points
from wavematch.emulators.region import Region
from wavematch.emulators.summaries import nth_largest

from .one_wave import wave

GRID = np.linspace(0, 1, 1001)[:, None]


def assert_finds(emulation, truth, x=GRID, recall=0.98, precision=0.7):
    kept = emulation.cut.passes(x, 3)
    assert kept[truth].mean() >= recall
    assert truth[kept].mean() >= precision


def spreading(x, rng):
    return 10 * x[:, 0] + 0.05 * np.exp(3 * x[:, 0]) * rng.standard_normal(len(x))


def test_without_caution_implausibility_is_equation_9():
    cut = wave(spreading, [3], 0.1, caution=0.0).cut
    mode, points = cut.emulators[0].modes[0], Points.at(GRID)
    mean, simulator = mode.expected(points), mode.simulator_variance(points)
    near = np.abs(mean - 3) < 0.3
    emulator = mode.emulator_variance(points, mean, mean)
    expected = np.abs(3 - mean) / np.sqrt(0.01 + emulator + simulator)
    np.testing.assert_allclose(cut.implausibility(GRID)[near], expected[near], rtol=1e-9)
    np.testing.assert_allclose(cut.implausibility(GRID), expected, rtol=0.01)
    np.testing.assert_allclose(np.sqrt(simulator), 0.05 * np.exp(3 * GRID[:, 0]), rtol=0.2)


def test_emulated_variance_beats_fixed_variance():
    truth = np.abs(10 * GRID[:, 0] - 3) <= 3 * np.hypot(0.1, 0.05 * np.exp(3 * GRID[:, 0]))
    assert_finds(wave(spreading, [3], 0.1), truth, precision=0.85)
    fixed = wave(spreading, [3], 0.1, fixed_variance=True).cut
    assert fixed.emulators[0].criterion.fixed_variance == pytest.approx(0.74**2, rel=0.35)
    assert truth[fixed.passes(GRID, 3)].mean() < 0.3


def test_unequal_replicates_are_weighed():
    counts = np.resize([1, 2, 60], 75)
    truth = np.abs(10 * GRID[:, 0] - 3) <= 3 * np.hypot(0.1, 0.05 * np.exp(3 * GRID[:, 0]))
    assert_finds(wave(spreading, [3], 0.1, replicates=counts), truth, precision=0.8)


def three_outputs(x, rng):
    means = np.array([x[:, 0] + x[:, 1], np.sin(3 * x[:, 0]), x[:, 1] ** 2])
    return means + 0.03 * (1 + x[:, 0]) * rng.standard_normal(means.shape)


@pytest.fixture(scope="module")
def three():
    return wave(three_outputs, [0.9, 0.9, 0.25], 0.02, size=3, points=40, replicates=8)


@pytest.mark.parametrize("nth", [1, 2, 3])
def test_the_short_cuts_give_the_plain_computations_answers(three, nth):
    cut, x = replace(three.cut, nth=nth), np.random.default_rng(1).random((20_000, 3))
    plain = nth_largest(cut.by_target(x), nth)
    score, ruled_out = Region((cut,)).score(x)
    np.testing.assert_allclose(score, plain, rtol=1e-6)
    np.testing.assert_array_equal(ruled_out, plain > 3)
    np.testing.assert_array_equal(cut.passes(x, 3), plain <= 3)
    assert 0 < ruled_out.mean() < 1


def test_a_score_does_not_depend_on_the_size_of_its_table(three):
    x = np.random.default_rng(2).random((20_000, 3))
    few = three.cut.implausibility(x[-500:])
    np.testing.assert_allclose(three.cut.implausibility(x)[-500:], few, rtol=1e-6)


def test_inert_parameters_are_found(three):
    inert = [diagnosis.inert.tolist() for diagnosis in three.diagnoses]
    assert inert == [[False, False, True], [False, True, True], [True, False, True]]


def test_a_deterministic_output_with_one_run_a_point():
    emulation = wave(lambda x, rng: np.exp(8 * x[:, 0]), [20], 0.5, points=25, replicates=1)
    assert_finds(emulation, np.abs(np.exp(8 * GRID[:, 0]) - 20) <= 1.5, recall=1, precision=0.8)


def test_a_random_output_with_one_run_a_point_keeps_its_matches():
    emulation = wave(lambda x, rng: rng.normal(10 * x[:, 0], 0.5), [3], 0.05, replicates=1)
    assert_finds(emulation, np.abs(10 * GRID[:, 0] - 3) <= 1.5, recall=0.9)


@pytest.mark.parametrize(("target", "kept"), [(7.1, True), (8, False)])
def test_a_constant_output(target, kept):
    emulation = wave(lambda x, rng: 7 + 0 * x[:, 0], [target], 0.1, points=20, replicates=3)
    assert (emulation.cut.passes(GRID, 3) == kept).all()


@pytest.mark.parametrize("target", [0, 4])
def test_counts_that_are_mostly_zero(target):
    rate = np.exp(14 * GRID[:, 0] - 10)
    emulation = wave(lambda x, rng: rng.poisson(np.exp(14 * x[:, 0] - 10)), [target], 0.3)
    assert_finds(emulation, np.abs(rate - target) <= 3 * np.sqrt(0.09 + rate))


def test_no_variance_in_half_the_space():
    def model(x, rng):
        return 10 * x[:, 0] + (x[:, 0] > 0.5) * 0.5 * rng.standard_normal(len(x))

    assert_finds(wave(model, [2], 0.1), np.abs(10 * GRID[:, 0] - 2) < 0.3)


def test_heavy_tails_are_one_mode_with_their_full_variance():
    emulation = wave(lambda x, rng: 10 * x[:, 0] + 0.3 * rng.standard_t(3, len(x)), [5], 0.05)
    assert len(emulation.cut.emulators[0].modes) == 1
    assert_finds(emulation, np.abs(10 * GRID[:, 0] - 5) <= 0.9 * 3**0.5, recall=0.93)


def dies_out_or_takes_off(x, rng):
    dies = rng.random(len(x)) < np.where(x[:, 0] < 0.7, 0.5, 0)
    return np.where(dies, rng.poisson(1, len(x)), rng.normal(50 + 200 * x[:, 0], 4))


@pytest.mark.parametrize("replicates", [6, 20])
def test_one_matching_mode_keeps_a_point_and_a_matching_average_does_not(replicates):
    emulation = wave(dies_out_or_takes_off, [80], 3, replicates=replicates)
    assert "two modes" in emulation.diagnoses[0].form
    assert_finds(emulation, np.abs(50 + 200 * GRID[:, 0] - 80) <= 15)
    assert not emulation.cut.passes(np.array([[0.55]]), 3)[0]  # the average there is 80


def test_a_mode_matches_only_where_it_occurs():
    kept = wave(dies_out_or_takes_off, [1], 3).cut.passes(GRID, 3)
    assert kept[GRID[:, 0] < 0.68].all()
    assert kept[GRID[:, 0] > 0.8].mean() < 0.5


@pytest.mark.parametrize(("shift", "verdict"), [(0, "passed"), (0.1, "widened"), (50, "left out")])
def test_an_emulator_that_held_out_runs_contradict(shift, verdict):
    def model(x, rng):
        held_out = np.arange(len(x)) >= 20 * 20
        return np.sin(6 * x[:, 0]) + shift * held_out + 0.1 * rng.standard_normal(len(x))

    emulation = wave(model, [0.5], 0.05, points=20)
    assert emulation.diagnoses[0].verdict == verdict
    assert bool(emulation.diagnoses[0].reason) == (verdict != "passed")
    assert len(emulation.cut.emulators) == (verdict != "left out")


def test_the_network_takes_over_when_outputs_share_a_hard_structure():
    def means(x):
        hidden = np.exp(np.sin(2 * x[:, :6].sum(axis=1))) * x[:, 6] + np.abs(x[:, 7] - x[:, 8])
        return np.array([hidden, hidden**2 / 2, hidden + x[:, 9]])

    def model(x, rng):
        return rng.normal(means(x), 0.05)

    targets = [1, 0.5, 1.5]
    sizes = {"size": 10, "points": 1500, "replicates": 2, "held": 40}
    emulation = wave(model, targets, 0.05, **sizes)
    assert all(diagnosis.form.startswith("network") for diagnosis in emulation.diagnoses)
    x = np.random.default_rng(1).random((30_000, 10))
    truth = (np.abs(means(x).T - targets) <= 3 * np.hypot(0.05, 0.05)).all(axis=1)
    without = wave(model, targets, 0.05, uniform=False, **sizes).cut.passes(x, 3)
    assert_finds(emulation, truth, x, recall=0.96, precision=1.25 * truth[without].mean())
    assert emulation.cut.passes(x, 3).mean() > 0.02  # what 1,500 points can vouch for


def test_noise_that_grows_with_the_mean_brings_a_log_scale():
    """Most means are tiny and precise. A plain fit follows those, and is sure of the large ones."""

    def mean(x):
        return 1 + 1000 * np.exp(-12 * x[:, 0] + x[:, 1:] @ [1, -1, 0.5, 0.5])

    def model(x, rng):
        return rng.poisson(mean(x) * rng.lognormal(-0.08, 0.4, len(x)))

    x = np.random.default_rng(1).random((20_000, 5))
    x = x[(mean(x) > 300) & (mean(x) < 1_500)]
    errors = []
    for seed in range(4):
        [mode] = wave(model, [600], 30, 5, 150, 4, seed=seed).cut.emulators[0].modes
        points = Points.at(x)
        error = mode.mean.mean(points) - mode.transform.forward(mean(x))
        errors.append(error / np.sqrt(mode.mean.variance(points)))
    assert np.sqrt(np.mean(np.square(errors))) < 2
