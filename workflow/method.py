"""A way to get posteriors, with its bank run, its grid filled, or its emulators fitted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..inference.abc import Abc
from ..inference.predictive import with_error
from ..inference.problem import Confinement, Problem
from ..inference.summaries import Summarise
from .analysis import Analysis
from .errors import InputError


@dataclass(frozen=True)
class Method:
    name: str
    key: str  # stands for everything that determines `solver`
    solver: Problem | Abc
    features: Summarise = np.asarray  # what the solver takes in place of a data set
    within: Confinement | None = None
    chains: int = 8
    direct: bool = False  # whether the solver calls the simulator
    facts: dict[str, Any] = field(default_factory=dict)
    # Given posterior draws for the study's own data, it warns of anything that makes them wrong.
    review: Callable[[Floats], None] = lambda x: None


def observed(analysis: Analysis, outputs: Floats, rng: np.random.Generator) -> Floats:
    """Data sets as the field would report these runs."""
    if analysis.study.posterior.exact:
        return outputs
    return with_error(outputs, analysis.variance, rng)


def refuse_exact(analysis: Analysis, method: str) -> None:
    if analysis.study.posterior.exact:
        raise InputError(
            f"exact = true suits the methods abc and empirical, not {method}, whose likelihood "
            "needs the targets' errors. Remove it."
        )
