"""A wave's third stage: fit and validate its emulators, and sum up what the runs showed."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..emulators.arrays import Bools, Floats
from ..emulators.emulation import Emulation, emulate
from ..emulators.emulator import Points
from ..emulators.evidence import Evidence
from ..emulators.matching import Comparison, Goal, Runs, compare, splits_of
from ..emulators.region import Cut
from ..emulators.sampler import Map as RegionMap
from ..emulators.sharing import Map
from ..emulators.stair_search import find_stairs, further_stairs
from ..emulators.stairs import WHOLE, Stairs
from ..emulators.summaries import FEW, nth_largest
from .earlier_losses import earlier_losses
from .errors import WavematchError
from .failure_report import failure_warnings
from .gathering import gather
from .giving_up import Share, settle
from .history import Design, History
from .plan import wave_goal
from .status import wave_summaries
from .streams import stream
from .study import box_of
from .wave_settings import USUAL_CAUTION
from .wording import loss_warnings


def _stairs(history: History, wave: int, x: Floats, comparison: Comparison) -> Stairs | None:
    """As this wave's runs and the emulators before it show them. `x` has every wave's points."""
    if wave == 1:
        return None
    rows = np.arange(len(x) - len(comparison.distance), len(x))
    if history.imported(wave):
        rows = rows[history.region(wave - 1).contains(x[rows])]
    modes = comparison.modes_at(rows)
    return find_stairs(history.cut(wave - 1), x[rows], modes, box_of(history.study))


def emulate_wave(
    history: History, wave: int, spread: Map, over_region: RegionMap, share: Share
) -> list[str]:
    """Learn from the runs of every wave so far. Returns the warnings."""
    study, design = history.study, history.design(wave)
    earlier = wave_summaries(history.store)
    goal = wave_goal(study, earlier)
    runs, evidence, current = gather(history, wave, over_region)
    if not current[runs.point].any():
        raise WavematchError(
            f"No run of wave {wave} gave every target. `wavematch status` lists the reasons. Mend "
            "the cause, then run again with --retry-failed."
        )
    comparison = compare(runs, goal, current, evidence.age == 0)
    uniform, walkers = not design.imported, history.population(wave - 1).x

    def fit(stairs: Stairs | None) -> Emulation:
        rng = stream(study.seed, "emulate", wave)
        return emulate(
            runs, evidence, comparison, goal, current, rng, spread, uniform, walkers, stairs
        )

    emulation = fit(_stairs(history, wave, runs.x, comparison))
    # A cut is never undone, so it does not wait for the next wave to find the steps that it missed.
    while further := further_stairs(emulation.cut, runs.x, box_of(study)):
        emulation = fit(further)
    emulation, hopeless = settle(history, wave, emulation, spread, share)

    summary = _summary(emulation, goal, list(study.targets), current)
    summary["hopeless"] = hopeless
    summary |= _steps(emulation.cut.stairs, list(study.parameters))
    summary |= _yield(design, comparison, goal, list(study.targets))
    summary |= _modes(runs, evidence, current, comparison, goal, list(study.targets))
    held_out = runs.without(comparison.strays).at(np.flatnonzero(evidence.held_out))
    summary |= _losses(design, emulation, held_out, goal)
    summary["warnings"] += failure_warnings(history, wave, emulation.cut)
    summary["warnings"] += edge_warnings(emulation.cut)
    summary["earlier_losses"] = earlier_losses(history, wave, runs.x, emulation.comparison, goal)
    history.save_emulation(wave, emulation, summary)
    told, now = loss_warnings(earlier), loss_warnings([*earlier, summary])
    news = [warning for past, warning in now.items() if past not in told]
    return [*summary["warnings"], *news]


def edge_warnings(cut: Cut) -> list[str]:
    if all(emulator.criterion.error_weight for emulator in cut.emulators):
        return []
    return [
        "the edge was drawn at the emulators' best guess, with no margin, so many points that "
        f"barely match are ruled out; a study with a caution above {USUAL_CAUTION} keeps more"
    ]


def _steps(stairs: Stairs | None, names: list[str]) -> dict[str, Any]:
    steps = {names[column]: each for column, each in (stairs.by_column if stairs else {}).items()}
    return {
        "whole_numbers": [name for name, each in steps.items() if each in WHOLE],
        "step_widths": {name: each.width for name, each in steps.items() if each not in WHOLE},
    }


def _modes(
    runs: Runs,
    evidence: Evidence,
    current: Bools,
    comparison: Comparison,
    goal: Goal,
    names: list[str],
) -> dict[str, Any]:
    two, share = np.array([len(modes) > 1 for modes in comparison.modes]), 0.0
    if strays := comparison.strays:
        two |= [split is not None for split in splits_of(runs, goal, evidence.age == 0)]
        two[strays.witnesses] = True
        share = float(strays.runs[current[runs.point]].mean())
    return {
        "two_modes": [names[target] for target in np.flatnonzero(two)],
        "fork": [names[target] for target in sorted(comparison.fork)],
        "set_aside": share,
    }


def _yield(design: Design, comparison: Comparison, goal: Goal, names: list[str]) -> dict[str, Any]:
    held_out, ran = design.held_out, ~np.isnan(comparison.distance[:, 0])
    matches = comparison.matches(goal)
    # Equation 10 needs a fair sample variance, so points with fewer replicates are not judged.
    alike = design.imported or design.replicates[~held_out].mean() >= design.replicates[-1]
    judged = ran if alike or not (ran & held_out).any() else ran & held_out
    typical = np.median(np.abs(comparison.distance[judged]), axis=0)
    return {
        "points": len(design.values),
        "yield": float(matches[judged].mean()),
        "yield_points": int(judged.sum()),
        "matching_points": int(matches.sum()),
        "mostly_missed": [names[i] for i in np.argsort(-typical) if typical[i] > goal.cutoff],
    }


def _ruled_out(emulation: Emulation, held_out: Floats) -> Bools:
    """By the emulators as they were before any process saw these points."""
    cut = emulation.cut
    unseen = {emulator.target for emulator in cut.emulators if emulator.rests_on_network}
    others = [d.implausibility for d in emulation.diagnoses if d.target not in unseen]
    values = np.column_stack([*others, cut.by_network(Points.at(held_out, cut.network))])
    return nth_largest(values, cut.nth) > cut.cutoff


def _losses(design: Design, emulation: Emulation, held_out: Runs, goal: Goal) -> dict[str, int]:
    """How many of the held-out points that match the cut rules out, whole and target by target."""
    held_out = replace(held_out, x=emulation.cut.placed(held_out.x))
    distance = np.abs(emulation.comparison.distance[design.held_out])
    matches = emulation.comparison.matches(goal)[design.held_out]
    by_target = np.array([diagnosis.implausibility for diagnosis in emulation.diagnoses]).T
    ruled_out = _ruled_out(emulation, held_out.x)
    if mixture := emulation.cut.mixture:
        between = mixture.rules_out(held_out.x, goal.cutoff, goal.nth)
        matches &= ~(between & mixture.shown_by(held_out))
        ruled_out |= between
    own = distance[:, [diagnosis.target for diagnosis in emulation.diagnoses]] <= goal.cutoff
    return {
        "held_out_matches": int(matches.sum()),
        "wrongly_ruled_out": int((matches & ruled_out).sum()),
        "held_out_target_matches": int(own.sum()),
        "target_matches_ruled_out": int((own & (by_target > goal.cutoff)).sum()),
    }


def _summary(emulation: Emulation, goal: Goal, names: list[str], current: Bools) -> dict[str, Any]:
    diagnoses, comparison = emulation.diagnoses, emulation.comparison
    ran = ~np.isnan(comparison.distance[:, 0])
    variances = np.array([modes[0].variance[current] for modes in comparison.modes])
    varied = np.ptp(comparison.distance[ran], axis=0).any()
    steady = np.isfinite(variances).any() and not (variances > 0).any()
    unreplicated = np.isnan(variances).mean() > 1 - FEW
    one_mode = not comparison.strays and all(len(modes) == 1 for modes in comparison.modes)
    random = any(mode.log_variance for each in emulation.cut.emulators for mode in each.modes)
    network = any(each.mean_from_network for each in emulation.cut.emulators)
    return {
        "network": network,
        "provisional": network and goal.patience > 0,
        "closing": network and goal.closing,
        "expected_loss": emulation.expected_loss,
        "estimated_loss": emulation.estimated_loss,
        "mixture": emulation.cut.mixture is not None,
        "emulated": len(emulation.cut.emulators),
        "widened": [names[d.target] for d in diagnoses if d.verdict == "widened"],
        "left_out": [names[d.target] for d in diagnoses if d.verdict == "left out"],
        "active": np.flatnonzero(~np.all([d.inert for d in diagnoses], axis=0)).tolist(),
        "relative_variance": max(diagnosis.relative_variance for diagnosis in diagnoses),
        "single_runs": bool(random and unreplicated and not comparison.strays),
        "deterministic": bool(steady and varied and one_mode),
        "warnings": [
            f"the emulator of {names[d.target]} "
            + (
                f"was widened {d.widening:.1f}-fold, as it failed validation"
                if d.verdict == "widened"
                else "sits this wave out"
            )
            + f" ({d.reason})"
            for d in diagnoses
            if d.verdict != "passed"
        ],
    }
