"""Choose a method, draw from the posterior, and check it against the data."""

from typing import Any

import numpy as np

from ..inference.abc import Abc
from ..inference.problem import Problem
from .analysis import Analysis
from .chains import Chains, Plan, evenly, sample
from .direct import Direct
from .errors import InputError
from .method import Method, refuse_exact
from .method_abc import prepare_abc
from .method_empirical import prepare_empirical
from .method_emulator import prepare_emulator
from .posterior_checks import own_fit, predictive_check
from .record import Record, digest
from .zarr_files import Variable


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
    notes: dict[str, Any] = {"method": method.name, "converged": True, "fit": None, **method.facts}
    rhat = size = np.full(len(analysis.parameters), np.nan)
    if isinstance(abc := method.solver, Abc):
        rng = analysis.stream("abc")
        [near] = abc.neighbours(method.features(analysis.data[None]), rng)
        x, size = near.draw(abc.bandwidth, asked.draws, rng)[None], np.full_like(size, near.size)
    else:
        chains = run_method(analysis, method)
        x, rhat, size = chains.x, chains.convergence.rhat, chains.convergence.size
        notes |= {"converged": chains.converged, "chains": len(x), "steps": chains.steps}
        notes["fit"] = own_fit(analysis, method, chains)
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
    if asked.predictive_runs:
        check = predictive_check(
            analysis, analysis.box.from_unit(evenly(pooled, asked.predictive_runs))
        )
        notes, arrays = notes | check.notes, arrays | check.arrays
    return analysis.conclude(f"posterior_{method.name}", Record(notes, arrays))
