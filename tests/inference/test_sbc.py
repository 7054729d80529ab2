"""Simulation-based calibration passes an exact sampler, and names the fault of a wrong one."""

import numpy as np
import pytest
from scipy import stats

from wavematch.inference import sbc


def judged(sampler, sets=600, seed=1, size=200, truth=lambda rng: rng.standard_normal()):
    """The prior is N(0, 1) and the error N(0, 1), so the posterior is N(y / 2, 1 / 2)."""
    rng = np.random.default_rng(seed)
    truths = np.array([[truth(rng)] for _ in range(sets)])
    scores = [
        sbc.score(sampler(own + rng.standard_normal(), rng)[:, None], own, size, 99, rng)
        for own in truths
    ]
    return sbc.judge(np.array(scores), truths, 99)[0]


def normal(shift=0.0, width=1.0):
    return lambda y, rng: y / 2 + 0.5**0.5 * (shift + width * rng.standard_normal(200))


def test_an_exact_sampler_passes_with_the_known_scores():
    verdict = judged(normal())
    assert verdict.words == "calibrated"
    assert verdict.p_value > 0.01
    np.testing.assert_allclose(verdict.coverage, sbc.LEVELS, atol=0.06)
    assert verdict.contraction == pytest.approx(0.5, abs=0.09)
    assert verdict.crps == pytest.approx((0.5 / np.pi) ** 0.5, rel=0.1)
    assert verdict.prior_crps == pytest.approx(np.pi**-0.5, rel=0.1)


@pytest.mark.parametrize(
    ("sampler", "words"),
    [
        (normal(width=0.6), "too narrow"),
        (normal(width=1.7), "too wide"),
        (normal(shift=0.5), "biased high"),
        (normal(shift=-3), "biased low"),
        (normal(0.5, 0.5), "too narrow and biased high"),
    ],
)
def test_a_wrong_sampler_fails(sampler, words):
    verdict = judged(sampler)
    assert verdict.words == words
    assert verdict.p_value < 1e-3


def test_the_prior_has_uniform_ranks_but_does_not_pass_as_good():
    assert judged(lambda y, rng: rng.standard_normal(200)).words == "no better than the prior"


def test_ties_and_few_independent_draws_leave_ranks_uniform():
    def coin(y, rng):
        return rng.integers(2, size=200).astype(float)

    assert not judged(coin, truth=lambda rng: rng.integers(2)).faults

    def sticky(y, rng):
        return np.repeat(normal()(y, rng)[:4], 50)

    assert not judged(sticky, size=4).faults
    assert judged(sticky, size=200).faults


def test_false_alarms_are_as_rare_as_stated():
    rng = np.random.default_rng(0)
    scores = np.ones((200, 5, 400))
    scores[:, sbc.RANK] = rng.integers(100, size=(200, 400))
    verdicts = [sbc.judge(scores[..., [j]], rng.random((200, 1)), 99)[0] for j in range(400)]
    assert sum(bool(verdict.faults) for verdict in verdicts) <= 11
    assert stats.kstest([verdict.p_value for verdict in verdicts], "uniform").pvalue > 1e-3


def test_the_ecdf_band_holds_95_percent_of_uniform_samples_whole():
    rng = np.random.default_rng(0)
    low, high = sbc.ecdf_band(19, 150, rng)
    ecdfs = rng.multinomial(150, np.full(20, 0.05), 2_000).cumsum(axis=1) / 150
    assert ((ecdfs >= low) & (ecdfs <= high)).all(axis=1).mean() == pytest.approx(0.95, abs=0.025)
