"""Figures of a posterior: against its prior, in pairs, along its chains, and against the data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..answers import Answer
from ..emulators.arrays import Floats
from ..inference.identifiability import rank_correlation
from ..inference.predictive import band, within
from ..workflow.record import Record
from . import drawing
from .drawing import BLUE, GREY, INK, ORANGE, RED, SKY, finish, legend, panels, round_ticks
from .lettering import label
from .view import Names, NothingToShow, evenly, positions

MOST_PANELS = 32


def record_with(answer: Answer, array: str, source: str) -> Record:
    """The answer's record, if it has what a figure shows. `source` says what gives that."""
    if array not in answer._record.arrays:
        raise NothingToShow(f"This figure needs the result of {source}.")
    return answer._record


def chosen(record: Record, given: Names, most: int, merit: Floats | None = None) -> dict[int, str]:
    """The named parameters by position; else all that fit, by `merit`."""
    names = record["parameter"].tolist()
    order = np.arange(len(names)) if merit is None else np.argsort(-merit, kind="stable")
    columns = sorted(order[:most]) if given is None else positions(given, names, "parameter", 40)
    return {int(column): names[column] for column in columns}


def left_out(record: Record, columns: dict[int, str]) -> str:
    total = len(record["parameter"])
    return f"{len(columns)} of {total:,} parameters." * (len(columns) < total)


def is_log(answer: Answer, name: str, values: Floats | None = None) -> bool:
    """By the study's scale, or because these positive values span orders of magnitude."""
    if name in answer._study.parameters and answer._study.parameters[name].scale == "log":
        return True
    if values is None or values.min() <= 0:
        return False
    low, high = np.quantile(values, [0.05, 0.95])
    return bool(high > 15 * low)


def _draws(record: Record) -> Floats:
    draws = record["chains" if "chains" in record.arrays else "values"]
    return draws.reshape(-1, draws.shape[-1])


def _histograms(axes: Axes, draws: Floats, prior: Floats, log: bool) -> None:
    warp, unwarp = (np.log, np.exp) if log else (np.asarray, np.asarray)
    draws, prior = warp(draws), warp(prior)
    low, high = np.quantile(draws, [0.001, 0.999])
    reach = 0.3 * (high - low) or 1e-9 * abs(high) or 1
    low, high = max(low - reach, min(prior[0], low)), min(high + reach, max(prior[-1], high))
    edges = np.linspace(low, high if high > low else low + reach, 36)
    axes.stairs(np.histogram(draws, edges)[0] / len(draws), unwarp(edges), fill=True, color=SKY)
    below = np.interp(edges, prior, np.linspace(0, 1, len(prior)))
    axes.plot(unwarp((edges[1:] + edges[:-1]) / 2), np.diff(below), "--", color=INK, linewidth=1)
    axes.set(xscale="log" if log else "linear", yticks=[], ylim=(0, None))
    round_ticks(axes.xaxis)


def marginals(answer: Answer, parameters: Names = None) -> Figure:
    record = record_with(answer, "prior", "posterior, identify or validate")
    draws = _draws(record)
    if parameters is None and "values" in record.arrays:
        roles = record.notes["parameters"]
        parameters = [name for name in roles if roles[name]["role"] == "updated"][:MOST_PANELS]
        if not parameters:
            raise NothingToShow("No parameter was updated.")
    columns = chosen(record, parameters, MOST_PANELS)
    figure, axes = panels(list(columns.values()), 1.4)
    for panel, (column, name) in zip(axes, columns.items(), strict=True):
        _histograms(panel, draws[:, column], record["prior"][:, column], is_log(answer, name))
    prior = Line2D([], [], color=INK, linestyle="--", linewidth=1, label="prior")
    legend(figure, [Patch(color=SKY, label="posterior"), prior])
    return finish(figure, left_out(record, columns))


def scatter(axes: Axes, answer: Answer, *named: tuple[str, Floats]) -> None:
    """Of two quantities, each a name and its draws."""
    axes.plot(*(draws for _, draws in named), ".", color=BLUE, markersize=2.5, alpha=0.35)
    sides = (axes.xaxis, axes.set_xscale), (axes.yaxis, axes.set_yscale)
    for (axis, scale), (name, draws) in zip(sides, named, strict=True):
        scale("log" if is_log(answer, name, draws) else "linear")
        axis.set_label_text(label(name), fontsize=drawing.SMALL + 0.5)
        round_ticks(axis)


def pairs(answer: Answer, parameters: Names = None) -> Figure:
    record = record_with(answer, "chains", "posterior or identify")
    draws = _draws(record)
    draws = draws[evenly(len(draws), 2_000)]
    correlation = rank_correlation(draws)
    columns = list(chosen(record, parameters, draws.shape[1]))
    couples = [(j, k) for j in columns for k in columns if j < k]
    if not couples:
        raise NothingToShow("Pairs need two parameters.")
    couples = sorted(couples, key=lambda couple: -abs(correlation[couple]))[:6]
    names = record["parameter"].tolist()
    figure, axes = panels([f"rank correlation {correlation[own]:+z.2f}" for own in couples], 2.9)
    for panel, couple in zip(axes, couples, strict=True):
        scatter(panel, answer, *((names[j], draws[:, j]) for j in couple))
    return finish(figure)


def traces(answer: Answer, parameters: Names = None) -> Figure:
    record = record_with(answer, "chains", "posterior or identify")
    chains, rhat = record["chains"], record["rhat"]
    if len(chains) == 1:
        raise NothingToShow("ABC has no chains.")
    columns = chosen(record, parameters, 6, rhat)
    figure, axes = panels([f"{name}: R-hat {rhat[j]:.2f}" for j, name in columns.items()], 2)
    steps = evenly(chains.shape[1], 300)
    colours = (BLUE, ORANGE, drawing.PURPLE, GREY)
    for panel, (column, name) in zip(axes, columns.items(), strict=True):
        for chain, colour in zip(evenly(len(chains), len(colours)), colours, strict=False):
            panel.plot(steps, chains[chain, steps, column], color=colour, linewidth=0.5, alpha=0.7)
        panel.set_yscale("log" if is_log(answer, name) else "linear")
        round_ticks(panel.yaxis)
    return finish(figure, f"Draws kept from up to four chains. {left_out(record, columns)}")


def predictive(answer: Answer) -> Figure:
    record = record_with(answer, "replicas", "posterior with predictive_runs")
    replicas, data, names = record["replicas"], record["data"], record["target"].tolist()
    limits, place = band(replicas), np.arange(len(names))
    scale = np.maximum(replicas.std(axis=0), 1e-12 * np.abs(data) + 1e-300)
    low, middle, high = (limits - data) / scale
    named = len(names) <= 45
    figure = drawing.new_figure(4.2, float(np.clip(3 + 0.3 * len(names), 6, drawing.WIDTH)))
    axes = figure.add_subplot()
    colours = np.where(within(data, limits), SKY, RED)
    axes.vlines(place, low, high, colours.tolist(), linewidth=6 if named else 1)
    axes.plot(place, middle, "_" if named else ",", color=INK)
    axes.axhline(0, color=INK, linewidth=1)
    axes.set_xlim(-0.7, len(names) - 0.3)
    axes.set_ylabel("fresh runs less data, in their sds", fontsize=drawing.SMALL + 0.5)
    if named:
        drawing.name_ticks(axes.xaxis, names)
    handles = [Patch(color=SKY, label="95% band holds the data"), Patch(color=RED, label="misses")]
    legend(figure, handles)
    return finish(figure, "Targets in the study's order." * (not named))
