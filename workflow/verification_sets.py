"""Solve and score test sets, by one of the methods or by the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.box import Box
from ..inference import sbc
from ..inference.abc import Abc
from ..inference.convergence import effective_size
from ..inference.problem import Problem
from ..simulators.outputs import series_in
from ..simulators.protocol import Status
from .analysis import Analysis
from .chains import evenly
from .direct import Tally
from .fingerprint import fingerprint
from .progress import Progress
from .record import digest
from .runner import Runner
from .simulation import simulate_all
from .streams import run_seeds
from .summarising import own_function

_ABC_DRAWS = 1_000
_SWEEP_DRAWS = 100

Solved = list[tuple[Floats, float]]
"""For each set, draws in the cube and their effective size."""


@dataclass(frozen=True)
class Trial:
    """How each set is solved and scored."""

    box: Box
    ranks: int
    chains: int
    steps: int | None
    sweep: bool
    kept: int  # draws, for a predictive check

    def scores(self, solved: Solved, truths: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """Scores are in the parameters' own units, or in their logarithm on a log scale."""
        width, pairs = self.box.width, zip(solved, truths, strict=True)
        scores = [
            sbc.score(x * width, truth * width, size, self.ranks, rng) for (x, size), truth in pairs
        ]
        kept = [evenly(x, self.kept) if self.kept else x[:0] for x, _ in solved]
        return {"scores": np.array(scores), "kept": np.array(kept)}


def solve_sets(
    item: tuple[Floats, Floats, Trial, np.random.Generator], solver: Problem | Abc
) -> dict[str, Floats]:
    data, truths, trial, rng = item
    if isinstance(solver, Problem):
        return trial.scores(
            solver.solve(data, trial.ranks, trial.chains, trial.steps, rng), truths, rng
        )
    count = max(_ABC_DRAWS, trial.ranks)
    solved = [
        (own.draw(solver.bandwidth, count, rng), float(count))
        for own in solver.neighbours(data, rng)
    ]
    found = trial.scores(solved, truths, rng)
    if trial.sweep:
        swept = [solver.sweep(row, _SWEEP_DRAWS, rng) * trial.box.width for row in data]
        pairs = zip(swept, truths * trial.box.width, strict=True)
        found["sweep"] = np.array([sbc.score_sweep(draws, truth, rng) for draws, truth in pairs])
    return found


def own_solver(analysis: Analysis, source: Any) -> tuple[str, Callable[[Floats, int], list[Any]]]:
    """The user's function runs as a simulator does: data in, a series for each parameter out."""
    function, names = own_function(source, "the method"), analysis.parameters
    runner = Runner(analysis.driver.cluster, function, analysis.targets, [f"{n}[0]" for n in names])
    runner.check()

    def solve(data: Floats, start: int) -> list[tuple[Floats, float] | str]:
        rows = np.arange(len(data))
        seeds = run_seeds(analysis.seed, "own method", 0, start + rows, 0 * rows)
        made = simulate_all(runner, data, rows, seeds, Progress(shown=False), "own-method")
        place, series = {name: i for i, name in enumerate(made.names)}, series_in(made.names)
        found: list[tuple[Floats, float] | str] = []
        for outputs, status, reason in zip(made.outputs, made.status, made.reasons, strict=True):
            if status != Status.OK:
                found.append(reason)
                continue
            columns = [outputs[[place[each] for each in series[name].values()]] for name in names]
            values = np.column_stack([own[: min(map(len, columns))] for own in columns])
            x = analysis.box.to_unit(values[np.isfinite(values).all(axis=1)]).clip(-1e9, 1e9)
            varied = x[None, :, np.ptp(x, axis=0) > 0]
            found.append((x, effective_size(varied).min(initial=len(x))))
        return found

    return digest(fingerprint(function)), solve


def score_own(solved: list[Any], item: tuple[Any, ...], tally: Tally) -> dict[str, Floats]:
    """A set for which the function failed has scores of NaN."""
    _, truths, trial, rng = item
    failed = np.array([isinstance(own, str) for own in solved])
    tally.add(Tally.of_reasons(len(solved), [own for own in solved if isinstance(own, str)]))
    blank = np.zeros((2, truths.shape[1])), 2.0
    found = trial.scores([blank if isinstance(own, str) else own for own in solved], truths, rng)
    found["scores"][failed] = np.nan
    return dict(found)
