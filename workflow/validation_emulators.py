"""Emulators that stand in for a slow or noisy model in ``validate``."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..emulators.design import latin_hypercube
from ..emulators.evidence import Evidence
from ..emulators.matching import Runs
from ..emulators.prediction import emulate_all, predict
from ..emulators.region import Cut
from .analysis import Analysis
from .analysis_settings import ValidateSettings
from .errors import WavematchError
from .record import digest
from .streams import stream
from .validation_model import DRAWN, UPDATED, Unknowns, linked_runs

_TAIL = 1e-5  # of a prior, at each end, that emulators do not cover
_HELD_OUT = 20


@dataclass(frozen=True)
class Surrogate:
    """An emulator for each community, of the unknowns that vary in it.

    `columns` gives, for each community, the unknown behind each of the emulators' coordinates, or
    -1 if it has none. The coordinates run from `low` to `high`.
    """

    cut: Cut
    columns: Ints
    low: Floats
    high: Floats

    def scaled(self, x: Floats) -> Floats:
        return (x - self.low) / (self.high - self.low)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        scaled = np.column_stack([self.scaled(x).clip(0, 1), np.full(len(x), 0.5)])
        mean, variance = np.empty((2, len(x), len(self.columns)))
        for emulator in self.cut.emulators:
            k = emulator.target
            own = predict(replace(self.cut, emulators=(emulator,)), scaled[:, self.columns[k]])
            mean[:, k], variance[:, k] = own.mean[:, 0], (own.variance + own.doubt)[:, 0]
        return mean, variance


def _coordinates(unknowns: Unknowns) -> Ints:
    """Communities share a coordinate for each input, so that one design serves them all."""
    field, varying = unknowns.communities, unknowns.having(DRAWN, UPDATED)
    shared = len(unknowns.names) - len(unknowns.cells[0])
    own = np.full(field.inputs.shape, -1)
    own[unknowns.cells] = shared + np.arange(len(unknowns.cells[0]))
    own = np.where(np.isin(own, varying), own, -1)
    columns = np.hstack(
        [np.tile(varying[varying < shared], (len(own), 1)), own[:, own.max(axis=0) >= 0]]
    )
    return columns if columns.size else np.full((len(own), 1), -1)


def emulate_communities(
    analysis: Analysis, unknowns: Unknowns, asked: ValidateSettings, noisy: bool
) -> tuple[str, Surrogate]:
    """Half the design follows the priors, and half spreads evenly into their tails."""
    field, columns = unknowns.communities, _coordinates(unknowns)
    low, high = unknowns.priors.quantiles(
        np.outer([_TAIL, 1 - _TAIL], np.ones(len(unknowns.names)))
    )
    size, rng = columns.shape[1], stream(analysis.study.seed, "validation design")
    count = (asked.points or max(40, 15 * size)) + _HELD_OUT
    shares = np.vstack(
        [latin_hypercube(count - _HELD_OUT, size, rng), rng.random((_HELD_OUT, size))]
    )
    spread_over = np.full((count, len(unknowns.names) + 1), 0.5)
    spread_over[:, columns] = shares[:, None]
    x = unknowns.priors.quantiles(spread_over[:, :-1]).clip(low, high)
    even = np.ix_(np.arange(0, count, 2), unknowns.having(DRAWN, UPDATED))
    x[even] = (low + spread_over[:, :-1] * (high - low))[even]
    some = columns.max(axis=0)
    coordinates = np.where(some >= 0, ((x - low) / (high - low))[:, some], shares)

    replicates = asked.replicates or (6 if noisy else 1)
    linked = linked_runs(analysis, unknowns, x, replicates)
    good = np.flatnonzero(np.isfinite(linked).all(axis=1))
    runs = Runs(coordinates, np.repeat(np.arange(count), replicates)[good], linked[good])
    evidence = Evidence(
        coordinates, np.zeros(count, dtype=np.int64), np.arange(count) >= count - _HELD_OUT
    )

    def fit() -> Cut:
        with analysis.progress.stage("Emulators", len(field.names), "tasks") as advance:
            spread = partial(
                analysis.driver.cluster.map, label="emulate-communities", advance=advance
            )
            found = emulate_all(
                runs, evidence, evidence.age == 0, field.value, field.variance, rng, spread, False
            )
        if lacking := [d for d in found.diagnoses if d.verdict == "left out"]:
            raise WavematchError(
                f"The output in community {field.names[lacking[0].target]} has no sound emulator "
                f"({lacking[0].reason}). Raise points or replicates in [validate]."
            )
        return found.cut

    key = digest(coordinates, linked[good], field.value, field.variance)
    return key, Surrogate(analysis.kept_model("community_emulators", key, fit), columns, low, high)
