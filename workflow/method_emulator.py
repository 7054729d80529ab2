"""The posterior within the region, by emulators of every target.

A wave's own emulators are built to rule out: they cover some targets, and err on the side of
caution. So the waves' runs are learned afresh. Each further round adds runs at the posterior.
"""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..emulators.arrays import Bools, Floats
from ..emulators.evidence import Evidence
from ..emulators.matching import Runs
from ..emulators.prediction import emulate_all, outputs_of
from ..emulators.region import Cut
from ..inference.density import Density
from ..inference.density_fit import Learned, fit_density, with_density
from ..inference.emulated import Emulated, fit_emulated
from ..inference.power import Powers, fit_powers
from ..inference.problem import Problem
from ..simulators.protocol import Status
from .analysis import Analysis
from .chains import Plan, evenly, sample
from .direct import Tally
from .errors import InputError, WavematchError
from .gathering import gather
from .method import Method, refuse_exact
from .plan import usual_size
from .record import digest
from .status import wave_summaries
from .streams import stream

MOST_TARGETS = 500
CHAINS = 32  # one call of the emulators costs much the same for one point as for several

Lessons = tuple[Runs, Evidence, Bools]
"""Runs, their points, and which of those are the latest."""


def _scatter(
    item: tuple[Runs, Bools, Floats, Floats, Floats, np.random.Generator], cut: Cut
) -> Emulated:
    return fit_emulated(cut, *item)


def _fit(analysis: Analysis, lessons: Lessons, x: Floats, uniform: bool, number: int) -> Emulated:
    runs, evidence, current = lessons
    rng, variance = stream(analysis.study.seed, "posterior emulators", number), analysis.variance
    stairs = analysis.driver.history.cut(analysis.store.waves).stairs
    with analysis.progress.stage("Emulators of every target", None, "tasks") as advance:
        spread = partial(analysis.driver.cluster.map, label="emulate-all", advance=advance)
        found = emulate_all(
            runs, evidence, current, analysis.data, variance, rng, spread, uniform, stairs
        )
        if not found.cut.emulators:
            raise WavematchError(
                f"No target has a sound emulator ({found.diagnoses[0].reason}). Run more waves, "
                "or use --method abc."
            )
        errors = np.array([d.standardised for d in found.diagnoses if d.verdict != "left out"]).T
        item = (runs, evidence.age == 0, errors, variance, evenly(x, 3_000), rng)
        [model] = analysis.spread(_scatter, [item], found.cut, "emulate-scatter", advance)
    return cast(Emulated, model)


def _powers(item: tuple[Bools, np.random.Generator], model: Emulated, runs: Runs) -> Powers | None:
    return fit_powers(model.crossed, runs, model.variance, *item)


def _fit_density(
    analysis: Analysis, lessons: Lessons, model: Emulated, number: int
) -> tuple[bool, Density | None, Powers | None]:
    """As :func:`fit_density`, and powers. Emulators that suit the runs need none."""
    (runs, evidence, _), rng = lessons, stream(analysis.study.seed, "posterior density", number)
    with analysis.progress.stage("Density of a run", None, "tasks") as advance:
        spread = partial(analysis.driver.cluster.map, label="emulate-density", advance=advance)
        suits, density = fit_density(model, runs, evidence.age, rng, spread)
        if suits and not density:
            return True, None, None
        item = (evidence.age == 0, rng.spawn(1)[0])
        [powers] = spread(_powers, [item], with_density(model, density), runs)
    return suits, density, powers


def _likelihood(
    analysis: Analysis, lessons: Lessons, x: Floats, uniform: bool, number: int, key: str
) -> tuple[Emulated, bool]:
    """The model of the data near the points `x`, and whether it suits how runs scatter."""
    fit = partial(_fit, analysis, lessons, x, uniform, number)
    model = analysis.kept_model(f"emulators_{number}", key, fit)
    learn = partial(_fit_density, analysis, lessons, model, number)
    suits, density, powers = analysis.kept_model(f"density_{number}", key, learn)
    return replace(with_density(model, density), powers=powers), suits


def _with_runs_at(analysis: Analysis, lessons: Lessons, x: Floats) -> tuple[Lessons, Tally]:
    """Add a wave's worth of runs at these posterior draws. They become the nearest evidence."""
    (runs, evidence, _), size = lessons, usual_size(analysis.stored, wave_summaries(analysis.store))
    count = size.points + size.validation_points
    x = stream(analysis.study.seed, "round").permutation(evenly(np.unique(x, axis=0), count))
    held_out = np.arange(count) >= size.points
    replicates = np.where(held_out, size.validation_replicates, size.replicates)
    values = analysis.box.from_unit(x)
    made = analysis.runs("round", [values, replicates], lambda _: (values, replicates))
    analysis.warn_of_failures(made.tally, "at the posterior", "and are left out")
    point = len(runs.x) + made.table.column("point")[made.good]
    every, earlier = np.vstack([runs.x, x]), np.zeros(len(runs.x), dtype=bool)
    outputs = np.vstack([runs.outputs, made.outputs(analysis.targets)[made.good]])
    age = np.append(evidence.age + 1, np.zeros(count, dtype=np.int64))
    return (
        Runs(every, np.append(runs.point, point), outputs),
        Evidence(every, age, np.append(earlier, held_out)),
        age == 0,
    ), made.tally


def prepare_emulator(analysis: Analysis, rounds: int) -> Method:
    refuse_exact(analysis, "emulator")
    if len(analysis.targets) > MOST_TARGETS:
        raise InputError(
            f"The emulator method takes at most {MOST_TARGETS} targets, not "
            f"{len(analysis.targets):,}. Have the simulator sum its series over intervals, or use "
            "--method abc."
        )
    within = analysis.finish_waves()
    driver, waves = analysis.driver, analysis.store.waves
    statuses = np.concatenate([driver.history.runs(wave + 1).status for wave in range(waves)])
    count, failed = len(statuses), int((statuses > Status.OK).sum())
    # Older checkpoints' likelihoods lacked the skew, the denoising or the power.
    key, x = digest(waves, count, failed, "with powers"), within.x
    spread = driver.over_region(waves - 1, "age-points", lambda _: None)
    lessons, uniform = gather(driver.history, waves, spread), not driver.history.imported(waves)
    plan = replace(Plan.usual(len(analysis.parameters), CHAINS, None, 1, False), rounds=1)
    for number in range(rounds + 1):
        model, suits = _likelihood(analysis, lessons, x, uniform or number > 0, number, key)
        if isinstance(model, Learned):
            key = digest(key, "density")
        problem = Problem(analysis.priors, model, within, analysis.study.posterior.subset)
        if number < rounds:
            x = sample(
                analysis, f"round_{number + 1}", key, problem, analysis.data, plan, False
            ).pooled
            lessons, tally = _with_runs_at(analysis, lessons, x)
            key, count, failed = (
                digest(key, x[::50]),
                count + tally.runs,
                failed + tally.failures.total(),
            )
    if ignored := np.delete(analysis.targets, outputs_of(model.cut)).tolist():
        analysis.warn(
            f"the posterior ignores {', '.join(ignored[:8])}{', and others' * (len(ignored) > 8)}, "
            "for want of a sound emulator. Run more waves, or use --method abc"
        )
    power = float(model.power(analysis.data[None])[0])
    facts = {"runs": count, "failed_runs": failed, "waves": waves, "power": power}
    mixed = model.density.loadings[0] if isinstance(model, Learned) else model.scatter.mean
    facts |= {"rounds": rounds, "components": len(mixed), "density": isinstance(model, Learned)}
    facts["skewed"] = not facts["density"] and model.scatter.skewness is not None
    review = partial(_review, analysis, model, suits)
    return Method(
        "emulator", key, problem, within=within, chains=CHAINS, facts=facts, review=review
    )


def _review(analysis: Analysis, model: Emulated, suits: bool, x: Floats) -> None:
    if not suits:
        analysis.warn(
            "runs scatter in a skewed way or in clumps, as when an epidemic may die out, and their "
            "density could not be learned well. The emulator posterior can then be too narrow or "
            "biased: check it with `wavematch verify`, run more waves, or use --method abc"
        )
    if isinstance(model, Learned):
        return
    shares = model.doubt_share(evenly(x, 200))
    if shares.max() > 0.4:
        name = analysis.targets[outputs_of(model.cut)[shares.argmax()]]
        analysis.warn(
            f"the emulators' own error widens the posterior: it is {shares.max():.0%} of the "
            f"variance of {name}. More waves, or more --rounds, would sharpen it"
        )
