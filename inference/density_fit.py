"""Learn a density where runs do not scatter as a Gaussian, and keep it if it beats the emulators.

torch is imported inside the tasks, so only the workers that train pay for it.
"""

from dataclasses import dataclass

import numpy as np

from ..emulators.arrays import Bools, Floats, Ints
from ..emulators.matching import Runs
from ..emulators.network import folds
from ..emulators.prediction import outputs_of
from ..emulators.sharing import Map
from .alike import Alike
from .density import Density, Scales, join
from .emulated import Emulated, in_parts, is_gaussian, learn_scatter
from .predictive import with_error

MEMBERS = 4
MOST_RUNS = 100_000
ENOUGH_RUNS = 500  # in the region; a density from fewer helps, but is still too narrow
FEWEST_TESTS, MOST_TESTS = 10, 2_000


@dataclass(frozen=True)
class Learned(Emulated):
    """The likelihood is the density's. Use `like` for moments: the emulators' blur the clumps."""

    density: Density

    def like(self, data: Floats) -> Alike:
        return Alike.of(self.density, data[outputs_of(self.cut)])

    @property
    def _cells(self) -> int:
        return self.density.cells

    def _log_density(self, x: Floats, data: Floats) -> Floats:
        return self.density.log_density(x, data[:, outputs_of(self.cut)])

    def crossed(self, x: Floats, data: Floats) -> Floats:
        return self.density.crossed(x, data[:, outputs_of(self.cut)])


def with_density(model: Emulated, density: Density | None) -> Emulated:
    """The `model`, with the density's likelihood if there is one."""
    parts = model.cut, model.scatter, model.doubt_correlation, model.variance
    return Learned(*parts, density, denoiser=model.denoiser) if density else model


def _gaussian(item: tuple[Bools, np.random.Generator], model: Emulated, runs: Runs) -> bool:
    return is_gaussian(model, runs, *item)


def _train(task: tuple[Floats, int], runs: Runs, variance: Floats, scales: Scales) -> Density:
    from .density_training import train

    return train(runs, variance, scales, *task)


def _gain(
    item: tuple[Bools, Ints, np.random.Generator], density: Density, model: Emulated, runs: Runs
) -> float:
    """How much better the first member predicts the runs in `rows`, which it has not seen.

    The scatter is learned without them too. The emulators have seen them, so ties go their way.
    """
    taught, rows, rng = item
    x, outputs = runs.x[runs.point[rows]], runs.outputs[rows]
    data = with_error(outputs, model.variance, rng)
    own = data[:, outputs_of(model.cut)]
    learned = in_parts(lambda at: density.members(x[at], own[at])[0], len(x), density.cells)
    emulated = learn_scatter(model, runs, taught, rng).log_likelihood(x, data, np.arange(len(x)))
    return float((learned - emulated).mean())


def fit_density(
    model: Emulated, runs: Runs, age: Ints, rng: np.random.Generator, spread: Map
) -> tuple[bool, Density | None]:
    """Whether the likelihood can be trusted, and a density if one serves better than emulators.

    Points count for less as their `age` grows, and only those of age zero judge.
    """
    rows = np.sort(rng.permutation(len(runs.point))[:MOST_RUNS])
    runs, near = Runs(runs.x, runs.point[rows], runs.outputs[rows]), age == 0
    [sound] = spread(_gaussian, [(near, rng.spawn(1)[0])], model, runs)
    if sound and model.scatter.skewness is None:  # a skew may come with more than it shows
        return True, None
    fold = folds(len(runs.x), MEMBERS)
    tests = rng.permutation(np.flatnonzero((near & (fold == 0))[runs.point]))[:MOST_TESTS]
    if len(tests) < FEWEST_TESTS or not (near & (fold > 0))[runs.point].any():
        return sound, None

    columns = outputs_of(model.cut)
    own, variance = Runs(runs.x, runs.point, runs.outputs[:, columns]), model.variance[columns]
    outputs = own.outputs[near[runs.point]]
    data = with_error(outputs, variance, rng)
    scales = Scales.of(runs.x[near], data, variance)
    odds = ((fold != np.arange(MEMBERS)[:, None]) / (1.0 + age) ** 0.7)[:, runs.point]
    tasks = [(team, int(rng.integers(2**63))) for team in np.split(odds, 2)]
    density = join(spread(_train, tasks, own, variance, scales))
    [gain] = spread(_gain, [(near & (fold > 0), tests, rng.spawn(1)[0])], density, model, runs)
    return (len(outputs) >= ENOUGH_RUNS, density) if gain > 0 else (sound, None)
