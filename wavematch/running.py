"""Run a study, or its simulator alone."""

from typing import TYPE_CHECKING

import numpy as np

from .catalogue import StudyLike, load_study
from .result import Result
from .workflow.agreement import attach
from .workflow.cluster import open_cluster
from .workflow.driver import open_driver, settle_limit
from .workflow.errors import InputError, check_counts
from .workflow.history import NO_SEED, History
from .workflow.progress import Progress
from .workflow.reuse import reuse_runs
from .workflow.run_table import identities
from .workflow.runner import Runner, replay_run
from .workflow.simulation import simulate_all
from .workflow.store import Location, Store, driving
from .workflow.streams import run_seeds
from .workflow.study import simulator_of, with_targets

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

_MOST_RUNS = 50_000_000


def check_run_count(count: int) -> None:
    if count > _MOST_RUNS:
        raise InputError(f"That is more than {_MOST_RUNS:,} runs. Use fewer points or replicates.")


def run(
    study: StudyLike,
    store: Location,
    *,
    waves: int | None = None,
    start_from: Location | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    accept_changed_simulator: bool = False,
    progress: bool = True,
) -> Result:
    """Run waves until a stopping rule holds. The same call resumes after any interruption.

    Args:
        study: A study, the path of a study file, or the name of a bundled example.
        store: The folder that keeps everything.
        waves: Stop when the store has this many, in place of the study's ``waves.max``.
        start_from: Another study's store, whose runs become the first wave. It is not changed.
        client: A Dask client to work with. Without it or `scheduler`, a local cluster starts.
        workers: How many workers to start; by default, one for each core.
        scheduler: The address of a running Dask scheduler.
        retry_failed: First make every failed run again.
        accept_changed_simulator: Go on although the simulator's code has changed.
        progress: Report progress on standard error. Warnings are written either way.

    Returns:
        The result. If everything is ruled out, its `state` is ``"no match"``.
    """
    study = with_targets(load_study(study))
    simulator_of(study)
    check_counts(waves=waves, workers=workers)
    with driving(store) as opened:
        if start_from is not None:
            reuse_runs(opened, study, start_from, accept_changed_simulator, Progress(progress))
        attach(opened, study, accept_changed_simulator)
        limit, at_least = settle_limit(opened, study, waves)
        where = {"client": client, "workers": workers, "scheduler": scheduler}
        with open_driver(study, opened, progress, emulating=True, **where) as driver:
            if retry_failed:
                driver.retry_failed()
            driver.run(limit, at_least=at_least)
    return Result(opened.path)


def simulate(
    study: StudyLike,
    points: "pd.DataFrame | Location",
    *,
    replicates: int = 1,
    seed: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Run the simulator at each row of `points`, and return a row for each run.

    The random numbers follow from `seed`, by default the study's, and differ from every wave's.
    """
    from .workflow.run_frames import STATUS_NAMES, run_frame
    from .workflow.tables import read_table

    study = load_study(study)
    simulator, names = simulator_of(study), list(study.parameters)
    if study.validate and not study.targets:
        names += study.validate.inputs
    check_counts(replicates=replicates, workers=workers)
    seed = study.seed if seed is None else study.replace(seed=seed).seed
    values = read_table(points, expect=names).matrix(names)
    check_run_count(len(values) * replicates)
    point, replicate = identities(np.full(len(values), replicates))
    seeds = run_seeds(seed, "simulate", 0, point, replicate)
    shown = Progress(progress)
    with open_cluster(
        study.cluster, client=client, workers=workers, scheduler=scheduler, say=shown.say
    ) as cluster:
        runner = Runner(cluster, simulator, names, list(study.targets))
        runner.check()
        runs = simulate_all(runner, values, point, seeds, shown)
    identity = {"point": point + 1, "replicate": replicate + 1, "status": STATUS_NAMES[runs.status]}
    last = {"seed": seeds, "reason": runs.reasons}
    return run_frame(identity, names, values[point], runs.names, runs.outputs, last)


def replay(
    study: StudyLike, store: Location, *, wave: int, point: int, replicate: int = 1
) -> dict[str, float]:
    """Make one stored run again in this process, from its seed, and return its outputs.

    Whatever the simulator raises is passed on, for a debugger to catch. The store is not changed.
    """
    study, opened = load_study(study), Store.open(store)
    check_counts(wave=wave, point=point, replicate=replicate)
    history, rows = History(opened), np.empty(0, dtype=np.int64)
    if wave in opened.waves_with_runs:
        table = history.runs(wave)
        rows = np.flatnonzero(table.column("point") == point - 1)[replicate - 1 :]
    if not len(rows):
        raise InputError(
            f"The store has no run with wave {wave}, point {point} and replicate {replicate}. "
            "`wavematch export` lists the runs."
        )
    values = history.design(wave).values[point - 1]
    parameters = dict(zip(opened.study.parameters, values, strict=True))
    seed = table.column("seed")[rows[0]]
    if seed == NO_SEED:
        raise InputError(
            "That run was ingested without a seed, so it cannot be made again. `wavematch "
            "simulate` makes new runs at its point."
        )
    return replay_run(simulator_of(study), parameters, seed, list(study.targets))
