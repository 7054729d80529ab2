"""What a study found, in plain sentences."""

from dataclasses import dataclass

import numpy as np

from ..summary import headline
from ..workflow.wording import (
    counted,
    edge_loss,
    fork,
    found_steps,
    listing,
    set_aside,
    span,
    stated_loss,
    stated_precision,
    volume,
)
from . import shape
from .lettering import number
from .view import View

_MOST_TIES = 4
_FAIR_YIELD = 0.5


@dataclass(frozen=True)
class Finding:
    title: str
    lines: list[str]
    warning: bool = False


def verdict(view: View) -> str:
    """The whole result in one sentence."""
    status = view.status
    if not view.waves:
        return "No wave is complete, so nothing has been ruled out yet."
    if status["no_match"]:
        return "Nothing matches the targets: every point has been ruled out."
    last = status["waves"][-1]
    return (
        f"{'After' if status['reason'] else 'So far, after'} {counted(view.waves, 'wave')}, "
        f"{volume(last)} of the parameter space is left. In the last wave, {last['yield']:.0%} of "
        f"the {counted(last['yield_points'], 'point')} judged matched the targets."
    )


def findings(view: View) -> list[Finding]:
    status, found = view.status, []
    if status["no_match"]:
        found.append(Finding("Why nothing matches", status["no_match"]["explanation"], True))
    elif view.waves:
        found.append(Finding("What matched", _matched(view)))
        found.append(Finding("Which parameters the data constrain", _constrained(view)))
    title = "Why it stopped" if status["reason"] else "Where it stands"
    found.append(Finding(title, [headline(status)]))
    doubts = [*_unfinished(view), *_weak_emulators(view), *_edges(view), *_warnings(view)]
    clean = "No check raised a doubt: every emulator passed validation and no run failed."
    found.append(Finding("What to distrust", doubts or [clean], bool(doubts)))
    return found


def _matched(view: View) -> list[str]:
    waves, cutoff = view.status["waves"], view.goal.cutoff
    matching, points = (sum(wave[key] for wave in waves) for key in ("matching_points", "points"))
    spared = f" for all but {view.goal.nth - 1} of them" if view.goal.nth > 1 else ""
    every = "the target" if len(view.targets) == 1 else f"all {len(view.targets):,} targets"
    lines = [
        f"{f'{matching:,}' if matching else 'None'} of the {points:,} points that were run match "
        f"{'the targets' if spared else every}: the mean of their runs is within "
        f"{number(cutoff, 3)} standard deviations{spared}, counting observation error, "
        "discrepancy and the simulator's own variance."
    ]
    lines += filter(None, [stated_precision(waves[-1], len(view.targets))])
    distance = view.history.run_distance(view.waves)
    distance = distance[~np.isnan(distance[:, 0])]
    met = (np.abs(distance) <= cutoff).mean(axis=0)
    hardest = [target for target in np.argsort(met, kind="stable")[:3] if met[target] < 0.9]
    if len(view.targets) > 1:
        shares = listing(f"{view.targets[target]} ({met[target]:.0%})" for target in hardest)
        lines.append(
            f"Met by the fewest of the last wave's points: {shares}."
            if hardest
            else f"Each target is met by at least {met.min():.0%} of the last wave's points."
        )
    for side, sign in (("above", 1), ("below", -1)):
        lopsided = np.flatnonzero((sign * distance > 1).mean(axis=0) > 0.95)
        if len(lopsided):
            lines.append(
                f"Nearly all of the last wave's points lie {side} the target for "
                f"{listing(view.targets[target] for target in lopsided)}."
            )
    if view.two_modes:
        lines.append(
            f"Runs fall into two modes for {listing(sorted(view.two_modes))}. A point matches if "
            "either mode does."
        )
    lines += filter(None, [fork(waves[-1]), set_aside(waves[-1])])
    if any(wave["mixture"] for wave in waves):
        lines.append(
            "In part of the space, runs fall into two modes by chance. Points there were ruled "
            "out unless one mode meets the targets, even if the average of the two does."
        )
    return lines


def _constrained(view: View) -> list[str]:
    x, names, left = view.population.x, view.parameters, view.status["ranges"]
    shares, ties = shape.effective_shares(x), shape.ties(x)
    order, values = np.argsort(shares, kind="stable").tolist(), view.study.from_unit(x)
    tied = {member for tie in ties for member in tie.members}

    def described(index: int) -> str:
        own = left[names[index]]
        if own["share"] > 0.9:
            low, high = np.quantile(values[:, index], [0.05, 0.95])
            return f"{names[index]} (mostly {span(low, high)})"
        return f"{names[index]} ({span(own['min'], own['max'])})"

    groups = {
        "Strongly constrained": [described(i) for i in order if shares[i] < shape.TIGHT],
        "Somewhat constrained": [
            described(i) for i in order if shape.TIGHT <= shares[i] < shape.LOOSE
        ],
        "Constrained only in combination": [
            name for i, name in enumerate(names) if shares[i] >= shape.LOOSE and i in tied
        ],
        "Hardly constrained, if at all": [
            name for i, name in enumerate(names) if shares[i] >= shape.LOOSE and i not in tied
        ],
    }
    lines = [f"{title}: {listing(items)}." for title, items in groups.items() if items]
    lines += filter(None, [found_steps(view.status["waves"][-1])])
    pairs = [tie for tie in ties if len(tie.members) == 2]
    wider = [tie for tie in ties if len(tie.members) > 2]
    told = [*pairs[: _MOST_TIES - min(len(wider), 2)], *wider][:_MOST_TIES]
    lines += [_tie(tie, names) for tie in told]
    if len(ties) > len(told):
        lines[-1] += f" There are more such ties: {len(ties)} in all."
    return lines


def _tie(tie: shape.Tie, names: list[str]) -> str:
    first, *others = (names[member] for member in tie.members)
    if len(others) > 1:
        return (
            f"Once the other parameters are fixed, above all {listing(others[:4])}, {first} keeps "
            f"only {number(100 * tie.left, 2)}% of its spread."
        )
    if abs(tie.correlation) < 0.5:
        return f"{first} and {others[0]} are tied along a curve, or in separate patches."
    return (
        f"{first} and {others[0]} are tied: where one is higher, the other is "
        f"{'higher' if tie.correlation > 0 else 'lower'} (rank correlation {tie.correlation:.2f})."
    )


def _unfinished(view: View) -> list[str]:
    status, lines = view.status, []
    if not status["reason"]:
        lines.append(
            "The study is not finished, so the region may still shrink a great deal."
            if view.waves
            else "The study is not finished. The figures show only the runs made so far."
        )
    if view.waves and not status["no_match"]:
        last = status["waves"][-1]
        warned = any("so the region may hold" in warning for warning in status["warnings"])
        if last["yield"] < _FAIR_YIELD and not warned:
            lines.append(
                f"The yield is low, at {last['yield']:.0%}, so the region may hold many points "
                "that do not match. Read its ranges as outer limits."
            )
        elif status["stopping_rule"] == "limit" and not warned:
            lines.append("It stopped at its limit of waves, so more may shrink the region further.")
    return lines


def _weak_emulators(view: View) -> list[str]:
    waves, lines = view.status["waves"], []
    if lost := sum(wave["wrongly_ruled_out"] for wave in waves):
        held_out = sum(wave["held_out_matches"] for wave in waves)
        lines.append(
            f"The emulators wrongly ruled out {lost:,} of the {held_out:,} held-out points whose "
            "own runs match, so the region may lack some matching points."
        )
    lines += filter(None, [stated_loss(waves, least=0.01), *map(edge_loss, waves)])
    effects = {
        "widened": "that failed validation and were widened, and so rule out less",
        "left_out": "that could not be trusted and were left out of a wave",
    }
    for key, effect in effects.items():
        when: dict[str, list[int]] = {}
        for wave in waves:
            for name in wave[key]:
                when.setdefault(name, []).append(wave["wave"])
        if when:
            names = sorted(when, key=lambda name: -when[name][-1])
            cases = (f"{n} (wave{'s' * (len(when[n]) > 1)} {listing(when[n], 4)})" for n in names)
            lines.append(f"Emulators {effect}: {listing(cases, 5)}.")
    return lines


def _edges(view: View) -> list[str]:
    if not view.waves or view.population.empty:
        return []
    ends = []
    for index, end in shape.pressed_edges(view.population.x):
        name = view.parameters[index]
        given = view.study.parameters[name]
        ends.append(f"{name} ({end} end, {number(given.min if end == 'lower' else given.max)})")
    if not ends:
        return []
    return [
        f"The region presses against the range given for {listing(ends)}. The range sets the limit "
        "there, not the data: widen it if values beyond are possible."
    ]


def _warnings(view: View) -> list[str]:
    """Failures, and the stored warnings that no other finding covers; of a kind, first and last."""
    status, lines = view.status, []
    if status["failed_runs"]:
        reason = " ".join(status["failures"][0]["reason"].split())[:300]
        lines.append(
            f"{status['failed_runs']:,} of {status['runs']:,} runs failed and were left out. "
            f"Most often: {reason}"
        )
    kinds: dict[str, list[str]] = {}
    for wave in status["waves"]:
        for warning in wave["warnings"]:
            if not warning.startswith("the emulator of") and "runs failed and were" not in warning:
                kind = " ".join(warning.split()[:3])
                kinds.setdefault(kind, []).append(f"In wave {wave['wave']}, {warning}.")
    for told in kinds.values():
        lines += dict.fromkeys([told[0], told[-1]])
    overall = [f"{warning[:1].upper()}{warning[1:]}." for warning in status["warnings"]]
    return [*lines, *overall]
