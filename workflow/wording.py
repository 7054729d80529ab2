"""A study's figures in words."""

import math
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

NOTABLE_LOSS = 0.04  # sound cuts lose a per cent or two along their edges


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listing(names: Iterable[object], most: int = 8, joint: str = "and") -> str:
    words = [str(name) for name in names]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most:,} others"]
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def span(low: float, high: float) -> str:
    """With digits enough to tell the two ends apart."""
    digits = 3
    while digits < 15 and (high - low) * 10 ** (digits - 2) < max(abs(low), abs(high)):
        digits += 1
    return " to ".join(f"{float(f'{end:.{digits}g}'):.15g}" for end in (low, high))


def volume(wave: dict[str, Any]) -> str:
    """The share of the parameter space that is left."""
    if wave["log10_volume"] is None:
        return "nothing"
    share = 10 ** wave["log10_volume"]
    return f"{100 * share:.3g}%" if share >= 1e-3 else f"{share:.1e}"


def losses(wave: dict[str, Any]) -> str:
    if wave["held_out_matches"]:
        return (
            f"wrongly rules out {wave['wrongly_ruled_out']} of the {wave['held_out_matches']} "
            "held-out points whose own runs match"
        )
    return (
        "no held-out point matches yet; of their "
        f"{wave['held_out_target_matches']} matches with single targets, it wrongly rules out "
        f"{wave['target_matches_ruled_out']}"
    )


def _share(loss: float) -> str:
    return f"about {loss:.0%}" if loss >= 0.01 else "under 1%"


def edge_loss(wave: dict[str, Any]) -> str:
    """A sentence on what a closing wave expects to lose, or nothing."""
    if (loss := wave.get("expected_loss")) is None:
        return ""
    return (
        f"By its networks' disagreement, wave {wave['wave']}'s edge leaves out {_share(loss)} of "
        "the points that match."
    )


def stated_loss(waves: list[dict[str, Any]], least: float = 0.0) -> str:
    """A sentence on what the other waves expect to lose together, if that is at `least` so much."""
    told = [wave for wave in waves if wave["estimated_loss"] is not None and not wave["closing"]]
    loss = 1 - math.prod(1 - wave["estimated_loss"] for wave in told)
    if not told or loss < least:
        return ""
    return (
        f"By their stated errors, the emulators of wave{'s' * (len(told) > 1)} "
        f"{listing(wave['wave'] for wave in told)} leave out {_share(loss)} of the points that "
        "match. Errors that they do not know of would add to that."
    )


def stated_precision(wave: dict[str, Any], targets: int) -> str:
    """A sentence on how much of its region a wave expects to match so many targets, or nothing."""
    if (precision := wave["estimated_precision"]) is None:
        return ""
    some = f" the {counted(wave['emulated'], 'emulated target')}" * (wave["emulated"] < targets)
    return (
        f"Going by the emulators, {_share(precision)} of the region matches{some}. A yield tends "
        "to be lower, since a few runs show a point's mean and variance poorly."
    )


def loss_warnings(waves: list[dict[str, Any]]) -> dict[int, str]:
    """By wave that has lost a notable share of the matches, or under 0 if only their sum is."""
    remedy = "a new study with --start-from this store and a higher caution draws the region again"
    seen = waves[-1].get("earlier_losses", []) if waves else []
    warnings = {
        earlier: f"wave {earlier}'s emulators err more than they allowed for at the matches found "
        f"since, so it may have ruled out {share:.0%} of the points that match, or more; {remedy}"
        for earlier, share in enumerate(seen, start=1)
        if share >= NOTABLE_LOSS
    }
    # A closing wave states its own loss. Otherwise the two figures are of the same errors.
    stated = [0 if wave.get("closing") else wave.get("estimated_loss") or 0 for wave in waves]
    total = 1 - math.prod(1 - max(pair) for pair in zip_longest(stated, seen, fillvalue=0))
    if not warnings and total >= NOTABLE_LOSS:
        warnings[0] = (
            f"going by their emulators' errors, the waves together may have ruled out {total:.0%} "
            f"of the points that match, or more; {remedy}"
        )
    return warnings


def found_steps(wave: dict[str, Any]) -> str:
    """A sentence on the parameters that the simulator takes in steps, or nothing."""
    parts = []
    if names := wave.get("whole_numbers"):
        parts.append(f"{listing(names)} act{'s' * (len(names) == 1)} in whole steps")
    for name, width in wave.get("step_widths", {}).items():
        parts.append(f"{name} acts in steps of about {float(f'{width:.2g}'):g}")
    return f"The runs show that {', and that '.join(parts)}." if parts else ""


def set_aside(wave: dict[str, Any]) -> str:
    """A sentence on the runs that fall in a mode which cannot match, or nothing."""
    if not (share := wave["set_aside"]):
        return ""
    return (
        f"In wave {wave['wave']}, {_share(share)} of the runs fall in a mode far from the data, as "
        "when an epidemic dies out. Points are judged by their other runs."
    )


def fork(wave: dict[str, Any]) -> str:
    """A sentence on the targets that share their two modes, or nothing."""
    if not wave["fork"]:
        return ""
    return (
        f"In wave {wave['wave']}, the same runs fall into two modes for {listing(wave['fork'])}. "
        "A point matches only if one mode meets all of these."
    )


def describe_wave(wave: dict[str, Any]) -> str:
    edge = " It drew the region's edge; the next measures its yield." if wave.get("closing") else ""
    return (
        f"Wave {wave['wave']} leaves {volume(wave)} of the space; yield {wave['yield']:.0%}; "
        f"{losses(wave)}.{edge} {edge_loss(wave)}"
    ).rstrip()
