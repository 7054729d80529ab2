"""A triangular map that straightens a curved cloud of points.

Each coordinate is centred and scaled by sparse regressions on those before it. So the map has a
plain inverse and Jacobian, and a short straight step after it follows a bend or a funnel before it.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints
from .compiler import compiled

NEIGHBOURS = 20  # the earlier coordinates with which each forms products, which bounds the cost
PENALTY = 1.5  # the standard errors that a term must exceed to enter a regression
LOG_SD_RANGE = (-12.0, 3.0)


def _bounded(z: Floats) -> Floats:
    """Products of these cannot run away beyond the points that were fitted."""
    return 2 * np.tanh(z / 2)


def _factors(z: Floats) -> Floats:
    """By (factor, point): a constant, and then each coordinate both plain and bounded."""
    factors = np.ones((1 + 2 * z.shape[1], len(z)))
    factors[1::2], factors[2::2] = z.T, _bounded(z.T)
    return factors


def _pairs(size: int) -> Ints:
    """The two factors of every term, ordered by the second and later one."""
    pairs = [(0, 0)]
    for later in range(2, 2 * size, 2):
        partners = range(max(2, later - 2 * NEIGHBOURS), later + 1, 2)
        pairs += [(0, later - 1), (0, later), *((partner, later) for partner in partners)]
    return np.array(pairs)


def _add_terms(sums: Floats, weights: Floats, pairs: Ints, factors: Floats) -> None:
    """Numpy would spend most of its time on copying each term's factors."""
    means, log_sds = sums[0], sums[1]
    for term in range(len(pairs)):
        first, second = factors[pairs[term, 0]], factors[pairs[term, 1]]
        for_mean, for_log_sd = weights[0, term], weights[1, term]
        for point in range(len(first)):
            product = first[point] * second[point]
            means[point] += for_mean * product
            log_sds[point] += for_log_sd * product


class _Regression:
    """Regressions on the first few of a fixed set of terms, of which the very first is constant."""

    def __init__(self, terms: Floats, plain: Bools) -> None:
        self.terms, self.plain = terms, plain
        self.centre, self.spread = terms[1:].mean(axis=1), terms[1:].std(axis=1) + 1e-12
        self.standard = (terms[1:].T - self.centre) / self.spread
        self.gram = self.standard.T @ self.standard

    def _lasso(self, y: Floats, count: int) -> Floats:
        from sklearn import config_context
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import lasso_path

        if count == 1:
            return np.array([y.mean()])
        own, centred = slice(count - 1), y - y.mean()
        x, gram = self.standard[:, own], np.ascontiguousarray(self.gram[own, own])
        alphas = [PENALTY * y.std() / np.sqrt(len(y))]
        # A rough fit slows the walkers, but cannot bias them. The checks would outlast the fit.
        with (
            warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
            config_context(skip_parameter_validation=True),
        ):
            options = {"precompute": gram, "Xy": centred @ x, "tol": 1e-3, "check_input": False}
            path = lasso_path(x, centred, alphas=alphas, **options)
        slopes = path[1][:, 0] / self.spread[own]
        return np.append(y.mean() - slopes @ self.centre[own], slopes)

    def fit(self, y: Floats, count: int) -> Floats:
        """Weights for the mean of `y` and its log sd. A straight fit comes first, unshrunk."""
        terms, plain, mean = self.terms[:count], self.plain[:count], np.zeros(count)
        mean[plain] = np.linalg.lstsq(terms[plain].T, y, rcond=None)[0]
        for _ in range(2):  # the penalty falls with the errors
            mean += self._lasso(y - mean @ terms, count)
        errors = np.abs(y - mean @ terms) + 1e-12
        log_sd = self._lasso(errors / errors.mean(), count)
        log_sd[0] += np.log(np.mean((errors / np.exp(log_sd @ terms)) ** 2)) / 2
        return np.array([mean, log_sd])


@dataclass(frozen=True)
class Transport:
    centre: Floats
    spread: Floats
    order: Ints  # the freest coordinate first, so that the tightest can lean on all the others
    pairs: tuple[Ints, ...]  # for each coordinate in that order, the terms that it uses
    weights: tuple[Floats, ...]  # of those terms, for its mean and its log sd

    @classmethod
    def fit(cls, points: Floats) -> "Transport":
        centre, spread = points.mean(axis=0), points.std(axis=0) + 1e-12
        z = (points - centre) / spread
        precision = np.linalg.inv(z.T @ z / len(z) + 1e-12 * np.eye(z.shape[1])).diagonal()
        order = np.argsort(precision)
        factors, pairs = _factors(z[:, order]), _pairs(z.shape[1])
        first, second = pairs.T
        regression = _Regression(
            factors[first] * factors[second], (second == 0) | (second % 2 == 1)
        )
        used, weights = [], []
        for place, y in enumerate(factors[1::2]):
            fitted = regression.fit(y, int((second <= 2 * place).sum()))
            terms = np.flatnonzero(fitted.any(axis=0))
            used.append(pairs[terms])
            weights.append(fitted.take(terms, axis=1))
        return cls(centre, spread, order, tuple(used), tuple(weights))

    def _conditional(self, place: int, factors: Floats) -> tuple[Floats, Floats]:
        pairs, weights = self.pairs[place], self.weights[place]
        if loop := compiled(_add_terms):
            loop(sums := np.zeros((2, factors.shape[1])), weights, pairs, factors)
        else:
            sums = weights @ factors[pairs].prod(axis=1)
        return sums[0], sums[1].clip(*LOG_SD_RANGE)

    def forward(self, points: Floats) -> tuple[Floats, Floats]:
        """The straightened points, and the log of the Jacobian there, but for a constant."""
        z = ((points - self.centre) / self.spread)[:, self.order]
        factors = _factors(z)
        parts = [self._conditional(place, factors) for place in range(z.shape[1])]
        mean, log_sd = np.stack(parts, axis=-1)
        return (z - mean) * np.exp(-log_sd), -log_sd.sum(axis=1)

    def inverse(self, straight: Floats) -> tuple[Floats, Floats]:
        """The points that `forward` maps to these, and its log Jacobian there."""
        count, size = straight.shape
        factors, log_jacobian = np.ones((1 + 2 * size, count)), np.zeros(count)
        for place, column in enumerate(straight.T):
            mean, log_sd = self._conditional(place, factors)
            z = mean + column * np.exp(log_sd)
            factors[2 * place + 1], factors[2 * place + 2] = z, _bounded(z)
            log_jacobian -= log_sd
        return self.centre + self.spread * factors[1::2][np.argsort(self.order)].T, log_jacobian
