"""ABC: a bank of runs from the prior or the region, which any number of data sets can share."""

from functools import partial

import numpy as np

from ..emulators.arrays import Floats
from ..inference.abc import Abc, Bank
from ..inference.summaries import Ruler
from .analysis import Analysis
from .bank import prior_runs
from .method import Method, observed
from .record import digest
from .streams import stream
from .summarising import summaries_key, summariser

RUNS = 50_000
BLOCK = 10_000
_NEAREST = 200  # runs at the default centroid
_MOST_PARAMETERS = 5
_RULER_RUNS = 2_000


def prepare_abc(analysis: Analysis) -> Method:
    asked = analysis.study.posterior
    summarise = summariser(asked.summaries, analysis.targets, asked.bins)
    summarise(analysis.data[None])  # a fault in the user's own shows before any run
    within = analysis.finish_waves() if asked.bank == "region" else None
    runs = asked.runs or RUNS
    sets, rng = (
        prior_runs(analysis, "bank", runs, BLOCK, within),
        stream(analysis.study.seed, "abc"),
    )
    blocks = (
        (values, summarise(observed(analysis, outputs, rng)))
        for own in sets
        for values, outputs in own.blocks(analysis.targets)
    )
    first = [next(blocks)]
    while sum(len(values) for values, _ in first) < _RULER_RUNS and (more := next(blocks, None)):
        first.append(more)
    ruler = Ruler.fit(np.vstack([summaries for _, summaries in first])[:_RULER_RUNS], asked.scaled)
    parts = [(values, ruler(own)) for group in (first, blocks) for values, own in group]
    values, summaries = map(np.vstack, zip(*parts, strict=True))
    centroid = asked.centroid or min(_NEAREST / len(values), 0.05)
    choices = asked.weight, centroid, asked.bandwidth, asked.adjust
    abc = Abc(
        Bank(analysis.box.to_unit(values), summaries), *choices, within.region if within else None
    )

    def features(data: Floats) -> Floats:
        return ruler(summarise(data))

    key = digest(
        [own.table.name for own in sets],
        [runs, choices, asked.scaled, asked.exact, analysis.variance],
        summaries_key(asked.summaries, asked.bins),
        *(["draws keep to the region"] if within else []),  # older checkpoints' draws did not
    )
    facts: dict[str, object] = dict(
        zip(("weight", "centroid", "bandwidth", "adjust"), choices, strict=True)
    )
    facts |= {"runs": runs, "failed_runs": runs - len(values), "bank": asked.bank}
    review = partial(_review, analysis, abc, features(analysis.data[None]))
    return Method("abc", key, abc, features, within, facts=facts, review=review)


def _review(analysis: Analysis, abc: Abc, data: Floats, x: Floats) -> None:
    rng = analysis.stream("review")
    [near] = abc.neighbours(data, rng)
    if near.size < 50:
        analysis.warn(
            f"the posterior rests on only {near.size:.0f} runs. Raise runs or the centroid"
        )
    if abc.region and not near.region and (outside := 1 - abc.region.contains(x).mean()):
        analysis.warn(
            f"{outside:.1%} of the draws are ruled out by the waves, since under ten of the runs "
            "used lay within the region once adjusted. Raise runs or the centroid, or compare "
            "--bank prior"
        )
    if (widened := near.widened()).max() > 1.2:
        analysis.warn(
            f"the bank has too few runs near the data, so the posterior is too wide: for "
            f"{analysis.parameters[widened.argmax()]}, the farthest runs used spread "
            f"{widened.max():.1f} times as much as the nearest. Raise runs, lower the centroid, or "
            "use --bank region"
        )
    if len(analysis.parameters) > _MOST_PARAMETERS:
        analysis.warn(
            f"with {len(analysis.parameters)} parameters, even the nearest runs of a bank are "
            "seldom near the data, so the posterior may be far too wide. Compare --method emulator"
        )
    if abc.bank.remoteness(data[0], rng) == 1:
        analysis.warn(
            "the data lie farther from every run than the runs do from each other, so the model or "
            "the priors may be unable to produce them. The posterior is not to be trusted"
        )
