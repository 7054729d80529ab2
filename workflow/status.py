"""Where a study stands, as plain data. It reads little, and works while a driver runs."""

from collections import Counter
from typing import Any

import numpy as np

from ..simulators.protocol import Status
from .phases import shares_kept
from .record import analyses_in
from .stopping import LOW_YIELD, SMALL_CUT
from .store import Store, stage_name
from .wording import listing, loss_warnings

LOW_PRECISION = 0.5
_MUCH_BARREN = 0.02
_MOST_REASONS = 5
_INTERNAL = (
    "ranges",
    "no_match",
    "deterministic",
    "network",
    "provisional",
    "earlier_losses",
    "single_runs",
    "active",
    "hopeless",
    "mostly_missed",
    "barren",
)


def wave_summaries(store: Store) -> list[dict[str, Any]]:
    summaries = []
    for wave in range(1, store.waves + 1):
        emulators, region = (
            store.notes(stage_name(wave, stage))["summary"] for stage in ("emulators", "region")
        )
        warnings = emulators["warnings"] + region["warnings"]
        summaries.append({"wave": wave, **emulators, **region, "warnings": warnings})
    return summaries


def read_status(store: Store) -> dict[str, Any]:
    """docs/commands.md describes the keys."""
    waves, stop = wave_summaries(store), store.attributes.get("stop")
    totals = np.zeros(3, dtype=np.int64)
    reasons: Counter[tuple[str, str]] = Counter()
    for wave in store.waves_with_runs:
        status = store.read(stage_name(wave, "runs"), "status")
        failed = status > Status.OK
        counts = [int(mask.sum()) for mask in (status != Status.PENDING, failed, status == 0)]
        totals += counts
        if wave <= len(waves):
            waves[wave - 1].update(runs=counts[0], failed_runs=counts[1])
        if failed.any():
            texts = store.read(stage_name(wave, "runs"), "reason")[failed]
            names = np.array([member.name.lower() for member in Status])[status[failed]]
            reasons.update(zip(names.tolist(), texts.tolist(), strict=True))
    last = dict(waves[-1]) if waves else {}
    warnings = _warnings(store, waves)  # while the waves have their internal keys
    for summary in waves:
        for key in _INTERNAL:
            summary.pop(key, None)
        for key in ("closing", "mixture"):
            summary.setdefault(key, False)
        summary.setdefault("estimated_loss", summary.setdefault("expected_loss", None))
        summary.setdefault("estimated_precision", None)
        summary.setdefault("set_aside", 0.0)
        for key in ("fork", "whole_numbers"):
            summary.setdefault(key, [])
        summary.setdefault("step_widths", {})

    if stop:
        state = "no match" if stop["rule"] == "empty" else "finished"
    elif store.driver_is_alive():
        state = "running"
    elif not store.has_waves and store.attributes["committed"]:
        state = "no waves"
    else:
        state = "waiting" if store.attributes.get("waiting") else "interrupted"
    return {
        "state": state,
        "stopping_rule": stop and stop["rule"],
        "reason": stop and stop["reason"],
        "runs": int(totals[0]),
        "failed_runs": int(totals[1]),
        "pending_runs": int(totals[2]),
        "waves": waves,
        "ranges": last.get("ranges", {}),
        "failures": [
            {"status": status, "reason": reason, "runs": count}
            for (status, reason), count in sorted(reasons.items(), key=lambda i: (-i[1], i[0]))[
                :_MOST_REASONS
            ]
        ],
        "no_match": last.get("no_match"),
        "warnings": warnings,
        "analyses": analyses_in(store),
        "progress": store.read_progress() if state == "running" else None,
    }


def _warnings(store: Store, waves: list[dict[str, Any]]) -> list[str]:
    """What to distrust in the study as a whole. Each wave has warnings of its own."""
    last, stop = waves[-1] if waves else {}, store.attributes.get("stop")
    warnings = [*store.attributes.get("warnings", []), *loss_warnings(waves).values()]
    if last.get("barren", 0) >= _MUCH_BARREN:
        warnings.append(
            f"about {last['barren']:.0%} of the region lies where the simulator fails, so no run "
            "shows whether that part matches, and the yield leaves it out; mend the simulator "
            "there, or narrow the ranges"
        )
    if last.get("single_runs") and not last["imported"]:
        warnings.append(
            "points have one run each, yet their outputs scatter as if the simulator were random; "
            "if it is, matches whose runs vary most may be lost, and the yield is too low; leave "
            "replicates unset, so that the runs can show their variance"
        )
    elif stop and stop["rule"] != "empty" and (doubt := _too_wide(waves, stop["rule"] == "limit")):
        warnings.append(doubt)
    return warnings


def _shown_to_match(waves: list[dict[str, Any]]) -> bool:
    """Whether the yields since the region last shrank put most of it beyond doubt."""
    points = matches = 0.0
    for wave, kept in zip(waves[::-1], shares_kept(waves)[::-1], strict=True):
        if wave["imported"] or kept < 1 - SMALL_CUT:
            break
        points += wave["yield_points"]
        matches += wave["yield_points"] * wave["yield"]
    return bool(matches > LOW_PRECISION * points + np.sqrt(points))  # by two standard errors


def _too_wide(waves: list[dict[str, Any]], at_limit: bool) -> str:
    """Why a finished study's region may hold much that does not match, or nothing."""
    last = waves[-1]
    names = last.get("mostly_missed")
    missed = f"most of that wave's points miss {listing(names, 3)}; " if names else ""
    if last.get("hopeless"):
        return (
            "by their stated errors the last wave's emulators see no room for a match, so the "
            f"region may hold none, and be only their margin; {missed}more waves may tell"
        )
    shrinking = last.get("provisional") or shares_kept(waves)[-1] < 1 - SMALL_CUT
    advice = (
        "more waves should shrink it"
        if at_limit and shrinking
        else "the emulators cannot tell its points apart, so try more points or replicates"
    )
    if not last["imported"] and last["yield"] < LOW_YIELD:
        return (
            f"{last['yield']:.0%} of the last wave's points matched, so the region may hold "
            f"many that do not, or none that do; {missed}{advice}"
        )
    if last.get("provisional") and at_limit:
        return (
            "the last wave's cut was provisional, so the region is wider than its runs could make "
            "it; allow more waves"
        )
    precision = last.get("estimated_precision")
    if precision is not None and precision < LOW_PRECISION and not _shown_to_match(waves):
        return (
            f"the emulators give a draw a {precision:.0%} chance of matching, so the region "
            f"may hold more points that do not match than that do; {advice}"
        )
    return ""
