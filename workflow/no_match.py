"""When everything is ruled out: which targets are to blame, and how near the model gets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..emulators.arrays import Bools, Floats, Ints
from ..emulators.blame import Blame, Miss, blame
from ..emulators.matching import compare, judge
from ..emulators.sampler import Population, in_process
from ..emulators.summaries import nth_largest, summarise
from .gathering import gather
from .history import History
from .plan import make_goal
from .streams import stream
from .study import Study
from .wording import counted, listing

_MOST_NAMED = 8
_MOST_MISSES = 3  # that are spelt out for one point


@dataclass(frozen=True)
class _Tried:
    """The points that were run, and by point and target the closest mode's mean and equation 10."""

    x: Floats
    runs: Ints
    means: Floats
    distance: Floats
    sides: Bools  # whether runs that were set aside lie below each target, and whether above

    @classmethod
    def of(cls, history: History, last: int, by_target: bool) -> "_Tried":
        """`by_target`, even the targets of a fork each take their own closest mode."""
        waves, goal = range(1, last + 1), make_goal(history.study)
        runs = history.good_runs(waves)
        distance = np.concatenate([history.run_distance(wave) for wave in waves])
        means = np.array([summarise(runs.point, y, len(runs.x)).mean for y in runs.outputs.T]).T
        sides = np.zeros((2, len(goal.value)), dtype=bool)
        for wave in filter(history.has_two_modes, waves):
            past, evidence, own = gather(history, wave, in_process(history.region(wave - 1)))
            found = compare(past, goal, own, evidence.age == 0)
            if found.fork:
                fork = () if by_target else found.fork
                found = judge(found.modes, goal, found.variance, own, found.strays, fork)
                distance[np.flatnonzero(own)] = found.distance
            means[np.flatnonzero(own)] = found.mean
            if found.strays:
                typical = np.median(past.outputs[found.strays.runs], axis=0)
                sides |= [typical < goal.value, typical > goal.value]
        ran, counts = ~np.isnan(distance[:, 0]), np.bincount(runs.point, minlength=len(runs.x))
        return cls(runs.x[ran], counts[ran], means[ran], distance[ran], sides)

    def one_side(self, by: float) -> Bools:
        """The targets that every point misses `by` so much, and in the same direction."""
        above, below = (self.distance > by).all(axis=0), (self.distance < -by).all(axis=0)
        return np.asarray((above & ~self.sides[0]) | (below & ~self.sides[1]))

    def miss(self, row: int, target: int) -> Miss:
        return Miss(target, self.means[row, target], abs(self.distance[row, target]))


def explain_no_match(history: History, wave: int, closest: Population) -> dict[str, Any]:
    study, tried = history.study, _Tried.of(history, wave, by_target=True)
    beyond = tried.one_side(make_goal(study).cutoff)
    between = _between_modes(history, wave, closest)
    regions = [*(history.population(past).x for past in range(wave)), closest.x]
    cuts = tuple(history.cut(past) for past in range(1, wave + 1))
    fork = sorted({target for cut in cuts for target in cut.fork})
    found = blame(cuts, regions, beyond, stream(study.seed, "blame", wave), between or bool(fork))

    out_of_reach = _out_of_reach(study, tried, found, beyond)
    straddled = [miss.target for miss in found.unmet if miss.target not in out_of_reach]
    lines = list(out_of_reach.values())[:_MOST_NAMED]
    if len(out_of_reach) > _MOST_NAMED:
        lines.append(f"So are {len(out_of_reach) - _MOST_NAMED} more targets.")
    names = list(study.targets)
    if straddled:
        shown = listing((names[target] for target in straddled), _MOST_NAMED)
        lines.append(f"Runs fall on both sides of {shown}, but no point comes near enough.")
    if found.conflict:
        shown = listing((names[target] for target in found.conflict), _MOST_NAMED)
        lines.append(f"These targets conflict: {shown}. No point meets them all.")
        if tried.one_side(0)[first := found.conflict[0]] and not found.reached[first]:
            lines.append(f"All points lie to one side of {names[first]}: it may be out of reach.")
    forked = [] if lines else fork
    if forked:
        lines.append(
            f"These targets conflict: {listing((names[each] for each in forked), _MOST_NAMED)}. "
            "Their runs fall into two modes. Each mode can meet some of them, but a match takes "
            "one mode that meets them all."
        )
    elif between:
        lines.append(
            "Where the model comes closest, its runs fall into two modes, and neither meets the "
            "targets. That their average does is no match."
        )
    elif found.misses:
        lines.append(_best_fit(study, found, set(out_of_reach)))
    lines += [
        _nearest_run(study, _Tried.of(history, wave, by_target=False) if fork else tried, between),
        "Check these targets and their units, widen the parameters' ranges, or allow for model "
        "discrepancy. Raising the cut-off would only hide the mismatch.",
    ]
    return {
        "out_of_reach": [names[target] for target in out_of_reach],
        "in_conflict": [names[target] for target in [*straddled, *found.conflict, *forked]],
        "explanation": lines,
    }


def _out_of_reach(study: Study, tried: _Tried, found: Blame, beyond: Bools) -> dict[int, str]:
    """A sentence by target. If runs came within reach by luck, the emulators' word counts."""
    one_side, targets = tried.one_side(0), list(study.targets.items())
    nearest = {
        miss.target: ("by the emulators the nearest it can come is", miss)
        for miss in found.unmet
        if one_side[miss.target]
    }
    for target in np.flatnonzero(beyond & ~found.reached).tolist():
        value = targets[target][1].value
        miss = tried.miss(int(np.abs(tried.means[:, target] - value).argmin()), target)
        if target not in nearest or abs(miss.mean - value) < abs(nearest[target][1].mean - value):
            nearest[target] = "the nearest that any point came is", miss
    return {
        target: f"{targets[target][0]} is out of reach: the target is "
        f"{targets[target][1].value:.5g}, and {words} {miss.mean:.5g}, "
        f"{miss.distance:.1f} standard deviations away."
        for target, (words, miss) in sorted(nearest.items())
    }


def _place(study: Study, x: Floats) -> str:
    values = zip(study.parameters, study.from_unit(x[None])[0], strict=True)
    return ", ".join(f"{name} = {value:.4g}" for name, value in values)


def _gaps(study: Study, misses: list[Miss], kind: str = "target") -> str:
    targets = list(study.targets.items())
    gaps = "; ".join(
        f"{targets[miss.target][0]} = {miss.mean:.5g} against {targets[miss.target][1].value:.5g} "
        f"({miss.distance:.1f} sd)"
        for miss in misses[:_MOST_MISSES]
    )
    more = len(misses) - _MOST_MISSES
    return f"{gaps}, and misses {counted(more, f'more {kind}')}" if more > 0 else gaps


def _best_fit(study: Study, found: Blame, out_of_reach: set[int]) -> str:
    shown = {miss.target for miss in found.misses[:_MOST_MISSES]}
    alone = len(found.misses) == len(shown) < len(study.targets) and out_of_reach <= shown
    return (
        f"By the emulators, the model fits best at {_place(study, found.best_fit)}. There it gives "
        f"{_gaps(study, found.misses, 'emulated target')}{', and no other miss shows' * alone}."
    )


def _nearest_run(study: Study, tried: _Tried, between: bool) -> str:
    """On the point whose worst miss is least."""
    goal, sizes = make_goal(study), np.abs(tried.distance)
    row = int(nth_largest(sizes, goal.nth).argmin())
    place, worst_first = _place(study, tried.x[row]), np.argsort(-sizes[row]).tolist()
    misses = [tried.miss(row, target) for target in worst_first if sizes[row, target] > goal.cutoff]
    if len(misses) >= goal.nth:
        return f"The nearest point that was run is {place}. It gives {_gaps(study, misses)}."
    if between:
        return f"The runs at {place} match on average: look at them one by one."
    runs = counted(int(tried.runs[row]), "run")
    return (
        f"The nearest point that was run is {place}, and it matches. With a random simulator that "
        f"can be luck: it is the best of {len(tried.x):,}, and has {runs}. If a few hundred more "
        "from `wavematch simulate` match too, an emulator is wrong, and needs more points."
    )


def _between_modes(history: History, wave: int, closest: Population) -> bool:
    """Whether it is the wave's mixture that rules out the least implausible points."""
    cut = history.cut(wave)
    if cut.mixture is None:
        return False
    x = cut.placed(closest.x[:500])
    return bool(np.median(cut.mixture.implausibility(x, cut.cutoff, cut.nth)) > cut.cutoff)
