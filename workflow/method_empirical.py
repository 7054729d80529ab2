"""The empirical likelihood: replicates at the nodes of a grid, and a density from each."""

from functools import partial

import numpy as np

from ..emulators.arrays import Floats
from ..inference.empirical import Grid, estimate, nodes
from ..inference.problem import Problem
from .analysis import Analysis
from .direct import Tally
from .errors import InputError, WavematchError
from .method import Method, observed
from .record import digest
from .streams import stream
from .summarising import summaries_key, summariser

MOST_SUMMARIES = 200
_USUAL = {1: (17, 2_000), 2: (13, 600), 3: (7, 300), 4: (5, 200)}  # nodes an axis; replicates
_FEWEST_RUNS = 10
_MOST_TABLES = 100_000


def _size(analysis: Analysis, summaries: int) -> tuple[tuple[int, ...], int]:
    asked, size = analysis.study.posterior, len(analysis.parameters)
    if asked.grid is None and size not in _USUAL:
        raise InputError(
            f"A grid over {size} parameters would take too many runs. Use --method emulator, or "
            "set grid in [posterior]."
        )
    each, replicates = _USUAL.get(size, (3, 100))
    counts = asked.grid if isinstance(asked.grid, list) else [asked.grid or each] * size
    if len(counts) != size:
        raise InputError(f"grid lists {len(counts)} numbers for {size} parameters. Give one each.")
    by_name = dict(zip(analysis.study.parameters, counts, strict=True))
    total = int(np.prod(counts, dtype=object))
    if summaries > MOST_SUMMARIES or total * summaries > _MOST_TABLES:
        raise InputError(
            f"{total:,} nodes with {summaries:,} summaries each are too many for an empirical "
            'likelihood. Use summaries = "binned", a smaller grid, or another method.'
        )
    if asked.runs and asked.runs < _FEWEST_RUNS * total:
        raise InputError(
            f"{asked.runs:,} runs are too few for a grid of {total:,} nodes. Give at least "
            f"{_FEWEST_RUNS * total:,}, or use a smaller grid."
        )
    shape = tuple(by_name[name] for name in analysis.parameters)
    return shape, asked.runs // total if asked.runs else replicates


def _strongest_correlation(summaries: Floats) -> float:
    varied = summaries[:, np.ptp(summaries, axis=0) > 0]
    return (
        float(np.abs(np.triu(np.atleast_2d(np.corrcoef(varied.T)), 1)).max()) if varied.size else 0
    )


def _estimate(
    item: tuple[list[Floats], np.random.Generator], _: None
) -> list[tuple[Floats, Floats]]:
    return [estimate(summaries) for summaries in item[0]]


def prepare_empirical(analysis: Analysis) -> Method:
    asked = analysis.study.posterior
    summarise = summariser(asked.summaries, analysis.targets, asked.bins)
    shape, replicates = _size(analysis, summarise(analysis.data[None]).shape[1])
    values, rng = analysis.box.from_unit(nodes(shape)), stream(analysis.study.seed, "empirical")
    counts = np.full(len(values), replicates)
    runs = analysis.runs("grid", [shape, replicates], lambda _: (values, counts))
    tally: Tally = runs.tally
    analysis.warn_of_failures(tally, "for the grid", "and are left out")
    good = runs.good.reshape(len(values), replicates).sum(axis=1)
    if good.min() < 3:
        node = dict(zip(analysis.parameters, values[good.argmin()].tolist(), strict=True))
        raise WavematchError(
            f"The simulator fails at the grid's node {node}, so there is no likelihood near it. A "
            "grid includes the ends of the ranges: narrow them, or use --method abc."
        )
    parts = [summarise(observed(analysis, own, rng)) for _, own in runs.blocks(analysis.targets)]
    by_node = np.split(np.vstack(parts), np.cumsum(good)[:-1])
    items = [(by_node[start : start + 32], rng) for start in range(0, len(by_node), 32)]
    with analysis.progress.stage("Densities", len(items), "tasks") as advance:
        done = analysis.spread(_estimate, items, None, "densities", advance)
    facts, tables = map(np.array, zip(*(each for own in done for each in own), strict=True))
    grid = Grid(np.array(shape), facts, tables)
    key = digest(
        [runs.table.name, asked.exact, analysis.variance],
        summaries_key(asked.summaries, asked.bins),
    )
    return Method(
        "empirical",
        key,
        Problem(analysis.priors, grid, subset=asked.subset),
        summarise,
        facts={"runs": tally.runs, "failed_runs": tally.failures.total(), "grid": list(shape)},
        review=partial(_review, analysis, grid, by_node),
    )


def _review(analysis: Analysis, grid: Grid, by_node: list[Floats], x: Floats) -> None:
    near = by_node[np.bincount(grid.nearest(x)).argmax()]
    if (strongest := _strongest_correlation(near)) > max(0.25, 4 / np.sqrt(len(near))):
        analysis.warn(
            f"this likelihood takes the summaries as independent, but two have a correlation of "
            f"{strongest:.2f} in size, so the posterior is likely to have the wrong width. "
            "`wavematch verify` shows how wrong; the methods emulator and abc allow for it"
        )
    if (errors := grid.coarseness(x)).max() > 0.25:
        analysis.warn(
            f"the grid is too coarse along {analysis.parameters[errors.argmax()]}: between nodes, "
            f"a summary's mean may be off by {errors.max():.1f} sds. Raise grid in [posterior]"
        )
