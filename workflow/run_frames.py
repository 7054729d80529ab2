"""Runs as tables: a row for each, with its identity, parameters and outputs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..simulators.protocol import Status
from .history import History

STATUS_NAMES = np.array([status.name.lower() for status in Status], dtype=object)


def run_frame(
    identity: Mapping[str, Any],
    parameters: Sequence[str],
    values: NDArray[np.float64],
    names: Sequence[str],
    outputs: NDArray[np.float64],
    last: Mapping[str, Any],
) -> pd.DataFrame:
    """An output that shares a name with another column is headed ``name (output)``."""
    taken = {*identity, *parameters, *last}
    headings = [f"{name} (output)" if name in taken else name for name in names]
    parts = [
        pd.DataFrame(identity),
        pd.DataFrame(values, columns=list(parameters)),
        pd.DataFrame(outputs, columns=headings),
        pd.DataFrame(last),
    ]
    return pd.concat(parts, axis=1)


def stored_runs(history: History, names: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
    """Every finished run in order, a block at a time. Points and replicates count from 1."""
    tables = {wave: history.runs(wave) for wave in history.store.waves_with_runs}
    parameters = list(history.study.parameters)
    if names is None:
        names = list(dict.fromkeys(name for table in tables.values() for name in table.names))
    if not tables:
        front = ["wave", "point", "replicate", "status"]
        yield pd.DataFrame(columns=[*front, *parameters, *names, "seed", "reason"])
    for wave, table in tables.items():
        values = history.design(wave).values
        point, replicate, seed, reason = map(table.column, ("point", "replicate", "seed", "reason"))
        for rows in table.blocks():
            identity = {
                "wave": wave,
                "point": point[rows] + 1,
                "replicate": replicate[rows] + 1,
                "status": STATUS_NAMES[table.status[rows]],
            }
            last = {"seed": seed[rows], "reason": reason[rows].astype(object)}
            outputs = table.outputs(names, rows)
            frame = run_frame(identity, parameters, values[point[rows]], names, outputs, last)
            yield frame[table.status[rows] != Status.PENDING]
