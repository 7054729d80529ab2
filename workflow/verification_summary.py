"""From the scores of test sets to what ``verify`` reports."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..emulators.arrays import Floats
from ..inference import sbc
from ..inference.abc import BANDWIDTHS, CENTROIDS, WEIGHTS
from ..inference.predictive import band, within
from .analysis import Analysis
from .errors import WavematchError
from .method import observed
from .streams import stream
from .zarr_files import Variable


def summarise_scores(
    analysis: Analysis, found: dict[str, Floats], truths: Floats
) -> tuple[dict[str, Any], dict[str, Variable]]:
    names, ranks = analysis.parameters, analysis.study.verify.ranks
    solved = ~np.isnan(found["scores"][:, 0, 0])
    scores = found["scores"][solved]
    if len(scores) < 10:
        raise WavematchError(f"Only {len(scores)} sets were solved, too few to judge the method.")
    verdicts = dict(
        zip(names, sbc.judge(scores, truths[solved] * analysis.box.width, ranks), strict=True)
    )
    if short := int((scores[:, sbc.INDEPENDENT, 0] < ranks / 2).sum()):
        analysis.warn(
            f"{short:,} of {len(scores):,} posteriors had under half the {ranks} independent draws "
            "that a rank needs, so the test sees less. Give more draws or --steps"
        )
    notes = {
        "passed": not any(v.faults for v in verdicts.values())
        and any(v.informative for v in verdicts.values()),
        "sets": len(scores),
        "ranks": ranks,
        "verdicts": {name: v.words for name, v in verdicts.items()},
        "p_values": {name: v.p_value for name, v in verdicts.items()},
        "coverage": {
            name: dict(zip(map(str, sbc.LEVELS), v.coverage, strict=True))
            for name, v in verdicts.items()
        },
        **{
            key: {name: getattr(v, key) for name, v in verdicts.items()}
            for key in ("crps", "prior_crps", "contraction")
        },
    }
    arrays: dict[str, Variable] = {
        "parameter": (("parameter",), names),
        "rank": (("set", "parameter"), scores[:, sbc.RANK].astype(np.int64)),
        "quantile": (("set", "parameter"), scores[:, sbc.QUANTILE]),
        "crps": (("set", "parameter"), scores[:, sbc.CRPS]),
        "truth": (("set", "parameter"), analysis.box.from_unit(truths[solved])),
    }
    if "sweep" in found:
        axes = ("weight", "centroid", "bandwidth")
        for axis, values in zip(axes, (list(WEIGHTS), CENTROIDS, BANDWIDTHS), strict=True):
            arrays[axis] = (axis,), np.array(values)
        covered, crps = found["sweep"].mean(axis=0)
        arrays |= {
            "sweep_coverage": ((*axes, "parameter"), covered),
            "sweep_crps": ((*axes, "parameter"), crps),
        }
        best = np.unravel_index((crps / analysis.box.width).sum(axis=3).argmin(), crps.shape[:3])
        notes["best"] = {
            axis: np.asarray(arrays[axis][1])[i].item() for axis, i in zip(axes, best, strict=True)
        }
    return notes, arrays


def predictive_checks(
    analysis: Analysis,
    found: dict[str, Floats],
    data: Floats,
    summarise: Callable[[Floats], Floats],
) -> dict[str, int]:
    """The usual check, for comparison: do a set's data lie wholly within its 95% band?"""
    kept, rng = (
        found["kept"][: analysis.study.verify.predictive_sets],
        stream(analysis.seed, "replicas"),
    )
    sets = np.flatnonzero(~np.isnan(found["scores"][: len(kept), 0, 0]))
    each = kept.shape[1]
    runs = analysis.runs_at(
        "predictive", analysis.box.from_unit(kept[sets].reshape(-1, kept.shape[2]))
    )
    analysis.warn_of_failures(runs.tally, "of the predictive checks", "and are left out")
    passed = 0
    for place, row in enumerate(sets):
        rows = slice(place * each, (place + 1) * each)
        outputs = runs.table.outputs(analysis.targets, rows)[runs.good[rows]]
        if len(outputs):
            limits = band(summarise(observed(analysis, outputs, rng)))
            passed += bool(within(summarise(data[[row]])[0], limits).all())
    return {"sets": len(sets), "passed": passed}
