"""What ``identify`` found, in sentences."""

from typing import Any

from ..inference import identifiability as judging
from .wording import counted, listing, span

_MOST_NAMED = 5


def _having(notes: dict[str, Any], verdict: str, pinned: bool | None = None) -> list[str]:
    return [
        name
        for name, own in notes["parameters"].items()
        if own["verdict"] == verdict and pinned in (None, own["pinned"])
    ]


def _all_pinned(notes: dict[str, Any]) -> bool:
    return all(own["pinned"] for own in notes["parameters"].values())


def reasons(notes: dict[str, Any]) -> list[str]:
    by_data, lines = _having(notes, judging.BY_DATA), []
    pinned = _all_pinned(notes)
    if pinned and not notes["identified"]:
        lines.append("The parameters look identified, but the chains cannot confirm it.")
    elif not pinned:
        lines.append("The parameters are not identified.")
    elif len(by_data) == len(notes["parameters"]):
        lines.append("The data identify every parameter.")
    else:
        lines.append("The parameters are identified through the priors, not by the data alone.")
    if 0 < len(by_data) < len(notes["parameters"]):
        lines.append(f"The data identify {listing(by_data, 30)}.")
    for each in notes["combinations"][:_MOST_NAMED]:
        lines.append(
            f"The data fix {each['formula']} at {each['median']:.3g} (95% interval "
            f"{span(*each['interval'])}), but not {listing(each['parameters'], joint='or')} alone."
        )
    named = {name for each in notes["combinations"][:_MOST_NAMED] for name in each["parameters"]}
    combined = [name for name in _having(notes, judging.COMBINED) if name not in named]
    groups = {
        "Identified only in combination with other parameters": combined,
        "Pinned down only once the priors are taken as true": _having(notes, judging.BY_PRIORS),
        "Merely echoing an informative prior": _having(notes, judging.ECHOES, True),
        "Merely echoing a vague prior": _having(notes, judging.ECHOES, False),
        "Fitting the data at several separate values": _having(notes, judging.SEVERAL),
        "Weakly identified, with most of the range left open": _having(notes, judging.WEAK),
    }
    lines += [f"{title}: {listing(names, 30)}." for title, names in groups.items() if names]
    if flat := notes["flat_directions"]:
        lines.append(
            f"The Fisher information is flat in {flat} of "
            f"{counted(len(notes['parameters']), 'direction')}."
        )
    if pairs := notes["correlations"][:3]:
        told = (f"{' with '.join(p['parameters'])} ({p['correlation']:+.2f})" for p in pairs)
        lines.append(f"The posterior has ridges; the strongest correlations are {listing(told)}.")
    if not notes["converged"]:
        lines.append(
            f"The chains did not converge (R-hat {notes['rhat']:.2f}), which is itself a common "
            "sign of non-identifiability. The intervals are rough."
        )
    return lines


def advice(notes: dict[str, Any]) -> list[str]:
    first, *later = notes["evidence"]
    whose = "posterior" if _all_pinned(notes) else "unidentified parameters'"
    lines = [
        f"Outside evidence on {first['parameter']} would help most: knowing it would remove "
        f"{first['variance_removed']:.0%} of the {whose} variance."
    ]
    if later:
        lines[0] += (
            f" With {listing(each['parameter'] for each in later)} too, that is "
            f"{later[-1]['variance_removed']:.0%}."
        )
    sensitive = [name for name, own in notes["parameters"].items() if own["prior_sensitivity"] > 2]
    priors = f"{'trial' if notes['trial'] else 'the'} priors on {listing(notes['swept'])}"
    effect = "such evidence would count" if notes["trial"] else "results rest on those priors"
    lines.append(
        f"As {priors} go from flat to strong, the interval of {listing(sensitive)} shrinks to "
        f"under half, so {effect}."
        if sensitive
        else f"As {priors} go from flat to strong, no parameter's interval shrinks to under half."
    )
    return lines
