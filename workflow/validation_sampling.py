"""Draws of the unknowns in ``validate``: fixed, drawn from their priors, or updated.

Unknowns that are drawn but not updated must not learn from the data. So each draw of them gets a
posterior of its own for the rest. The paper redraws them inside one chain, which only approximates
that (Plummer 2015).
"""

from dataclasses import dataclass

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..inference.convergence import LARGEST_RHAT, nested_rhat
from ..inference.discrepancy import Discrepancy
from ..inference.metropolis import Draws
from ..inference.problem import Problem
from .analysis import Analysis
from .analysis_settings import ValidateSettings
from .chains import Plan, evenly, run_round, sample
from .direct import Tally, simulate_here
from .record import Record, digest
from .validation_emulators import Surrogate
from .validation_model import DRAWN, UPDATED, Unknowns

_DRAWS_A_TEAM = 32  # that each draw of the unknowns that are not updated stands for
_TEAMS_A_TASK = 16


@dataclass(frozen=True)
class Field:
    """The likelihood of the updated unknowns. A row of data is a point, which sets the others."""

    unknowns: Unknowns
    surrogate: Surrogate | None
    discrepancy: Discrepancy

    def whole(self, x: Floats, points: Floats) -> Floats:
        points = points.copy()
        points[:, self.unknowns.having(UPDATED)] = x
        return points

    def log_likelihood(self, x: Floats, data: Floats, rows: Ints) -> Floats:
        points, field = self.whole(x, data[rows]), self.unknowns.communities
        if self.surrogate:
            mean, extra = self.surrogate.predict(points)
        else:
            mean = field.linked(simulate_here(self.unknowns.arguments(points)).reshape(len(x), -1))
            extra = np.zeros_like(mean)
        residuals, inputs = field.value - mean, self.unknowns.inputs(points)
        found = self.discrepancy.log_likelihood(np.nan_to_num(residuals), extra, inputs)
        return np.where(np.isfinite(residuals).all(axis=1), found, -np.inf)


def _nested(analysis: Analysis, problem: Problem, points: Floats, direct: bool) -> Record:
    size, tally = len(problem.priors.members), Tally()
    plan = Plan(1, 2, 16 + 8 * size, 40 + 50 * size, _DRAWS_A_TEAM)
    items = [
        (
            points[start : start + _TEAMS_A_TASK],
            None,
            plan,
            plan.steps,
            analysis.stream("nested", start),
        )
        for start in range(0, len(points), _TEAMS_A_TASK)
    ]
    with analysis.progress.stage("Chains for each draw", len(items), "tasks") as advance:
        parts = analysis.spread(
            run_round, items, problem, "chains", advance, tally if direct else None
        )
    x = Draws.joined(parts, axis=0).x
    return Record(tally.plain(), {"unit": (("team", "chain", "draw", "unknown"), x)})


def draw_unknowns(
    analysis: Analysis, field: Field, key: str, asked: ValidateSettings
) -> tuple[Floats, float | None, bool]:
    """Draws of all the unknowns, the largest R-hat, and whether the chains converged."""
    unknowns, rng, direct = field.unknowns, analysis.stream("drawn"), field.surrogate is None
    updated = unknowns.having(UPDATED)
    if not len(updated):
        return unknowns.points(asked.draws, rng), None, True
    problem = Problem(unknowns.priors.take(updated), field)
    if not len(unknowns.having(DRAWN)):
        centre, size = unknowns.points(1, None), len(updated)
        plan = Plan(2, 3 if direct else 16, 30 + 6 * size, 330 + 30 * size, 500, thorough=False)
        chains = sample(analysis, "validate", key, problem, centre[0], plan, direct)
        if not chains.converged:
            names = [unknowns.names[column] for column in updated]
            analysis.warn(f"{chains.complaint(names)}. Update fewer parameters at a time")
        x = evenly(chains.pooled, asked.draws)
        return (
            field.whole(x, centre.repeat(len(x), 0)),
            float(chains.convergence.rhat.max()),
            chains.converged,
        )
    points = unknowns.points(max(asked.draws // _DRAWS_A_TEAM, 20) * (1 if direct else 4), rng)
    saved = analysis.kept(
        "nested",
        digest(key, points, analysis.seed),
        lambda: _nested(analysis, problem, points, direct),
    )
    analysis.warn_of_failures(Tally.of(saved.notes), "of the chains", "and count as misfits")
    rhat = float(nested_rhat(saved["unit"]).max())
    # Short chains differ by chance even when each is right, and their errors average out.
    if not (converged := rhat < LARGEST_RHAT + 0.2):
        analysis.warn(
            f"the chains have not converged: R-hat within draws reaches {rhat:.2f}. Update fewer "
            "parameters at a time, or all of them"
        )
    x = np.array(
        [evenly(own.reshape(-1, len(updated)), _DRAWS_A_TEAM // 2) for own in saved["unit"]]
    )
    return field.whole(x.reshape(-1, len(updated)), points.repeat(x.shape[1], 0)), rhat, converged
