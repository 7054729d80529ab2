"""Figures of the region: each parameter alone, and in pairs (Andrianakis et al., figures 5, 6)."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..emulators.arrays import Floats
from . import drawing as draw
from .lettering import label, number
from .projection import Projection, project
from .shape import most_constrained, windows
from .view import Names, NothingToShow, View, evenly, positions

_KEPT = ["#08458a", "#3f8fc5", "#a6cee8"]
_RULED_OUT = ["#fee6c4", "#fdbe7a", "#ee8a3b", "#b85410"]
_DEPTHS = ListedColormap(colormaps["viridis"](np.linspace(0.95, 0.05, 48)))


def values_of(view: View, parameter: int, unit: Floats) -> Floats:
    """One parameter's values at these shares of its range."""
    points = np.broadcast_to(unit[:, None], (len(unit), len(view.parameters)))
    return view.study.from_unit(points)[:, parameter]


def set_axis(view: View, axes: Axes, side: str, parameter: int, span: Floats, ticks: int) -> None:
    """Make `side`, "x" or "y", show a parameter on its own scale."""
    scale = view.study.parameters[view.parameters[parameter]].scale
    limits = tuple(values_of(view, parameter, span[[0, -1]]))
    axes.set(**{f"{side}scale": scale})
    draw.round_ticks(axes.xaxis if side == "x" else axes.yaxis, ticks)
    axes.set(**{f"{side}lim": limits})


def _choose(view: View, x: Floats, given: Names, usual: int, most: int) -> list[int]:
    if given is not None:
        return positions(given, view.parameters, "parameter", most)
    return list(range(x.shape[1])) if x.shape[1] <= usual else most_constrained(x)[:usual]


def _zoom_note(span: Floats) -> str:
    share = span[-1] - span[0]
    return f"zoom: {number(100 * share, 2)}% of range" if share < 0.999 else ""


def ranges(view: View, parameters: Names = None, wave: int | None = None) -> Figure:
    wave = view.wave(wave)
    population = view.history.population(wave)
    if population.empty:
        raise NothingToShow("The region is empty. `wavematch status` says why.")
    x, spans = population.x, windows(population.x)
    chosen = _choose(view, x, parameters, 24, 60)
    figure, panels = draw.panels([view.parameters[index] for index in chosen], 1.35)
    for axes, index in zip(panels, chosen, strict=True):
        span = spans[index] if np.ptp(spans[index]) < 0.25 else np.array([0.0, 1.0])
        counts, edges = np.histogram(x[:, index], 30, tuple(span))
        axes.stairs(counts, values_of(view, index, edges), fill=True, color=draw.BLUE)
        if note := _zoom_note(span):
            axes.text(0.98, 0.98, note, size=draw.SMALL, ha="right", va="top").set(
                transform=axes.transAxes
            )
        else:
            axes.axhline(len(x) / len(counts), color=draw.ORANGE, linestyle="--", linewidth=1.2)
        set_axis(view, axes, "x", index, span, 3 if note else 4)
        axes.set(yticks=[], ylim=(0, 1.25 * counts.max()))
        axes.spines["left"].set_visible(False)
    return draw.finish(figure, _selection_note(view, chosen, parameters))


def _selection_note(view: View, chosen: list[int], given: Names) -> str:
    if given is not None or len(chosen) == len(view.parameters):
        return ""
    return f"The {len(chosen)} most constrained of {len(view.parameters):,} parameters."


def region(
    view: View, parameters: Names = None, wave: int | None = None, zoom: bool = True
) -> Figure:
    wave = view.wave(wave)
    chosen = _choose(view, view.history.population(wave).x, parameters, 8, 12)
    if len(chosen) == 1:
        return _profile(view, chosen[0], project(view, [chosen], wave, zoom)[0])
    pairs = list(combinations(chosen, 2))
    found = dict(zip(pairs, project(view, pairs, wave, zoom), strict=True))
    colours = _Colours(list(found.values()), view.goal.cutoff)
    if len(chosen) == 2:
        figure, panels = _side_by_side(view, pairs[0], found[pairs[0]], colours, wave)
    else:
        figure, panels = _matrix(view, chosen, found, colours)
    colours.explain(figure, panels)
    return draw.finish(figure, _selection_note(view, chosen, parameters), boxed=True)


class _Colours:
    """The two colour scales, shared by every panel."""

    def __init__(self, found: list[Projection], cutoff: float) -> None:
        scores = np.concatenate([item.implausibility.ravel() for item in found])
        top = max(3 * cutoff, float(np.nanquantile(scores, 0.8)))
        self.cutoff, self.gaps = cutoff, bool(np.isnan(scores).any())
        above = np.geomspace(max(cutoff, float(np.nanmin(scores))), top, 4)[1:]
        if not above[0] < above[1]:  # every score is the same
            above = np.geomspace(cutoff, top, 4)[1:]
        self.levels = np.append(np.linspace(0, cutoff, 4), above)
        steps = BoundaryNorm(self.levels, len(self.levels), extend="max")
        self.implausibility = ScalarMappable(steps, ListedColormap(_KEPT + _RULED_OUT))
        depths = np.concatenate([item.depth[item.depth > 0] for item in found])
        self.depth = None
        if len(depths):
            norm = LogNorm(min(depths.min(), depths.max() / 10), depths.max())
            self.depth = ScalarMappable(norm, _DEPTHS)

    def explain(self, figure: Figure, panels: list[Axes]) -> None:
        """Draw the scales into two strips."""
        bar = figure.colorbar(self.implausibility, cax=panels[0], orientation="horizontal")
        bar.set_ticks(self.levels.tolist(), labels=[number(level, 3) for level in self.levels])
        bar.set_label(f"minimum implausibility (ruled out above {number(self.cutoff, 3)})")
        if self.depth:
            bar = figure.colorbar(self.depth, cax=panels[1], orientation="horizontal")
            draw.round_ticks(bar.ax.xaxis, 5)
            bar.set_label("optical depth (white: no point of the region found)")
        else:
            panels[1].set_axis_off()
        if self.gaps:
            draw.legend(figure, [Patch(color="#bbbbbb", label="not sampled")])


def _paint(
    view: View, axes: Axes, pair: tuple[int, int], found: Projection, scale: Any, depth: bool
) -> None:
    """The first of the `pair` runs along the horizontal axis."""
    if scale is not None:
        edges = [values_of(view, *side) for side in zip(pair, found.edges, strict=True)]
        values = found.depth if depth else found.implausibility
        axes.pcolormesh(*edges, values.T, cmap=scale.cmap, norm=scale.norm)
    axes.set_facecolor("white" if depth else "#bbbbbb")


def _side_by_side(
    view: View, pair: tuple[int, int], found: Projection, colours: _Colours, wave: int
) -> tuple[Figure, list[Axes]]:
    figure = draw.new_figure(5.2)
    (left, right), bars = figure.subplots(2, 2, height_ratios=[24, 1])
    for axes, scale in ((left, colours.implausibility), (right, colours.depth)):
        _paint(view, axes, pair, found, scale, axes is right)
        for side, index, edges in zip("xy", pair, found.edges, strict=True):
            set_axis(view, axes, side, index, edges, 4)
            note = _zoom_note(edges)
            name = label(view.parameters[index], 44) + (f"\n({note})" if note else "")
            axes.set(**{f"{side}label": name})
    left.set_title("Minimum implausibility", fontsize=draw.NORMAL + 1)
    right.set_title(f"Optical depth, and the points of wave {wave}", fontsize=draw.NORMAL + 1)
    score = view.run_implausibility(wave)
    rows = evenly(len(score), 300)
    values, score = view.history.design(wave).values[rows][:, pair], score[rows]
    kinds: list[tuple[Any, dict[str, Any]]] = [
        (score <= colours.cutoff, {"marker": "o", "fc": "white", "label": "its runs match"}),
        (score > colours.cutoff, {"marker": "X", "fc": draw.ORANGE, "label": "its runs miss"}),
    ]
    for mask, style in kinds:
        right.scatter(*values[mask].T, s=26, ec=draw.INK, linewidths=0.4, **style)
    right.legend(loc="best", fontsize=draw.SMALL, framealpha=0.95)
    return figure, list(bars)


def _matrix(
    view: View, chosen: list[int], found: dict[tuple[int, int], Projection], colours: _Colours
) -> tuple[Figure, list[Axes]]:
    count = len(chosen)
    figure = draw.new_figure(draw.WIDTH + 0.6)
    figure.set_layout_engine("none")  # measuring so many panels would take longer than all else
    place: dict[str, Any] = {"left": 0.085, "right": 0.985, "bottom": 0.17, "top": 0.965}
    grid = figure.add_gridspec(count, count, wspace=0.12, hspace=0.12, **place)
    spans = {i: e for pair, item in found.items() for i, e in zip(pair, item.edges, strict=True)}
    for row, column in np.ndindex(count, count):
        axes, pair = figure.add_subplot(grid[row, column]), (chosen[column], chosen[row])
        if row > column:
            _paint(view, axes, pair, found[pair], colours.implausibility, False)
        elif row < column:
            item = found[pair[1], pair[0]]
            turned = Projection(item.edges[::-1], item.implausibility.T, item.depth.T)
            _paint(view, axes, pair, turned, colours.depth, True)
        else:
            _name_panel(axes, view.parameters[pair[0]], _zoom_note(spans[pair[0]]), count)
        for side, index in zip("xy", pair, strict=True):
            set_axis(view, axes, side, index, spans[index], 3 if count > 4 else 4)
        if row < count - 1:
            axes.set_xticks([])
        if column > 0:
            axes.set_yticks([])
        axes.tick_params("x", labelrotation=90 if count > 3 else 30)
    return figure, [figure.add_axes((left, 0.075, 0.4, 0.014)) for left in (0.1, 0.57)]


def _name_panel(axes: Axes, name: str, note: str, count: int) -> None:
    middle: dict[str, Any] = {"ha": "center", "va": "center", "transform": axes.transAxes}
    size = draw.NORMAL + 1 if count <= 5 else draw.NORMAL - 1 if count <= 8 else 6.5
    axes.set_facecolor("#f4f4f4")
    axes.text(0.5, 0.58, label(name, int(900 / count / size), 3), size=size, **middle)
    note = note.replace(": ", ":\n") if count > 5 else note
    axes.text(0.5, 0.16, note, size=size - 2, color=draw.GREY, **middle)


def _profile(view: View, parameter: int, found: Projection) -> Figure:
    figure, cutoff = draw.new_figure(3.4), view.goal.cutoff
    left, right = figure.subplots(1, 2)
    edges, least = values_of(view, parameter, found.edges[0]), found.implausibility
    left.stairs(least, edges, baseline=None, color=draw.BLUE, linewidth=1.5)
    left.axhline(cutoff, color=draw.RED, linestyle="--", label=f"cut-off, {number(cutoff, 3)}")
    top = max(2 * cutoff, min(float(np.nanmax(least)), 4 * max(cutoff, float(np.nanmin(least)))))
    left.set(ylabel="minimum implausibility", ylim=(0, 1.05 * top))
    left.legend(fontsize=draw.SMALL, frameon=False)
    right.stairs(np.nan_to_num(found.depth), edges, fill=True, color=draw.BLUE)
    right.set(ylabel="optical depth", ylim=(0, None))
    note = _zoom_note(found.edges[0])
    for axes in (left, right):
        set_axis(view, axes, "x", parameter, found.edges[0], 4)
        draw.round_ticks(axes.yaxis, 5)
        axes.set_xlabel(label(view.parameters[parameter], 44) + (f"\n({note})" if note else ""))
    if np.isnan(found.depth).all():
        draw.remark(right, "the region is empty")
    return draw.finish(figure)
