"""Gated networks, against the formula that the store format gives for them."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import expit

from wavematch.emulators.evidence import Evidence
from wavematch.emulators.gated_training import GatedMembers
from wavematch.emulators.network import features, join
from wavematch.emulators.residual import Inputs, Members, Shape, descend, tensor
from wavematch.workflow.records import pack, unpack

X = np.random.default_rng(0).random((1_500, 4))
INPUTS = Inputs(Evidence(X, np.zeros(len(X), dtype=int), np.zeros(len(X), dtype=bool)))


def untrained(seed, depth=4):
    rng = np.random.default_rng(seed)
    model = GatedMembers(2, 4, 3, Shape(8, depth, 0.0), rng)
    with torch.no_grad():
        for part in (model.warps, *model.biases):
            part += torch.tensor(rng.normal(0, 0.3, part.shape))
    return model.frozen(INPUTS, np.ones(3), np.zeros(3))


def by_formula(network, member, x):
    warping, feeds, values, gates, last = (part[member] for part in network.weights)
    biases, gate_biases, level = (part[member] for part in network.biases)
    warped = (features(x) - network.centre) / network.spread @ warping
    first = warped @ feeds[0] + biases[0]
    layer = first * expit(first)
    for depth in range(len(values)):
        scaled = layer / np.sqrt(1 + (layer**2).mean(axis=1, keepdims=True))
        z = scaled @ values[depth] + warped @ feeds[depth + 1] + biases[depth + 1]
        layer = layer + z * expit(z) * (scaled @ gates[depth] + gate_biases[depth])
    return layer @ last + level


def test_joined_and_stored_members_follow_the_formula():
    parts = [untrained(1), untrained(2)]
    stored = unpack(*pack(join(parts)))
    expected = [by_formula(part, member, X) for part in parts for member in range(2)]
    np.testing.assert_allclose(stored.members(X), expected, atol=1e-4)


def test_products_of_products_do_not_overflow_far_from_the_training_points():
    network = untrained(1, depth=12)
    assert np.abs(replace(network, spread=1e-4 * network.spread).members(X)).max() < 1e7


@pytest.mark.parametrize("seed", [1, 2])
def test_gates_learn_products_better_than_plain_layers_under_one_penalty(seed):
    a, b, c, d = (2 * X - 1).T
    truth = tensor(a * b * c + b * d)[:, None]
    batches = torch.tensor(np.random.default_rng(seed).integers(1_000, size=(300, 2, 128)))

    class Squares:
        def gradient(self, predicted, rows):
            return predicted - truth[rows]

    def error(kind):
        model = kind(2, 4, 1, Shape(16, 4, 0.035, 0.08), np.random.default_rng(seed))
        descend(model, INPUTS.standard, Squares(), batches)
        return (model(INPUTS.standard.expand(2, -1, -1)) - truth)[:, 1_000:].square().mean().item()

    gated, plain = error(GatedMembers), error(Members)
    assert gated < 0.01 * truth.var()
    assert gated < 0.7 * plain
