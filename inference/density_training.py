"""Train a density by the likelihood of single runs, each with fresh observation error."""

import warnings

import numpy as np
import torch

from ..emulators.arrays import Floats
from ..emulators.matching import Runs
from ..emulators.residual import Adam, plain, tensor
from .density import LOG_SD_RANGE, Density, Scales
from .predictive import with_error

COMPONENTS, WIDTH, FACTORS = 8, 32, 6
FEWEST_STEPS, MOST_STEPS = 1_000, 3_000
BATCH = 192
RATE = 0.03
PENALTY = 5.0  # on squared weights, against the log likelihood of all the runs
HIDDEN = 0.5  # the hidden layer's size beside the point's: a curve costs more than a slope


def _clusters(data: Floats, seed: int) -> Floats:
    """Where each component starts: the odds, means and log sds of a cluster of the data."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a cluster may well be empty
        clusters = KMeans(COMPONENTS, n_init=1, random_state=seed).fit(data)
    starts = []
    for label, centre in enumerate(clusters.cluster_centers_):
        own = data[clusters.labels_ == label] - centre
        variance = ((own**2).sum(axis=0) + 2 * data.var(axis=0)) / (len(own) + 2)
        starts.append(np.concatenate([[np.log(len(own) + 5)], centre, np.log(variance) / 2]))
    return np.array(starts)


class _Members:
    """A :class:`Density` in torch. The last layer moves each component from its `start`."""

    def __init__(self, size: int, start: Floats, rng: np.random.Generator) -> None:
        count, outputs = len(start), start.shape[2] // 2
        sds = np.exp(start[..., 1 + outputs :])
        pace = np.concatenate([np.full_like(sds[..., :1], 2), sds, np.full_like(sds, 0.5)], axis=2)
        self.start, self.pace = (tensor(part.reshape(count, 1, -1)) for part in (start, pace))
        self.first = tensor(rng.normal(0, 0.7 * size**-0.5, (count, size, WIDTH)))
        self.first_bias = tensor(rng.normal(0, 0.7, (count, 1, WIDTH)))
        self.last = torch.zeros(count, size + WIDTH, self.start.shape[2])
        self.last_bias = torch.zeros_like(self.start)
        self.loadings = tensor(rng.normal(0, 0.3, (*sds.shape, min(FACTORS, outputs))))
        self.sizes = tensor(np.repeat([1, HIDDEN], [size, WIDTH]))[:, None]
        self.parts = [self.first, self.first_bias, self.last, self.last_bias, self.loadings]
        for part in self.parts:
            part.requires_grad_()

    def last_layer(self) -> tuple[torch.Tensor, torch.Tensor]:
        return self.last * self.sizes * self.pace, self.last_bias * self.pace + self.start

    def log_density(self, x: torch.Tensor, data: torch.Tensor) -> torch.Tensor:
        hidden, (weight, bias) = torch.tanh(x @ self.first + self.first_bias), self.last_layer()
        columns = torch.baddbmm(bias, torch.cat([x, hidden], dim=2), weight)
        columns = columns.unflatten(2, (COMPONENTS, -1)).transpose(1, 2)
        odds, mean, log_sd = columns.split([1, data.shape[2], data.shape[2]], dim=3)
        log_sd = log_sd.clamp(*LOG_SD_RANGE)
        errors = (data[:, None] - mean) * (-log_sd).exp()
        # Single precision could not take the difference of squares that Woodbury's identity does.
        inner = self.loadings.mT @ self.loadings + torch.eye(self.loadings.shape[3])
        factors = errors @ torch.linalg.solve(inner, self.loadings.mT).mT
        rest = errors - factors @ self.loadings.mT
        misfit = (rest**2).sum(dim=3) + (factors**2).sum(dim=3) + inner.logdet()[..., None]
        return (odds[..., 0].log_softmax(dim=1) - misfit / 2 - log_sd.sum(dim=3)).logsumexp(dim=1)

    def frozen(self, scales: Scales) -> Density:
        parts = (self.first, self.first_bias, *self.last_layer(), self.loadings)
        return Density(scales, *map(plain, parts))


def train(runs: Runs, variance: Floats, scales: Scales, odds: Floats, seed: int) -> Density:
    """A member for each row of `odds`, which weigh the runs and are at most one."""
    rng, inputs = np.random.default_rng(seed), scales.points(runs.x)

    def drawn(count: int) -> tuple[Floats, Floats]:
        rows = np.array([np.searchsorted(each, each[-1] * rng.random(count)) for each in shares])
        return inputs[runs.point[rows]], scales.data(with_error(runs.outputs[rows], variance, rng))

    shares, worth = odds.cumsum(axis=1), odds.sum(axis=1).mean()
    start = np.array([_clusters(data, int(rng.integers(2**31))) for data in drawn(2_000)[1]])
    model = _Members(runs.x.shape[1], start, rng)
    optimiser, steps = Adam(model.parts), int(np.clip(worth / 2, FEWEST_STEPS, MOST_STEPS))
    for step in range(steps):
        fit = model.log_density(*map(tensor, drawn(BATCH))).mean(dim=1).sum()
        penalty = PENALTY / worth * ((model.first**2).sum() + (model.last**2).sum())
        (penalty - fit).backward()
        torch.nn.utils.clip_grad_norm_(model.parts, 10)
        optimiser.step(RATE * min(1, (step + 1) / 50) * (1 - step / steps))
    return model.frozen(scales)
