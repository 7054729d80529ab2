"""Figures of identifiability: profiles, flat directions, and the sweep over priors."""

import numpy as np
from matplotlib.figure import Figure

from ..answers import Answer
from ..inference.combinations import Combination
from ..inference.convergence import LARGEST_RHAT
from ..inference.identifiability import PINNED
from ..inference.profile import DROP
from .drawing import (
    BLUE,
    INK,
    ORANGE,
    SKY,
    SMALL,
    finish,
    name_ticks,
    new_figure,
    panels,
    round_ticks,
)
from .lettering import number
from .plot_posterior import MOST_PANELS, chosen, is_log, left_out, record_with, scatter
from .view import Names, NothingToShow, evenly

_DEEPEST = 8.0


def profiles(answer: Answer, parameters: Names = None) -> Figure:
    record = record_with(answer, "profile_drop", "identify")
    columns = chosen(record, parameters, MOST_PANELS)
    figure, axes = panels(list(columns.values()), 1.5)
    for panel, (column, name) in zip(axes, columns.items(), strict=True):
        at, drop = record["profile_at"][column], record["profile_drop"][column]
        near = np.flatnonzero(drop <= max(_DEEPEST, drop.min()))
        rows = slice(max(near[0] - 1, 0), near[-1] + 2)
        panel.plot(at[rows], -np.minimum(drop[rows], 1e3), ".-", color=BLUE, markersize=3)
        panel.axhline(-DROP, color=INK, linestyle="--", linewidth=0.8)
        low, high = record.notes["parameters"][name]["profile_interval"]
        panel.set_xscale("log" if is_log(answer, name) else "linear")
        reach = 2 * (high - low)
        panel.set_xlim(max(at[rows][0], low - reach), min(at[rows][-1], high + reach))
        panel.set_ylim(-_DEEPEST, 0.6)
        round_ticks(panel.xaxis)
    note = "Log likelihood, less its greatest. Values above the dashed line fit the data (95%)."
    return finish(figure, f"{note} {left_out(record, columns)}")


def ridges(answer: Answer) -> Figure:
    record = record_with(answer, "information", "identify")
    names, found = record["parameter"].tolist(), record.notes["combinations"][:6]
    if not found:
        raise NothingToShow("No combination of parameters was found.")
    draws = record["chains"].reshape(-1, len(names))
    draws = draws[evenly(len(draws), 2_000)]
    figure, axes = panels([f"{own['formula']} = {own['median']:.3g}" for own in found], 2.9)
    for panel, own in zip(axes, found, strict=True):
        *columns, last = (names.index(name) for name in own["parameters"])
        rest = Combination(
            own["kind"] == "product", np.array(columns), np.array(own["weights"][:-1])
        )
        scatter(panel, answer, (rest.formula(names), rest(draws)), (names[last], draws[:, last]))
    return finish(figure)


def information(answer: Answer) -> Figure:
    record = record_with(answer, "information", "identify")
    matrices, names = record["information"], record["parameter"].tolist()
    traces = np.einsum("nii->n", matrices)
    values, vectors = np.linalg.eigh(matrices[np.argsort(traces)[len(traces) // 2]])
    sd, place = np.maximum(values[::-1], 1e-2) ** -0.5, np.arange(1, len(values) + 1)
    vectors = vectors[:, ::-1]
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), place - 1])
    height = float(np.clip(0.2 * len(names), 1.2, 7))
    figure = new_figure(2.6 + height, float(np.clip(4 + 0.25 * len(names), 6, 10)))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1.8, height])
    top.scatter(place, sd, c=np.where(sd < PINNED, BLUE, ORANGE).tolist())
    top.axhline(PINNED, color=INK, linestyle="--", linewidth=0.8)
    top.set(yscale="log", ylim=(min(sd.min(), PINNED) / 3, 30))
    top.set_ylabel("sd, as a share\nof the ranges", fontsize=SMALL + 0.5)
    round_ticks(top.yaxis)
    extent = (0.5, len(names) + 0.5, len(names) - 0.5, -0.5)
    image = bottom.imshow(vectors, "RdBu", vmin=-1, vmax=1, aspect="auto", extent=extent)
    figure.colorbar(image, ax=bottom, label="weight")
    bottom.set_xticks(place[:: -(-len(place) // 30)])
    if len(names) <= 40:
        name_ticks(bottom.yaxis, names)
    return finish(figure, "Directions at a typical draw, stiffest first. Orange ones are flat.")


def sensitivity(answer: Answer, parameters: Names = None) -> Figure:
    record = record_with(answer, "sweep", "identify")
    merit = [own["prior_sensitivity"] for own in record.notes["parameters"].values()]
    columns = chosen(record, parameters, 12, np.array(merit))
    figure, axes = panels(list(columns.values()), 1.9)
    place = np.arange(len(record["strength"]))
    for panel, (column, name) in zip(axes, columns.items(), strict=True):
        low, middle, high = record["sweep"][..., column].T
        colours = np.where(record["sweep_rhat"][:, column] < LARGEST_RHAT, SKY, ORANGE)
        panel.vlines(place, low, high, colours.tolist(), linewidth=7)
        panel.plot(place, middle, "_", color=INK)
        panel.set_xticks(place, ["flat", *map(number, record["strength"][1:])])
        log = is_log(answer, name, np.append(low, high))
        panel.set(xlim=(-0.5, len(place) - 0.5), yscale="log" if log else "linear")
        round_ticks(panel.yaxis)
    kind = "trial" if record.notes["trial"] else "stated"
    note = f"95% intervals, by the factor on the {kind} priors' precision. Orange: not converged."
    return finish(figure, f"{note} {left_out(record, columns)}")
