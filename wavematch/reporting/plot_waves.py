"""Figures of the waves: volume, run implausibility (Andrianakis et al., figures 4, 3), failures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

from ..emulators.arrays import Floats
from ..simulators.protocol import Status
from . import drawing as draw
from .lettering import label, number
from .plot_region import set_axis
from .view import NothingToShow, View, evenly

_MOST_DOTS = 2_000
_FAILURE_COLOURS = (draw.RED, draw.BLUE, draw.ORANGE, draw.PURPLE, draw.SKY, draw.GREY)


def volume(view: View) -> Figure:
    last, waves = view.wave(), view.status["waves"]
    figure = draw.new_figure(3.2)
    left, right = figure.subplots(1, 2)
    kept = [wave for wave in waves if wave["log10_volume"] is not None]
    left.errorbar(
        range(len(kept) + 1),
        [0, *(wave["log10_volume"] for wave in kept)],
        [0, *(2 * wave["log10_volume_error"] for wave in kept)],
        marker="o",
        color=draw.BLUE,
        capsize=2,
    )
    if len(kept) < last:
        left.axvline(last, color=draw.RED, linestyle="--", label="nothing left")
        left.legend(frameon=False, fontsize=draw.SMALL, loc="lower left")
    left.set(xlabel="wave", ylabel="log10 of the share of space left", xlim=(-0.3, last + 0.3))
    lowest = min(left.get_ylim()[0], -0.5)
    left.set_ylim(lowest, -0.05 * lowest)
    draw.round_ticks(left.yaxis, 6)
    draw.wave_ticks(left.xaxis, 0, last)

    shares = np.array([wave["yield"] for wave in waves])
    judged = [wave["yield_points"] for wave in waves]
    tests = [stats.binomtest(round(s * n), n) for s, n in zip(shares, judged, strict=True)]
    ends = np.array([test.proportion_ci(method="wilson") for test in tests]).T
    errors = np.abs(ends - shares)
    right.errorbar(range(1, last + 1), shares, errors, marker="o", color=draw.BLUE, capsize=2)
    right.set(xlabel="wave", ylabel="yield", ylim=(-0.03, 1.03), xlim=(0.5, last + 0.5))
    right.yaxis.set_major_formatter(PercentFormatter(1))
    draw.wave_ticks(right.xaxis, 1, last)
    for axes in (left, right):
        axes.grid(axis="y", color=draw.PALE)
    return draw.finish(figure)


def run_implausibility(view: View) -> Figure:
    last, cutoff = view.wave(), view.goal.cutoff
    figure = draw.new_figure(3.8)
    axes = figure.subplots()
    named, ends = evenly(last, 8) + 1, [cutoff / 3, 3 * cutoff]
    for wave, colour in enumerate(draw.wave_colours(last), start=1):
        score = view.run_implausibility(wave)
        score = np.sort(score[np.isfinite(score)]).clip(cutoff / 30)
        rows = evenly(len(score), _MOST_DOTS)
        axes.step(
            np.append(score[0], score[rows]),
            np.append(0, (rows + 1) / len(score)),
            where="post",
            color=colour,
            linewidth=2 if wave in named else 0.6,
            label=f"wave {wave}" if wave in named else None,
        )
        ends += [score[0], score[-1]]
    axes.axvline(cutoff, color=draw.RED, linestyle="--", label=f"cut-off, {number(cutoff, 3)}")
    axes.set(xscale="log", xlim=(min(ends) / 1.1, max(ends) * 1.1), ylim=(0, 1.02))
    axes.set(xlabel="run implausibility", ylabel="share of points at or below")
    draw.round_ticks(axes.xaxis, 9)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color=draw.PALE)
    figure.legend(loc="outside right upper", frameon=False, fontsize=draw.SMALL + 0.5)
    return draw.finish(figure)


def failures(view: View) -> Figure:
    if not view.status["failed_runs"]:
        raise NothingToShow("No run has failed, so there is nothing to draw.")
    waves, counts, xs, shares = view.store.waves_with_runs, [], [], []
    for wave in waves:
        table, values = view.history.runs(wave), view.history.design(wave).values
        counts.append(np.bincount(table.status, minlength=len(Status)))
        done, failed = (
            np.bincount(table.column("point"), mask, len(values))
            for mask in (table.status != Status.PENDING, table.status > Status.OK)
        )
        xs.append(values[done > 0])
        shares.append(failed[done > 0] / done[done > 0])

    figure = draw.new_figure(3.9)
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    below, by_status = np.zeros(len(waves)), np.array(counts).T
    kinds = [kind for kind in Status if kind > Status.OK and by_status[kind].any()]
    for kind, colour in zip(kinds, _FAILURE_COLOURS * 2, strict=False):
        left.bar(waves, by_status[kind], bottom=below, color=colour, label=kind.name.lower())
        below = below + by_status[kind]
    left.set(xlabel="wave", ylabel="failed runs", ylim=(0, 1.25 * below.max()))
    left.locator_params("y", integer=True)
    left.legend(frameon=False, fontsize=draw.SMALL, ncols=3)
    draw.wave_ticks(left.xaxis, 1, len(waves))
    note = _where(view, right, np.concatenate(xs), np.concatenate(shares))
    return draw.finish(figure, note)


def _where(view: View, axes: Axes, values: Floats, share: Floats) -> str:
    """Points along the two parameters that best tell failing ones from the rest."""
    groups = [np.flatnonzero(share == 0), np.flatnonzero(share > 0)]
    sound, failing = (rows[evenly(len(rows), _MOST_DOTS)] for rows in groups)
    order = np.arange(values.shape[1])
    if len(sound):
        gaps = stats.ks_2samp(values[sound], values[failing], method="asymp").statistic
        order = np.argsort(-gaps, kind="stable")
    pair = order[:2].tolist()
    x, y = values[:, pair[0]], values[:, pair[1]] if pair[1:] else share
    axes.scatter(x[sound], y[sound], s=8, color="#b0b0b0", linewidths=0, label="no run failed")
    sizes = 12 + 30 * share[failing]
    axes.scatter(x[failing], y[failing], sizes, draw.RED, marker="x", label="some or all failed")
    for side, index in zip("xy", pair, strict=False):
        set_axis(view, axes, side, index, np.array([0.0, 1.0]), 5)
        axes.set(**{f"{side}label": label(view.parameters[index], 36)})
    if not pair[1:]:
        axes.set(ylabel="share of runs that failed", ylim=(-0.05, 1.05))
    axes.legend(
        frameon=False, fontsize=draw.SMALL, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1)
    )
    shown = len(sound) + len(failing)
    return f"A sample: {shown:,} of {len(share):,} points." if shown < len(share) else ""
