"""Start a study from the runs in another study's store."""

import difflib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..simulators.protocol import Batch, Status
from .agreement import attach, check_simulator, holds_work
from .errors import InputError
from .history import History
from .imported import judge, plan_import, write_import
from .progress import Progress
from .run_table import RunTable
from .store import Location, Store
from .study import Study

_BY_TARGETS = (Status.OK, Status.NAN, Status.MISSING)  # the fates that depend on what is targeted


def reuse_runs(
    store: Store, study: Study, source: Location, accept_simulator: bool, progress: Progress
) -> None:
    """Import every finished run of `source` as the first wave, unless that has been done."""
    origin = Path(source).expanduser().resolve()
    if origin == store.path.resolve():
        raise InputError("A study cannot start from its own store. Give a new folder for --store.")
    if holds_work(store):
        before = store.attributes.get("started_from")
        if before != str(origin):
            how = f"was started from {before}" if before else "already has runs of its own"
            raise InputError(
                f"The store {store.path} {how}. Leave out --start-from to resume it, or give a new "
                "folder for --store."
            )
        return
    old = History(Store.open(source))
    old.store.verify()
    tables = {wave: old.runs(wave) for wave in old.store.waves_with_runs}
    tables = {wave: table for wave, table in tables.items() if table.status.any()}
    names = list(dict.fromkeys(name for table in tables.values() for name in table.names))
    _check_names(old, study, names)
    changed = check_simulator(old.store, study, accept_simulator)

    order = [list(old.study.parameters).index(name) for name in study.parameters]
    values, seeds, good = [], [], []
    for wave, table in tables.items():
        done = table.status != Status.PENDING
        values.append(old.design(wave).values[:, order][table.column("point")[done]])
        seeds.append(table.column("seed")[done])
        status = np.concatenate([_judged(table, study, rows)[0] for rows in table.blocks()])
        good.append(status[done] == Status.OK)
    remedy = "Check the ranges and targets, or leave out --start-from."
    plan = plan_import(
        study,
        1,
        np.concatenate(values),
        np.concatenate(good),
        np.concatenate(seeds),
        str(old.store.path),
        remedy,
    )
    if changed:
        plan.warnings.append(f"the simulator was changed ({changed}) after the imported runs")
    attach(store, study)
    batches = _batches(list(tables.values()), study, names)
    write_import(History(store), plan, batches, started_from=str(origin))
    progress.say(
        f"Wave 1 is the {len(plan.row):,} runs at {len(plan.design.values):,} points from "
        f"{old.store.path}."
    )
    for warning in plan.warnings:
        progress.warn(f"{warning}.")


def _check_names(old: History, study: Study, outputs: list[str]) -> None:
    path = old.store.path
    if not outputs:
        raise InputError(f"The store {path} has no runs to start from. Leave out --start-from.")
    theirs, ours = old.study.parameters, study.parameters
    faults = [f"{name} is only in the study" for name in ours if name not in theirs]
    faults += [f"{name} is only in the store" for name in theirs if name not in ours]
    if faults:
        raise InputError(
            f"The runs in {path} have other parameters: {'; '.join(faults[:8])}. Use the same "
            "names, or leave out --start-from."
        )
    stored = set(outputs)
    if missing := [name for name in study.targets if name not in stored]:
        near = difflib.get_close_matches(missing[0], outputs[:5_000], n=1)
        hint = f" (did you mean {near[0]}?)" if near else ""
        raise InputError(
            f"The runs in {path} have no output {', '.join(missing[:8])}{hint}. Target only "
            "outputs that `wavematch export` lists, or leave out --start-from."
        )


def _judged(
    table: RunTable, study: Study, rows: slice
) -> tuple[NDArray[np.uint8], NDArray[np.object_]]:
    """The status and reason of runs under this study's targets."""
    targets, before = list(study.targets), table.status[rows]
    status, reasons = judge(table.outputs(targets, rows), targets)
    failed = before > Status.OK  # a run that still fails keeps its own reason
    kept = ~np.isin(before, _BY_TARGETS) | (failed & (status != Status.OK))
    stored = table.column("reason", rows).astype(object)
    return np.where(kept, before, status), np.where(kept, stored, reasons)


def _batches(tables: list[RunTable], study: Study, names: list[str]) -> Iterator[Batch]:
    start = 0
    for table in tables:
        for rows in table.blocks():
            done = table.status[rows] != Status.PENDING
            status, reasons = _judged(table, study, rows)
            yield Batch(
                start + np.arange(done.sum()),
                status[done],
                reasons[done].tolist(),
                tuple(names),
                table.outputs(names, rows)[done],
                table.column("seconds", rows)[done],
            )
            start += int(done.sum())
