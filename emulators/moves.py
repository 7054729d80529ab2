"""Metropolis moves that leave the uniform distribution on any part of the unit cube unchanged."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .arrays import Bools, Floats
from .transport import Transport

Inside = Callable[[Floats], Bools]
EDGE = 1e-12
LOCAL, DIFFERENCE, FRESH = range(3)
ODDS = np.array([0.65, 0.25, 0.1])
TRANSPORTED_ODDS = np.array([0.85, 0.1, 0.05])  # only local moves follow the curves well
FEWEST_PARTS = 3  # of a mixture that can follow a curve by itself


def _probit(x: Floats) -> Floats:
    return ndtri(np.clip(x, EDGE, 1 - EDGE))


def _log_sum(logs: Floats) -> Floats:
    """As scipy's logsumexp, which is slow on arrays this small."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


@dataclass(frozen=True)
class Guide:
    """What proposals know of the region's shape: other walkers, and a mixture fitted to them.

    The mixture lives on the probit scale, where the cube has no walls and a parameter that the
    data leave alone is exactly Gaussian. With many parameters the walkers are too few to fit more
    than a component or two, so a transport straightens the region first.
    """

    others: Floats
    log_weights: Floats
    means: Floats
    factors: Floats  # Cholesky factors of the components' covariances
    inverses: Floats
    transport: Transport | None

    @classmethod
    def fit(cls, others: Floats, rng: np.random.Generator) -> "Guide":
        from sklearn.mixture import GaussianMixture

        z = _probit(np.unique(others, axis=0))
        count, size = z.shape
        each, transport = 8 * size + 3 * size**2, None  # the points that a component needs
        if len(others) < FEWEST_PARTS * each and count >= 10 * size:
            transport = Transport.fit(z)
            z = transport.forward(z)[0]
        centre, spread = z.mean(axis=0), z.std(axis=0) + 1e-9
        z = (z - centre) / spread
        parts = int(np.clip(count // each, 1, 12))
        weights, means = np.ones(1), np.zeros((1, size))
        covariances = (z.T @ z + 1e-6 * np.eye(size))[None] / count
        if count < 3 * size:
            covariances = covariances + np.eye(size)
        elif parts > 1:
            mixture = GaussianMixture(
                parts,
                tol=0.02,
                reg_covar=1e-8,
                init_params="k-means++",
                random_state=int(rng.integers(2**31)),
            ).fit(z)
            # One broad component stays, so that no part of the region is out of reach.
            weights = np.append(0.05, 0.95 * mixture.weights_)
            means = np.vstack([means, mixture.means_])
            covariances = np.vstack([covariances, 1.2 * mixture.covariances_])
        factors = spread[:, None] * np.linalg.cholesky(covariances)
        means = centre + spread * means
        return cls(others, np.log(weights), means, factors, np.linalg.inv(factors), transport)

    @property
    def tails(self) -> int:
        return 4 + self.means.shape[1]

    def _log_parts(self, z: Floats) -> tuple[Floats, Floats]:
        """Each component's weighted log density at each point, and its squared distance."""
        whitened = (z - self.means[:, None]) @ self.inverses.transpose(0, 2, 1)
        squares = np.einsum("kpi,kpi->kp", whitened, whitened)
        log_volume = np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)
        falls = (self.tails + z.shape[1]) / 2 * np.log1p(squares / self.tails)
        return (self.log_weights - log_volume)[:, None] - falls, squares

    def _mixture_step(
        self, x: Floats, step: float, rng: np.random.Generator, anywhere: bool
    ) -> tuple[Floats, Floats]:
        """A Crank-Nicolson step (Cotter et al. 2013), which is reversible under the mixture.

        Components are Student's t: under Gaussian ones, walkers near a wall of the cube stick.
        """
        start = _probit(x)
        z, stretch = self.transport.forward(start) if self.transport else (start, 0.0)
        parts, squares = self._log_parts(z)
        odds = self.log_weights[:, None] if anywhere else parts
        part = (odds + rng.gumbel(size=parts.shape)).argmax(axis=0)
        noise = rng.standard_normal(z.shape)
        if anywhere:
            noise *= np.sqrt(self.tails / rng.chisquare(self.tails, len(z)))[:, None]
        else:
            scales = self.tails + squares[part, np.arange(len(z))]
            noise *= np.sqrt(scales / rng.chisquare(self.tails + z.shape[1], len(z)))[:, None]
        for index in np.unique(part):
            noise[part == index] = noise[part == index] @ self.factors[index].T
        moved = self.means[part] + np.sqrt(1 - step**2) * (z - self.means[part]) + step * noise
        end, new_stretch = self.transport.inverse(moved) if self.transport else (moved, 0.0)
        log_ratio = 0.5 * (start**2 - end**2).sum(axis=1) + stretch - new_stretch
        log_ratio += _log_sum(parts) - _log_sum(self._log_parts(moved)[0])
        return ndtr(end), log_ratio

    def _difference_step(self, x: Floats, step: float, rng: np.random.Generator) -> Floats:
        """Differential evolution (ter Braak 2006). Whole differences jump between pieces."""
        first, second = rng.integers(len(self.others), size=(2, len(x)))
        length = np.where(rng.random(len(x)) < 0.15, 1, step * rng.lognormal(0, 1, len(x)))
        moved = x + length[:, None] * (self.others[first] - self.others[second])
        return moved + 1e-3 * step * rng.standard_normal(x.shape) * self.others[:50].std(axis=0)

    def propose(
        self, x: Floats, kind: int, step: float, rng: np.random.Generator
    ) -> tuple[Floats, Bools]:
        """Proposals, and which of them will be accepted if they lie in the region."""
        if kind == DIFFERENCE:
            moved = self._difference_step(x, step, rng)
            return moved, np.abs(moved - 0.5).max(axis=1) <= 0.5
        moved, log_ratio = self._mixture_step(x, 1.0 if kind == FRESH else step, rng, kind == FRESH)
        return moved, -rng.standard_exponential(len(x)) < log_ratio


def walk(
    x: Floats, inside: Inside, guide: Guide, steps: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Move each walker `count` times. Also returns the moves accepted and tried, by kind."""
    x = x.copy()
    tally = np.zeros((2, len(ODDS)))
    for _ in range(count):
        kinds = rng.choice(len(ODDS), size=len(x), p=TRANSPORTED_ODDS if guide.transport else ODDS)
        moved, accepted = x.copy(), np.zeros(len(x), dtype=bool)
        for kind in np.unique(kinds):
            rows = kinds == kind
            moved[rows], accepted[rows] = guide.propose(x[rows], kind, steps[kind], rng)
        accepted[accepted] = inside(moved[accepted])
        x[accepted] = moved[accepted]
        tally += [np.bincount(kinds, accepted, len(ODDS)), np.bincount(kinds, None, len(ODDS))]
    return x, tally
