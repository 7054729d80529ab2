"""Train the shared trend. Each member leaves out a fold, so every point has an honest error."""

from dataclasses import replace

import numpy as np
import torch

from .arrays import Bools, Floats
from .evidence import Evidence
from .network import Lessons, Network, features, folds

WIDTH = 72
DEPTH = 9
FEWEST_STEPS, MOST_STEPS = 600, 2_200
BATCH = 512
RATE = 0.035
DECAY = 0.12
MOMENTUM = 0.95
SLACK = 0.015  # error that goes unpunished, as a share of a point's distance from the region
WIDEST = 10  # log variance, about the typical one, that can weigh a mean
TAILS = 20  # degrees of freedom of the errors, so that outliers do not steer the fit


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
        self.variance_weight = _tensor(np.minimum(count - 1, 20) / 5)
        self.near = _tensor(np.where(near[:, None], 0.15, 0.0))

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


def _batches(
    evidence: Evidence, members: list[int], ensemble: int, rng: np.random.Generator
) -> torch.Tensor:
    """Rows by step and member, favouring points in and near the region."""
    odds = ~evidence.held_out / (1.0 + evidence.age) ** 0.4
    own = [odds * (folds(len(odds), ensemble) != member) for member in members]
    steps = int(np.clip(len(odds) // 10, FEWEST_STEPS, MOST_STEPS))
    batch = int(np.clip(len(odds) // 16, BATCH // 4, BATCH))
    rows = [rng.choice(len(odds), size=(steps, batch), p=each / each.sum()) for each in own]
    return torch.tensor(np.stack(rows, axis=1))


class _Members:
    """Residual networks side by side, each of which learns two warpings of every parameter.

    A warping blends one parameter's scales. A first layer that took every scale by itself would
    have three times the weights, and spend them on noise.
    """

    def __init__(
        self, count: int, parameters: int, scales: int, outputs: int, rng: np.random.Generator
    ) -> None:
        def layers(number: int, rows: int, columns: int, size: float = 0.8) -> torch.Tensor:
            return _tensor(rng.normal(0, size * rows**-0.5, (number * count, rows, columns)))

        self.count = count
        self.warps = torch.eye(scales, 2).repeat(count, parameters, 1, 1)
        # The inner layers share one tensor, so that one call updates them all.
        self.weights = [
            layers(1, 2 * parameters, WIDTH),
            layers(DEPTH - 1, WIDTH, WIDTH),
            layers(1, WIDTH, outputs, 0.08),
        ]
        self.biases = [torch.zeros(len(weight), 1, weight.shape[2]) for weight in self.weights]
        for part in (self.warps, *self.weights, *self.biases):
            part.requires_grad_()

    def layers(self) -> list[tuple[torch.Tensor, torch.Tensor]]:
        """Each layer's weights and biases, with the warpings folded into the first."""
        first = self.weights[0].unflatten(1, (-1, 2))
        warped = (self.warps @ first).transpose(1, 2).flatten(1, 2)
        weights = [warped, *self.weights[1].split(self.count), self.weights[2]]
        biases = [part for bias in self.biases for part in bias.split(self.count)]
        return list(zip(weights, biases, strict=True))

    def __call__(self, x: torch.Tensor) -> torch.Tensor:
        *hidden, (last, offset) = self.layers()
        for depth, (weight, bias) in enumerate(hidden):
            active = torch.nn.functional.silu(torch.baddbmm(bias, x, weight))
            x = x + active if depth else active
        return torch.baddbmm(offset, x, last)


def _descend(model: _Members, x: torch.Tensor, loss: _Loss, batches: torch.Tensor) -> None:
    momenta = [torch.zeros_like(weight) for weight in model.weights]
    adam = torch.optim.Adam([{"params": model.biases}, {"params": [model.warps]}], fused=True)
    for step, rows in enumerate(batches):
        predicted = model(x[rows])
        predicted.backward(loss.gradient(predicted.detach(), rows))
        rate = RATE * min(1, (step + 1) / 50) * (1 - step / len(batches))
        adam.param_groups[0]["lr"], adam.param_groups[1]["lr"] = 0.5 * rate, 1.5 * rate
        adam.step()
        adam.zero_grad()
        with torch.no_grad():
            for weight, momentum, pace in zip(model.weights, momenta, (1.2, 2, 2), strict=True):
                assert weight.grad is not None
                momentum.lerp_(weight.grad, 1 - MOMENTUM)
                update = _orthogonal(weight.grad.lerp_(momentum, MOMENTUM))
                weight.mul_(1 - rate * DECAY).sub_(update, alpha=pace * rate)
                weight.grad = None


def train(
    evidence: Evidence, lessons: Lessons, members: list[int], ensemble: int, seed: int
) -> Network:
    """Train the given members of an `ensemble` of that many."""
    rng = np.random.default_rng(seed)
    inputs, near = features(evidence.x), evidence.age <= evidence.age.min() + 1
    centre, spread = inputs[near].mean(axis=0), 2 * inputs[near].std(axis=0) + 1e-9
    inside = lessons.mean[(evidence.age == evidence.age.min()) & ~evidence.held_out]
    level, size = inside.mean(axis=0), 2 * inside.std(axis=0) + 1e-3
    standard = replace(lessons, mean=(lessons.mean - level) / size, slope=lessons.slope / size)

    parameters = evidence.x.shape[1]
    model = _Members(len(members), parameters, len(centre) // parameters, 2 * len(level), rng)
    batches = _batches(evidence, members, ensemble, rng)
    _descend(
        model, _tensor((inputs - centre) / spread), _Loss(standard, evidence.age <= 2), batches
    )

    slopes, offsets = (
        [part.detach().double().numpy() for part in parts]
        for parts in zip(*model.layers(), strict=True)
    )
    scale = np.append(size, np.ones_like(size))
    slopes[-1] *= scale
    offsets[-1] = offsets[-1] * scale + np.append(level, np.log(lessons.typical_variance))
    return Network(centre, spread, tuple(slopes), tuple(offsets), residual=True)
