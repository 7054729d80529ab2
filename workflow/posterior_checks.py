"""How well a posterior fits the data: by its own likelihood, and by fresh runs."""

from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..emulators.diagnostics import too_many
from ..emulators.prediction import outputs_of
from ..inference.density_fit import Learned
from ..inference.emulated import Emulated
from ..inference.predictive import band, fit_p_value, goodness_of_fit, within
from .analysis import Analysis
from .chains import Chains, evenly
from .method import Method, observed
from .record import Record
from .zarr_files import Variable

_RARE = 1e-3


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


def _warn_of_misfit(analysis: Analysis, best: float, targets: int, chance: float = 1.0) -> None:
    """`best` is the least chi-squared over the draws, and `chance` the greatest by a density."""
    if fit_p_value(best, targets) < _RARE:
        why = f"chi-squared is {best:.3g} on {targets} targets"
    elif chance < _RARE:
        why = f"under 1 run in {1 / _RARE:,.0f} would stray as far as the data do"
    else:
        return
    analysis.warn(
        f"even the best draw fits badly: {why}. "
        "The model, the priors or the targets' errors are wrong, and so is the posterior"
    )


def own_fit(analysis: Analysis, method: Method, chains: Chains) -> dict[str, Any] | None:
    """The goodness of fit of the draws, if it is known without a further run."""
    if method.facts.get("noisy") is False and np.isfinite(chains.likelihood).all():
        fits = -2 * chains.likelihood.ravel()
        _warn_of_misfit(analysis, float(fits.min()), len(analysis.targets))
        return _fit(fits, len(analysis.targets), "the chains")
    if not isinstance(model := getattr(method.solver, "likelihood", None), Emulated):
        return None
    columns, x = outputs_of(model.cut), evenly(chains.pooled, 200)
    mean, run, other = model.moments(x)
    errors, chance = analysis.data[columns] - mean, 1.0
    distances = (errors * np.linalg.solve(run + other, errors[..., None])[..., 0]).sum(axis=1)
    if isinstance(model, Learned):
        alike = model.like(analysis.data)
        mean, chance = model.density.scales.undo(alike.moments(x)[0]), alike.chance(x).max()
    _warn_of_misfit(analysis, float(distances.min()), len(columns), chance)
    fits = goodness_of_fit(mean, analysis.data[columns], analysis.variance[columns])
    return _fit(fits, len(columns), "emulated means")


def predictive_check(analysis: Analysis, values: Floats) -> Record:
    """A fresh run at each of these draws."""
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
    found = {
        "fit": _fit(fits, len(analysis.targets), "fresh runs"),
        "predictive": {"runs": len(outputs), "outside": outside, "group": runs.table.name},
    }
    more: dict[str, Variable] = {
        "replicas": (("run", "target"), replicas),
        "fits": (("run",), fits),
    }
    return Record(found, more)
