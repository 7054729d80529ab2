"""Train the shared trend. Each member leaves out a fold, so every point has an honest error."""

from dataclasses import dataclass

import numpy as np
import torch

from .arrays import Bools, Floats, Ints
from .evidence import Evidence
from .gated_training import GatedMembers
from .network import Lessons, Network, folds
from .residual import Inputs, Members, Shape, descend, pick, tensor

FEWEST_STEPS = 600
BATCH = 512
SLACK = 0.015  # error that goes unpunished, as a share of a point's distance from the region
WIDEST = 10  # log variance, about the typical one, that can weigh a mean
FARTHEST = 30  # mean whose cosh is taken, so that single precision holds it
TAILS = 20  # degrees of freedom of the errors, so that outliers do not steer the fit


@dataclass(frozen=True)
class _Regime:
    shape: Shape
    steps: int
    batch: int
    variance_weight: float  # of a degree of freedom, to which the gamma likelihood gives a half


def _regime(points: int, gated: bool, most_steps: int) -> _Regime:
    """How to train on so many points.

    Steps have a fixed length, so the pull of the data's noise goes with the root of the share of
    the points in a batch. Gated networks learn that noise unless their penalty keeps up with it.
    """
    steps = int(np.clip(points // (6 if gated else 10), FEWEST_STEPS, most_steps))
    batch = int(np.clip(points // (32 if gated else 16), BATCH // 4, BATCH))
    if not gated:
        return _Regime(Shape(width=72, depth=9, rate=0.035, sparsity=0.03), steps, batch, 0.2)
    sparsity = 0.08 * max(1, 50 * batch / points) ** 0.5
    return _Regime(Shape(width=56, depth=9, rate=0.035, sparsity=sparsity), steps, batch, 0.5)


class _Loss:
    """Student's likelihood for the means, and the gamma likelihood for the sample variances.

    The network gives its means less `level` and over `size`.
    """

    def __init__(
        self,
        lessons: Lessons,
        near: Bools,
        variance_weight: float,
        level: Floats | float = 0.0,
        size: Floats | float = 1.0,
    ) -> None:
        count, mean = np.maximum(lessons.count, 1), (lessons.mean - level) / size
        self.mean, self.level, self.size = tensor(mean), tensor(level), tensor(size)
        self.noise = tensor((lessons.slope / size) ** 2 * lessons.typical_variance / count)
        self.slack = tensor(SLACK**2 * (mean**2).mean(axis=1, keepdims=True) + 1e-5)
        self.stretch = tensor(np.cosh(lessons.mean.clip(-FARTHEST, FARTHEST)))
        self.log_variance = tensor(np.log(lessons.variance / lessons.typical_variance))
        self.variance_weight = tensor(variance_weight * np.minimum(count - 1, 20))
        self.near = tensor(np.where(near[:, None], 0.15, 0.0))

    def _unbiasing(self, mean: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        """A factor on the noise, without which the fit lies too far from the target.

        The scale's slope at an observed mean gives more weight to those that chance took outwards.
        Taking three quarters of it at the prediction leaves just enough of that pull to cancel the
        inward one of the scale's curvature.
        """
        stretch = torch.addcmul(self.level, mean, self.size).clamp(-FARTHEST, FARTHEST).cosh()
        return (pick(self.stretch, rows) / stretch).clamp(1 / 4, 4) ** 1.5

    def gradient(self, predicted: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        mean, log_variance = predicted.chunk(2, dim=2)
        error = mean - pick(self.mean, rows)
        noise = pick(self.noise, rows) * log_variance.clamp(-WIDEST, WIDEST).exp()
        noise *= self._unbiasing(mean, rows)
        allowed, squares = noise + pick(self.slack, rows), error * error
        ratio = (pick(self.log_variance, rows) - log_variance).clamp(max=2.5).exp()
        by_mean = (TAILS + 1) * error / (TAILS * allowed + squares)
        by_variance = pick(self.variance_weight, rows) * (1 - ratio)
        # Where the fit is close, a mean's own error tells of the variance as another run would.
        # Past the clamp more variance explains nothing, and pushing on would wreck the network.
        telling = pick(self.near, rows) * (log_variance < WIDEST) * noise / allowed
        by_variance += telling * (1 - (squares / allowed).clamp(max=12))
        return torch.cat([by_mean, by_variance], dim=2)


def _in_turns(odds: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Rows in shuffled passes, each as often as its `odds` say. Independent draws are noisier."""
    chance = odds / odds.max()
    passes: list[Ints] = []
    while count > 0:
        passes.append(rng.permutation(np.flatnonzero(rng.random(len(odds)) < chance))[:count])
        count -= len(passes[-1])
    return np.concatenate(passes)


def _batches(
    evidence: Evidence, members: list[int], ensemble: int, regime: _Regime, rng: np.random.Generator
) -> torch.Tensor:
    """Rows by step and member, favouring points in and near the region."""
    odds = ~evidence.held_out / (1.0 + evidence.age) ** 0.4
    own = [odds * (folds(len(odds), ensemble) != member) for member in members]
    steps, batch = regime.steps, regime.batch
    rows = [_in_turns(each, steps * batch, rng).reshape(steps, batch) for each in own]
    return torch.tensor(np.stack(rows, axis=1))


def train(
    evidence: Evidence,
    lessons: Lessons,
    members: list[int],
    ensemble: int,
    gated: bool,
    most_steps: int,
    seed: int,
) -> Network:
    """Train the given members of an `ensemble` of that many."""
    rng, inputs = np.random.default_rng(seed), Inputs(evidence)
    inside = lessons.mean[(evidence.age == evidence.age.min()) & ~evidence.held_out]
    level, size = inside.mean(axis=0), 2 * inside.std(axis=0) + 1e-3

    kind, regime = GatedMembers if gated else Members, _regime(len(evidence.x), gated, most_steps)
    model = kind(len(members), evidence.x.shape[1], 2 * len(level), regime.shape, rng)
    batches = _batches(evidence, members, ensemble, regime, rng)
    loss = _Loss(lessons, evidence.age <= 2, regime.variance_weight, level, size)
    descend(model, inputs.standard, loss, batches)
    scale = np.append(size, np.ones_like(size))
    return model.frozen(inputs, scale, np.append(level, np.log(lessons.typical_variance)))
