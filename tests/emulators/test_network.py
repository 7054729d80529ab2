import numpy as np
import pytest
import torch

from wavematch.emulators.emulator import Criterion
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.job import Job
from wavematch.emulators.matching import Goal
from wavematch.emulators.network import Lessons, Network, features
from wavematch.emulators.network_training import _Loss, _Members
from wavematch.emulators.sharing import settled_variance
from wavematch.emulators.summaries import Summary


def test_a_bad_fit_of_the_mean_cannot_drive_the_variance_up_without_end():
    one = np.ones((1, 1))
    loss = _Loss(Lessons(2 * one, 0 * one, one, 1e-6 * one, 1e-6 * one[0]), np.array([True]))

    def slope(log_variance):
        return loss.gradient(torch.tensor([[[5.0, log_variance]]]), torch.tensor([[0]]))[0, 0, 1]

    assert slope(3.0) < 0 < slope(50.0)


def test_stored_arrays_predict_what_was_trained():
    rng = np.random.default_rng(0)
    x, model = rng.random((200, 3)), _Members(2, 3, 6, 4, rng)
    with torch.no_grad():
        for part in (model.warps, *model.biases):
            part += torch.tensor(rng.normal(0, 0.3, part.shape))
        trained = model(torch.tensor(features(x), dtype=torch.float32).expand(2, -1, -1))
        layers = zip(*model.layers(), strict=True)
        weights, biases = (tuple(part.detach().double().numpy() for part in p) for p in layers)
    stored = Network(np.zeros(18), np.ones(18), weights, biases, residual=True)
    np.testing.assert_allclose(stored.members(x), trained.numpy(), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("share", [0.0, 0.1])
def test_a_discrepancy_share_settles_at_its_fixed_point(share):
    """Means that are uniform within 3 sqrt(V + s) have a variance of 3 (V + s)."""
    rng, one = np.random.default_rng(0), np.ones(1)
    x = rng.random((20_000, 1))
    means = 40 * (x[:, 0] - 0.5)
    summary = Summary(np.full(len(x), 2), means, np.ones(len(x)))
    evidence = Evidence(x, np.zeros(len(x), dtype=int), np.zeros(len(x), dtype=bool))
    job = Job(0, Criterion(0.0, 1.0, 3.0, 0.0), 1.0, (summary,), 0, trends=(None, None))
    transform = job.scales(evidence, summary)[0][-1]

    class Exact:
        def predict(self, x):
            return np.column_stack([transform.forward(means), np.zeros(len(x))]), None

    goal = Goal(0 * one, one, 0 * one, share * one, 3.0)
    [found] = settled_variance([job], Exact(), evidence, x, goal, 15 * one, rng)
    assert found == pytest.approx((1 + 3 * share) / (1 - 3 * share), rel=0.04)


def test_a_provisional_cut_spares_most_where_the_variance_is_in_doubt():
    sharp = Criterion(0.0, 1.0, 3.0, 1.3, widest_margin=0.03)
    provisional = Criterion(0.0, 1.0, 3.0, 1.3, widest_margin=0.03, patience=4.0)
    simulator, log_sd, exact = np.full(3, 3.0), np.array([0.0, 0.25, 1.0]), np.zeros(3)
    scale = provisional.scale(simulator, log_sd, exact)
    np.testing.assert_allclose(scale, np.sqrt(1 + 3 * np.exp(4 * log_sd)))
    assert scale[2] > 4 * sharp.scale(simulator, log_sd, exact)[2]
