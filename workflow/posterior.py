"""Choose a method, draw from the posterior, and check it against the data."""

from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.diagnostics import too_many
from ..emulators.prediction import outputs_of
from ..inference.abc import Abc
from ..inference.emulated import Emulated
from ..inference.predictive import band, fit_p_value, goodness_of_fit, within
from ..inference.problem import Problem
from .analysis import Analysis
from .chains import Chains, Plan, evenly, sample
from .direct import Direct
from .errors import InputError
from .method import Method, observed, refuse_exact
from .method_abc import prepare_abc
from .method_empirical import prepare_empirical
from .method_emulator import prepare_emulator
from .record import Record, digest
from .zarr_files import Variable

_MCMC_CHECKS = 500


def choose_method(analysis: Analysis) -> str:
    """Chains on the simulator itself if it is quick and has no noise, and else emulators."""
    if analysis.store.has_waves or analysis.study.simulator is None:
        return "emulator"
    probe = analysis.probe()
    name = "emulator" if probe.needs_emulators else "mcmc"
    kind = "noisy" if probe.noisy else "slow" if probe.needs_emulators else "quick, without noise"
    analysis.progress.say(f"The simulator is {kind}, so the method is {name}.")
    return name


def prepare(analysis: Analysis, name: str | None, rounds: int) -> Method:
    name = name or choose_method(analysis)
    if name == "emulator":
        return prepare_emulator(analysis, rounds)
    if name != "mcmc":
        return prepare_abc(analysis) if name == "abc" else prepare_empirical(analysis)
    refuse_exact(analysis, name)
    probe, variance = analysis.probe(), analysis.variance
    if probe.seconds > 0.05:
        analysis.warn(
            f"a run takes {probe.seconds:.2g} s, and chains need tens of thousands. --method "
            "emulator needs far fewer"
        )
    likelihood = Direct(analysis.box, variance)
    problem = Problem(analysis.priors, likelihood, subset=analysis.study.posterior.subset)
    return Method(name, digest(variance), problem, direct=True, facts={"noisy": probe.noisy})


def run_method(analysis: Analysis, method: Method) -> Chains:
    """The chains for the study's own data."""
    asked = analysis.study.posterior
    assert isinstance(method.solver, Problem)
    if asked.chains == 1:
        raise InputError("R-hat needs at least 2 chains. Only `wavematch verify` can do with one.")
    plan = Plan.usual(
        len(analysis.parameters),
        asked.chains or method.chains,
        asked.steps,
        asked.draws,
        method.direct,
    )
    data = method.features(analysis.data[None])[0]
    chains = sample(analysis, method.name, method.key, method.solver, data, plan, method.direct)
    if not chains.converged:
        remedy = (
            "Give more --steps, or ask `wavematch identify` whether the data fix the parameters"
        )
        if method.facts.get("noisy"):
            remedy = "Chains stick on a noisy simulator: use --method emulator or abc"
        analysis.warn(f"{chains.complaint(analysis.parameters)}. {remedy}")
    return chains


def find_posterior(analysis: Analysis) -> Record:
    asked = analysis.study.posterior
    method = prepare(analysis, asked.method, asked.rounds)
    notes: dict[str, Any] = {"method": method.name, "converged": True, **method.facts}
    rhat = size = np.full(len(analysis.parameters), np.nan)
    if isinstance(abc := method.solver, Abc):
        rng = analysis.stream("abc")
        [near] = abc.neighbours(method.features(analysis.data[None]), rng)
        x, size = near.draw(abc.bandwidth, asked.draws, rng)[None], np.full_like(size, near.size)
    else:
        chains = run_method(analysis, method)
        x, rhat, size = chains.x, chains.convergence.rhat, chains.convergence.size
        notes |= {"converged": chains.converged, "chains": len(x), "steps": chains.steps}
    pooled = x.reshape(-1, x.shape[2])
    method.review(pooled)
    draws = analysis.box.from_unit(evenly(pooled, asked.draws))
    arrays: dict[str, Variable] = {
        "parameter": (("parameter",), analysis.parameters),
        "target": (("target",), analysis.targets),
        "data": (("target",), analysis.data),
        "chains": (("chain", "draw", "parameter"), analysis.box.from_unit(x)),
        "draws": (("sample", "parameter"), analysis.stream("order").permutation(draws)),
        "rhat": (("parameter",), rhat),
        "effective_size": (("parameter",), size),
        "prior": (("quantile", "parameter"), analysis.box.from_unit(analysis.priors.ladder())),
    }
    notes["fit"] = _emulated_fit(analysis, method, pooled)
    checks = (
        _MCMC_CHECKS * method.direct if asked.predictive_runs is None else asked.predictive_runs
    )
    if checks:
        values = analysis.box.from_unit(evenly(pooled, checks))
        notes, arrays = _check(analysis, method, values, notes, arrays)
    return analysis.conclude(f"posterior_{method.name}", Record(notes, arrays))


def _fit(fits: Floats, targets: int, source: str) -> dict[str, Any]:
    middle = float(np.median(fits))
    p_value = fit_p_value(middle, targets)
    return {
        "median": middle,
        "best": float(fits.min()),
        "targets": targets,
        "p_value": p_value,
        "source": source,
    }


def _warn_of_misfit(analysis: Analysis, best: float, targets: int) -> None:
    if fit_p_value(best, targets) < 1e-3:
        analysis.warn(
            f"even the best draw fits badly: chi-squared is {best:.3g} on {targets} targets. "
            "The model, the priors or the targets' errors are wrong, and so is the posterior"
        )


def _emulated_fit(analysis: Analysis, method: Method, x: Floats) -> dict[str, Any] | None:
    if not isinstance(model := getattr(method.solver, "likelihood", None), Emulated):
        return None
    columns = outputs_of(model.cut)
    mean, run, other = model.moments(evenly(x, 200))
    errors = analysis.data[columns] - mean
    distances = (errors * np.linalg.solve(run + other, errors[..., None])[..., 0]).sum(axis=1)
    _warn_of_misfit(analysis, float(distances.min()), len(columns))
    fits = goodness_of_fit(mean, analysis.data[columns], analysis.variance[columns])
    return _fit(fits, len(columns), "emulated means")


def _check(
    analysis: Analysis,
    method: Method,
    values: Floats,
    notes: dict[str, Any],
    arrays: dict[str, Variable],
) -> tuple[dict[str, Any], dict[str, Variable]]:
    """The posterior predictive check: a fresh run at each of these draws."""
    runs = analysis.runs_at("predictive", values)
    analysis.warn_of_failures(runs.tally, "of the predictive check", "and are left out")
    outputs = runs.outputs(analysis.targets)[runs.good]
    replicas = observed(analysis, outputs, analysis.stream("replicas"))
    outside = np.array(analysis.targets)[~within(analysis.data, band(replicas))].tolist()
    if len(outputs) >= 40 and too_many(len(outside), len(analysis.targets), 0.05):
        analysis.warn(
            f"{len(outside)} of {len(analysis.targets)} targets lie outside the 95% band of fresh "
            "runs at the posterior, so the model does not reproduce the data"
        )
    fits = goodness_of_fit(outputs, analysis.data, analysis.variance)
    if method.facts.get("noisy") is False:
        _warn_of_misfit(analysis, float(fits.min()), len(analysis.targets))
    found = {
        "fit": _fit(fits, len(analysis.targets), "fresh runs"),
        "predictive": {"runs": len(outputs), "outside": outside, "group": runs.table.name},
    }
    more: dict[str, Variable] = {
        "replicas": (("run", "target"), replicas),
        "fits": (("run",), fits),
    }
    return notes | found, arrays | more
