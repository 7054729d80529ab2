"""Test a model against new field data (Dasgupta et al. 2021)."""

from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..inference.discrepancy import fit_prior
from ..inference.peaks import has_several_peaks
from ..inference.tail import tail_probability, uninformative
from .analysis import Analysis
from .analysis_settings import ValidateSettings
from .errors import InputError
from .record import Record, digest
from .validation_emulators import Surrogate, emulate_communities
from .validation_model import UPDATED, Unknowns, linked_runs
from .validation_sampling import Field, draw_unknowns
from .wording import listing
from .zarr_files import Variable

_DISCREPANCIES = 20_000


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
    x, rhat, converged = draw_unknowns(analysis, Field(unknowns, surrogate, prior), key, asked)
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
