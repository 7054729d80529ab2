"""Run the simulator over the region, as it is and with a change."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from .catalogue import StudyLike, load_study
from .emulators.arrays import Floats
from .result import open_store
from .running import check_run_count
from .simulators.protocol import Status
from .workflow.agreement import check_simulator, check_study
from .workflow.cluster import open_cluster
from .workflow.contrast import cautions, contrast
from .workflow.errors import InputError, WavematchError, check_counts
from .workflow.history import History
from .workflow.progress import Progress
from .workflow.run_frames import STATUS_NAMES, run_frame
from .workflow.run_table import identities
from .workflow.runner import Runner
from .workflow.simulation import Simulated, simulate_all
from .workflow.store import Location, Store
from .workflow.streams import run_seeds
from .workflow.study import Study, simulator_of

if TYPE_CHECKING:
    from distributed import Client

_SCENARIOS = ("baseline", "changed")
_ENDED = (Status.OK, Status.NAN, Status.MISSING)  # a run may lack a target, yet have other outputs


@overload
def compare(
    study: StudyLike,
    store: Location,
    changes: Mapping[str, Any],
    *,
    return_runs: Literal[True],
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]: ...


@overload
def compare(
    study: StudyLike,
    store: Location,
    changes: Mapping[str, Any],
    *,
    return_runs: Literal[False] = False,
    **options: Any,
) -> pd.DataFrame: ...


def compare(  # type: ignore[misc]
    study: StudyLike,
    store: Location,
    changes: Mapping[str, Any],
    *,
    n: int = 200,
    replicates: int = 10,
    outputs: str | Sequence[str] | None = None,
    level: float = 0.95,
    seed: int | None = None,
    return_runs: bool = False,
    accept_changed_simulator: bool = False,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """The effect of a change, from pairs of runs that share a point of the region and a seed.

    Args:
        changes: New values for settings of the simulator, or values to hold parameters at.
        n: How many points to draw, uniformly, from the region.
        replicates: Pairs of runs at each point.
        outputs: The outputs to compare, by default all. A series' name stands for its elements.
        level: The coverage of both intervals.
        seed: In place of the study's.
        return_runs: Return the summary and, second, a row for each run.
        accept_changed_simulator: Go on although the simulator's code has changed.

    Returns:
        A row for each output. ``difference`` is changed minus baseline, averaged over the region.
        ``error`` is its Monte Carlo standard error, and ``mean_low`` to ``mean_high`` its
        confidence interval. ``region_low`` to ``region_high`` holds the central `level` of the
        points' own mean differences. The region is not a posterior, so that is no credible
        interval.
    """
    study = load_study(study)
    simulator, names = simulator_of(study), list(study.parameters)
    check_counts(n=n, replicates=replicates, workers=workers)
    check_run_count(2 * n * replicates)
    if n < 2:
        raise InputError("One point gives no interval. Use at least 2, and better 100 or more.")
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level is {level!r}, but it must lie between 0 and 1, such as 0.95.")
    held, settings = _split(study, changes)
    wanted = [outputs] if isinstance(outputs, str) else list(outputs or ())
    result, opened, shown = open_store(store), Store.open(store), Progress(progress)
    check_study(opened, study)
    if what := check_simulator(opened, study, accept_changed_simulator):
        shown.warn(f"the simulator has changed ({what}) since the region was found.")

    seed = study.seed if seed is None else study.replace(seed=seed).seed
    draws = result.sample(n, seed=seed)[names]
    values = [draws.to_numpy(), draws.assign(**held).to_numpy()]
    point, replicate = identities(np.full(n, replicates))
    seeds = run_seeds(seed, "compare", 0, point, replicate)
    keep = _chooser(wanted)
    with open_cluster(
        study.cluster, client=client, workers=workers, scheduler=scheduler, say=shown.say
    ) as cluster:
        runners = [Runner(cluster, simulator, names, list(study.targets))] * 2
        runners[0].check()
        if settings:
            altered = simulator.with_settings(settings)
            runners[1] = Runner(cluster, altered, names, list(study.targets))
            try:
                runners[1].check()
            except InputError as error:
                raise _unknown(study, settings, error) from None
        stored = History(opened).runs(opened.waves).names
        if _absent(wanted, stored):  # one run shows a misspelt name before the rest are paid for
            trial = simulate_all(runners[0], values[0], point[:1], seeds[:1], Progress(False))
            if trial.status[0] == Status.OK:
                _require(wanted, trial.names)
        sides = [
            simulate_all(runner, own, point, seeds, shown, label, keep)
            for runner, own, label in zip(runners, values, _SCENARIOS, strict=True)
        ]

    found = list(dict.fromkeys(name for side in sides for name in side.names))
    before, after = (_columns(side, found) for side in sides)
    failures = _failures(sides)
    if not (np.isfinite(before) & np.isfinite(after)).any():
        cause = "; ".join(failures) or "the two sides share no finite output"
        raise WavematchError(f"No pair of runs is whole: {cause}. Check the change.")
    _require(wanted, found)
    shape = (n, replicates, len(found))
    summary = contrast(found, before.reshape(shape), after.reshape(shape), level)
    for warning in failures + cautions(summary, n, level):
        shown.warn(f"{warning}.")
    if np.array_equal(before, after, equal_nan=True):
        shown.warn(
            f"setting {', '.join(changes)} changed nothing in any output that was compared. Check "
            "the spelling and the value, and that the simulator uses it."
        )
    if not return_runs:
        return summary
    frames = []
    for label, side, own, table in zip(_SCENARIOS, sides, values, (before, after), strict=True):
        identity = {"scenario": label, "point": point + 1, "replicate": replicate + 1}
        identity["status"] = STATUS_NAMES[side.status]
        last = {"seed": seeds, "reason": side.reasons}
        frames.append(run_frame(identity, names, own[point], found, table, last))
    return summary, pd.concat(frames, ignore_index=True)


def _split(study: Study, changes: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """The parameters to hold, and the settings to change."""
    if not isinstance(changes, Mapping) or not changes:
        raise InputError("Name a setting or a parameter to change, as in {'vaccinated': 0.3}.")
    held = {name: value for name, value in changes.items() if name in study.parameters}
    for name, value in held.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} is a parameter, so give it a number, not {value!r}.")
    settings = {name: value for name, value in changes.items() if name not in held}
    try:
        altered = simulator_of(study).with_settings(settings)
        altered.check(list(study.parameters), [])
    except ValueError as error:
        raise _unknown(study, settings, error) from None
    return {name: float(value) for name, value in held.items()}, settings


def _unknown(study: Study, settings: Mapping[str, Any], error: Exception) -> InputError:
    return InputError(
        f"Cannot set {', '.join(settings)}. {str(error).rstrip('.')}.\nA change must name a "
        f"setting of the simulator, or a parameter ({', '.join(list(study.parameters)[:30])})."
    )


def _chooser(wanted: Sequence[str]) -> Callable[[str], bool]:
    chosen = set(wanted)
    return lambda name: not chosen or name in chosen or name.rpartition("[")[0] in chosen


def _absent(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    known = {*names, *(name.rpartition("[")[0] for name in names)}
    return [name for name in wanted if name not in known]


def _require(wanted: Sequence[str], names: Sequence[str]) -> None:
    if absent := _absent(wanted, names):
        series = list(dict.fromkeys(name.rpartition("[")[0] or name for name in names))
        raise InputError(
            f"The simulator has no output {', '.join(absent[:8])}. Choose among "
            f"{', '.join(series[:30])}."
        )


def _columns(side: Simulated, names: Sequence[str]) -> Floats:
    place = {name: index for index, name in enumerate(names)}
    table = np.full((len(side.status), len(names)), np.nan)
    table[:, [place[name] for name in side.names]] = side.outputs
    table[~np.isin(side.status, _ENDED)] = np.nan
    return table


def _failures(sides: Sequence[Simulated]) -> list[str]:
    return [
        f"{failed.sum():,} of {len(failed):,} {label} runs failed; first: {side.reasons[failed][0]}"
        for label, side in zip(_SCENARIOS, sides, strict=True)
        if (failed := side.status != Status.OK).any()
    ]
