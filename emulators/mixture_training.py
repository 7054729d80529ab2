"""Train the network of a mixture by the likelihood of single runs."""

import numpy as np
import torch

from .arrays import Floats
from .evidence import Evidence
from .matching import Runs
from .mixture import LOG_SD_RANGE, SD_FLOOR
from .network import Network
from .residual import Inputs, Members, Shape, descend, pick, tensor

SHAPE = Shape(width=64, depth=5, rate=0.025, sparsity=0.03)
FEWEST_STEPS, MOST_STEPS = 400, 2_000
BATCH = 512


class _Loss:
    def __init__(self, outputs: Floats, start: Floats) -> None:
        self.outputs, self.start = tensor(outputs), tensor(start)

    def gradient(self, predicted: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        targets = self.outputs.shape[1]
        columns = (predicted.requires_grad_() + self.start).unflatten(2, (2, -1))
        odds, mean, log_sd = columns.split([1, targets, targets], dim=3)
        variance = (2 * log_sd.clamp(*LOG_SD_RANGE)).exp() + SD_FLOOR**2
        misfit = (pick(self.outputs, rows)[:, :, None] - mean) ** 2 / variance + variance.log()
        density = (odds[..., 0].log_softmax(dim=2) - misfit.sum(dim=3) / 2).logsumexp(dim=2)
        return torch.autograd.grad(-density.sum(), predicted)[0]


def _start(outputs: Floats) -> Floats:
    """Two wide modes, apart in the direction in which the outputs vary most."""
    direction = np.linalg.eigh(np.atleast_2d(np.cov(outputs.T)))[1][:, -1]
    log_sd = np.full(len(direction), -0.7)
    return np.concatenate([np.concatenate([[0], side * direction, log_sd]) for side in (-1, 1)])


def train(evidence: Evidence, runs: Runs, odds: Floats, seed: int) -> Network:
    """A member for each row of `odds`, which weigh the runs. Outputs are on the mixture's scale."""
    rng, inputs, start = np.random.default_rng(seed), Inputs(evidence), _start(runs.outputs)
    model = Members(len(odds), runs.x.shape[1], len(start), SHAPE, rng)
    size = int(np.clip(len(runs.x) // 10, FEWEST_STEPS, MOST_STEPS)), BATCH
    rows = np.stack([rng.choice(len(each), size, p=each / each.sum()) for each in odds], axis=1)
    descend(model, inputs.standard[runs.point], _Loss(runs.outputs, start), torch.tensor(rows))
    return model.frozen(inputs, np.ones_like(start), start)
