import numpy as np
import torch

from wavematch.emulators.network import Lessons
from wavematch.emulators.network_training import _Loss


def test_a_bad_fit_of_the_mean_cannot_drive_the_variance_up_without_end():
    one = np.ones((1, 1))
    loss = _Loss(Lessons(2 * one, 0 * one, one, 1e-6 * one, 1e-6 * one[0]), np.array([True]))

    def slope(log_variance):
        return loss.gradient(torch.tensor([[[5.0, log_variance]]]), torch.tensor([[0]]))[0, 0, 1]

    assert slope(3.0) < 0 < slope(50.0)
