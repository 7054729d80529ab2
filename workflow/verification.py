"""Simulation-based calibration of a method, on the cluster."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from .analysis import Analysis
from .analysis_settings import METHODS
from .bank import prior_runs
from .direct import Tally
from .errors import InputError, WavematchError
from .method import Method, observed
from .posterior import prepare
from .record import Record, digest
from .summarising import summariser
from .verification_sets import Trial, own_solver, score_own, solve_sets
from .verification_summary import predictive_checks, summarise_scores
from .zarr_files import Variable

BLOCK = 1_000
_SETS_A_TASK = 25


def _test_sets(analysis: Analysis, method: Method | None, count: int) -> tuple[Floats, Floats]:
    sets = prior_runs(analysis, "test", count, BLOCK, method.within if method else None)
    parts = [part for own in sets for part in own.blocks(analysis.targets)]
    values, outputs = map(np.vstack, zip(*parts, strict=True))
    return analysis.box.to_unit(values), observed(analysis, outputs, analysis.stream("test sets"))


def verify_method(analysis: Analysis, source: str | Callable[..., Any] | None) -> Record:
    asked, sampling = analysis.study.verify, analysis.study.posterior
    own = None if source is None or source in METHODS else own_solver(analysis, source)
    summarise = summariser(asked.predictive_summaries, analysis.targets, sampling.bins)
    if asked.sweep and source != "abc":
        raise InputError("The sweep is over ABC's settings. Use --method abc, or leave it out.")
    method = None if own else prepare(analysis, str(source) if source else None, rounds=0)
    name = method.name if method else "own"
    count = asked.sets or (1_000 if name in ("abc", "empirical") else 200)
    truths, data = _test_sets(analysis, method, count)
    kept = asked.predictive_runs if asked.predictive_sets else 0
    trial = Trial(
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
                solve_sets, items, shared, "verify", lambda n: advance(n * _SETS_A_TASK), counted
            )
        assert own is not None
        solved = own[1](data[start:stop], start)
        advance(len(solved))
        return [
            score_own(solved[place * _SETS_A_TASK :][:_SETS_A_TASK], item, tally)
            for place, item in enumerate(items)
        ]

    found = _resumed(analysis, f"checkpoints/verify_{name}", key, len(truths), solve, tally)
    effect = "and count as points that cannot give the data" if method else "and are left out"
    analysis.warn_of_failures(tally, "of the method", effect)
    notes, arrays = summarise_scores(analysis, found, truths)
    notes |= {"method": name, "failed_sets": count - notes["sets"]}
    notes["within_region"] = bool(method and method.within)
    if asked.predictive_sets:
        notes["predictive"] = predictive_checks(analysis, found, data, summarise)
    return analysis.conclude(f"verify_{name}", Record(notes, arrays))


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
