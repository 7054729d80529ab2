"""The page's tables."""

import numpy as np

from ..workflow.wording import span, volume
from .blocks import Table
from .lettering import number
from .view import NothingToShow, View

_MOST_ROWS = 40


def parameters(view: View) -> Table:
    left, names = view.status["ranges"], view.parameters
    caption = ""
    if len(names) > _MOST_ROWS:
        names = sorted(names, key=lambda name: left[name]["share"] if left else 0)[:_MOST_ROWS]
        caption = f"{len(names)} of {len(view.parameters):,}; `wavematch status` lists them all. "
    header, rows = ["Parameter", "Scale", "Range given"], []
    for name in names:
        given = view.study.parameters[name]
        rows.append([name, given.scale, f"{number(given.min)} to {number(given.max)}"])
        if left:
            own = left[name]
            rows[-1] += [span(own["min"], own["max"]), f"{number(100 * own['share'], 2)}%"]
    if left:
        header += ["Range left", "Share"]
        caption += (
            f"Ranges left span {len(view.population.x):,} uniform points of the region, so its "
            "thinnest tips may reach farther. Not every combination within them remains."
        )
    return Table("Ranges", header, rows, caption, words=(0, 1))


def waves(view: View) -> Table:
    view.wave()
    header = ["Wave", "Points", "Runs", "Failed", "Volume left", "Yield", "Wrongly ruled out"]
    rows = [
        [
            *(f"{wave[key]:,}" for key in ("wave", "points", "runs", "failed_runs")),
            volume(wave),
            f"{wave['yield']:.0%}",
            f"{wave['wrongly_ruled_out']:,} of {wave['held_out_matches']:,}",
        ]
        for wave in view.status["waves"]
    ]
    caption = (
        "Yield is the share of a wave's points whose own runs match; where held-out points have "
        "more replicates, only they are judged. The last column counts held-out points that match, "
        "yet that the wave's emulators rule out."
    )
    return Table("Each wave", header, rows, caption, words=())


def targets(view: View) -> Table:
    shown, caption = np.arange(len(view.targets))[:_MOST_ROWS], ""
    header = ["Target", "Value", "sd"]
    if view.waves:
        distance = view.history.run_distance(view.waves)
        distance = distance[~np.isnan(distance[:, 0])]
        met = (np.abs(distance) <= view.goal.cutoff).mean(axis=0)
        if len(shown) < len(met):
            shown = np.sort(np.argsort(met, kind="stable")[: _MOST_ROWS // 2])
        header += ["Median distance", "Points that match"]
        caption = (
            f"The last two columns are for all points of wave {view.waves}. Distance is from the "
            "target to the mean of a point's runs, in standard deviations that include the "
            "simulator's own. "
        )
    rows = []
    for target in shown:
        value, sd = view.goal.value[target], view.target_sd[target]
        digits = int(np.clip(np.log10(max(abs(value) / sd, 1)) + 3, 4, 15))
        rows.append([view.targets[target], number(value, digits), number(sd, 3)])
        if view.waves:
            rows[-1] += [f"{np.median(distance[:, target]):+z.1f}", f"{met[target]:.0%}"]
    caption += "The sd column combines observation error and discrepancy."
    if len(shown) < len(view.targets):
        which = f"{len(shown)} least often met" if view.waves else f"first {len(shown)}"
        caption = f"The {which} of {len(view.targets):,} targets. {caption}"
    return Table("Targets", header, rows, caption)


def failures(view: View) -> Table:
    found = view.status["failures"]
    if not found:
        raise NothingToShow("No run has failed.")
    rows = [[f"{item['runs']:,}", item["status"], item["reason"][:600]] for item in found]
    others = view.status["failed_runs"] - sum(item["runs"] for item in found)
    caption = f"{others:,} more failed for other reasons. " * bool(others)
    caption += "`wavematch export` lists every run."
    return Table("Reasons", ["Runs", "Status", "Reason"], rows, caption, words=(1, 2))


def warnings(view: View) -> Table:
    rows = [[str(wave["wave"]), text] for wave in view.status["waves"] for text in wave["warnings"]]
    if not rows:
        raise NothingToShow("No wave gave a warning.")
    return Table("Every warning", ["Wave", "Warning"], rows, words=(1,))
