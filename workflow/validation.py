"""Test a model against new field data (Dasgupta et al. 2021).

Unknowns that are drawn but not updated must not learn from the data. So each draw of them gets a
posterior of its own for the rest. The paper redraws them inside one chain, which only approximates
that (Plummer 2015).
"""

from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..inference.convergence import LARGEST_RHAT, nested_rhat
from ..inference.discrepancy import fit_prior
from ..inference.metropolis import Draws
from ..inference.peaks import has_several_peaks
from ..inference.problem import Problem
from ..inference.tail import tail_probability, uninformative
from .analysis import Analysis
from .analysis_settings import ValidateSettings
from .chains import Plan, evenly, run_round, sample
from .direct import Tally
from .errors import InputError
from .record import Record, digest
from .validation_model import (
    DRAWN,
    UPDATED,
    Field,
    Surrogate,
    Unknowns,
    emulate_communities,
    linked_runs,
)
from .wording import listing
from .zarr_files import Variable

_DISCREPANCIES = 20_000
_DRAWS_A_TEAM = 32  # that each draw of the unknowns that are not updated stands for
_TEAMS_A_TASK = 16


def _outputs(
    analysis: Analysis, unknowns: Unknowns, surrogate: Surrogate | None, x: Floats
) -> tuple[Floats, Floats]:
    """The model's mean and variance by point and community. Equal points share their runs."""
    distinct, which = np.unique(x, axis=0, return_inverse=True)
    if surrogate:
        mean, extra = surrogate.predict(distinct)
    else:
        mean = linked_runs(analysis, unknowns, distinct)
        extra = np.zeros_like(mean)
    return mean[which], extra[which]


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


def _points(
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
        plan = Plan(2, 3 if direct else 16, 40 + 10 * size, 600 + 30 * size, 500, thorough=False)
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


def _choose(
    analysis: Analysis, unknowns: Unknowns, asked: ValidateSettings
) -> tuple[str, Surrogate | None]:
    probe = analysis.probe(unknowns.arguments(unknowns.points(1, None)))
    if asked.method == "direct" and probe.noisy:
        raise InputError(
            "The simulator is noisy, and the direct method would not count that. Use --method "
            "emulator."
        )
    if asked.method == "direct" or not (asked.method or probe.needs_emulators):
        return "direct", None
    return emulate_communities(analysis, unknowns, asked, probe.noisy)


def validate_study(analysis: Analysis, asked: ValidateSettings) -> Record:
    analysis.inputs, analysis.required = [*analysis.parameters, *asked.inputs], [asked.output]
    unknowns = Unknowns.of(analysis, asked)
    places = unknowns.communities
    if idle := [
        n
        for n in asked.update
        if n in asked.inputs and not places.input_sd[:, asked.inputs.index(n)].any()
    ]:
        raise InputError(
            f"Cannot update {idle[0]}: it is known exactly. Give the data a column {idle[0]}_sd."
        )
    if asked.update and not len(unknowns.having(UPDATED)):
        raise InputError(
            "There is nothing to update: an input needs a column NAME_sd in the data, and a fixed "
            "parameter is updated only by its own name."
        )
    key, surrogate = _choose(analysis, unknowns, asked)
    mean, extra = _outputs(analysis, unknowns, surrogate, unknowns.points(1, None))
    prior = fit_prior(
        places.value - mean[0],
        places.variance,
        extra[0],
        places.inputs,
        places.freedom,
        asked.discrepancy_sd,
    )
    key = digest(
        key,
        asked.data,
        asked.output,
        asked.link,
        asked.precision,
        asked.discrepancy_sd,
        unknowns.roles,
        analysis.prior_tables,
    )
    x, rhat, converged = _points(analysis, Field(unknowns, surrogate, prior), key, asked)
    if (
        surrogate
        and (beyond := (np.abs(surrogate.scaled(x) - 0.5) > 0.5).mean(axis=0)).max() > 0.02
    ):
        analysis.warn(
            f"the data pull {unknowns.names[beyond.argmax()]} into the far tail of its prior, "
            "beyond the emulators. Widen that prior"
        )

    mean, extra = _outputs(analysis, unknowns, surrogate, x)
    good = np.flatnonzero(np.isfinite(mean).all(axis=1))
    rows, rng = good.repeat(-(-_DISCREPANCIES // len(good))), analysis.stream("discrepancy")
    parts = [
        prior.draw(places.value - mean[own], extra[own], unknowns.inputs(x[own]), rng)
        for own in np.array_split(
            rows, max(len(rows) * prior.log_weights.size * len(places.names) // 2_000_000, 1)
        )
    ]
    discrepancy, sd, factor = map(np.concatenate, zip(*parts, strict=True))
    notes = _judge(
        analysis, unknowns, asked, discrepancy, places.variance + np.median(extra[good], axis=0)
    )
    values = unknowns.priors.box.from_unit(x[good])
    low, middle, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    notes |= {
        "method": "emulator" if surrogate else "direct",
        "link": places.link,
        "converged": converged,
        "rhat": rhat,
        "parameters": {
            name: {"role": unknowns.roles[j], "median": middle[j], "interval": [low[j], high[j]]}
            for j, name in enumerate(unknowns.names)
        },
        "discrepancy_sd": float(np.median(sd)),
        "lengthscales": dict(zip(asked.inputs, prior.lengths.tolist(), strict=True)),
        "field_sd_factor": float(np.median(factor)),
    }
    arrays: dict[str, Variable] = {
        "community": (("community",), places.names),
        "parameter": (("parameter",), unknowns.names),
        "discrepancy": (("sample", "community"), discrepancy),
        "field": (("community",), places.value),
        "field_sd": (("community",), np.sqrt(places.variance)),
        "model": (
            ("draw", "community"),
            mean[good] + np.sqrt(extra[good]) * rng.standard_normal(mean[good].shape),
        ),
        "values": (("draw", "parameter"), values),
        "prior": (
            ("quantile", "parameter"),
            unknowns.priors.box.from_unit(unknowns.priors.ladder()),
        ),
    }
    return analysis.conclude("validate", Record(notes, arrays))


def _judge(
    analysis: Analysis, unknowns: Unknowns, asked: ValidateSettings, draws: Floats, noise: Floats
) -> dict[str, Any]:
    names, batched = unknowns.communities.names, asked.covariance == "batch-means"
    chosen = list(dict.fromkeys(asked.communities)) or names
    silent = np.array(names)[uninformative(noise, unknowns.communities.link != "identity")].tolist()
    several = [
        name for name, own in zip(names, draws.T, strict=True) if has_several_peaks(own, 0.6)
    ]
    if several:
        analysis.warn(
            f"the discrepancy has several modes in {listing(several)}. The tail probability looks "
            "only at its mean, and so can be high although the model is wrong"
        )
    if set(chosen) <= set(silent):
        analysis.warn("no community tested is informative, so a high tail probability says little")
    return {
        "tail_probability": tail_probability(draws[:, [names.index(n) for n in chosen]], batched),
        "tested": chosen,
        "covariance": asked.covariance,
        "communities": {
            name: {
                "tail_probability": tail_probability(own[:, None]),
                "mean": float(own.mean()),
                "interval": np.quantile(own, [0.025, 0.975]).tolist(),
            }
            for name, own in zip(names, draws.T, strict=True)
        },
        "uninformative": silent,
        "multimodal": several,
    }
