"""Parameters that act in steps: where points are placed, and how the steps are found."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from wavematch.emulators.box import Box
from wavematch.emulators.emulator import Points
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.gp_training import Observations, train
from wavematch.emulators.residual import Inputs
from wavematch.emulators.stair_places import sharpened
from wavematch.emulators.stair_search import find_stairs, further_stairs
from wavematch.emulators.stairs import BATCH, WHOLE, Stairs, Steps
from wavematch.emulators.summaries import summarise
from wavematch.inference.fisher import information
from wavematch.workflow.records import pack, unpack

from .one_wave import wave

BOX = Box(np.array([1.0, 2, 0]), np.array([9.0, 30, 6]), np.array([False, True, False]))
X = np.random.default_rng(1).random((2_000, 3))
FLOOR, ROUND = WHOLE


def placed(steps, values, **options):
    x = Stairs.of(BOX, steps).middles(BOX.to_unit(np.array([values], dtype=float)), **options)
    return BOX.from_unit(x)[0]


def test_a_point_goes_to_the_middle_of_its_tread_on_either_scale():
    np.testing.assert_allclose(placed({0: FLOOR, 1: FLOOR}, [3.9, 7.1, 2.2]), [3.5, 7.5, 2.2])
    np.testing.assert_allclose(placed({1: ROUND, 2: ROUND}, [3.9, 7.6, 0.4]), [3.9, 8, 0])
    np.testing.assert_allclose(placed({0: FLOOR}, [3.9, 7.1, 2.2], rise=-1), [2.5, 7.1, 2.2])


@pytest.mark.parametrize("side", [1, -1])
def test_a_whole_number_is_on_a_step_despite_rounding_errors(side):
    for value in range(3, 30):
        assert placed({1: FLOOR}, [1, value, 0], side=side)[1] == pytest.approx(value + side / 2)


def test_a_point_on_steps_takes_the_best_side_of_each():
    best = BOX.to_unit(np.array([3.5, 7.5, 0]))
    x = BOX.to_unit(np.array([[3, 8, 0], [3.1, 8.1, 0], [5, 8.1, 0]]))
    found = Stairs.of(BOX, {0: FLOOR, 1: FLOOR}).likeliest(
        x, lambda x: np.abs(x - best).sum(axis=1)
    )
    np.testing.assert_allclose(BOX.from_unit(found)[:, :2], [[3.5, 7.5], [3.5, 8.5], [4.5, 8.5]])


def test_steps_of_any_width_place_a_point_and_their_blur_gives_it_both_sides():
    steps = {2: Steps(shift=0.25, width=0.4, blur=0.05)}  # at 0.3, 0.7, 1.1 and so on
    for value, lower, upper in [
        (0.67, 0.5, 0.5),
        (0.69, 0.5, 0.9),
        (0.71, 0.5, 0.9),
        (1, 0.9, 0.9),
    ]:
        sides = [placed(steps, [1, 2, value], side=side)[2] for side in (-1, 0, 1)]
        assert sides == pytest.approx([lower, 0.5 if value < 0.7 else 0.9, upper])


def test_the_blur_grows_away_from_the_pivot_but_never_passes_the_two_nearest_treads():
    steps = {1: Steps(blur=0.03, flare=0.04, pivot=3)}
    for value, lower, upper in [
        (3.04, 3.5, 3.5),
        (4.04, 3.5, 4.5),  # the blur here is 0.051
        (4.06, 4.5, 4.5),
        (9.8, 9.5, 10.5),
        (28.4, 27.5, 28.5),
    ]:
        sides = [placed(steps, [1, value, 0], side=side)[1] for side in (-1, 1)]
        assert sides == pytest.approx([lower, upper])


def test_a_long_table_of_points_on_steps_gets_every_way_once_in_bounded_batches():
    x = BOX.to_unit(np.tile([[3.0, 8, 2], [3.2, 8, 2.2]], (BATCH // 2, 1)))
    batches = list(Stairs.of(BOX, dict.fromkeys(range(3), FLOOR)).ways(x))
    rows, points = map(np.concatenate, zip(*batches, strict=True))
    assert np.bincount(rows).tolist() == [8, 2] * (BATCH // 2)
    assert len(np.unique(points[rows == 0], axis=0)) == 8
    assert max(len(rows) for rows, _ in batches) <= 2 * BATCH


def model_of(first, second):
    """The third parameter is inert."""

    def model(x, rng):
        a, b, _ = BOX.from_unit(x).T
        return rng.normal([first(a) + np.sqrt(second(b)), np.log(first(a) * second(b))], 0.05)

    return model


@cache
def first_cut(first, second):
    return wave(model_of(first, second), [8, 4], 0.05, size=3, replicates=4).cut


def found(cut, model, seed=0, count=80):
    rng, point = np.random.default_rng(seed), np.arange(count).repeat(4)
    x = rng.random((count, 3))
    modes = [(summarise(point, values, count),) for values in model(x[point], rng)]
    stairs = find_stairs(cut, x, modes, BOX)
    return stairs and stairs.by_column


@pytest.mark.parametrize(
    ("first", "second", "steps"),
    [(np.floor, np.round, {0: FLOOR, 1: ROUND}), (np.abs, np.ceil, {1: FLOOR})],
)
def test_steps_are_found_where_they_are(first, second, steps):
    assert found(first_cut(first, second), model_of(first, second)) == steps


def snap(width, shift):
    return lambda values: width * (np.floor(values / width + shift) + 0.5 - shift)


def misplacement(steps, width, shift, ends):
    """The most, in treads, by which a step between the `ends` lies from a true one."""
    gaps = steps.position(np.array(ends)) - Steps(shift, width).position(np.array(ends))
    return np.abs(gaps - gaps[0].round()).max()


def widest_blur(steps, ends):
    return np.hypot(steps.blur, steps.flare * (np.array(ends) - steps.pivot) / steps.width).max()


@pytest.mark.parametrize(
    ("column", "width", "shift"), [(0, 0.5, 0), (0, 0.73, 0.3), (0, 2, 0), (1, 2.6, 0.8)]
)
def test_steps_of_other_widths_are_measured(column, width, shift):
    pair = (snap(width, shift), np.abs) if column == 0 else (np.abs, snap(width, shift))
    [(at, steps)] = found(first_cut(*pair), model_of(*pair), count=120).items()
    assert at == column
    assert misplacement(steps, width, shift, [3, 8]) <= widest_blur(steps, [3, 8]) < 0.1


def test_later_waves_mend_a_measured_width():
    model, wrong = model_of(snap(0.73, 0.3), np.abs), Steps(0.25, 0.725, 0.15)
    assert misplacement(wrong, 0.73, 0.3, [1, 9]) > 0.035
    cut = replace(first_cut(np.abs, np.abs), stairs=Stairs.of(BOX, {0: wrong}))
    for seed in range(3):
        cut = replace(cut, stairs=Stairs.of(BOX, found(cut, model, seed, count=200)))
    steps = cut.stairs.by_column[0]
    assert misplacement(steps, 0.73, 0.3, [1, 9]) <= widest_blur(steps, [1, 9]) < 0.02


def seeded(x, rng):
    """From 1 to 17 seeds on a log scale, so that the lowest steps jump most."""
    a, b, _ = BOX.from_unit(x).T
    return rng.normal([np.log(np.floor(b / 1.7)) + a / 8, np.log(a)], 0.05)


@cache
def seeded_cut():
    return wave(seeded, [2, 1.5], 0.05, size=3, replicates=4).cut


def test_on_a_log_scale_the_outer_steps_are_blurred_as_far_as_they_are_misplaced():
    covered = []
    for seed in range(8):
        steps = found(seeded_cut(), seeded, seed, count=200)[1]
        assert steps.width == pytest.approx(1.7, rel=0.03)  # and not the half, which fits too
        for end in (3.4, 28.9):
            gap = misplacement(steps, 1.7, 0, [end])
            covered.append((gap <= widest_blur(steps, [end]) < 0.2, gap <= steps.blur))
    with_flare, without = np.sum(covered, axis=0)
    assert with_flare >= 13 > without  # of 16; about 15 are expected, give or take 1


def test_a_width_that_fits_only_the_lowest_steps_is_replaced():
    wrong = Steps(0.75, 1.56, 0.03)
    assert misplacement(wrong, 1.7, 0, [3.4, 5.1]) < 0.1 < 0.4 < misplacement(wrong, 1.7, 0, [14])
    cut = replace(seeded_cut(), stairs=Stairs.of(BOX, {1: wrong}))
    for seed in range(3):
        assert found(cut, seeded, seed, count=200)[1].width == pytest.approx(1.7, rel=0.02)


def test_steps_stay_sane_when_every_point_lies_beside_one():
    steps, values = Steps(0, 2, 0.1, 0.01, 6), 10 + np.linspace(-1e-6, 1e-6, 30)
    for gains in (np.full(30, -4.0), np.full(30, 4.0), np.zeros(30)):
        after = sharpened(steps, values, gains)
        assert misplacement(after, 2, 0, [10]) <= widest_blur(after, [10]) < 0.5
        assert after.width == pytest.approx(2, rel=0.05)


def own_steps(model, seed):
    """As a first wave's left-out errors show them."""
    cut = wave(model, [8, 4], 0.05, size=3, points=100, replicates=4, seed=seed).cut
    stairs = further_stairs(cut, cut.emulators[0].modes[0].mean.process.x, BOX)
    return stairs and stairs.by_column


@pytest.mark.parametrize("seed", range(3))
def test_a_wave_finds_steps_at_its_own_points_and_only_where_they_are(seed):
    [(column, steps)] = own_steps(model_of(snap(0.5, 0.3), np.abs), seed).items()
    assert column == 0
    assert misplacement(steps, 0.5, 0.3, [3, 8]) < 0.1
    assert own_steps(model_of(np.abs, np.abs), seed) is None


def test_none_are_found_in_smooth_or_inert_parameters():
    cut, model = first_cut(np.abs, np.abs), model_of(np.abs, np.abs)
    assert [found(cut, model, seed) for seed in range(30)] == [None] * 30


def test_steps_far_slighter_than_the_errors_are_not_named():
    """Many targets make these sure, but so does chance with an inert parameter now and then."""
    smooth = first_cut(np.abs, np.abs)
    emulators = [replace(smooth.emulators[0], target=target) for target in range(40)]
    cut, x = replace(smooth, emulators=tuple(emulators)), X[:400]
    flat = emulators[0].expected(Points.at(Stairs.of(BOX, {0: FLOOR}).middles(x)))[0]
    height, rng = (flat - emulators[0].expected(Points.at(x))[0]).std(), np.random.default_rng(0)

    def named(share):
        means = rng.normal(flat, height / share, (len(emulators), len(x)))
        modes = [(summarise(np.arange(len(x)), each, len(x)),) for each in means]
        stairs = find_stairs(cut, x, modes, BOX)
        return stairs and stairs.by_column

    assert named(0.6) == {0: FLOOR}
    assert named(0.2) is None


@pytest.mark.parametrize("false", [FLOOR, Steps(0.3, 0.8, 0.05)])
def test_steps_that_are_not_there_are_given_up(false):
    cut = replace(first_cut(np.abs, np.abs), stairs=Stairs.of(BOX, {0: false, 1: FLOOR}))
    assert found(cut, model_of(np.abs, np.floor)) == {1: FLOOR}


@pytest.mark.parametrize("period", [1, 0.6])
def test_a_smooth_ripple_on_a_trend_is_not_taken_for_steps_and_is_rid_of_them(period):
    """As of a seasonal effect. This one is the first harmonic of a staircase."""

    def rippled(values):
        return values + period / np.pi * np.sin(2 * np.pi * values / period)

    cut, model = first_cut(np.abs, np.abs), model_of(rippled, np.abs)
    assert [found(cut, model, seed, count=120) for seed in range(5)] == [None] * 5
    assert found(replace(cut, stairs=Stairs.of(BOX, {0: Steps(0, period)})), model) is None


def test_a_stored_cut_is_flat_on_a_tread_by_every_way_of_scoring():
    smooth = first_cut(np.abs, np.abs)
    cut = unpack(*pack(replace(smooth, stairs=Stairs.of(BOX, {0: FLOOR}))))
    middles = np.column_stack([(np.floor(8 * X[:, 0]) + 0.5) / 8, X[:, 1:]])
    expected = smooth.by_target(middles).max(axis=1)
    np.testing.assert_allclose(cut.by_target(X).max(axis=1), expected, rtol=1e-6)
    np.testing.assert_allclose(cut.implausibility(X), expected, rtol=1e-6)
    np.testing.assert_array_equal(cut.passes(X, 3), expected <= 3)
    assert (smooth.passes(X, 3) != (expected <= 3)).any()


def test_within_the_blur_every_way_of_scoring_keeps_a_point_that_either_tread_would():
    smooth, tread = first_cut(np.abs, np.abs), 8 * X[:, 0]
    cut = unpack(*pack(replace(smooth, stairs=Stairs.of(BOX, {0: Steps(blur=0.1)}))))
    sides = [((np.floor(tread + by) + 0.5) / 8).clip(0, 1) for by in (-0.1, 0, 0.1)]
    scores = [smooth.by_target(np.column_stack([side, X[:, 1:]])).max(axis=1) for side in sides]
    expected = np.min(scores, axis=0)
    np.testing.assert_allclose(cut.by_target(X).max(axis=1), expected, rtol=1e-6)
    np.testing.assert_allclose(cut.implausibility(X), expected, rtol=1e-6)
    np.testing.assert_array_equal(cut.passes(X, 10), expected <= 10)
    assert ((scores[1] > 10) & (expected <= 10)).any()


def test_emulators_bear_an_input_that_varies_only_outside_the_region():
    x, outside = X[:400, :2].copy(), np.arange(400) >= 320
    x[:, 0] = np.where(outside, np.ceil(10 * x[:, 0]) / 10, 0.05)
    data = Observations(x, 3 * x[:, 0] + np.sin(4 * x[:, 1]), np.full(400, 1e-6), outside)
    process = train(data, steps=15).condition(data)
    np.testing.assert_allclose(process.mean(x[~outside]), data.y[~outside], atol=0.005)
    inputs = Inputs(Evidence(x, 2 * outside, np.zeros(400, dtype=bool)))
    assert inputs.standard.abs().max() < 10


def test_fisher_information_is_that_of_the_slope_from_tread_to_tread():
    def moments(x):
        values = BOX.from_unit(x)
        error = np.tile(np.eye(2), (len(x), 1, 1))
        return np.column_stack([np.floor(values[:, 0]), values[:, 2]]), 0 * error, error

    x, spread = np.array([[0.43, 0.5, 0.5]]), np.full(3, 0.01)
    [matrix] = information(moments, x, spread, Stairs.of(BOX, {0: FLOOR}))
    np.testing.assert_allclose(matrix, np.diag([8**2, 0, 6**2]), atol=1e-6)
    assert information(moments, x, spread)[0, 0, 0] == 0
