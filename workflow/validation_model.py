"""The model that ``validate`` tests: what varies in it, and its output in each community."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..emulators.box import Box
from ..emulators.design import latin_hypercube
from ..emulators.evidence import Evidence
from ..emulators.matching import Runs
from ..emulators.prediction import emulate_all, predict
from ..emulators.region import Cut
from ..inference.discrepancy import Discrepancy
from ..inference.families import Prior
from ..inference.priors import Priors
from .analysis import Analysis
from .analysis_settings import ValidateSettings
from .communities import Communities
from .direct import simulate_here
from .errors import WavematchError
from .record import Record, digest
from .records import pack, unpack
from .streams import stream

FIXED, DRAWN, UPDATED = "fixed", "drawn", "updated"
_REACH = 6.0  # sds on each side of an uncertain input
_TAIL = 1e-5  # of a prior, at each end, that emulators do not cover
_HELD_OUT = 20


@dataclass(frozen=True)
class Unknowns:
    """The global parameters, and then each community's uncertain inputs, as one point."""

    names: list[str]
    priors: Priors
    roles: list[str]
    communities: Communities
    cells: tuple[Ints, Ints]  # the community and the input of each uncertain one

    @classmethod
    def of(cls, analysis: Analysis, asked: ValidateSettings) -> "Unknowns":
        field = Communities.of(asked)
        places, inputs = np.nonzero(field.input_sd)
        centre, sd, box = field.inputs[places, inputs], field.input_sd[places, inputs], analysis.box
        box = Box(
            np.append(box.low, centre - _REACH * sd),
            np.append(box.high, centre + _REACH * sd),
            np.append(box.log, np.zeros(len(sd), dtype=bool)),
        )
        own = [Prior("normal", pair) for pair in zip(centre.tolist(), sd.tolist(), strict=True)]
        kinds = [*analysis.parameters, *(asked.inputs[i] for i in inputs)]

        def role(name: str) -> str:
            if name in asked.update or name in asked.fixed:
                return UPDATED if name in asked.update else FIXED
            words = {"all", "inputs"} if name in asked.inputs else {"all"}
            return UPDATED if words & set(asked.update) else DRAWN

        labels = [
            f"{asked.inputs[i]} in {field.names[k]}" for k, i in zip(places, inputs, strict=True)
        ]
        priors = Priors(box, (*analysis.priors.members, *own))
        return cls(
            [*analysis.parameters, *labels], priors, list(map(role, kinds)), field, (places, inputs)
        )

    def having(self, *roles: str) -> Ints:
        return np.flatnonzero(np.isin(self.roles, roles))

    def points(self, count: int, rng: np.random.Generator | None) -> Floats:
        """Those that are drawn spread evenly over their priors; the others at their medians."""
        shares, drawn = np.full((count, len(self.names)), 0.5), self.having(DRAWN)
        if rng and len(drawn):
            shares[:, drawn] = latin_hypercube(count, len(drawn), rng)
        return self.priors.quantiles(shares)

    def inputs(self, x: Floats) -> Floats:
        """By point, community and input."""
        inputs = np.repeat(self.communities.inputs[None], len(x), axis=0)
        inputs[:, *self.cells] = self.priors.box.from_unit(x)[
            :, len(self.names) - len(self.cells[0]) :
        ]
        return inputs

    def arguments(self, x: Floats) -> Floats:
        """What the simulator is given: a row for each point and community."""
        inputs, shared = self.inputs(x), len(self.names) - len(self.cells[0])
        values = np.repeat(self.priors.box.from_unit(x)[:, None, :shared], inputs.shape[1], axis=1)
        return np.concatenate([values, inputs], axis=2).reshape(len(x) * inputs.shape[1], -1)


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


def linked_runs(analysis: Analysis, unknowns: Unknowns, x: Floats, replicates: int = 1) -> Floats:
    """Stored runs on the link's scale, by point and replicate together, and then community."""
    field, runs = (
        unknowns.communities,
        analysis.runs_at("validation", unknowns.arguments(x), replicates),
    )
    analysis.warn_of_failures(runs.tally, "for validation", "and their points are left out")
    by_community = runs.outputs(analysis.required).reshape(len(x), -1, replicates)
    outputs = by_community.swapaxes(1, 2).reshape(len(x) * replicates, -1)
    linked = field.linked(outputs)
    if (unfit := np.isfinite(outputs) & np.isnan(linked)).any():
        cause = (
            f"the {field.link} link cannot take {analysis.required[0]} = {outputs[unfit][0]:.6g}"
        )
        if np.isnan(linked).any(axis=1).all():
            raise WavematchError(
                f"The model cannot be compared with the data: {cause}. Check its units."
            )
        analysis.warn(f"{unfit.sum():,} runs are left out with their points, since {cause}")
    if np.isnan(linked).any(axis=1).all():
        raise WavematchError(
            "At every point, the simulator failed in some community: "
            f"{runs.tally.plain()['reason']}"
        )
    return linked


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

    def fit() -> Record:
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
        outline, numbers = pack(found.cut)
        return Record({"outline": outline}, {"numbers": (("number",), numbers)})

    key = digest(coordinates, linked[good], field.value, field.variance)
    saved = analysis.kept("community_emulators", key, fit)
    return key, Surrogate(unpack(saved.notes["outline"], saved["numbers"]), columns, low, high)
