"""The analyses' results as tables and sentences, for the terminal and the report alike."""

from typing import Any, NamedTuple

import numpy as np

from .summary import bullets, paragraph, table
from .workflow.record import Record
from .workflow.wording import counted, listing, span

Notes = dict[str, Any]


class Grid(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    words: int = 1  # leading columns that hold words


def page(grid: Grid, sentences: list[str], warnings: list[str]) -> str:
    parts = [table(*grid), "\n".join(map(paragraph, sentences)), bullets("Warnings:", warnings)]
    return "\n\n".join(filter(None, parts))


def _p(value: float) -> str:
    return f"{value:.2g}" if value >= 1e-4 else "< 0.0001"


def _median(middle: float, low: float, high: float) -> str:
    """With digits enough for its interval."""
    digits = int(np.clip(np.log10(abs(middle) / max(high - low, 1e-300) + 1) + 3, 3, 15))
    return f"{float(f'{middle:.{digits}g}'):.15g}"


def posterior_table(record: Record) -> Grid:
    chained, rows = "chains" in record.notes, []
    values = record["chains"].reshape(-1, len(record["parameter"]))
    for j, (low, middle, high) in enumerate(np.quantile(values, [0.025, 0.5, 0.975], axis=0).T):
        rows.append([str(record["parameter"][j]), _median(middle, low, high), span(low, high)])
        rows[-1] += [f"{record['rhat'][j]:.3f}"] * chained + [f"{record['effective_size'][j]:,.0f}"]
    return Grid(
        ["parameter", "median", "95% interval", *["R-hat"] * chained, "effective size"], rows
    )


def posterior_sentences(notes: Notes) -> list[str]:
    method = notes["method"]
    how = "by chains on the simulator" if method == "mcmc" else f"from {notes['runs']:,} runs"
    lines = [f"The {method} posterior, {how}."]
    if "chains" in notes:
        state = "converged" if notes["converged"] else "have NOT CONVERGED: do not use these draws"
        lines[0] += f" Its {notes['chains']} chains of {notes['steps']:,} steps {state}."
    if fit := notes["fit"]:
        lines.append(
            f"Goodness of fit, the median over {fit['source']}: {fit['median']:.3g} on "
            f"{counted(fit['targets'], 'target')} (chi-squared p-value {_p(fit['p_value'])})."
        )
        if notes.get("noisy") is not False:
            lines[-1] += " It counts the targets' errors alone, so a noisy simulator scores higher."
    if check := notes.get("predictive"):
        which = f"but for {listing(check['outside'])}" if check["outside"] else "for every target"
        lines.append(f"The data lie within the 95% band of {check['runs']:,} fresh runs, {which}.")
    else:
        lines.append("It is not checked against fresh runs: --predictive-runs N does that.")
    return lines


def verify_table(record: Record) -> Grid:
    notes = record.notes
    rows = [
        [
            name,
            verdict,
            _p(notes["p_values"][name]),
            ", ".join(f"{100 * share:.0f}" for share in notes["coverage"][name].values()),
            *(f"{notes[key][name]:.3g}" for key in ("crps", "prior_crps")),
            f"{notes['contraction'][name]:z.0%}",
        ]
        for name, verdict in notes["verdicts"].items()
    ]
    header = [
        "parameter",
        "verdict",
        "p-value",
        "50, 80, 95% cover",
        "CRPS",
        "prior's",
        "contraction",
    ]
    return Grid(header, rows, 2)


def verify_sentences(notes: Notes) -> list[str]:
    who = "Your method" if notes["method"] == "own" else f"The {notes['method']} method"
    sets = counted(notes["sets"], "test set") + " from within the region" * notes["within_region"]
    by_verdict: dict[str, list[str]] = {}
    for name, verdict in notes["verdicts"].items():
        by_verdict.setdefault(verdict, []).append(name)
    found = "; ".join(f"{verdict} for {listing(names)}" for verdict, names in by_verdict.items())
    lines = [f"{who} {'passes' if notes['passed'] else 'FAILS'} on {sets}. It is {found}."]
    if best := notes.get("best"):
        lines.append(
            f"In the sweep, the {best['weight']} weight with centroid {best['centroid']:g} and "
            f"bandwidth {best['bandwidth']:g} has the best CRPS."
        )
    if check := notes.get("predictive"):
        lines.append(
            f"In {check['passed']} of {check['sets']} posterior predictive checks, the data lie "
            "wholly within the 95% band. Such checks pass many a wrong posterior."
        )
    return lines


def identify_table(record: Record) -> Grid:
    rows = [
        [
            name,
            own["verdict"],
            span(*own["interval"]),
            span(*own["profile_interval"]),
            f"{own['contraction']:z.0%}",
            f"{own['rhat']:.2f}",
        ]
        for name, own in record.notes["parameters"].items()
    ]
    return Grid(
        ["parameter", "verdict", "95% interval", "by profile", "contraction", "R-hat"], rows, 2
    )


def validate_table(record: Record) -> Grid:
    rows = [
        [
            name + " (uninformative)" * (name in record.notes["uninformative"]),
            f"{own['mean']:+.2g}",
            " to ".join(f"{end:+.2g}" for end in own["interval"]),
            _p(own["tail_probability"]),
        ]
        for name, own in record.notes["communities"].items()
    ]
    return Grid(["community", "discrepancy", "95% interval", "tail probability"], rows)


def validate_sentences(notes: Notes) -> list[str]:
    tail, whole = notes["tail_probability"], len(notes["tested"]) == len(notes["communities"])
    each = {name: notes["communities"][name]["tail_probability"] for name in notes["tested"]}
    verdict = (
        "The data contradict the model."
        if tail < 0.05
        else "The data cast doubt on the model."
        if tail < 0.3 or min(each.values()) < 0.05 / len(each)
        else "The data do not contradict the model."
    )
    where = "all communities" if whole else listing(notes["tested"])
    scale = "" if notes["link"] == "identity" else f", on the {notes['link']} scale"
    lines = [
        f"The tail probability over {where} is {_p(tail)}. {verdict}",
        f"The discrepancy is reality less the model{scale}."
        + " The model was emulated." * (notes["method"] == "emulator"),
    ]
    if off := [name for name, own in each.items() if own < 0.05]:
        lines.insert(1, f"Taken one by one, it is below 0.05 in {listing(off)}.")
    updated = [
        f"{name} to {_median(own['median'], *own['interval'])} ({span(*own['interval'])})"
        for name, own in notes["parameters"].items()
        if own["role"] == "updated"
    ]
    lines.append(f"Updated: {listing(updated, 12)}." if updated else "No parameter was updated.")
    if silent := notes["uninformative"]:
        lines.append(f"These communities carry next to no information: {listing(silent)}.")
    if not notes["converged"]:
        lines.append("The chains have NOT CONVERGED: do not use these figures.")
    return lines
