"""The emulators of a first wave, from a model of one array."""

from dataclasses import replace

import numpy as np

from wavematch.emulators.design import latin_hypercube
from wavematch.emulators.emulation import emulate
from wavematch.emulators.evidence import Evidence
from wavematch.emulators.matching import Goal, Runs, compare

from ..serial import in_turn


def wave(
    model,
    values,
    sd,
    size=1,
    points=60,
    replicates=20,
    held=15,
    uniform=True,
    seed=0,
    walkers=None,
    **options,
):
    rng = np.random.default_rng(seed)
    x = np.vstack([latin_hypercube(points, size, rng), rng.random((held, size))])
    point = np.repeat(np.arange(len(x)), replicates)
    outputs = np.asarray(model(x[point], rng), dtype=float).reshape(-1, len(point)).T
    values = np.array(values, dtype=float)
    goal = Goal(values, sd**2 + 0 * values, 0 * values, 0 * values, 3.0, caution=1.3)
    goal, every = replace(goal, **options), np.ones(len(x), dtype=bool)
    runs = Runs(x, point, outputs)
    comparison = compare(runs, goal, every, every)
    evidence = Evidence(x, np.zeros(len(x), dtype=int), np.arange(len(x)) >= points)
    return emulate(runs, evidence, comparison, goal, every, rng, in_turn, uniform, walkers)
