"""The model that ``validate`` tests: what varies in it, and its output in each community."""

from dataclasses import dataclass

import numpy as np

from ..emulators.arrays import Floats, Ints
from ..emulators.box import Box
from ..emulators.design import latin_hypercube
from ..inference.families import Prior
from ..inference.priors import Priors
from .analysis import Analysis
from .analysis_settings import ValidateSettings
from .communities import Communities
from .errors import WavematchError

FIXED, DRAWN, UPDATED = "fixed", "drawn", "updated"
_REACH = 6.0  # sds on each side of an uncertain input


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
