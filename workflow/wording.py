"""A study's figures in words."""

from typing import Any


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


def describe_wave(wave: dict[str, Any]) -> str:
    return (
        f"Wave {wave['wave']} leaves {volume(wave)} of the space; yield {wave['yield']:.0%}; "
        f"{losses(wave)}."
    )
