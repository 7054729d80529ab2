"""The loss and the precision that a cut expects, against integrals and against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from wavematch.emulators.criterion import Criterion
from wavematch.emulators.emulator import Emulator, Mode, Surface
from wavematch.emulators.network import Network
from wavematch.emulators.region import Cut
from wavematch.emulators.risk import UNSHOWN, Probes, estimated_precision, thrifty
from wavematch.emulators.transform import Transform
from wavematch.workflow.wording import loss_warnings, stated_loss, stated_precision

from .one_wave import wave

SD = 0.05
GRID = stats.qmc.Sobol(2, rng=0).random(1024)


def cut_with(*error_sds, nth=1, value=0.5):
    """Each output is taken to be one parameter, give or take its error. There is no noise."""
    weights = np.tile(np.eye(2), (2, 1, 1))
    network = Network(np.zeros(2), np.ones(2), (weights,), (np.zeros((2, 1, 2)),))
    scale, criterion = Transform("linear", 0.0, 1.0), Criterion(value, SD**2, 3.0, 1e-9)
    emulators = tuple(
        Emulator(column, criterion, (Mode(scale, Surface(None, sd**2, column), None),), 1.0)
        for column, sd in enumerate(error_sds)
    )
    return Cut(emulators, network, 3.0, nth)


def lost_beyond(margin, error_sd):
    """The integral of a Gaussian tail past both edges, over the width of the matching interval."""
    z = margin / error_sd
    return 2 * error_sd * (stats.norm.pdf(z) - z * stats.norm.sf(z)) / (6 * SD)


@pytest.mark.parametrize("error_sd", [0.01, 0.03])
def test_the_loss_is_the_tail_beyond_equation_9s_edge(error_sd):
    cut = cut_with(error_sd)
    expected = lost_beyond(3 * (np.hypot(SD, error_sd) - SD), error_sd)
    assert Probes.of(cut, GRID).loss(cut.emulators) == pytest.approx(expected, rel=0.1)


def test_a_variances_error_counts_for_more_in_the_loss_than_it_states():
    """The runs' variance equals the observation's, and its log is known to within 0.3."""
    cut, log_sd = cut_with(1e-6), 0.3
    [emulator], tolerance = cut.emulators, np.sqrt(2) * SD
    log_variance = Surface(None, log_sd**2, 1, offset=2 * np.log(SD))
    mode = replace(emulator.modes[0], log_variance=log_variance)
    cut = replace(cut, emulators=(replace(emulator, modes=(mode,)),))
    line = np.column_stack([np.linspace(0, 1, 1_000), np.zeros(1_000)])
    edge_sd = 3 * SD**2 * log_sd / (2 * tolerance)
    expected, at_its_word = lost_beyond(0, np.array([UNSHOWN, 1]) * edge_sd) * SD / tolerance
    loss = Probes.of(cut, line).loss(cut.emulators)
    assert loss == pytest.approx(expected, rel=0.1)
    assert loss > 1.3 * at_its_word


@pytest.mark.parametrize("nth", [1, 2])
def test_a_match_may_miss_fewer_than_nth_targets(nth):
    one = stats.norm.cdf((0.65 - GRID) / 0.03) - stats.norm.cdf((0.35 - GRID) / 0.03)
    expected = one.prod(axis=1) if nth == 1 else 1 - (1 - one).prod(axis=1)
    chances = Probes.of(cut_with(0.03, 0.03, nth=nth), GRID).chances()
    np.testing.assert_allclose(chances, expected, atol=1e-5)


def test_the_margin_is_the_least_that_meets_the_allowance():
    cut = cut_with(0.03)
    probes = Probes.of(cut, GRID)
    margin = thrifty(cut, probes, 0.005).emulators[0].criterion.least_margin
    assert lost_beyond(0.03 * margin, 0.03) <= 0.0052 < lost_beyond(0.03 * (margin - 0.15), 0.03)
    assert thrifty(cut, probes, 0.05) == cut


def test_a_target_out_of_reach_is_not_widened_into_it():
    cut = cut_with(0.03, value=1.25)
    probes = Probes.of(cut, GRID)
    assert probes.loss(cut.emulators) is None
    assert not thrifty(cut, probes, 0.0).passes(GRID, 3).any()


@pytest.mark.parametrize("error_sd", [0.01, 0.1])
def test_the_precision_is_the_matches_kept_over_the_regions_width(error_sd):
    cut, reach = cut_with(error_sd), 3 * np.hypot(SD, error_sd)
    expected = 3 * SD * (1 - lost_beyond(reach - 3 * SD, error_sd)) / reach
    assert estimated_precision(cut, GRID[cut.passes(GRID, 3)]) == pytest.approx(expected, abs=0.005)


def test_no_precision_is_claimed_without_emulators_or_with_a_fixed_variance():
    assert estimated_precision(cut_with(), GRID) is None
    fixed = wave(lambda x, r: r.normal(x[:, 0], 0.05), [0.5], 0.01, fixed_variance=True)
    assert estimated_precision(fixed.cut, GRID[:, :1]) is None


def test_the_precision_in_words_says_if_targets_were_not_emulated():
    summary = {"wave": 3, "estimated_precision": 0.8, "emulated": 24}
    assert "about 80% of the region matches." in stated_precision(summary, 24)
    assert "matches the 24 emulated targets." in stated_precision(summary, 200)
    assert stated_precision(summary | {"estimated_precision": None}, 24) == ""


def rippled(x):
    """The second term is too fine for any emulator, and is as a Gaussian error to it."""
    return x[:, 0] + 0.05 * stats.norm.ppf((1e4 * x[:, 0] * x[:, 1]) % 1)


def test_an_error_that_runs_cannot_shrink_loses_what_the_cut_says():
    box = np.random.default_rng(1).random((100_000, 2))
    matches = box[np.abs(rippled(box) - 0.5) <= 3 * np.hypot(0.1, 0.005)]  # a shallow cut

    def losses(allowance):
        keys = {"size": 2, "points": 200, "replicates": 3, "walkers": GRID, "widest_margin": 0.03}
        found = wave(
            lambda x, r: r.normal(rippled(x), 0.005), [0.5], 0.1, allowance=allowance, **keys
        )
        return 1 - found.cut.passes(matches, 3).mean(), found.estimated_loss

    (lost, said), (spared, promised) = losses(1.0), losses(0.002)
    assert lost > 0.005
    assert said == pytest.approx(lost, rel=0.5)
    assert promised <= 0.002
    assert spared < 0.004


def test_the_waves_losses_are_compounded_in_words():
    def summary(number, loss, closing=False):
        return {"wave": number, "estimated_loss": loss, "closing": closing}

    waves = [summary(1, None), summary(2, 0.2), summary(3, 0.1), summary(4, 0.5, closing=True)]
    assert "waves 2 and 3 leave out about 28% of" in stated_loss(waves)
    assert stated_loss(waves, least=0.3) == stated_loss(waves[:1]) == ""


def test_small_losses_bring_a_warning_once_they_add_up():
    def warnings(stated, seen):
        waves = [{"estimated_loss": loss} for loss in stated]
        return loss_warnings(
            [*waves, {"estimated_loss": 0.2, "closing": True, "earlier_losses": seen}]
        )

    assert not warnings([0.02, 0.01, None], [0.02, 0.01, 0])  # the same losses, told twice
    [together] = warnings([0.02, 0.01, None], [0, 0, 0.02]).values()
    assert "together may have ruled out 5%" in together
    assert list(warnings([0.02, 0.01, None], [0, 0.05, 0.02])) == [2]
    assert not loss_warnings([])
