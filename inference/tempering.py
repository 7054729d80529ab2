"""Find a posterior, and every mode of it, by turning the likelihood on in stages.

This is sequential Monte Carlo (Del Moral et al. 2006). Chains then start from what it finds.
"""

import numpy as np
from scipy.special import softmax

from ..emulators.arrays import Floats, Ints
from .metropolis import Draws, Target, Walkers

MOST_STAGES = 150
SURVIVAL = 0.5  # effective share of the points that a stage keeps


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Rows in proportion to their weights, with the least noise, in random order."""
    marks = (np.arange(count) + rng.random()) / count * weights.sum()
    return rng.permutation(np.searchsorted(np.cumsum(weights), marks).clip(max=len(weights) - 1))


def _weights(likelihood: Floats, rise: Floats) -> Floats:
    logs = np.where(np.isfinite(likelihood), rise[:, None] * np.nan_to_num(likelihood), -1e300)
    return softmax(logs, axis=1)


def _rise(likelihood: Floats, room: Floats) -> Floats:
    """How much further each team can raise the likelihood's power."""
    wanted = SURVIVAL * np.isfinite(likelihood).sum(axis=1)
    low, high = np.full(len(room), -80.0), np.zeros(len(room))

    def enough(log_share: Floats) -> Floats:
        return 1 / (_weights(likelihood, room * np.exp(log_share)) ** 2).sum(axis=1) >= wanted

    for _ in range(12):
        middle = (low + high) / 2
        fine = enough(middle)
        low, high = np.where(fine, middle, low), np.where(fine, high, middle)
    return np.where(enough(np.zeros(len(room))), room, room * np.exp(low))


def scout(target: Target, starts: Floats, rng: np.random.Generator) -> Draws:
    """Turn each team's draws from the prior into rough draws from its posterior."""
    teams, count, size = starts.shape
    team = np.arange(teams)[:, None]
    x = starts
    likelihood = target.likelihood(x.reshape(-1, size), team.repeat(count)).reshape(teams, count)
    walkers, room = Walkers(target, rng, teams, None), np.ones(teams)
    for stage in range(1, MOST_STAGES + 1):
        rise = _rise(likelihood, room) if stage < MOST_STAGES else room
        rows = np.array([resample(own, count, rng) for own in _weights(likelihood, rise)])
        room, walkers.power = room - rise, walkers.power * (stage > 1) + rise
        walkers.settle(x[team, rows], likelihood[team, rows], x[team, rows])
        for _ in range(max((3 + size) // walkers.stretch, 2)):
            walkers.walk(1, 1, tune=True)
        x, likelihood = walkers.x, walkers.likelihood
        if not room.any():
            break
    return Draws(x[:, :, None], likelihood[:, :, None])
