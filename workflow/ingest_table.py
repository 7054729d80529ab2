"""Read a table of runs that were made elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..emulators.arrays import Bools, Floats, Ints
from ..simulators.protocol import Status
from .errors import InputError
from .history import NO_SEED
from .imported import judge
from .store import Location
from .study import Study
from .tables import Table, read_table

NO_ID = -1
_IDS = ("wave", "point", "replicate")
_OWN = (*_IDS, "seed", "status", "reason", "implausibility", "ruled_out")
_GOOD = ("ok", "success", "succeeded", "done", "complete", "completed", "finished")
_UNSAID = ("", "na", "nan", "pending")
_FAILURES = {status.name.lower(): status for status in Status if status > Status.OK}


@dataclass(frozen=True)
class Incoming:
    """A table's rows. Ids count from 1, as in the table, and are NO_ID where it has none."""

    label: str
    where: Callable[[int], str]
    wave: Ints
    point: Ints
    replicate: Ints
    seed: Ints
    parameters: list[str]
    values: Floats
    names: list[str]  # of the outputs
    outputs: Floats
    status: NDArray[np.uint8]
    reasons: NDArray[np.object_]
    unfilled: Bools  # no number among the outputs, and no status or reason
    blank: Bools  # unfilled, without even NA for a target

    def results(self, targets: list[str]) -> Floats:
        place = {name: index for index, name in enumerate(self.names)}
        return self.outputs[:, [place[name] for name in targets]]

    def points(self, parameters: list[str]) -> Floats:
        return self.values[:, [self.parameters.index(name) for name in parameters]]


def read_runs(source: pd.DataFrame | Location, study: Study) -> Incoming:
    parameters, targets = list(study.parameters), list(study.targets)
    table = read_table(source, expect=[*parameters, *targets, *_OWN], sheet="runs")
    table.require([*parameters, *targets])
    values = table.matrix(parameters)
    taken = {table.find(name) for name in (*parameters, *targets, *_OWN)}
    columns = {name: table.numbers(name, missing_ok=True) for name in targets}
    for heading in table.columns:
        if heading not in taken and table.is_numeric(heading):
            numbers = table.numbers(heading, missing_ok=True, infinite_ok=True)
            name = heading.removesuffix(" (output)")
            if not np.isnan(numbers).all():
                columns[heading if name in columns else name] = numbers
    outputs = np.column_stack(list(columns.values()))

    said, explained = _text(table, "status"), _text(table, "reason")
    explained[np.isin(explained, ("NA", "nan"))] = ""
    words = np.array([word.lower() for word in said], dtype=object)
    status, reasons = judge(outputs[:, : len(targets)], targets)
    failed = ~np.isin(words, (*_GOOD, *_UNSAID))
    status[failed] = [_FAILURES.get(word, Status.ERROR) for word in words[failed]]
    reasons[failed] = [f"its status was given as '{word[:200]}'" for word in said[failed]]
    reasons = np.where((status != Status.OK) & (explained != ""), explained, reasons)

    unfilled = np.isnan(outputs).all(axis=1) & np.isin(words, _UNSAID) & (explained == "")
    blank = unfilled.copy()
    for name in targets if unfilled.any() else ():
        blank &= (_text(table, name) == "") | (words == "pending")
    wave, point, replicate = (_ids(table, name) for name in _IDS)
    return Incoming(
        label=table.label,
        where=table.where,
        wave=wave,
        point=point,
        replicate=replicate,
        seed=_seeds(table),
        parameters=parameters,
        values=values,
        names=list(columns),
        outputs=outputs,
        status=status,
        reasons=reasons,
        unfilled=unfilled,
        blank=blank,
    )


def _text(table: Table, name: str) -> NDArray[np.object_]:
    return np.array(table.text(name) if table.find(name) else [""] * len(table), dtype=object)


def _ids(table: Table, name: str) -> Ints:
    """A column of other labels, such as ``point`` holding A and B, is not wavematch's."""
    if not table.find(name) or not table.is_numeric(name):
        return np.full(len(table), NO_ID)
    numbers = table.numbers(name, missing_ok=True)
    if (wrong := (numbers % 1 > 0) | (numbers < 0) | (numbers > 2**53)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: {name} is {numbers[row]:g}, but it must be a whole number as "
            "`wavematch propose` wrote it. Correct it, or remove the column."
        )
    return np.nan_to_num(numbers, nan=NO_ID).astype(np.int64)


def _seeds(table: Table) -> Ints:
    """Only seeds that are whole, and small enough to have been read exactly."""
    if not table.find("seed") or not table.is_numeric("seed"):
        return np.full(len(table), NO_SEED)
    numbers = table.numbers("seed", missing_ok=True)
    usable = (numbers % 1 == 0) & (numbers >= 0) & (numbers < 2**53)
    return np.where(usable, numbers, NO_SEED).astype(np.int64)
