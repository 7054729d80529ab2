"""Runs at independent draws from the prior. A larger bank begins with the runs of a smaller."""

from contextlib import ExitStack
from functools import partial

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..emulators.sampler import draw
from ..inference.problem import Confinement, NoData, Problem
from .analysis import Analysis, RunSet
from .direct import Tally
from .errors import WavematchError


def _reweigh(item: tuple[np.random.Generator], problem: Problem) -> Floats:
    """From uniform points of the region to as many from the prior within it."""
    assert problem.within is not None
    (rng,), (count, size), data = item, problem.within.x.shape, np.empty((1, 0))
    found = problem.run(data, problem.scout(data, count, rng), count, 30 * size, 1, rng)
    return found.x[0, :, -1]


def _design(
    analysis: Analysis, within: Confinement | None, count: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    if within is None:
        x = analysis.priors.draw((count,), rng)
    else:
        driver, waves = analysis.driver, analysis.store.waves
        with analysis.progress.stage("Draws from the region", None, "tasks") as advance:
            spread = driver.over_region(waves, "draw-from-region", advance)
            x = draw(driver.history.population(waves), count, rng, spread)
            if not analysis.priors.flat:
                problem = Problem(analysis.priors, NoData(), Confinement(within.region, x))
                [x] = analysis.spread(_reweigh, [(rng,)], problem, "weigh-by-prior", advance)
    return analysis.box.from_unit(x), np.ones(count, dtype=np.int64)


def prior_runs(
    analysis: Analysis, purpose: str, count: int, block: int, within: Confinement | None
) -> list[RunSet]:
    """`count` runs from the prior, or from the part of it `within` the region."""
    key = [analysis.prior_tables, within and analysis.store.waves]
    design, sets, tally = partial(_design, analysis, within, block), [], Tally()
    with ExitStack() as stack:
        stage = analysis.progress.stage(f"{purpose.capitalize()} runs", count, "runs")
        advance = None if within else stack.enter_context(stage)
        for start in range(0, count, block):
            sets.append(analysis.runs(purpose, [*key, start], design, count - start, advance))
            tally.add(sets[-1].tally)
    analysis.warn_of_failures(tally, f"for the {purpose}", "and are left out")
    if tally.runs - tally.failures.total() < 10:
        raise WavematchError(f"Too few runs for the {purpose} worked. Mend the simulator.")
    return sets
