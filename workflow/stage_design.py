"""A wave's first stage: choose its points and their replicates."""

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.design import allocate, concentrate, latin_hypercube, spread_out
from ..emulators.emulator import Points
from ..emulators.region import Cut, Region
from ..emulators.sampler import BRISK_STEPS, MOST_STEPS, Map, draw
from .failure_report import barren_part
from .history import Design, History
from .plan import WaveSize, wave_size
from .status import wave_summaries
from .store import stage_name
from .streams import stream

HELD_OUT_STEPS = 80  # after these, a walker is about as far from its start as from any neighbour
MOST_AVOIDED = 0.95  # of the region; the rest would take too long to sample
STILL_TRIED = 0.1  # of the validation points that fall where runs fail


def design_wave(history: History, wave: int, spread: Map) -> None:
    """Training points fill the region. Validation points are plain uniform draws from it.

    Where every run has failed there are none of the former, and few of the latter.
    """
    study, store = history.study, history.store
    rng = stream(study.seed, "design", wave)
    size = wave_size(study, wave_summaries(store))
    replicates = np.full(size.points, size.replicates)
    if wave == 1:
        [training] = spread(_fill_box, [(size.points, len(study.parameters), rng.spawn(1)[0])])
        validation = rng.random((size.validation_points, len(study.parameters)))
        if size.uneven:
            replicates = concentrate(training, size.replicates)
    else:
        training, validation = _from_region(history, wave, size, rng, spread)
        if study.waves.allocation == "variance" and study.waves.variance == "emulated":
            replicates = allocate(_noisiness(history.cut(wave - 1), training), size.replicates)
    design = Design(
        study.from_unit(np.vstack([training, validation])),
        np.arange(len(training) + len(validation)) >= len(training),
        np.append(replicates, np.full(len(validation), size.validation_replicates)),
    )
    history.write_design(wave, design)
    store.commit(stage_name(wave, "design"), stage_name(wave, "runs"))


def _fill_box(task: tuple[int, int, np.random.Generator], box: Region) -> Floats:
    return latin_hypercube(*task)


def _from_region(
    history: History, wave: int, size: WaveSize, rng: np.random.Generator, spread: Map
) -> tuple[Floats, Floats]:
    population = history.population(wave - 1)
    seen = {row.tobytes() for past in range(1, wave) for row in history.design(past).values}
    barren = barren_part(history, wave - 1)
    share = barren.holds(population.x).mean() if barren else 0.0

    def unseen(x: Floats, count: int, steps: int, tried: float = 0.0) -> Floats:
        """At least `count` points, none used before: walkers outlive the wave that placed them."""
        found, usable = [], 1.0
        while True:
            if barren and 0 < share < MOST_AVOIDED:
                x, usable = x[~barren.holds(x) | (rng.random(len(x)) < tried)], 1 - share
            for point, values in zip(x, history.study.from_unit(x), strict=True):
                if values.tobytes() not in seen:
                    seen.add(values.tobytes())
                    found.append(point)
            if len(found) >= count:
                return np.array(found)
            x = draw(population, int((count - len(found)) / usable) + 10, rng, spread, steps)

    # Earlier designs took the outermost walkers. If they took many, the rest are no longer uniform.
    walkers, count = rng.permutation(population.x), size.validation_points
    spare = 2 * count if len(seen) < len(walkers) / 5 else 0
    validation = unseen(walkers[:spare], count, HELD_OUT_STEPS, STILL_TRIED)[:count]
    steps = BRISK_STEPS if size.points > len(walkers) else MOST_STEPS
    candidates = unseen(walkers[spare:], size.points, steps)[: 4 * size.points]
    return candidates[spread_out(candidates, size.points)], validation


def _noisiness(cut: Cut, x: Floats) -> Floats:
    """A run's variance over all that a match allows, summed over the targets.

    Replicates in proportion to this make every mean equally precise where it counts.
    """
    points, total = Points.at(cut.placed(x), cut.network), np.zeros(len(x))
    for emulator in cut.emulators:
        variance = np.max([mode.simulator_variance(points) for mode in emulator.modes], axis=0)
        total += variance / (variance + emulator.criterion.variance)
    return total
