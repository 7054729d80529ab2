"""Simulation-based calibration of a method, on the cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.box import Box
from ..inference import sbc
from ..inference.abc import BANDWIDTHS, CENTROIDS, WEIGHTS, Abc
from ..inference.convergence import effective_size
from ..inference.predictive import band, within
from ..inference.problem import Problem
from ..simulators.outputs import series_in
from ..simulators.protocol import Status
from .analysis import Analysis
from .analysis_settings import METHODS
from .bank import prior_runs
from .chains import evenly
from .direct import Tally
from .errors import InputError, WavematchError
from .fingerprint import fingerprint
from .method import Method, observed
from .posterior import prepare
from .progress import Progress
from .record import Record, digest
from .runner import Runner
from .simulation import simulate_all
from .streams import run_seeds, stream
from .summarising import own_function, summariser
from .zarr_files import Variable

BLOCK = 1_000
_SETS_A_TASK = 25
_ABC_DRAWS = 1_000
_SWEEP_DRAWS = 100

Solved = list[tuple[Floats, float]]
"""For each set, draws in the cube and their effective size."""


@dataclass(frozen=True)
class _Trial:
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


def _solve(
    item: tuple[Floats, Floats, _Trial, np.random.Generator], solver: Problem | Abc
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


def _own_solver(analysis: Analysis, source: Any) -> tuple[str, Callable[[Floats, int], list[Any]]]:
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


def _test_sets(analysis: Analysis, method: Method | None, count: int) -> tuple[Floats, Floats]:
    sets = prior_runs(analysis, "test", count, BLOCK, method.within if method else None)
    parts = [part for own in sets for part in own.blocks(analysis.targets)]
    values, outputs = map(np.vstack, zip(*parts, strict=True))
    return analysis.box.to_unit(values), observed(analysis, outputs, analysis.stream("test sets"))


def verify_method(analysis: Analysis, source: str | Callable[..., Any] | None) -> Record:
    asked, sampling = analysis.study.verify, analysis.study.posterior
    own = None if source is None or source in METHODS else _own_solver(analysis, source)
    summarise = summariser(asked.predictive_summaries, analysis.targets, sampling.bins)
    if asked.sweep and source != "abc":
        raise InputError("The sweep is over ABC's settings. Use --method abc, or leave it out.")
    method = None if own else prepare(analysis, str(source) if source else None, rounds=0)
    name = method.name if method else "own"
    count = asked.sets or (1_000 if name in ("abc", "empirical") else 200)
    truths, data = _test_sets(analysis, method, count)
    kept = asked.predictive_runs if asked.predictive_sets else 0
    trial = _Trial(
        analysis.box, asked.ranks, sampling.chains or 2, sampling.steps, asked.sweep, kept
    )
    key = digest(
        own[0] if own else method and method.key,
        [truths, analysis.variance, analysis.seed, analysis.prior_tables, asked.predictive_sets],
        [
            asked.ranks,
            trial.chains,
            trial.steps,
            sampling.subset,
            sampling.exact,
            asked.sweep,
            kept,
        ],
    )
    tally, shared = Tally(), method and analysis.driver.cluster.share(method.solver)

    def solve(start: int, stop: int, advance: Callable[[int], None]) -> list[dict[str, Floats]]:
        items = []
        for first in range(start, stop, _SETS_A_TASK):
            rows = slice(first, first + _SETS_A_TASK)
            keeping = replace(trial, kept=kept * (first < asked.predictive_sets))
            given = method.features(data[rows]) if method else data[rows]
            items.append((given, truths[rows], keeping, analysis.stream("verify", first)))
        if method:
            counted = tally if method.direct else None
            return analysis.spread(
                _solve, items, shared, "verify", lambda n: advance(n * _SETS_A_TASK), counted
            )
        assert own is not None
        solved = own[1](data[start:stop], start)
        advance(len(solved))
        return [
            _score_own(solved[place * _SETS_A_TASK :][:_SETS_A_TASK], item, tally)
            for place, item in enumerate(items)
        ]

    found = _resumed(analysis, f"checkpoints/verify_{name}", key, len(truths), solve, tally)
    effect = "and count as points that cannot give the data" if method else "and are left out"
    analysis.warn_of_failures(tally, "of the method", effect)
    notes, arrays = _judge(analysis, found, truths)
    notes |= {"method": name, "failed_sets": count - notes["sets"]}
    notes["within_region"] = bool(method and method.within)
    if asked.predictive_sets:
        notes["predictive"] = _predictive(analysis, found, data, summarise)
    return analysis.conclude(f"verify_{name}", Record(notes, arrays))


def _score_own(solved: list[Any], item: tuple[Any, ...], tally: Tally) -> dict[str, Floats]:
    """A set for which the function failed has scores of NaN."""
    _, truths, trial, rng = item
    failed = np.array([isinstance(own, str) for own in solved])
    tally.add(Tally.of_reasons(len(solved), [own for own in solved if isinstance(own, str)]))
    blank = np.zeros((2, truths.shape[1])), 2.0
    found = trial.scores([blank if isinstance(own, str) else own for own in solved], truths, rng)
    found["scores"][failed] = np.nan
    return dict(found)


def _resumed(
    analysis: Analysis,
    name: str,
    key: str,
    count: int,
    solve: Callable[[int, int, Callable[[int], None]], list[dict[str, Floats]]],
    tally: Tally,
) -> dict[str, Floats]:
    """Solve the sets in order, saving after each few tasks."""
    found: dict[str, Floats] = {}
    if saved := Record.load(analysis.store, name, key):
        found = {array: saved[array] for array in saved.arrays}
        tally.add(Tally.of(saved.notes))
    done = len(found.get("scores", ()))
    with analysis.progress.stage("Posteriors", count, "sets", done) as advance:
        while done < count:
            stop = min(done + 4 * analysis.driver.cluster.threads * _SETS_A_TASK, count)
            parts = [found, *solve(done, stop, advance)]
            for array in parts[-1]:
                filled = [part[array] for part in parts if array in part and part[array].size]
                found = found | ({array: np.concatenate(filled)} if filled else {})
            arrays: dict[str, Variable] = {
                array: (tuple(f"{array}_{axis}" for axis in range(values.ndim)), values)
                for array, values in found.items()
            }
            if np.isnan(found["scores"]).all():
                raise WavematchError(
                    f"The method failed on every set: {tally.plain()['reason']}\nIt must take "
                    "(data, rng), and return the draws of each parameter by name."
                )
            Record(tally.plain(), arrays).save(analysis.store, name, key)
            done = stop
    return found


def _judge(
    analysis: Analysis, found: dict[str, Floats], truths: Floats
) -> tuple[dict[str, Any], dict[str, Variable]]:
    names, ranks = analysis.parameters, analysis.study.verify.ranks
    solved = ~np.isnan(found["scores"][:, 0, 0])
    scores = found["scores"][solved]
    if len(scores) < 10:
        raise WavematchError(f"Only {len(scores)} sets were solved, too few to judge the method.")
    verdicts = dict(
        zip(names, sbc.judge(scores, truths[solved] * analysis.box.width, ranks), strict=True)
    )
    if short := int((scores[:, sbc.INDEPENDENT, 0] < ranks / 2).sum()):
        analysis.warn(
            f"{short:,} of {len(scores):,} posteriors had under half the {ranks} independent draws "
            "that a rank needs, so the test sees less. Give more draws or --steps"
        )
    notes = {
        "passed": not any(v.faults for v in verdicts.values())
        and any(v.informative for v in verdicts.values()),
        "sets": len(scores),
        "ranks": ranks,
        "verdicts": {name: v.words for name, v in verdicts.items()},
        "p_values": {name: v.p_value for name, v in verdicts.items()},
        "coverage": {
            name: dict(zip(map(str, sbc.LEVELS), v.coverage, strict=True))
            for name, v in verdicts.items()
        },
        **{
            key: {name: getattr(v, key) for name, v in verdicts.items()}
            for key in ("crps", "prior_crps", "contraction")
        },
    }
    arrays: dict[str, Variable] = {
        "parameter": (("parameter",), names),
        "rank": (("set", "parameter"), scores[:, sbc.RANK].astype(np.int64)),
        "quantile": (("set", "parameter"), scores[:, sbc.QUANTILE]),
        "crps": (("set", "parameter"), scores[:, sbc.CRPS]),
        "truth": (("set", "parameter"), analysis.box.from_unit(truths[solved])),
    }
    if "sweep" in found:
        axes = ("weight", "centroid", "bandwidth")
        for axis, values in zip(axes, (list(WEIGHTS), CENTROIDS, BANDWIDTHS), strict=True):
            arrays[axis] = (axis,), np.array(values)
        covered, crps = found["sweep"].mean(axis=0)
        arrays |= {
            "sweep_coverage": ((*axes, "parameter"), covered),
            "sweep_crps": ((*axes, "parameter"), crps),
        }
        best = np.unravel_index((crps / analysis.box.width).sum(axis=3).argmin(), crps.shape[:3])
        notes["best"] = {
            axis: np.asarray(arrays[axis][1])[i].item() for axis, i in zip(axes, best, strict=True)
        }
    return notes, arrays


def _predictive(
    analysis: Analysis,
    found: dict[str, Floats],
    data: Floats,
    summarise: Callable[[Floats], Floats],
) -> dict[str, int]:
    """The usual check, for comparison: do a set's data lie wholly within its 95% band?"""
    kept, rng = (
        found["kept"][: analysis.study.verify.predictive_sets],
        stream(analysis.seed, "replicas"),
    )
    sets = np.flatnonzero(~np.isnan(found["scores"][: len(kept), 0, 0]))
    each = kept.shape[1]
    runs = analysis.runs_at(
        "predictive", analysis.box.from_unit(kept[sets].reshape(-1, kept.shape[2]))
    )
    analysis.warn_of_failures(runs.tally, "of the predictive checks", "and are left out")
    passed = 0
    for place, row in enumerate(sets):
        rows = slice(place * each, (place + 1) * each)
        outputs = runs.table.outputs(analysis.targets, rows)[runs.good[rows]]
        if len(outputs):
            limits = band(summarise(observed(analysis, outputs, rng)))
            passed += bool(within(summarise(data[[row]])[0], limits).all())
    return {"sets": len(sets), "passed": passed}
