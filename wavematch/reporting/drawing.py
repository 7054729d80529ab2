"""What all figures share: size, colours, ticks and grids of panels. pyplot is never imported."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from .lettering import families, label, number

WIDTH = 10.0  # inches
SMALL, NORMAL = 8.5, 10.0  # points

# Okabe and Ito's colours, which stay distinct under every common colour blindness.
BLUE, SKY, ORANGE, RED, PURPLE = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#222222", "#666666", "#e4e4e4"


class NotebookFigure(Figure):
    """Shows itself in a notebook, where a plain figure would need pyplot's inline backend."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


class RoundTicks(Locator):
    """A few round values, on a linear or log axis however narrow."""

    def __init__(self, most: int, log: bool) -> None:
        self.most, self.log = most, log

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if self.log and vmin > 0 and vmax > 9.9 * vmin:
            powers = 10.0 ** np.arange(np.floor(np.log10(vmin)), np.ceil(np.log10(vmax)) + 1)
            ticks = powers if vmax > 100 * vmin else np.outer(powers, [1, 3]).ravel()
            ticks = ticks[(ticks >= vmin * (1 - 1e-9)) & (ticks <= vmax * (1 + 1e-9))]
            return ticks[:: -(-len(ticks) // self.most)].tolist()
        slack = 1e-9 * (vmax - vmin)
        linear = MaxNLocator(self.most, steps=[1, 2, 2.5, 5, 10])
        ticks = np.asarray(linear.tick_values(vmin, vmax))
        ticks[np.abs(ticks) < slack] = 0
        return ticks[(ticks >= vmin - slack) & (ticks <= vmax + slack)].tolist()

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self.log and not 0 < min(v0, v1) < max(v0, v1) < np.inf:
            middle = max(v0, v1) if 0 < max(v0, v1) < np.inf else 1.0
            return middle / 2, middle * 2
        return (v0, v1) if self.log else super().nonsingular(v0, v1)


def round_ticks(axis: Axis, most: int = 4) -> None:
    """Ticks that give each value in full, with no offset to add. Call it once the scale is set."""
    axis.set_major_locator(RoundTicks(most, axis.get_scale() == "log"))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))


def wave_ticks(axis: Axis, first: int, last: int, most: int = 8) -> None:
    step = next(s for s in (1, 2, 5, 10, 20, 50, 100, 500) if last - first < s * most)
    axis.set_ticks([wave for wave in range(first, last + 1) if wave % step == 0])


def name_ticks(axis: Axis, names: Sequence[str], width: int = 30) -> None:
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    style: dict[str, Any] = slanted if axis is axis.axes.xaxis else {}
    axis.set_ticks(range(len(names)), [label(name, width) for name in names], **style)
    axis.set_tick_params(length=0)


def wave_colours(count: int) -> list[Any]:
    """From light to dark, so that the last wave stands out."""
    return [colormaps["viridis"](shade) for shade in np.linspace(0.05, 0.85, count)[::-1]]


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained", facecolor="white")


def panels(titles: Sequence[str], height: float = 1.75) -> tuple[Figure, list[Axes]]:
    """A titled panel for each name, in rows."""
    count = len(titles)
    columns = count if count <= 3 else 3 if count in (5, 6, 9) else 4
    rows = -(-count // columns)
    figure = new_figure(0.6 + max(rows * height, 2.5), WIDTH if count > 1 else 6)
    grid = figure.add_gridspec(rows, columns, hspace=0.08, wspace=0.05)
    axes = [figure.add_subplot(grid[divmod(place, columns)]) for place in range(count)]
    for panel, title in zip(axes, titles, strict=True):
        # A fixed height spares matplotlib from measuring every tick again for each title.
        panel.set_title(label(title, 104 // max(columns, 2), 2), fontsize=NORMAL - 1, y=1, pad=4)
        round_ticks(panel.xaxis)
        round_ticks(panel.yaxis)
    return figure, axes


def remark(axes: Axes, text: str) -> None:
    """Say why a panel is blank."""
    middle: dict[str, Any] = {"ha": "center", "va": "center", "transform": axes.transAxes}
    axes.text(0.5, 0.5, text, color=GREY, fontsize=SMALL, **middle)
    axes.set(xticks=[], yticks=[])


def legend(figure: Figure, handles: Sequence[Any]) -> None:
    figure.legend(
        handles=handles, loc="outside upper center", ncols=6, frameon=False, fontsize=SMALL + 0.5
    )


def finish(figure: Figure, *footnotes: str, boxed: bool = False) -> Figure:
    """Apply the common style, and make all text literal, so that `$` in a name is no formula."""
    if any(footnotes):
        figure.supxlabel("\n".join(filter(None, footnotes)), fontsize=SMALL + 0.5, color=INK)
    for axes in figure.axes:
        axes.tick_params(labelsize=SMALL, color=GREY)
        for side, spine in axes.spines.items():
            spine.set(edgecolor="#999999", linewidth=0.6)
            if side in ("top", "right") and not boxed:
                spine.set_visible(False)
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False)
        if not text.get_text().isascii():
            text.set_fontfamily(families(text.get_text()))
    return figure
