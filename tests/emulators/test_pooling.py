"""Targets judged together, against errors of a known size."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from wavematch.emulators.criterion import Criterion
from wavematch.emulators.emulator import Emulator, Mode, Surface
from wavematch.emulators.margins import bare
from wavematch.emulators.network import Network
from wavematch.emulators.pooling import Pooling
from wavematch.emulators.region import Cut
from wavematch.emulators.transform import Transform
from wavematch.workflow.records import pack, unpack
from wavematch.workflow.stage_emulate import _ruled_out


def test_at_equal_volume_it_keeps_more_of_the_true_set_than_the_maximum_does():
    rng = np.random.default_rng(0)
    guess = rng.uniform(0, 3.6, (100_000, 18))
    true = (guess + rng.normal(0, 0.35, guess.shape)).max(axis=1) <= 3
    plain, pooled = guess.max(axis=1) <= 3, Pooling.keeping_as_many(guess, 3).of(guess) <= 3
    assert pooled.sum() == pytest.approx(plain.sum(), abs=1)
    gained, lost = (true & pooled & ~plain).sum(), (true & plain & ~pooled).sum()
    assert gained - lost > 3 * np.sqrt(gained + lost)


def test_copies_of_one_target_do_not_move_its_edge():
    pair = np.random.default_rng(0).uniform(0, 6, (50_000, 2))
    values = pair[:, [0] + [1] * 23]
    plain = pair.max(axis=1) <= 3
    assert (Pooling.keeping_as_many(values, 3).of(values) <= 3)[plain].mean() > 0.98
    alike = Pooling(0.27, np.zeros(24)).of(values)
    assert (alike <= np.quantile(alike, plain.mean()))[plain].mean() < 0.9


def test_a_target_that_shapes_no_edge_still_rules_out():
    values = np.random.default_rng(0).uniform(0, [6, 6, 1], (5_000, 3))
    assert Pooling.keeping_as_many(values, 3).of(np.array([[0, 0, 3.05]])) > 3


def test_a_far_point_keeps_a_finite_score():
    assert Pooling(0.27, np.zeros(2)).of(np.array([[1e9, 0.0]])) == pytest.approx(1e9)


def square(nth=1):
    """Two targets, each with the mean 10 x - 5 of a parameter of its own, and no variance."""
    weights = np.tile(10 * np.eye(2, 4), (2, 1, 1))
    network = Network(
        np.zeros(2), np.ones(2), (weights,), (np.tile([-5, -5, -30, -30.0], (2, 1, 1)),)
    )

    def emulator(target):
        surfaces = Surface(None, 1.0, target), Surface(None, 0.0, 2 + target)
        mode = Mode(Transform("linear", 0.0, 1.0), *surfaces)
        return Emulator(target, Criterion(0.0, 1.0, 3.0, 0.0), (mode,), 1.0)

    return Cut((emulator(0), emulator(1)), network, 3.0, nth)


def test_a_bare_cut_trades_corners_for_sides_and_survives_storing():
    x = np.random.default_rng(0).random((20_000, 2))
    cut = unpack(*pack(bare(square(), x)))
    corner_and_side = np.array([[0.795, 0.795], [0.801, 0.5]])
    assert cut.passes(corner_and_side, 3).tolist() == [False, True]
    assert replace(cut, pooling=None).passes(corner_and_side, 3).tolist() == [True, False]
    assert cut.passes(x, 3).mean() == pytest.approx(0.36, abs=0.01)
    np.testing.assert_array_equal(cut.implausibility(x) <= 3, cut.passes(x, 3))


def test_held_out_losses_are_counted_by_the_pooled_edge():
    x = np.random.default_rng(0).random((20_000, 2))
    cut = bare(square(), x)
    counted = _ruled_out(SimpleNamespace(cut=cut, diagnoses=[]), x)
    np.testing.assert_array_equal(counted, ~cut.passes(x, 3))
    assert (counted & replace(cut, pooling=None).passes(x, 3)).any()


def test_a_study_that_forgives_its_worst_target_is_not_pooled():
    assert bare(square(nth=2), np.random.default_rng(0).random((500, 2))).pooling is None
