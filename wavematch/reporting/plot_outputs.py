"""Figures of the simulator's outputs against the targets (Andrianakis et al., figures 7, 8)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..emulators.arrays import Floats
from ..simulators.outputs import series_in
from . import drawing as draw
from .lettering import label
from .view import Names, NothingToShow, View, WaveRuns, evenly, positions

_DOTS = 2_400  # in a panel of runs
_CURVES = 40
_MOST_ELEMENTS = 3_000
_BAND = Patch(color=draw.ORANGE, alpha=0.45, linewidth=0, label="target ± 2 sd")


def _titles(view: View, targets: list[int]) -> list[str]:
    names = [view.targets[target] for target in targets]
    return [f"{name} (2\u00a0modes)" if name in view.two_modes else name for name in names]


def _band(view: View, target: int) -> Floats:
    return view.goal.value[target] + 2 * view.target_sd[target] * np.array([-1, 1])


def _note(view: View, targets: list[int], runs: Sequence[WaveRuns], drawn: int = 0) -> str:
    notes = []
    if len(targets) < len(view.targets):
        notes.append(f"{len(targets)} of {len(view.targets):,} targets.")
    read, total = drawn or sum(len(wave.point) for wave in runs), sum(wave.total for wave in runs)
    if read < total:
        notes.append(f"From a sample of {read:,} of {total:,} runs.")
    return " ".join(notes)


def outputs(view: View, targets: Names = None) -> Figure:
    waves, chosen = view.waves_with_outputs(30), view.choose_targets(targets)
    runs = [view.target_runs(wave, chosen) for wave in waves]
    rng = np.random.default_rng(0)
    shown = [rng.permutation(wave.outputs)[: min(400, _DOTS // len(waves))] for wave in runs]
    place = np.repeat(waves, [len(values) for values in shown]).astype(float)
    place += rng.uniform(-0.3, 0.3, len(place))
    dots: dict[str, Any] = {"ms": 3, "alpha": 0.4} if len(place) > 400 else {"ms": 6, "alpha": 0.7}
    figure, panels = draw.panels(_titles(view, chosen))
    for column, (axes, target) in enumerate(zip(panels, chosen, strict=True)):
        values, band = np.concatenate([wave[:, column] for wave in shown]), _band(view, target)
        low, high = _limits(values, shown[-1][:, column], band)
        axes.axhspan(*band, color=draw.ORANGE, alpha=0.45, linewidth=0)
        axes.axhline(band.mean(), color=draw.RED, linewidth=0.8, zorder=3)
        axes.plot(place, values, ".", color=draw.BLUE, mew=0, **dots)
        for edge, beyond, marker in ((low, values < low, "v"), (high, values > high, "^")):
            at = np.unique(place[beyond].round())
            axes.plot(at, np.full(len(at), edge), marker, color=draw.GREY, markersize=3.5)
        room = 0.05 * (high - low)
        axes.set(ylim=(low - room, high + room), xlim=(waves[0] - 0.6, waves[-1] + 0.6))
        draw.wave_ticks(axes.xaxis, waves[0], waves[-1], 6)
    dot = Line2D([], [], color=draw.BLUE, marker=".", linestyle="", label="a run")
    more = Line2D(
        [], [], color=draw.GREY, marker="^", linestyle="", label="more runs off the scale"
    )
    draw.legend(figure, [dot, _BAND, more])
    return draw.finish(figure, "wave", _note(view, chosen, runs, len(place)))


def _limits(values: Floats, latest: Floats, band: Floats) -> tuple[float, float]:
    """The latest runs and the target, and as much else as leaves them easy to see."""
    core = np.append(latest, band)
    low, high = np.nanmin(core), np.nanmax(core)
    room, everything = 1.5 * (high - low), np.append(values, band)
    return max(low - room, np.nanmin(everything)), min(high + room, np.nanmax(everything))


def mean_variance(view: View, targets: Names = None) -> Figure:
    waves, chosen = view.waves_with_outputs(4), view.choose_targets(targets)
    runs = [view.target_runs(wave, chosen) for wave in waves]
    summaries = [[wave.summary(column) for wave in runs] for column in range(len(chosen))]
    if not any((wave.variance > 0).any() for target in summaries for wave in target):
        raise NothingToShow(
            "No point has replicates that differ, so there is no variance to draw. That takes a "
            "stochastic simulator and at least 2 replicates."
        )
    colours, zeros = draw.wave_colours(len(waves)), False
    figure, panels = draw.panels(_titles(view, chosen))
    for axes, target, by_wave in zip(panels, chosen, summaries, strict=True):
        if not any((wave.variance > 0).any() for wave in by_wave):
            draw.remark(axes, "replicates never differ")
            continue
        axes.axvspan(*_band(view, target), color=draw.ORANGE, alpha=0.45, linewidth=0)
        axes.axvline(view.goal.value[target], color=draw.RED, linewidth=0.8, zorder=3)
        for wave, colour in zip(by_wave, colours, strict=True):
            rows, zeros = wave.variance > 0, zeros or bool((wave.variance == 0).any())
            axes.plot(wave.mean[rows], wave.variance[rows], ".", color=colour, ms=5, mew=0)
        axes.set_yscale("log")
        draw.round_ticks(axes.yaxis)
    dots = [
        Line2D([], [], color=colour, marker="o", linestyle="", label=f"wave {wave}")
        for wave, colour in zip(waves, colours, strict=True)
    ]
    draw.legend(figure, [*dots, _BAND])
    figure.supylabel("variance of a point's runs", fontsize=draw.SMALL + 0.5)
    note = _note(view, chosen, runs) + " Points with a variance of zero are left out." * zeros
    return draw.finish(figure, "mean of a point's runs", note.strip())


def correlations(view: View, targets: Names = None, wave: int | None = None) -> Figure:
    wave, chosen = view.wave(wave), view.choose_targets(targets)
    runs = view.target_runs(wave, chosen)
    means = np.array([runs.summary(column).mean for column in range(len(chosen))]).T
    means = means[np.isfinite(means).all(axis=1)]
    varied = np.flatnonzero((means != means[:1]).any(axis=0))
    if len(varied) < 2 or len(means) < 3:
        raise NothingToShow("Correlations need at least two targets whose outputs vary.")
    names, means = [view.targets[chosen[column]] for column in varied], means[:, varied]
    matrix = np.corrcoef(means.T)
    pairs = sorted(zip(*np.triu_indices(len(names), 1), strict=True), key=lambda p: -abs(matrix[p]))
    pairs = pairs[:3]

    figure = draw.new_figure(6.2 if len(names) > 2 else 3.6)
    halves = figure.add_gridspec(1, 2, width_ratios=[2, 1])
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    axes = left.subplots()
    image = axes.imshow(matrix, cmap="PuOr_r", vmin=-1, vmax=1, aspect="auto")
    bar = left.colorbar(image, location="top", shrink=0.6, aspect=30, ticks=[-1, -0.5, 0, 0.5, 1])
    bar.set_label(f"correlation in wave {wave}")
    draw.name_ticks(axes.xaxis, names, 24)
    draw.name_ticks(axes.yaxis, names, 24)
    if len(names) <= 12:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if abs(value) > 0.6 else draw.INK
            axes.text(column, row, f"{value:.2f}", ha="center", va="center", size=8, color=colour)
    for axes, pair in zip(right.subplots(len(pairs), squeeze=False)[:, 0], pairs, strict=True):
        axes.plot(*means[:, pair].T, ".", color=draw.BLUE, markersize=5, alpha=0.7, mew=0)
        axes.set_title(f"r = {matrix[pair]:.2f}", fontsize=draw.SMALL + 0.5)
        for axis, column in zip((axes.xaxis, axes.yaxis), pair, strict=True):
            axis.set_label_text(label(names[column], 22, 2), fontsize=draw.SMALL)
            draw.round_ticks(axis, 3)
    return draw.finish(figure, _note(view, [chosen[column] for column in varied], [runs]))


def series(view: View, outputs: Names = None) -> Figure:
    waves = view.waves_with_outputs(3)
    found = series_in(view.history.runs(waves[-1]).names)
    found = {name: elements for name, elements in found.items() if len(elements) > 1}
    if not found:
        raise NothingToShow("The simulator returns no series, so there is nothing to draw.")
    known, observed = list(found), series_in(view.targets)
    if outputs is None:
        names = [name for name in known if name in observed][:8] or known[:4]
    else:
        names = [known[index] for index in positions(outputs, known, "series", 20)]
    figure = draw.new_figure(0.9 + max(1.7 * len(names), 2.4))
    grid = figure.subplots(len(names), len(waves), squeeze=False, sharex="row", sharey="row")
    place = {name: index for index, name in enumerate(view.targets)}
    for row, name in zip(grid, names, strict=True):
        steps = np.array(list(found[name]))[evenly(len(found[name]), _MOST_ELEMENTS)]
        own = observed.get(name, {})
        targets = [place[element] for element in own.values()]
        for axes, wave in zip(row, waves, strict=True):
            runs = view.runs(wave, [found[name][step] for step in steps], _CURVES)
            curves = runs.outputs[np.unique(runs.point, return_index=True)[1]]
            lines = [np.column_stack([steps, curve]) for curve in curves]
            axes.add_collection(LineCollection(lines, colors=draw.BLUE, linewidths=0.6, alpha=0.35))
            value, reach = view.goal.value[targets], 2 * view.target_sd[targets]
            size = 3.5 if len(own) <= 40 else 1
            axes.errorbar(list(own), value, reach, fmt="o", color=draw.RED, ms=size, lw=size / 3)
            axes.autoscale_view()
            axes.locator_params("x", integer=True, nbins=5)
            draw.round_ticks(axes.yaxis)
        row[0].set_ylabel(label(name, 21, 2), fontsize=draw.SMALL + 0.5)
    for axes, wave in zip(grid[0], waves, strict=True):
        axes.set_title(f"wave {wave}", fontsize=draw.NORMAL)
    run = Line2D([], [], color=draw.BLUE, label=f"one run at each of up to {_CURVES} points")
    target = Line2D([], [], color=draw.RED, marker="o", linestyle="", label="target ± 2 sd")
    draw.legend(figure, [run, target])
    note = f"{len(names)} of {len(known):,} series." if len(names) < len(known) else ""
    return draw.finish(figure, "position in the series", note)
