"""Filters, on predictions whose errors are known."""

import numpy as np
import pytest

from wavematch.inference.denoising import REACH, Filter

COUNT, OUTPUTS = 2_000, 40
COLUMNS, APART = np.arange(OUTPUTS), np.eye(OUTPUTS)
DOUBT = np.ones((COUNT, OUTPUTS))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def signal(rank, rng):
    return (
        10 * rng.normal(size=(COUNT, rank)) @ np.linalg.qr(rng.normal(size=APART.shape))[0][:rank]
    )


def error_left(truth, errors, correlation):
    values = truth + errors
    return errors - Filter.of(COLUMNS, values, DOUBT, correlation).errors(values, DOUBT)


@pytest.mark.parametrize(("rank", "least", "most"), [(4, 0.1, 0.16), (OUTPUTS, 0.97, 1.03)])
def test_only_the_errors_along_the_ways_that_outputs_move_are_left(rank, least, most, rng):
    """That is a share rank / outputs of their variance, and a little that the limit spares."""
    left = error_left(signal(rank, rng), rng.normal(size=DOUBT.shape), APART)
    assert least < (left**2).mean() < most


def test_small_differences_survive_where_errors_are_shared(rng):
    correlation = 0.999 + 0.001 * APART
    errors = rng.multivariate_normal(np.zeros(OUTPUTS), correlation, COUNT)
    truth = signal(1, rng) + signal(OUTPUTS, rng) / 20
    known, ignored = (np.diff(error_left(truth, errors, each)) for each in (correlation, APART))
    assert known.std() < 1.05 * np.diff(errors).std() < ignored.std() / 5


def test_a_feature_that_few_points_show_moves_no_more_than_its_own_doubt_allows(rng):
    values = signal(2, rng) + rng.normal(size=DOUBT.shape)
    spike = values[:1] + 50 * APART[:1]
    moved = Filter.of(COLUMNS, values, DOUBT, APART).errors(spike, DOUBT[:1] / 100)
    assert np.abs(moved).max() == pytest.approx(REACH / 10)


def test_other_columns_and_short_series_are_left_alone(rng):
    values = rng.normal(size=DOUBT.shape)
    moved = Filter.of(COLUMNS[5:], values, DOUBT, APART).errors(values, DOUBT)
    assert (moved != 0).all(axis=0).tolist() == (COLUMNS >= 5).tolist()
    assert Filter.of(COLUMNS[:9], values, DOUBT, APART) is None
