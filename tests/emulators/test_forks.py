"""Targets whose runs fall into the same two modes must all be met by one of them."""

from dataclasses import replace

import numpy as np
import pytest

from wavematch.emulators.divide import in_upper_mode
from wavematch.emulators.emulator import Points
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.matching import Goal, Runs, compare
from wavematch.emulators.mode_share import ModeCounts
from wavematch.emulators.modes import split_modes
from wavematch.emulators.region import Region
from wavematch.emulators.risk import estimated_precision
from wavematch.emulators.strays import find_strays
from wavematch.emulators.summaries import nth_largest, summarise

from .one_wave import wave

SD, REACH = 0.02, 3 * np.hypot(0.02, 0.02)
SQUARE = np.random.default_rng(1).random((40_000, 2))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def compared(rng, shifts, chances=(0.5,), replicates=12, sd=SD, nth=1):
    """At 60 points. Each row of `shifts` moves the outputs with a chance of its own."""
    x = rng.random((60, 1))
    point, shifts = np.repeat(np.arange(60), replicates), np.array(shifts, dtype=float)
    events = rng.random((len(point), len(chances))) < chances
    outputs = rng.normal(x[point] + events @ shifts, SD)
    zero, every = np.zeros(shifts.shape[1]), np.ones(60, dtype=bool)
    goal = Goal(zero + 0.75, zero + sd**2, zero, zero, 3.0, nth)
    return x[:, 0], goal, compare(Runs(x, point, outputs), goal, every, every)


@pytest.mark.parametrize(
    ("shift", "forks"), [(0, False), (0.015, False), (0.06, True), (-0.06, True), (-0.5, True)]
)
def test_a_target_joins_if_the_modes_move_it_by_an_sd(rng, shift, forks):
    found = compared(rng, [[0.5, shift, 0]])[2]
    assert sorted(found.fork) == [0, 1] * forks
    assert [len(modes) for modes in found.modes] == [2, 1 + forks, 1]


def test_targets_with_causes_of_their_own_do_not_fork(rng):
    found = compared(rng, [[0.5, 0], [0, 0.5]], chances=(0.5, 0.5))[2]
    assert found.fork == ()
    assert [len(modes) for modes in found.modes] == [2, 2]


def test_runs_that_die_out_are_set_aside_from_a_fork():
    def model(x, rng):
        outputs = rng.normal(means(x, rng.random(len(x)) < 0.5), SD)
        return np.where(rng.random(len(x)) < np.where(x[:, 0] < 0.2, 1, 0.3), -2, outputs.T)

    found = wave(model, [0.7, 0.7], SD, size=2)
    assert found.comparison.strays.runs.mean() == pytest.approx(0.44, abs=0.06)
    truth, kept = matching(SQUARE) & (SQUARE[:, 0] > 0.2), found.cut.passes(SQUARE, 3)
    assert kept[truth].mean() > 0.98
    assert truth[kept].mean() > 0.8


def test_a_mode_that_matches_elsewhere_is_not_set_aside(rng):
    """About x = 0.75 the second mode misses by far, but about 0.25 it is the one that matches."""
    x = np.append(rng.uniform(0.7, 0.8, 40), rng.uniform(0.2, 0.3, 20))[:, None]
    point, every, one = np.repeat(np.arange(60), 12), np.ones(60, dtype=bool), np.ones(1)
    outputs = rng.normal(x[point] + 0.5 * (rng.random((720, 1)) < 0.5), SD)
    aim = 0.75 * one, SD**2 * one
    assert find_strays(point, outputs, every, *aim, 3.0, 1)
    found = compare(Runs(x, point, outputs), Goal(*aim, 0 * one, 0 * one, 3.0), every, every)
    assert found.strays is None
    assert len(found.modes[0]) == 2


def test_modes_at_a_few_points_make_no_fork(rng):
    x, every, one = rng.random((60, 1)), np.ones(60, dtype=bool), np.ones(2)
    point = np.repeat(np.arange(60), 12)
    second = (point < 4) & (np.arange(720) % 2 == 0)
    outputs = rng.normal(x[point] + np.outer(second, [0.5, 0.06]), SD)
    goal = Goal(0.75 * one, SD**2 * one, 0 * one, 0 * one, 3.0)
    found = compare(Runs(x, point, outputs), goal, every, every)
    assert (found.fork, [len(modes) for modes in found.modes]) == ((), [2, 1])


def test_noise_among_many_targets_does_not_pass_for_a_fork(rng):
    assert compared(rng, [[0.5, *[0] * 300]], replicates=5, sd=1e-4)[2].fork == ()


@pytest.mark.parametrize(("nth", "at_quarter"), [(1, False), (2, True)])
def test_runs_match_only_in_one_mode(rng, nth, at_quarter):
    """At x = 0.25 the second mode meets the first target alone. At 0.75 the first meets both."""
    x, goal, found = compared(rng, [[0.5, -0.5]], nth=nth)
    matches = found.matches(goal)
    assert matches[np.abs(x - 0.75) < 0.05].all()
    assert (matches[np.abs(x - 0.25) < 0.05] == at_quarter).all()
    assert not matches[np.abs(x - 0.5) < 0.1].any()


def test_runs_are_sorted_where_the_modes_move_by_more_than_their_gap(rng):
    x = rng.random((170, 4))
    point = np.repeat(np.arange(170), [16] * 30 + [2] * 140)
    upper, every = rng.random(len(point)) < 0.3, np.ones(170, dtype=bool)
    level = 3 * x.sum(axis=1) + np.sin(3 * x[:, 0])
    values = rng.normal(level[point] + upper, 0.03)
    split = split_modes(point, values, summarise(point, values, 170), every, SD)
    found = in_upper_mode(split, x, point, values[:, None], every, np.array([SD]))
    np.testing.assert_array_equal(found, upper)


def test_a_small_epidemic_is_not_taken_for_one_that_died_out(rng):
    """Where it takes off, its early cases are 1 to 10,000, and its late ones the reverse."""
    x = rng.random((170, 4))
    point = np.repeat(np.arange(170), [16] * 30 + [2] * 140)
    upper, every = rng.random(len(point)) < 0.7, np.ones(170, dtype=bool)
    sizes = 10 ** (4 * np.column_stack([x[point, 0], 1 - x[point, 0]]))
    cases = rng.poisson(np.where(upper[:, None], sizes, 0.5)).astype(float)
    split = split_modes(point, cases[:, 0], summarise(point, cases[:, 0], 170), every, 1.0)
    both, early = (
        in_upper_mode(split, x, point, cases[:, :count], every, np.full(count, 0.5))
        for count in (2, 1)
    )
    assert (both != upper).mean() < 0.005
    assert (early != upper).mean() > 0.05


def test_a_rare_modes_share_is_unbiased(rng):
    x, total = rng.random((300, 2)), np.full(300, 10)
    own = rng.binomial(total, 0.08)
    evidence = Evidence(x, np.zeros(300, dtype=int), np.zeros(300, dtype=bool))
    share = ModeCounts(evidence, own, total).share(rng).mean(Points.at(SQUARE[:2000]))
    assert share.mean() == pytest.approx(0.08, abs=3 * np.sqrt(0.08 * 0.92 / 3000))


def means(x, second):
    return x + np.multiply.outer(second, [0.4, 0.4])


def matching(x):
    return np.any([(np.abs(means(x, each) - 0.7) <= REACH).all(axis=1) for each in (0, 1)], axis=0)


@pytest.fixture(scope="module")
def forked():
    def model(x, rng):
        return rng.normal(means(x, rng.random(len(x)) < 0.3), SD).T

    return wave(model, [0.7, 0.7], SD, size=2, held=200, replicates=12)


def test_a_cut_keeps_what_one_mode_matches(forked):
    """Two squares match. Two more would, if each target could choose its mode."""
    truth, kept = matching(SQUARE), forked.cut.passes(SQUARE, 3)
    assert kept[truth].mean() > 0.98
    assert truth[kept].mean() > 0.85
    assert truth[replace(forked.cut, fork=()).passes(SQUARE, 3)].mean() < 0.52


def test_precision_is_estimated_in_one_mode(forked):
    loose = SQUARE[replace(forked.cut, fork=()).passes(SQUARE, 3)][:1000]
    assert estimated_precision(forked.cut, loose) == pytest.approx(matching(loose).mean(), abs=0.04)


def test_held_out_points_are_judged_in_one_mode(forked):
    by_emulators = np.max([each.implausibility for each in forked.diagnoses], axis=0)
    by_runs = forked.comparison.implausibility(1)[-200:]
    assert (by_runs < 2).sum() >= 3
    assert (by_emulators[by_runs < 2] < 3).all()
    assert (by_emulators[by_runs > 5] > 3).mean() > 0.99


@pytest.mark.parametrize("nth", [1, 2])
def test_the_short_cuts_give_the_plain_computations_answers(forked, nth):
    cut = replace(forked.cut, nth=nth)
    plain = nth_largest(cut.by_target(SQUARE), nth)
    score, ruled_out = Region((cut,)).score(SQUARE)
    np.testing.assert_allclose(score, plain, rtol=1e-6)
    np.testing.assert_array_equal(cut.passes(SQUARE, 3), plain <= 3)
    assert 0 < ruled_out.mean() < 1
