"""Make a wave from runs that wavematch did not propose."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..emulators.arrays import Bools, Floats, Ints
from ..simulators.protocol import Batch, Status
from .errors import InputError
from .history import Design, History
from .store import stage_name
from .streams import stream
from .study import Study

FEWEST_POINTS = 6  # four to fit an emulator, and two to validate it
_MOST_HELD_OUT = 200
_WIDE_GAP = 0.3  # of a range


@dataclass(frozen=True)
class Import:
    """A wave that is ready to write."""

    design: Design
    row: Ints  # where each run goes in the wave's table
    seeds: Ints  # in the table's order
    warnings: list[str]


def judge(results: Floats, targets: Sequence[str]) -> tuple[NDArray[np.uint8], NDArray[np.object_]]:
    """The status and reason of runs that ended, from their values for the targets."""
    lacking = ~np.isfinite(results)
    failed = lacking.any(axis=1)
    texts = np.array([f"it gave no number for {name}" for name in targets], dtype=object)
    status = np.where(failed, Status.NAN, Status.OK).astype(np.uint8)
    return status, np.where(failed, texts[lacking.argmax(axis=1)], "")


def distinct(values: Floats) -> tuple[Floats, Ints]:
    """The different rows in order of first appearance, and which of them each row is."""
    _, first, which = np.unique(values + 0.0, axis=0, return_index=True, return_inverse=True)
    return values[np.sort(first)], first.argsort().argsort()[which.ravel()]


def hold_out(study: Study, wave: int, values: Floats, usable: Bools) -> Bools:
    """About a fifth of the usable points, whatever order they came in."""
    order = np.lexsort(values.T)
    count = int(np.clip(round(usable.sum() / 5), 2, _MOST_HELD_OUT))
    chosen = stream(study.seed, "held out", wave).permutation(order[usable[order]])[:count]
    return np.isin(np.arange(len(values)), chosen)


def plan_import(
    study: Study, wave: int, values: Floats, good: Bools, seeds: Ints, source: str, remedy: str
) -> Import:
    """Group runs, a row each, into points. Runs with equal parameters are replicates."""
    points, point = distinct(values)
    replicates, x = np.bincount(point), study.to_unit(points)
    beyond = np.abs(x - 0.5) > 0.5 + 1e-9
    outside, ran = beyond.any(axis=1), np.bincount(point, good) > 0
    usable, names = ran & ~outside, np.array(list(study.parameters))
    culprits = ", ".join(names[beyond.any(axis=0)][:8])
    if usable.sum() < FEWEST_POINTS:
        causes = f"; {outside.sum():,} lie outside the range of {culprits}" if culprits else ""
        causes += "" if ran.all() else f"; {(~ran).sum():,} have no successful run"
        raise InputError(
            f"A wave needs {FEWEST_POINTS} points with a successful run inside the ranges. Of the "
            f"{len(points):,} new points in {source}, {usable.sum()} are usable{causes}. {remedy}"
        )
    warnings = []
    if culprits:
        warnings.append(
            f"{outside.sum():,} of the {len(points):,} points imported as wave {wave} "
            f"({replicates[outside].sum():,} runs) lie outside the range of {culprits}; they are "
            "stored, but emulators do not use them"
        )
    low, high = x[usable].min(axis=0), x[usable].max(axis=0)
    if wave == 1 and (narrow := np.maximum(low, 1 - high) > _WIDE_GAP).any():
        warnings.append(
            f"the imported runs leave much of the range of {', '.join(names[narrow][:8])} "
            "untried, so wave 1 judges that part by extrapolation, which validation cannot check"
        )
    order = np.argsort(point, kind="stable")
    design = Design(points, hold_out(study, wave, points, usable), replicates, imported=True)
    return Import(design, order.argsort(), seeds[order], warnings)


def write_import(history: History, plan: Import, batches: Iterable[Batch], **root: Any) -> None:
    """Commit design, runs and the attributes `root` in one step. Batches index runs as given."""
    store = history.store
    wave = store.waves + 1
    table = history.write_design(wave, plan.design, plan.seeds)
    for batch in batches:
        table.add(replace(batch, index=plan.row[batch.index]))
        table.save()
    groups = [stage_name(wave, "design"), stage_name(wave, "runs")]
    store.update(
        committed=[*store.attributes["committed"], *groups],
        warnings=[*store.attributes["warnings"], *plan.warnings],
        stop=None,
        **root,
    )
