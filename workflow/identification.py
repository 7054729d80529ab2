"""Ask what the data identify: chains, Fisher information, profiles, and a sweep over priors."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.prediction import outputs_of
from ..inference import identifiability as judging
from ..inference.combinations import combinations
from ..inference.convergence import Convergence
from ..inference.density_fit import Learned
from ..inference.emulated import Emulated
from ..inference.fisher import information
from ..inference.problem import Problem
from ..inference.profile import Profiler, grid_for, interval
from ..inference.sensitivity import STRENGTHS, strengthened, trial_priors
from .analysis import Analysis
from .chains import Chains, Plan, evenly, run_round
from .direct import Direct, Tally
from .errors import InputError, WavematchError
from .identification_words import advice, reasons
from .method import Method
from .method_emulator import MOST_TARGETS
from .posterior import prepare, run_method
from .posterior_checks import own_fit
from .record import Record, digest
from .zarr_files import Variable

_FISHER_POINTS = 24
_QUANTILES = (0.025, 0.5, 0.975)


def _model(problem: Problem) -> Direct | Emulated:
    return cast(Direct | Emulated, problem.likelihood)


def _information(
    item: tuple[Floats, Floats, Floats, np.random.Generator], problem: Problem
) -> Floats:
    data, x, spread, rng = item
    model = _model(problem)
    if not isinstance(model, Emulated):
        return information(model.moments, x, spread)
    power = model.power(data[None])[0]
    if isinstance(model, Learned):
        return power * model.like(data).information(x, rng)
    return power * information(model.moments, x, spread, model.cut.stairs)


def _profile(
    item: tuple[Floats, int, Floats, list[Floats], np.random.Generator], problem: Problem
) -> Floats:
    data, column, grid, pools, _ = item
    model = _model(problem)

    def likelihood(x: Floats) -> Floats:
        return model.log_likelihood(x, data[None], np.zeros(len(x), dtype=np.int64))

    allowed = problem.within.region.contains if problem.within else None
    if isinstance(model, Learned):
        alike = model.like(data)
        moments, modelled = alike.moments, alike.data
    else:
        moments = model.moments
        modelled = data[outputs_of(model.cut)] if isinstance(model, Emulated) else data
    return Profiler(moments, likelihood, allowed, modelled).profile(column, grid, *pools)


def _under_priors(item: tuple[Any, Floats, Plan, np.random.Generator], problem: Problem) -> Floats:
    priors, data, plan, rng = item
    return run_round((data[None], None, plan, plan.steps, rng), replace(problem, priors=priors)).x[
        0
    ]


def _likelihood_shape(
    analysis: Analysis, method: Method, chains: Chains, tally: Tally | None
) -> Record:
    """The Fisher information at some draws, and each parameter's profile."""
    problem, x = cast(Problem, method.solver), chains.pooled
    rng, size = analysis.stream("identify"), x.shape[1]
    at = evenly(x, _FISHER_POINTS)
    grids = np.array([grid_for(column) for column in x.T])
    wide = method.within.x[:50] if method.within else analysis.priors.draw((50,), rng)
    pools, shared = [evenly(x, 500), wide], analysis.driver.cluster.share(problem)
    with analysis.progress.stage("Profiles", size + 2, "tasks") as advance:
        items: list[Any] = [
            (analysis.data, part, x.std(axis=0), rng.spawn(1)[0]) for part in np.split(at, 2)
        ]
        matrices = np.concatenate(
            analysis.spread(_information, items, shared, "fisher", advance, tally)
        )
        items = [(analysis.data, j, grids[j], pools, rng.spawn(1)[0]) for j in range(size)]
        profiles = np.array(analysis.spread(_profile, items, shared, "profile", advance, tally))
    worked = np.isfinite(matrices).all(axis=(1, 2))
    if not worked.any():
        raise WavematchError(
            "The simulator fails next to every draw that was tried, so the likelihood's shape "
            "cannot be measured. Mend it, or use --method emulator."
        )
    arrays: dict[str, Variable] = {
        "at": (("point", "parameter"), at[worked]),
        "information": (("point", "parameter", "other"), matrices[worked]),
        "grid": (("parameter", "value"), grids),
        "profile": (("parameter", "value"), profiles),
    }
    return Record({}, arrays)


def _sweep(
    analysis: Analysis, method: Method, chains: Chains, advised: list[int], tally: Tally | None
) -> Record:
    """Posteriors as the stated priors go from flat to strong; or trial ones, if none is stated."""
    priors, size = analysis.priors, len(analysis.parameters)
    stated = any(prior and prior.numbers for prior in priors.members)
    swept = priors if stated else trial_priors(priors, chains.pooled, advised)
    known = 1.0 if stated else 0.0  # the strength that the study's own chains have
    plan = Plan.usual(size, method.chains, None, 1, method.direct)
    plan = replace(
        plan, chains=max(method.chains // 2, 4), steps=max(plan.steps, chains.steps // 4)
    )
    items = [
        (strengthened(swept, strength), analysis.data, plan, analysis.stream("sweep", place))
        for place, strength in enumerate(STRENGTHS)
        if strength != known
    ]
    with analysis.progress.stage("Sweep over priors", len(items), "tasks") as advance:
        found = analysis.spread(_under_priors, items, method.solver, "sweep", advance, tally)
    found.insert(STRENGTHS.index(known), chains.x)
    quantiles = [np.quantile(x.reshape(-1, size), _QUANTILES, axis=0) for x in found]
    arrays: dict[str, Variable] = {
        "strength": (("strength",), np.array(STRENGTHS)),
        "sweep": (("strength", "level", "parameter"), analysis.box.from_unit(np.array(quantiles))),
        "sweep_rhat": (
            ("strength", "parameter"),
            np.array([Convergence.of(x).rhat for x in found]),
        ),
    }
    names = [
        n
        for n, prior in zip(analysis.parameters, swept.members, strict=True)
        if prior and prior.numbers
    ]
    return Record({"swept": names, "trial": not stated}, arrays)


def identify_study(analysis: Analysis, name: str | None) -> Record:
    if len(analysis.targets) > MOST_TARGETS:
        raise InputError(
            f"identify takes at most {MOST_TARGETS} targets. Sum series over intervals."
        )
    method = prepare(analysis, name, analysis.study.posterior.rounds)
    if method.facts.get("noisy"):
        raise InputError(
            "The simulator is noisy, so chains on it cannot show the likelihood's shape. Use "
            "--method emulator."
        )
    chains, names, box = run_method(analysis, method), analysis.parameters, analysis.box
    x, tally = chains.pooled, Tally() if method.direct else None
    method.review(x)
    key = digest(method.key, x[::50], analysis.seed)
    shape = analysis.kept(
        "profiles", key, lambda: _likelihood_shape(analysis, method, chains, tally)
    )
    best = max(shape["profile"].max(), chains.likelihood.max() if method.direct else -np.inf)
    drop = best - shape["profile"]
    ends = np.array([interval(*pair) for pair in zip(shape["grid"], drop, strict=True)])
    prior = analysis.priors.ladder()
    found = judging.assess(x, prior, shape["information"], np.ptp(ends, axis=1))
    named = combinations(shape["information"], shape["at"], x, box, found.loose, judging.PINNED**-2)
    wanted = ~found.pinned if not found.pinned.all() else found.pinned
    worth = judging.worth_of_evidence(x, wanted)
    advised = [column for column, _ in worth]
    sweep = analysis.kept("sweep", key, lambda: _sweep(analysis, method, chains, advised, tally))
    analysis.warn_of_failures(
        tally or Tally(), "for profiles and the sweep", "and count as misfits"
    )

    values, correlation = box.from_unit(x), judging.rank_correlation(x)
    intervals, profiled = np.quantile(values, _QUANTILES, axis=0).T, box.from_unit(ends.T).T
    spans = np.ptp(box.to_unit(sweep["sweep"]), axis=1)
    notes: dict[str, Any] = {
        "identified": bool(found.pinned.all() and chains.converged),
        "method": method.name,
        "converged": chains.converged,
        "rhat": float(chains.convergence.rhat.max()),
        "fit": own_fit(analysis, method, chains),
        "parameters": {
            name: {
                "verdict": found.verdicts[j],
                "pinned": bool(found.pinned[j]),
                "median": intervals[j, 1],
                "interval": intervals[j, ::2].tolist(),
                "profile_interval": profiled[j].tolist(),
                "contraction": found.contraction[j],
                "rhat": chains.convergence.rhat[j],
                "effective_size": chains.convergence.size[j],
                "prior_sensitivity": float(spans[0, j] / max(spans[-1, j], 1e-300)),
            }
            for j, name in enumerate(names)
        },
        "combinations": [
            {
                "formula": each.formula(names),
                "parameters": [names[column] for column in each.columns],
                "kind": "product" if each.product else "sum",
                "weights": each.weights.tolist(),
                "median": float(np.median(each(values))),
                "interval": np.quantile(each(values), _QUANTILES[::2]).tolist(),
            }
            for each in named
        ],
        "flat_directions": judging.flat_directions(shape["information"]),
        "correlations": [
            {"parameters": [names[j], names[k]], "correlation": correlation[j, k]}
            for j, k in sorted(
                np.argwhere(np.triu(np.abs(correlation), 1) > 0.7),
                key=lambda pair: -abs(correlation[*pair]),
            )
        ],
        "evidence": [
            {"parameter": names[column], "variance_removed": share} for column, share in worth
        ],
        **sweep.notes,
    }
    notes |= {"reasons": reasons(notes), "advice": advice(notes)}
    arrays: dict[str, Variable] = {
        "parameter": (("parameter",), names),
        "chains": (("chain", "draw", "parameter"), box.from_unit(chains.x)),
        "rhat": (("parameter",), chains.convergence.rhat),
        "prior": (("quantile", "parameter"), box.from_unit(prior)),
        "profile_at": (("parameter", "value"), box.from_unit(shape["grid"].T).T),
        "profile_drop": (("parameter", "value"), drop),
        "information": shape.arrays["information"],
    }
    return analysis.conclude("identify", Record(notes, arrays | sweep.arrays))
