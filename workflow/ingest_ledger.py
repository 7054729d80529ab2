"""A store's runs in memory, so that tables can be checked in full before anything is written."""

from collections import Counter, defaultdict

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..simulators.protocol import Status
from .history import History
from .imported import distinct
from .ingest_table import Incoming
from .rounding import slack
from .study import Study

NEW = 0  # the wave of a run that nobody proposed, until it is imported

_RUN = np.dtype(
    [
        *((name, np.int64) for name in ("wave", "row", "point", "replicate", "seed", "site")),
        ("status", np.uint8),
        ("imported", np.bool_),
        ("table", np.int64),  # with `line`, the row that changes this run; -1 if none does
        ("line", np.int64),
    ]
)


class Ledger:
    """Every run, pending ones too. A *site* is a point, in however many waves it appears."""

    def __init__(self, study: Study, history: History | None) -> None:
        self.study = study
        self.parameters, self.targets = list(study.parameters), list(study.targets)
        self.runs = np.zeros(0, dtype=_RUN)
        self.results = np.empty((0, len(self.targets)))
        self.slack = self.results.copy()
        self.sites = np.empty((0, len(self.parameters)))
        self.tables: list[Incoming] = []
        self.tally: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.open_wave: int | None = None
        if history:
            for wave in history.store.waves_with_runs:
                self._load(history, wave)
        self.stored = len(self.runs)
        self._index()

    def _load(self, history: History, wave: int) -> None:
        design, table = history.design(wave), history.runs(wave)
        runs = np.zeros(len(table.status), dtype=_RUN)
        runs["wave"], runs["row"], runs["table"] = wave, np.arange(len(runs)), -1
        runs["status"], runs["imported"] = table.status, design.imported
        runs["point"], runs["replicate"] = table.column("point") + 1, table.column("replicate") + 1
        runs["seed"] = table.column("seed")
        self._extend(runs, design.values[runs["point"] - 1], table.outputs(self.targets))
        if wave > history.store.waves:
            self.open_wave = wave

    def _extend(self, runs: np.ndarray, values: Floats, results: Floats) -> None:
        self.sites, site = distinct(np.concatenate([self.sites, values]))
        runs["site"] = site[-len(runs) :]
        self.runs = np.concatenate([self.runs, runs])
        self.results = np.concatenate([self.results, results])
        self.slack = np.concatenate([self.slack, slack(np.where(np.isinf(results), 0, results))])

    def _index(self) -> None:
        self.at = group(self.runs["site"], np.arange(len(self.runs)))
        self.imported = np.zeros(len(self.sites), dtype=bool)
        self.imported[self.runs["site"][self.runs["imported"]]] = True

    def add(self, lines: Ints, values: Floats) -> None:
        """Take rows of the latest table as runs that nobody proposed."""
        table, runs = self.tables[-1], np.zeros(len(lines), dtype=_RUN)
        runs["wave"], runs["imported"] = NEW, True
        runs["table"], runs["line"] = len(self.tables) - 1, lines
        runs["status"], runs["seed"] = table.status[lines], table.seed[lines]
        self._extend(runs, values, table.results(self.targets)[lines])
        self._index()

    def having(self, runs: Ints, status: Status) -> Ints:
        return runs[self.runs["status"][runs] == status]

    def failed(self, runs: Ints) -> Ints:
        return runs[self.runs["status"][runs] > Status.OK]

    def name(self, run: int) -> str:
        own = self.runs[run]
        if own["table"] >= 0:
            return f"the run in {self.tables[own['table']].where(own['line'])}"
        return f"wave {own['wave']}, point {own['point']}, replicate {own['replicate']}"


def group(keys: Ints, items: Ints) -> dict[int, Ints]:
    """The items under each key, in order."""
    groups = defaultdict(list)
    for key, item in zip(keys.tolist(), items.tolist(), strict=True):
        groups[key].append(item)
    return {key: np.array(members) for key, members in groups.items()}
