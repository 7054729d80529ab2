"""Figures of simulation-based calibration."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.stats import binom

from ..answers import Answer
from ..inference import sbc
from .drawing import BLUE, INK, PALE, RED, SMALL, finish, legend, new_figure, panels
from .lettering import label, number
from .plot_posterior import chosen, left_out, record_with
from .view import Names

_MOST_PANELS = 12
_FINE = ("calibrated", "no better than the prior")


def _panels(answer: Answer, parameters: Names) -> tuple[Figure, list, str]:
    """The figure; for each panel its axes, ranks and colour; and a footnote."""
    record = record_with(answer, "rank", "verify")
    p_values, verdicts = record.notes["p_values"], record.notes["verdicts"]
    columns = chosen(record, parameters, _MOST_PANELS, -np.array(list(p_values.values())))
    figure, axes = panels([f"{name}: {verdicts[name]}" for name in columns.values()], 2.1)
    parts = [
        (panel, record["rank"][:, column], BLUE if verdicts[name] in _FINE else RED)
        for panel, (column, name) in zip(axes, columns.items(), strict=True)
    ]
    return figure, parts, left_out(record, columns)


def ranks(answer: Answer, parameters: Names = None) -> Figure:
    figure, parts, note = _panels(answer, parameters)
    most = answer._record.notes["ranks"]
    for panel, rank, colour in parts:
        counts, shares = sbc.histogram(rank, most)
        edges = (most + 1) * np.append(0, shares.cumsum())
        low, high = binom.ppf([[0.005], [0.995]], len(rank), shares)
        panel.stairs(high, edges, baseline=low, fill=True, color=PALE)
        panel.stairs(counts, edges, color=colour, linewidth=1.3)
        panel.set(xlim=(0, most + 1), ylim=(0, None))
    legend(figure, [Patch(color=PALE, label="where 99% of bars lie, if the method is right")])
    return finish(figure, f"Test sets by the rank of the truth among {most} draws. {note}")


def ecdf(answer: Answer, parameters: Names = None) -> Figure:
    figure, parts, note = _panels(answer, parameters)
    most, sets = answer._record.notes["ranks"], answer._record.notes["sets"]
    shares = np.arange(most + 2) / (most + 1)
    band = np.pad(sbc.ecdf_band(most, sets, np.random.default_rng(0)), [(0, 0), (1, 0)])
    for panel, rank, colour in parts:
        panel.fill_between(shares, *(band - shares), color=PALE, linewidth=0)
        below = np.append(0, np.bincount(rank, minlength=most + 1).cumsum()) / sets
        panel.plot(shares, below - shares, color=colour, linewidth=1.3)
        panel.set_xlim(0, 1)
    line = Line2D([], [], color=INK, linewidth=1.3, label="ECDF of the ranks, less the uniform one")
    legend(figure, [line, Patch(color=PALE, label="95% band for the whole curve")])
    return finish(figure, f"By rank, as a share. {note}")


def sweep(answer: Answer, parameter: str | None = None) -> Figure:
    record = record_with(answer, "sweep_crps", "verify with sweep")
    [(column, name)] = chosen(record, parameter, 1).items()
    measures = {
        "50% coverage, less 0.5": (record["sweep_coverage"][..., column] - 0.5, "RdBu"),
        "CRPS, over the prior's": (
            record["sweep_crps"][..., column] / record.notes["prior_crps"][name],
            "Oranges",
        ),
    }
    figure = new_figure(5.6)
    grid = figure.subplots(2, len(record["weight"]), sharex=True, sharey=True)
    for row, (title, (values, colours)) in zip(grid, measures.items(), strict=True):
        reach = 1.6 * np.abs(values).max()
        for axes, weight, own in zip(row, record["weight"], values, strict=True):
            low = -reach if colours == "RdBu" else values.min()
            axes.imshow(own, colours, vmin=low, vmax=reach, origin="lower", aspect="auto")
            for (i, j), value in np.ndenumerate(own):
                axes.text(j, i, f"{value:z.2f}", ha="center", va="center", fontsize=SMALL - 1)
            axes.set_title(f"{weight}\n{title}", fontsize=SMALL + 0.5)
            axes.set_xticks(range(own.shape[1]), map(number, record["bandwidth"]))
            axes.set_yticks(range(own.shape[0]), map(number, record["centroid"]))
        row[0].set_ylabel("centroid", fontsize=SMALL + 0.5)
    for axes in grid[1]:
        axes.set_xlabel("bandwidth", fontsize=SMALL + 0.5)
    return finish(figure, f"For {label(name)}.", boxed=True)
