"""Figures of the emulators: how they validated, what they rule out, and what drives them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from ..emulators.arrays import Floats
from ..emulators.diagnostics import Diagnosis
from . import drawing as draw
from .view import Names, NothingToShow, View, evenly, positions

_MOST_ROWS = 30
_MOST_DOTS = 300
_TRIAL_POINTS = 500
_VERDICTS = {"passed": ("o", draw.SKY), "widened": ("^", draw.ORANGE), "left out": ("X", draw.INK)}


def _diagnoses(view: View, wave: int) -> dict[int, Diagnosis]:
    return {found.target: found for found in view.history.diagnoses(wave)}


def _rows(view: View, given: Names, weights: dict[int, float], most: int = _MOST_ROWS) -> list[int]:
    """The named targets, or else the emulated ones of most weight."""
    if given is not None:
        return view.choose_targets(given)
    if not weights:
        raise NothingToShow("No emulator could be fitted. `wavematch status` says why.")
    return sorted(sorted(weights, key=lambda target: -weights[target])[:most])


def _note(view: View, rows: list[int]) -> str:
    count = len(view.targets)
    return f"{len(rows)} of {count:,} targets." if len(rows) < count else ""


def _name_rows(view: View, axes: Axes, rows: list[int]) -> None:
    draw.name_ticks(axes.yaxis, [view.targets[target] for target in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)


def diagnostics(view: View, targets: Names = None, wave: int | None = None) -> Figure:
    wave = view.wave(wave)
    every = {past: _diagnoses(view, past) for past in range(1, view.waves + 1)}
    weights: dict[int, float] = {}
    for past, found in every.items():
        for target, item in found.items():
            weight = 1 + 100 * (item.verdict != "passed") + 10_000 * (past == wave)
            weights[target] = weights.get(target, 0) + weight
    rows = _rows(view, targets, weights)
    figure = draw.new_figure(1.5 + 0.24 * len(rows))
    left, right = figure.subplots(
        1, 2, sharey=True, width_ratios=[min(0.3 + view.waves / 20, 1.3), 1]
    )
    for verdict, (marker, colour) in _VERDICTS.items():
        cells = [
            (past, row)
            for past, found in every.items()
            for row, target in enumerate(rows)
            if target in found and found[target].verdict == verdict
        ]
        left.plot(*np.reshape(cells, (-1, 2)).T, marker, color=colour, ms=6, label=verdict)
    left.set(xlabel="wave", xlim=(0.4, view.waves + 0.6))
    draw.wave_ticks(left.xaxis, 1, view.waves)
    _name_rows(view, left, rows)

    right.axvspan(-3, 3, color="#eeeeee", linewidth=0)
    right.axvline(0, color=draw.GREY, linewidth=0.6)
    for row, target in enumerate(rows):
        if target in every[wave]:
            errors = every[wave][target].standardised
            errors = np.sort(errors)[evenly(len(errors), _MOST_DOTS)].clip(-8, 8)
            colours = np.where(np.abs(errors) > 3, draw.RED, draw.BLUE)
            right.scatter(errors, np.full(len(errors), row), 14, colours, alpha=0.6, linewidths=0)
    right.set(xlim=(-8.3, 8.3), xlabel=f"standardised errors in wave {wave}")
    right.set_xticks([-8, -3, 0, 3, 8], ["≤ -8", "-3", "0", "3", "≥ 8"])
    right.tick_params("y", length=0)
    draw.legend(figure, left.get_legend_handles_labels()[0])
    return draw.finish(figure, _note(view, rows))


def predictions(view: View, targets: Names = None, wave: int | None = None) -> Figure:
    wave = view.wave(wave)
    found = {t: item for t, item in _diagnoses(view, wave).items() if len(item.observed)}
    rows = _rows(view, targets, {t: item.widening for t, item in found.items()}, 24)
    figure, panels = draw.panels([view.targets[target] for target in rows])
    note = _note(view, rows)
    for axes, target in zip(panels, rows, strict=True):
        if target not in found:
            draw.remark(axes, f"no emulator in wave {wave}")
            continue
        item = found[target]
        shown = np.argsort(item.standardised)[evenly(len(item.observed), _MOST_DOTS)]
        if len(shown) < len(item.observed):
            note = f"{_note(view, rows)} A sample of {_MOST_DOTS} held-out points.".strip()
        x, y, large = item.predicted[shown], item.observed[shown], abs(item.standardised[shown]) > 3
        ends = [min(x.min(), y.min()), max(x.max(), y.max())]
        axes.plot(ends, ends, color=draw.GREY, linewidth=0.7)
        axes.plot(x[~large], y[~large], ".", color=draw.BLUE, markersize=6, mew=0)
        axes.plot(x[large], y[large], "x", color=draw.RED, markersize=5)
    kinds = ((".", draw.BLUE, "a held-out point"), ("x", draw.RED, "standardised error beyond 3"))
    draw.legend(figure, [Line2D([], [], marker=m, color=c, ls="", label=t) for m, c, t in kinds])
    figure.supylabel("mean of the runs", fontsize=draw.SMALL + 0.5)
    return draw.finish(figure, f"mean that wave {wave}'s emulator predicted", note)


def _shares(view: View, rows: list[int], shares: Floats, what: str) -> tuple[Figure, Axes]:
    """A table of shares as colours, grey where there is no emulator."""
    columns = shares.shape[1]
    figure = draw.new_figure(2 + 0.25 * len(rows), min(draw.WIDTH, 5.5 + 0.5 * columns))
    axes = figure.subplots(subplot_kw={"facecolor": "#cfcfcf"})
    edges = [np.arange(count + 1) - 0.5 for count in (columns, len(rows))]
    mesh = axes.pcolormesh(*edges, shares, cmap="Blues", vmin=0, vmax=1, ec="white", lw=0.5)
    bar = figure.colorbar(mesh, format=PercentFormatter(1), aspect=max(8, len(rows)))
    bar.outline.set_visible(False)
    axes.set_title(what, fontsize=draw.NORMAL)
    if columns <= 30:
        for row, column in np.argwhere(shares >= 0.005):
            share = shares[row, column]
            colour = "white" if share > 0.55 else draw.INK
            axes.text(column, row, f"{100 * share:.0f}", ha="center", va="center", size=7.5).set(
                color=colour, in_layout=False
            )
    _name_rows(view, axes, rows)
    return figure, axes


def ruled_out(view: View, targets: Names = None) -> Figure:
    last = view.wave()
    shares = np.full((len(view.targets), last), np.nan)
    for wave in range(1, last + 1):
        cut, x = view.history.cut(wave), view.history.population(wave - 1).x
        above = cut.by_target(x[evenly(len(x), _TRIAL_POINTS)]) > cut.cutoff
        shares[[emulator.target for emulator in cut.emulators], wave - 1] = above.mean(axis=0)
    emulated = np.flatnonzero(np.isfinite(shares).any(axis=1)).tolist()
    rows = _rows(view, targets, {target: float(np.nansum(shares[target])) for target in emulated})
    figure, axes = _shares(
        view, rows, shares[rows], "% of what was left that each target rules out"
    )
    shown = evenly(last, 30).tolist()
    axes.set_xticks(shown, [str(column + 1) for column in shown])
    axes.set_xlabel("wave")
    return draw.finish(figure, _note(view, rows))


def influence(
    view: View, parameters: Names = None, targets: Names = None, wave: int | None = None
) -> Figure:
    wave = view.wave(wave)
    found = {t: item for t, item in _diagnoses(view, wave).items() if item.form}
    rows = _rows(view, targets, dict.fromkeys(found, 1.0))
    unknown = np.full(len(view.parameters), np.nan)
    shares = np.array([found[target].influence if target in found else unknown for target in rows])
    if parameters is None:
        columns = sorted(np.argsort(-np.nansum(shares, axis=0))[:30].tolist())
    else:
        columns = positions(parameters, view.parameters, "parameter", 60)
    title = f"% of each output's variation in wave {wave}"
    figure, axes = _shares(view, rows, shares[:, columns], title)
    draw.name_ticks(axes.xaxis, [view.parameters[column] for column in columns], 22)
    count = len(view.parameters)
    note = f" {len(columns)} of {count:,} parameters." if len(columns) < count else ""
    return draw.finish(figure, (_note(view, rows) + note).strip())
