"""Train the shared trend. Each member leaves out a fold, so every point has an honest error."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch

from .arrays import Bools, Floats
from .evidence import Evidence
from .network import Lessons, Network, features, folds

WIDTH = 96
DEPTH = 4
STEPS = 1_200
BATCH = 512
RATE = 0.06
DECAY = 0.12
MOMENTUM = 0.95
SLACK = 0.03  # error that goes unpunished, as a share of a point's distance from the region
WIDEST = 10  # log variance, about the typical one, that can weigh a mean
TAILS = 8  # degrees of freedom of the errors, so that outliers do not steer the fit


def _tensor(array: Floats) -> torch.Tensor:
    return torch.tensor(np.asarray(array), dtype=torch.float32)


class _Loss:
    """Student's likelihood for the means, and the gamma likelihood for the sample variances."""

    def __init__(self, lessons: Lessons, near: Bools) -> None:
        count = np.maximum(lessons.count, 1)
        self.mean = _tensor(lessons.mean)
        self.noise = _tensor(lessons.slope**2 * lessons.typical_variance / count)
        self.slack = _tensor(SLACK**2 * (lessons.mean**2).mean(axis=1, keepdims=True) + 1e-5)
        self.log_variance = _tensor(np.log(lessons.variance / lessons.typical_variance))
        self.variance_weight = _tensor(np.minimum(count - 1, 20) / 3)
        self.near = _tensor(near[:, None] / 2)

    def gradient(self, predicted: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        mean, log_variance = predicted.chunk(2, dim=2)
        error = mean - self.mean[rows]
        noise = self.noise[rows] * log_variance.clamp(-WIDEST, WIDEST).exp()
        allowed, squares = noise + self.slack[rows], error * error
        ratio = (self.log_variance[rows] - log_variance).clamp(max=2.5).exp()
        by_mean = (TAILS + 1) * error / (TAILS * allowed + squares)
        by_variance = self.variance_weight[rows] * (1 - ratio)
        # Where the fit is close, a mean's own error tells of the variance as another run would.
        # Past the clamp more variance explains nothing, and pushing on would wreck the network.
        telling = self.near[rows] * (log_variance < WIDEST) * noise / allowed
        by_variance += telling * (1 - (squares / allowed).clamp(max=12))
        return torch.cat([by_mean, by_variance], dim=2)


def _orthogonal(matrices: torch.Tensor) -> torch.Tensor:
    """Even out each update's singular values by Newton-Schulz steps, as the Muon optimiser does.

    On networks this small it reaches in a thousand steps what plain gradient steps do not.
    """
    tall = matrices.shape[1] > matrices.shape[2]
    x = matrices.mT if tall else matrices
    x = x / (x.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(4):
        gram = x @ x.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        x = torch.baddbmm(x, polynomial, x, beta=3.4445)
    return x.mT if tall else x


def _batches(evidence: Evidence, members: list[int], rng: np.random.Generator) -> torch.Tensor:
    """Rows by step and member, favouring points in and near the region."""
    odds = ~evidence.held_out / np.sqrt(1.0 + evidence.age)
    own = [odds * (folds(len(odds)) != member) for member in members]
    batch = int(np.clip(len(odds) // 16, BATCH // 4, BATCH))
    rows = [rng.choice(len(odds), size=(STEPS, batch), p=each / each.sum()) for each in own]
    return torch.tensor(np.stack(rows, axis=1))


def train(evidence: Evidence, lessons: Lessons, members: list[int], seed: int) -> Network:
    """Train the given members side by side."""
    rng = np.random.default_rng(seed)
    inputs, near = features(evidence.x), evidence.age <= evidence.age.min() + 1
    centre, spread = inputs[near].mean(axis=0), 2 * inputs[near].std(axis=0) + 1e-9
    x = _tensor((inputs - centre) / spread)
    inside = lessons.mean[(evidence.age == evidence.age.min()) & ~evidence.held_out]
    level, size = inside.mean(axis=0), 2 * inside.std(axis=0) + 1e-3
    standard = replace(lessons, mean=(lessons.mean - level) / size, slope=lessons.slope / size)
    loss = _Loss(standard, evidence.age <= 2)

    shapes = list(pairwise([x.shape[1], *[WIDTH] * DEPTH, 2 * len(level)]))
    weights = [_tensor(rng.normal(0, s[0] ** -0.5, (len(members), *s))) for s in shapes]
    biases = [torch.zeros(len(members), 1, columns) for _, columns in shapes]
    weights[-1] *= 0.1
    momenta = [torch.zeros_like(weight) for weight in weights]
    for part in (*weights, *biases):
        part.requires_grad_()
    adam = torch.optim.Adam(biases, fused=True)
    for step, rows in enumerate(_batches(evidence, members, rng)):
        layer = x[rows]
        for weight, bias in zip(weights[:-1], biases[:-1], strict=True):
            layer = torch.nn.functional.silu(torch.baddbmm(bias, layer, weight))
        predicted = torch.baddbmm(biases[-1], layer, weights[-1])
        predicted.backward(loss.gradient(predicted.detach(), rows))
        rate = RATE * min(1, (step + 1) / 50) * (1 - step / STEPS)
        adam.param_groups[0]["lr"] = rate / 2
        adam.step()
        adam.zero_grad()
        with torch.no_grad():
            for weight, momentum in zip(weights, momenta, strict=True):
                assert weight.grad is not None
                momentum.lerp_(weight.grad, 1 - MOMENTUM)
                update = _orthogonal(weight.grad.lerp_(momentum, MOMENTUM))
                weight.mul_(1 - rate * DECAY).sub_(update, alpha=2 * rate)
                weight.grad = None

    slopes, offsets = ([part.detach().double().numpy() for part in p] for p in (weights, biases))
    scale = np.append(size, np.ones_like(size))
    slopes[-1] *= scale
    offsets[-1] = offsets[-1] * scale + np.append(level, np.log(lessons.typical_variance))
    return Network(centre, spread, tuple(slopes), tuple(offsets))
