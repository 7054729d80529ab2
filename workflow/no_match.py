"""When everything is ruled out: which targets are to blame, and how near the model gets."""

from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.sampler import Population
from ..emulators.summaries import nth_largest, summarise
from .history import History
from .plan import make_goal

_MOST_NAMED = 8


def explain_no_match(history: History, wave: int, closest: Population) -> dict[str, Any]:
    study, goal = history.study, make_goal(history.study)
    names, waves = list(study.targets), range(1, wave + 1)
    runs = history.good_runs(waves)
    distance = np.concatenate([history.run_distance(past) for past in waves])
    means = np.array([summarise(runs.point, y, len(runs.x)).mean for y in runs.outputs.T]).T
    ran = ~np.isnan(distance[:, 0])
    distance, means, values = distance[ran], means[ran], study.from_unit(runs.x[ran])

    # A target that runs fall on both sides of is within reach, somewhere between them.
    beyond = (distance > goal.cutoff).all(axis=0) | (distance < -goal.cutoff).all(axis=0)
    lines = []
    for target in np.flatnonzero(beyond)[:_MOST_NAMED]:
        nearest = np.abs(distance[:, target]).argmin()
        lines.append(
            f"{names[target]} is out of reach: the target is {goal.value[target]:.5g}, and the "
            f"nearest that any point came is {means[nearest, target]:.5g}, "
            f"{abs(distance[nearest, target]):.1f} standard deviations away."
        )
    if beyond.sum() > _MOST_NAMED:
        lines.append(f"So are {beyond.sum() - _MOST_NAMED} more targets.")

    best = int(nth_largest(np.abs(distance), goal.nth).argmin())
    strain = _strain(history, wave, closest)
    binding = (strain > (1 if beyond.any() else 0.9) * goal.cutoff) & ~beyond
    if beyond.any() and (binding.sum() < 2 or strain[binding].max() < 0.9 * strain.max()):
        binding[:] = False  # the search was steered by a target out of reach, and ignored these
    conflict = [names[target] for target in np.argsort(-strain) if binding[target]]
    shown = ", ".join(conflict[:_MOST_NAMED]) + (" and others" if conflict[_MOST_NAMED:] else "")
    if len(conflict) > 1:
        lines.append(f"These targets conflict: {shown}. Each can be reached, but not all at once.")
    elif conflict:
        lines.append(f"Runs fall on both sides of {shown}, but none that is left can meet it.")

    if between := _between_modes(history, wave, closest):
        lines.append(
            "Where the model comes closest, its runs fall into two modes, and neither meets the "
            "targets. That their average does is no match."
        )

    misses = np.argsort(-np.abs(distance[best]))[:_MOST_NAMED]
    where = ", ".join(f"{n} = {v:.4g}" for n, v in zip(study.parameters, values[best], strict=True))
    gaps = "; ".join(
        f"{names[target]} = {means[best, target]:.5g} against {goal.value[target]:.5g} "
        f"({abs(distance[best, target]):.1f} sd)"
        for target in misses
        if abs(distance[best, target]) > goal.cutoff
    )
    if gaps:
        lines.append(f"The nearest point that was run is {where}. It gives {gaps}.")
    elif between:
        lines.append(f"The runs at {where} match on average: look at them one by one.")
    else:
        lines.append(f"Yet the runs at {where} do match, so an emulator is wrong: use more points.")
    lines.append(
        "Check these targets and their units, widen the parameters' ranges, or allow for model "
        "discrepancy. Raising the cut-off would only hide the mismatch."
    )
    return {
        "out_of_reach": [names[target] for target in np.flatnonzero(beyond)],
        "in_conflict": conflict,
        "explanation": lines,
    }


def _between_modes(history: History, wave: int, closest: Population) -> bool:
    """Whether it is the wave's mixture that rules out the least implausible points."""
    cut = history.cut(wave)
    if cut.mixture is None:
        return False
    x = cut.placed(closest.x[:500])
    return bool(np.median(cut.mixture.implausibility(x, cut.cutoff, cut.nth)) > cut.cutoff)


def _strain(history: History, wave: int, closest: Population) -> Floats:
    """Each target's typical implausibility at the least implausible points."""
    x = closest.x[:500]
    x = x[np.argsort(history.cut(wave).implausibility(x))[:100]]
    strain = np.zeros(len(history.study.targets))
    for past in range(1, wave + 1):
        cut = history.cut(past)
        targets = [emulator.target for emulator in cut.emulators]
        strain[targets] = np.maximum(strain[targets], np.median(cut.by_target(x), axis=0))
    return strain
