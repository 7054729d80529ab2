"""Deep cuts near a threshold: what they lose, and whether later matches show it."""

from dataclasses import replace

import numpy as np
import pytest

from wavematch.emulators.criterion import Criterion
from wavematch.emulators.design import latin_hypercube
from wavematch.emulators.emulation import emulate
from wavematch.emulators.emulator import Emulator, Mode, Surface
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.gp import GaussianProcess
from wavematch.emulators.hindsight import share_lost
from wavematch.emulators.kernel import Kernel
from wavematch.emulators.matching import Goal, Runs, compare
from wavematch.emulators.network import Network
from wavematch.emulators.region import Cut
from wavematch.emulators.reserve import FIRST_HELD_BACK, HELD_BACK, held_back
from wavematch.emulators.risk import Probes
from wavematch.emulators.summaries import Summary, summarise
from wavematch.emulators.transform import Transform

from ..serial import in_turn
from .one_wave import wave

BOX = np.random.default_rng(0).random((100_000, 4))
SD, NOISE, TARGET = 0.005, 0.005, 0.12


def prevalence(x):
    reproduction = 0.5 + 6 * x[:, 0] * (0.1 + x[:, 1]) * (1.2 - x[:, 2] * x[:, 3])
    return np.maximum(1 - 1 / reproduction, 0)


def wary(cut, size=2, followed=False):
    return held_back(cut, Probes.of(cut, BOX[:1000, :size]), 1.3, followed)


def first_wave(seed):
    rng = np.random.default_rng(seed)
    x, point = np.vstack([latin_hypercube(60, 4, rng), rng.random((20, 4))]), np.arange(800) // 10
    runs = Runs(x, point, rng.normal(prevalence(x)[point], NOISE)[:, None])
    goal = Goal(np.array([TARGET]), np.array([SD**2]), np.zeros(1), np.zeros(1), 3.0, caution=1.3)
    every, evidence = np.ones(80, bool), Evidence(x, np.zeros(80, int), np.arange(80) >= 60)

    return emulate(runs, evidence, compare(runs, goal, every, every), goal, every, rng, in_turn).cut


def test_a_first_wave_keeps_the_matches_beside_a_threshold():
    matches = BOX[np.abs(prevalence(BOX) - TARGET) <= 3 * np.hypot(SD, NOISE)]
    plain = [first_wave(seed) for seed in range(4)]
    held = [wary(cut, 4) for cut in plain]
    lost = [np.mean([~cut.passes(matches, 3) for cut in cuts]) for cuts in (plain, held)]
    assert lost[0] > 0.03
    assert lost[1] < lost[0] / 3
    for before, after in zip(plain, held, strict=True):
        kept = [cut.passes(BOX[:1000], 3).mean() + 0.001 for cut in (before, after)]
        assert kept[0] < kept[1] <= kept[0] ** (1 - HELD_BACK)


def uneven_sd(x):
    return 0.02 + 0.1 * np.exp(-8 * x[:, 1])


def test_a_cut_that_another_will_follow_keeps_the_matches_whose_runs_vary_most():
    def model(x, rng):
        return rng.normal(x[:, 0], uneven_sd(x))

    def lost(patience):
        keys = {"size": 4, "points": 100, "replicates": 3, "walkers": BOX[:1000]}
        waves = [wave(model, [0.5], SD, seed=seed, patience=patience, **keys) for seed in range(4)]
        return np.mean([~each.cut.passes(matches, 3) for each in waves])

    matches = BOX[np.abs(BOX[:, 0] - 0.5) <= 3 * np.hypot(SD, uneven_sd(BOX))][:5_000]
    assert lost(3.9) < 0.001 < 0.005 < lost(0.0)  # a study's last wave has no patience


def test_that_margin_too_is_gone_once_the_region_has_settled():
    def patience(target_sd):
        cut = wary(exact_cut(target_sd), followed=True)
        return cut.emulators[0].criterion.patience

    assert patience(0.07) == pytest.approx(2.6)
    assert patience(0.165) < 0.1


def exact_cut(target_sd, error_sd=0.0):
    """It takes the output to be the first of two parameters, and the target to be a half."""
    ones = np.ones(2)
    kernel = Kernel(0 * ones, 0 * ones, ones, ones, 1e-12, ones, 1.0, rough=False)
    x = np.random.default_rng(0).random((10, 2))
    process = GaussianProcess(kernel, 0.0, x, x[:, 0], np.full(10, 1e-12), np.arange(10))
    mode = Mode(Transform("linear", 0.0, 1.0), Surface(process, error_sd**2), None)
    criterion = Criterion(0.5, target_sd**2, 3.0, 0.0)
    return Cut((Emulator(0, criterion, (mode,), 1.0),), None, 3.0, 1)


def test_the_extra_margin_fades_as_the_region_settles():
    def weight(target_sd):
        cut = wary(exact_cut(target_sd, target_sd / 20))
        return cut.emulators[0].criterion.error_weight

    assert weight(0.002) > 20
    assert weight(0.14) == pytest.approx(1, abs=0.02)


def test_a_poor_first_cut_gives_up_more_of_its_depth_if_another_will_follow():
    cut = exact_cut(0.002, 0.01)

    def given_up(**keys):
        held = held_back(cut, Probes.of(cut, BOX[:1000, :2]), 1.3, **keys)
        before, after = (np.log(each.passes(BOX[:, :2], 3).mean()) for each in (cut, held))
        return 1 - after / before

    assert HELD_BACK + 0.07 < given_up(first=True, followed=True) <= FIRST_HELD_BACK
    assert given_up(first=True) == pytest.approx(HELD_BACK, abs=0.07)
    assert given_up(followed=True) == pytest.approx(HELD_BACK, abs=0.07)


def beside_a_network(cut):
    """With a second output, which a network takes to be the second parameter."""
    network = Network(
        np.zeros(2), np.ones(2), (np.tile([[0.0], [1.0]], (2, 1, 1)),), (np.zeros((2, 1, 1)),)
    )
    mode = Mode(Transform("linear", 0.0, 1.0), Surface(None, 1e-8, column=0), None)
    second = Emulator(1, Criterion(0.5, 0.002**2, 3.0, 1.3, patience=3.9), (mode,), 1.0)
    return replace(cut, emulators=(*cut.emulators, second), network=network)


def test_a_network_deepens_the_cut_and_keeps_its_own_margins():
    shallow = exact_cut(0.14, 0.007)
    cut = beside_a_network(shallow)
    assert 0.005 < cut.passes(BOX[:, :2], 3).mean() < 0.015
    process, network = wary(cut).emulators
    assert process.criterion.error_weight > 20
    assert network is cut.emulators[1]
    alone = replace(cut, emulators=cut.emulators[1:])
    assert wary(alone) is alone


def test_holding_back_never_lowers_a_provisional_cuts_patience():
    (emulator,) = exact_cut(0.14).emulators
    patient = replace(emulator, criterion=replace(emulator.criterion, patience=3.9))
    cut = wary(Cut((patient,), None, 3.0, 1))
    assert cut.emulators[0].criterion.patience == 3.9


def later_matches(cut, shift, count, noise=0.0, replicates=4):
    """The true loss, and the one in hindsight, when half the box lies `shift` off the emulator."""
    x = BOX[:, :2]
    mean = x[:, 0] + shift * (x[:, 1] > 0.5)
    matching, kept = np.abs(mean - 0.5) <= 3 * 0.01, cut.passes(x, 3)
    rows = np.flatnonzero(matching & kept)[:count]
    point = np.repeat(np.arange(count), replicates)
    own = summarise(point, np.random.default_rng(1).normal(mean[rows][point], noise), count)
    return 1 - kept[matching].mean(), share_lost(cut, x[rows], [(own,)], np.array([0.01**2]))


@pytest.mark.parametrize("shift", [0.01, 0.03, -0.04])
def test_later_matches_tell_how_many_were_lost(shift):
    lost, found = later_matches(exact_cut(0.01), shift, 2000)
    assert lost == pytest.approx(abs(shift) / 0.12, abs=0.02)
    assert found == pytest.approx(lost, abs=0.03)


def test_errors_within_the_margin_lose_nothing():
    assert later_matches(exact_cut(0.01, 0.015), 0.02, 2000) == (0, 0)


@pytest.mark.parametrize(("replicates", "error_sd"), [(8, 0.0), (1, 0.01)])
def test_the_scatter_of_runs_is_not_taken_for_a_loss(replicates, error_sd):
    assert later_matches(exact_cut(0.01, error_sd), 0.0, 2000, 0.01, replicates)[1] < 0.005


def test_one_stray_match_or_too_few_are_no_evidence():
    x = np.full((30, 2), 0.5)
    stray = Summary(np.full(30, 4), np.append(np.full(29, 0.5), 9), np.zeros(30))
    assert share_lost(exact_cut(0.01), x, [(stray,)], np.array([0.01**2])) == 0
    many = replace(stray, mean=np.full(30, 9.0))
    assert share_lost(exact_cut(0.01), x, [(many,)], np.array([0.01**2])) == pytest.approx(0.8)
    assert later_matches(exact_cut(0.01), 0.03, 10)[1] == 0
