"""A study whose runs are made elsewhere: designs out, results in."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .catalogue import StudyLike, load_study
from .result import Result
from .simulators.protocol import Status
from .workflow.agreement import attach
from .workflow.driver import open_driver, settle_limit
from .workflow.errors import InputError, check_counts
from .workflow.history import History
from .workflow.ingest import take_in
from .workflow.ingest_table import read_runs
from .workflow.store import Location, Store, driving
from .workflow.study import with_targets

if TYPE_CHECKING:
    from distributed import Client


def propose(
    study: StudyLike,
    store: Location,
    *,
    waves: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The runs to make next: ``wave``, ``point``, ``replicate``, ``seed`` and the parameters.

    Asking again gives those that are still pending. Once the study has stopped there are no rows,
    and :func:`open_store` says why. The other arguments are those of :func:`run`.
    """
    study = with_targets(load_study(study)).replace(simulator=None)
    check_counts(waves=waves, workers=workers)
    with driving(store) as opened:
        attach(opened, study)
        limit, at_least = settle_limit(opened, study, waves)
        where = {"client": client, "workers": workers, "scheduler": scheduler}
        with open_driver(study, opened, progress, emulating=False, **where) as driver:
            driver.run(limit, simulate=False, at_least=at_least)
            if stop := opened.attributes.get("stop"):
                driver.progress.say(
                    f"No runs to propose: the study stopped because {stop['reason']}."
                )
                columns = ["wave", "point", "replicate", "seed", *opened.study.parameters]
                return pd.DataFrame(columns=columns)
            runs = _pending(driver.history, opened.waves + 1)
            driver.progress.say(
                f"Wave {opened.waves + 1} waits for {len(runs):,} runs at "
                f"{runs['point'].nunique():,} points. Add a column for each output, and give the "
                "table to `wavematch ingest`."
            )
    return runs


def _pending(history: History, wave: int) -> pd.DataFrame:
    table = history.runs(wave)
    rows = np.flatnonzero(table.status == Status.PENDING)
    point, replicate, seed = (table.column(name)[rows] for name in ("point", "replicate", "seed"))
    values = history.design(wave).values[point]
    identity = {"wave": wave, "point": point + 1, "replicate": replicate + 1, "seed": seed}
    return pd.DataFrame(identity | dict(zip(history.study.parameters, values.T, strict=True)))


def ingest(
    study: StudyLike,
    store: Location,
    runs: pd.DataFrame | Location | Sequence[pd.DataFrame | Location] = (),
    *,
    close_wave: bool = False,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Result:
    """Take in runs that were made elsewhere, and finish their wave if they complete it.

    Runs that were not proposed start a new store, or form a wave of their own between two waves.
    Runs that are in already change nothing. The other arguments are those of :func:`run`.

    Args:
        runs: A table or several, with a row for each run: its parameters and outputs.
        close_wave: Count the runs that are still pending afterwards as missing, and go on.
    """
    study = with_targets(load_study(study)).replace(simulator=None)
    check_counts(workers=workers)
    if isinstance(store, pd.DataFrame | list | tuple):
        raise InputError("The store comes before the runs: ingest(study, store, runs).")
    sources = runs if isinstance(runs, list | tuple) else [runs]
    tables = [read_runs(source, study) for source in sources]
    if not tables:
        if not close_wave:
            raise InputError("Give a table of runs to take in, or --close-wave.")
        Store.open(store)
    with driving(store) as opened:
        done, warnings = take_in(opened, study, tables, close_wave)
        where = {"client": client, "workers": workers, "scheduler": scheduler}
        with open_driver(study, opened, progress, emulating=True, **where) as driver:
            for line in done:
                driver.progress.say(line)
            for warning in warnings:
                driver.progress.warn(f"{warning}.")
            driver.catch_up()
    return Result(opened.path)
