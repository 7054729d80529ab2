"""Figures of a model against new field data."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import expit

from ..answers import Answer
from ..inference.predictive import band
from . import drawing
from .drawing import INK, RED, SKY, finish, legend, panels
from .plot_posterior import record_with

_MOST_PANELS = 24


def discrepancy(answer: Answer) -> Figure:
    record = record_with(answer, "discrepancy", "validate")
    names, found = record["community"].tolist(), record.notes["communities"]
    tails = np.array([found[name]["tail_probability"] for name in names])
    shown = np.sort(np.argsort(tails, kind="stable")[:_MOST_PANELS])
    silent = record.notes["uninformative"]
    figure, axes = panels(
        [names[k] + " (uninformative)" * (names[k] in silent) for k in shown], 1.6
    )
    for panel, k in zip(axes, shown, strict=True):
        draws = record["discrepancy"][:, k]
        counts, edges = np.histogram(draws, 50, tuple(np.quantile(draws, [0.002, 0.998])))
        panel.stairs(counts, edges, fill=True, color=RED if tails[k] < 0.05 else SKY)
        panel.axvline(0, color=INK, linewidth=1)
        panel.set_yticks([])
    note = (
        f"Reality less the model, on the {record.notes['link']} scale. Red: zero is far in a tail."
    )
    return finish(figure, note + f" {len(shown)} of {len(names)}." * (len(shown) < len(names)))


def field(answer: Answer) -> Figure:
    record = record_with(answer, "model", "validate")
    plain = {"identity": np.asarray, "log": np.exp, "logit": expit}[record.notes["link"]]
    names, place = record["community"].tolist(), np.arange(len(record["community"]))
    figure = drawing.new_figure(3.8, float(np.clip(4 + 0.4 * len(names), 6, drawing.WIDTH)))
    axes = figure.add_subplot()
    low, middle, high = plain(band(record["model"]))
    axes.vlines(place - 0.15, low, high, SKY, linewidth=6)
    axes.plot(place - 0.15, middle, "_", color=drawing.BLUE, markersize=10)
    reach = 1.96 * record["field_sd"] * record.notes["field_sd_factor"]
    axes.vlines(
        place + 0.15,
        plain(record["field"] - reach),
        plain(record["field"] + reach),
        INK,
        linewidth=1,
    )
    axes.plot(place + 0.15, plain(record["field"]), "o", color=INK, markersize=4)
    if len(names) <= 45:
        drawing.name_ticks(axes.xaxis, names)
    drawing.round_ticks(axes.yaxis, 6)
    dot = Line2D([], [], color=INK, marker="o", markersize=4, linewidth=1, label="field data")
    legend(figure, [Patch(color=SKY, label="model"), dot])
    return finish(figure, "95% intervals.")
