"""Models whose identifiable parts are known by inspection."""

from dataclasses import dataclass

import numpy as np
import pytest

from wavematch.emulators.box import Box
from wavematch.inference import identifiability as judging
from wavematch.inference.combinations import combinations
from wavematch.inference.families import Prior
from wavematch.inference.fisher import information
from wavematch.inference.priors import Priors
from wavematch.inference.problem import Problem
from wavematch.inference.profile import Profiler, grid_for, interval


@dataclass
class Gaussian:
    """Parameters lie between 1 and 5, and errors have an sd of 0.05."""

    mean: object

    def moments(self, x):
        mean = np.column_stack(self.mean(*(1 + 4 * x).T))
        error = np.tile(0.05**2 * np.eye(mean.shape[1]), (len(x), 1, 1))
        return mean, 0 * error, error

    def log_likelihood(self, x, data, rows):
        return -(((self.moments(x)[0] - data[rows]) / 0.05) ** 2).sum(axis=1) / 2


def examined(mean, data, size, members=None):
    box, model = Box(np.ones(size), np.full(size, 5.0), np.zeros(size, dtype=bool)), Gaussian(mean)
    priors, data, rng = (
        Priors(box, members or (None,) * size),
        np.array([data]),
        np.random.default_rng(1),
    )
    problem = Problem(priors, model)
    x = problem.run(data, problem.scout(data, 400, rng), 50, 300, 40, rng).pooled[0]
    matrices = information(model.moments, x[::80], x.std(axis=0))
    profiler = Profiler(model.moments, lambda x: model.log_likelihood(x, data, [0]), None, data[0])
    ends = []
    for column in range(size):
        grid = grid_for(x[:, column])
        ends.append(interval(grid, -profiler.profile(column, grid, x, priors.draw((50,), rng))))
    found = judging.assess(x, priors.ladder(), matrices, np.ptp(ends, axis=1))
    named = combinations(matrices, x[::80], x, box, found.loose, judging.PINNED**-2)
    formulas = sorted(each.formula("abcde") for each in named)
    return found, formulas, 1 + 4 * np.array(ends), matrices, x


def test_a_linear_model_has_the_information_and_profiles_of_least_squares():
    design = np.array([[1.0, 1], [1, 2], [1, 3]])
    found, formulas, ends, matrices, _ = examined(lambda a, b: list(design @ [a, b]), [5, 8, 11], 2)
    precision = design.T @ design / 0.05**2
    np.testing.assert_allclose(matrices[0], 16 * precision, 1e-6)
    reach = 1.96 * np.sqrt(np.diag(np.linalg.inv(precision)))
    np.testing.assert_allclose(ends, np.array([[2], [3]]) + np.outer(reach, [-1, 1]), atol=0.01)
    assert (found.verdicts, formulas) == ([judging.BY_DATA] * 2, [])


@pytest.mark.parametrize(
    ("mean", "data", "size", "formulas"),
    [
        (lambda a, b: [a + 2 * b], [9], 2, ["a + 2*b"]),
        (lambda a, b: [np.exp(a / b)], [3], 2, ["a/b"]),
        (lambda a, b, c: [a * b**2 / c], [8], 3, ["a*b^2/c"]),
        (lambda a, b, c, d: [a * b + c - d, a * b - c + d], [8, 8], 4, ["a*b", "c - d"]),
    ],
)
def test_what_the_data_fix_is_named(mean, data, size, formulas):
    found, named, _, matrices, _ = examined(mean, data, size)
    assert (found.verdicts, named) == ([judging.COMBINED] * size, formulas)
    assert judging.flat_directions(matrices) == size - len(formulas)


def test_each_kind_of_parameter_gets_its_verdict():
    found, named, _, _, _ = examined(lambda a, b, c, d, e: [a, (b - 3) ** 2, d * e], [2, 1, 8], 5)
    expected = [judging.BY_DATA, judging.SEVERAL, judging.ECHOES, *[judging.COMBINED] * 2]
    assert (found.verdicts, named) == (expected, ["d*e"])
    assert found.pinned.tolist() == [True, False, False, False, False]


def test_a_ridge_that_the_ranges_cut_short_is_still_a_ridge():
    found = examined(lambda a, b: [a + b], [2.5], 2)[0]
    assert found.contraction.min() > 0.9
    assert not found.pinned.any()


def test_an_informative_prior_pins_a_ridge_down():
    found = examined(lambda a, b: [a * b], [8], 2, (Prior("normal", (3, 0.2)), None))[0]
    assert found.verdicts == [judging.ECHOES, judging.BY_PRIORS]
    assert found.pinned.all()


def test_the_best_evidence_is_on_the_parameter_that_tells_of_the_most_others():
    x = examined(lambda a, b, c, d: [b - c, c - d], [0, 0], 4)[4]
    (first, share), (second, _) = judging.worth_of_evidence(x, np.ones(4, dtype=bool))
    assert (first in (1, 2, 3), second) == (True, 0)
    assert share == pytest.approx(0.75, abs=0.06)
