"""Train the shared trend. Each member leaves out a fold, so every point has an honest error."""

from itertools import pairwise

import numpy as np
import torch

from .arrays import Floats
from .evidence import Evidence
from .network import Lessons, Network, features, folds

WIDTH = 64
STEPS = 2_500
BATCH = 128
RATE = 0.01
DECAY = 0.1


def _forward(x: torch.Tensor, layers: list[tuple[torch.Tensor, torch.Tensor]]) -> torch.Tensor:
    for weight, bias in layers[:-1]:
        x = torch.nn.functional.silu(torch.baddbmm(bias, x, weight))
    return torch.baddbmm(layers[-1][1], x, layers[-1][0])


def _orthogonal(matrices: torch.Tensor) -> torch.Tensor:
    """Even out the singular values of each update by Newton-Schulz steps (Jordan's Muon)."""
    tall = matrices.shape[1] > matrices.shape[2]
    x = matrices.mT if tall else matrices
    x = x / (x.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(4):
        gram = x @ x.mT
        x = torch.baddbmm(
            x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return x.mT if tall else x


def train(evidence: Evidence, lessons: Lessons, members: list[int], seed: int) -> Network:
    """Train the given members together, favouring points in and near the region."""
    rng = np.random.default_rng(seed)
    usable = ~evidence.held_out
    inputs = features(evidence.x)
    inside = evidence.age <= 1
    centre, spread = inputs[inside].mean(axis=0), 2 * inputs[inside].std(axis=0) + 1e-9

    def tensor(array: Floats) -> torch.Tensor:
        return torch.tensor(np.asarray(array), dtype=torch.float32)

    x, mean, count = tensor((inputs - centre) / spread), tensor(lessons.mean), tensor(lessons.count)
    unit_noise = lessons.slope**2 * lessons.typical_variance / np.maximum(lessons.count, 1)
    noise = tensor(unit_noise)
    log_variance = tensor(np.log(lessons.variance / lessons.typical_variance))
    far = np.sqrt((lessons.mean**2).mean(axis=1, keepdims=True))
    slack = tensor((0.05 * far) ** 2 + 1e-5)
    present, freedom = (count > 0).float(), ((count - 1).clamp(0, 20) / 2)
    odds = usable / (1.0 + evidence.age) ** 0.5
    batches = []
    for member in members:
        own = odds * (folds(len(odds)) != member)
        batches.append(rng.choice(len(own), size=(STEPS, BATCH), p=own / own.sum()))
    batch_rows = torch.tensor(np.stack(batches, axis=1))

    outputs = mean.shape[1]
    sizes = [x.shape[1], WIDTH, WIDTH, WIDTH, 2 * outputs]
    layers = [
        (
            tensor(rng.standard_normal((len(members), rows, columns)) / np.sqrt(rows)),
            torch.zeros(len(members), 1, columns),
        )
        for rows, columns in pairwise(sizes)
    ]
    layers[-1][0].mul_(0.1)
    weights, biases = ([layer[part].requires_grad_() for layer in layers] for part in (0, 1))
    adam = torch.optim.Adam(biases, lr=RATE, fused=True)
    momenta = [torch.zeros_like(weight) for weight in weights]
    for step, rows in enumerate(batch_rows):
        predicted, predicted_log = _forward(x[rows], layers).split(outputs, dim=2)
        allowed = noise[rows] * predicted_log.detach().clamp(-10, 10).exp() + slack[rows]
        misfit = torch.log1p((predicted - mean[rows]).square() / (8 * allowed)) * 4.5
        excess = log_variance[rows] - predicted_log
        capped = excess.clamp(max=2.5)
        deviance = capped.exp() * (1 + excess - capped) - excess
        loss = (present[rows] * misfit + 0.5 * freedom[rows] * deviance).sum()
        loss.backward()
        rate = RATE * min(1, (step + 1) / 50) * (1 - step / STEPS)
        adam.param_groups[0]["lr"] = rate / 2
        adam.step()
        adam.zero_grad()
        with torch.no_grad():
            for weight, momentum in zip(weights, momenta, strict=True):
                momentum.lerp_(weight.grad, 0.1)
                update = _orthogonal(weight.grad.lerp_(momentum, 0.9))
                weight.mul_(1 - rate * DECAY).sub_(update, alpha=rate * 2)
                weight.grad = None

    arrays = [[part.detach().double().numpy() for part in parts] for parts in (weights, biases)]
    arrays[1][-1][:, :, outputs:] += np.log(lessons.typical_variance)
    return Network(centre, spread, tuple(arrays[0]), tuple(arrays[1]))
