"""Parameters that act in whole steps: where points are placed, and how the steps are found."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from wavematch.emulators.box import Box
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.gp_training import Observations, train
from wavematch.emulators.residual import Inputs
from wavematch.emulators.stair_search import find_stairs
from wavematch.emulators.stairs import Stairs
from wavematch.emulators.summaries import summarise
from wavematch.inference.fisher import information
from wavematch.workflow.records import pack, unpack

from .one_wave import wave

BOX = Box(np.array([1.0, 2, 0]), np.array([9.0, 30, 6]), np.array([False, True, False]))
X = np.random.default_rng(1).random((2_000, 3))


def placed(shifts, values, **options):
    x = Stairs.of(BOX, shifts).middles(BOX.to_unit(np.array([values], dtype=float)), **options)
    return BOX.from_unit(x)[0]


def test_a_point_goes_to_the_middle_of_its_tread_on_either_scale():
    np.testing.assert_allclose(placed({0: 0, 1: 0}, [3.9, 7.1, 2.2]), [3.5, 7.5, 2.2])
    np.testing.assert_allclose(placed({1: 0.5, 2: 0.5}, [3.9, 7.6, 0.4]), [3.9, 8, 0])
    np.testing.assert_allclose(placed({0: 0}, [3.9, 7.1, 2.2], rise=-1), [2.5, 7.1, 2.2])


@pytest.mark.parametrize("side", [1, -1])
def test_a_whole_number_is_on_a_step_despite_rounding_errors(side):
    for value in range(3, 30):
        assert placed({1: 0}, [1, value, 0], side=side)[1] == pytest.approx(value + side / 2)


def test_a_point_on_steps_takes_the_best_side_of_each():
    best = BOX.to_unit(np.array([3.5, 7.5, 0]))
    x = BOX.to_unit(np.array([[3, 8, 0], [3.1, 8.1, 0], [5, 8.1, 0]]))
    found = Stairs.of(BOX, {0: 0, 1: 0}).likeliest(x, lambda x: np.abs(x - best).sum(axis=1))
    np.testing.assert_allclose(BOX.from_unit(found)[:, :2], [[3.5, 7.5], [3.5, 8.5], [4.5, 8.5]])


def model_of(first, second):
    """The third parameter is inert."""

    def model(x, rng):
        a, b, _ = BOX.from_unit(x).T
        return rng.normal([first(a) + np.sqrt(second(b)), np.log(first(a) * second(b))], 0.05)

    return model


@cache
def first_cut(first, second):
    return wave(model_of(first, second), [8, 4], 0.05, size=3, replicates=4).cut


def found(cut, model, seed=0):
    rng, point = np.random.default_rng(seed), np.arange(80).repeat(4)
    x = rng.random((80, 3))
    modes = [(summarise(point, values, 80),) for values in model(x[point], rng)]
    stairs = find_stairs(cut, x, modes, BOX)
    return stairs and stairs.by_column


@pytest.mark.parametrize(
    ("first", "second", "shifts"),
    [(np.floor, np.round, {0: 0, 1: 0.5}), (np.abs, np.ceil, {1: 0})],
)
def test_steps_are_found_where_they_are(first, second, shifts):
    assert found(first_cut(first, second), model_of(first, second)) == shifts


def test_none_are_found_in_smooth_or_inert_parameters():
    cut, model = first_cut(np.abs, np.abs), model_of(np.abs, np.abs)
    assert [found(cut, model, seed) for seed in range(30)] == [None] * 30


def test_steps_that_are_not_there_are_given_up():
    cut = replace(first_cut(np.abs, np.abs), stairs=Stairs.of(BOX, {0: 0, 1: 0}))
    assert found(cut, model_of(np.abs, np.floor)) == {1: 0}


def test_a_stored_cut_is_flat_on_a_tread_by_every_way_of_scoring():
    smooth = first_cut(np.abs, np.abs)
    cut = unpack(*pack(replace(smooth, stairs=Stairs.of(BOX, {0: 0}))))
    middles = np.column_stack([(np.floor(8 * X[:, 0]) + 0.5) / 8, X[:, 1:]])
    expected = smooth.by_target(middles).max(axis=1)
    np.testing.assert_allclose(cut.by_target(X).max(axis=1), expected, rtol=1e-6)
    np.testing.assert_allclose(cut.implausibility(X), expected, rtol=1e-6)
    np.testing.assert_array_equal(cut.passes(X, 3), expected <= 3)
    assert (smooth.passes(X, 3) != (expected <= 3)).any()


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
    [matrix] = information(moments, x, spread, Stairs.of(BOX, {0: 0}))
    np.testing.assert_allclose(matrix, np.diag([8**2, 0, 6**2]), atol=1e-6)
    assert information(moments, x, spread)[0, 0, 0] == 0
