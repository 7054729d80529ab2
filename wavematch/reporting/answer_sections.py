"""A section of the page for each stored result of posterior, verify, identify and validate."""

from collections.abc import Callable
from contextlib import suppress

from matplotlib.figure import Figure

from ..answers import Answer
from ..workflow.record import ANALYSES, basis
from . import plot_identify, plot_posterior, plot_validate, plot_verify
from .blocks import Block, Picture, Prose, Table
from .findings import Finding
from .view import NothingToShow, View

Plot = tuple[Callable[[Answer], Figure], str, str]
"""A figure, its title and its caption."""

_MARGINALS: Plot = (
    plot_posterior.marginals,
    "Prior and posterior",
    "Each panel spans its posterior. Where the bars follow the dashed line, the data add nothing.",
)
_PAIRS: Plot = (
    plot_posterior.pairs,
    "Parameters in pairs",
    "The most strongly correlated pairs. A ridge means that the data fix a combination.",
)
_TRACES: Plot = (
    plot_posterior.traces,
    "Traces",
    "Chains that have converged overlap, with no trend. Those with the worst R-hat are shown.",
)

_KINDS: dict[str, tuple[str, list[Plot]]] = {
    "posterior": (
        "Posterior",
        [
            *(_MARGINALS, _PAIRS, _TRACES),
            (
                plot_posterior.predictive,
                "Predictive check",
                "One fresh run at each of many draws, with observation error added. About one "
                "target in twenty may miss by chance. Passing does not prove the posterior right.",
            ),
        ],
    ),
    "verify": (
        "Verification",
        [
            (
                plot_verify.ranks,
                "Ranks",
                "A right method gives a flat histogram. A U shape means that posteriors are too "
                "narrow, a hump that they are too wide, and a slope that they are biased.",
            ),
            (
                plot_verify.ecdf,
                "Cumulative ranks",
                "The same ranks without bins. A right method's curve stays within the band.",
            ),
            (
                plot_verify.sweep,
                "Sweep over ABC's settings",
                "Coverage should be near zero, and CRPS low. Very wide settings return the prior, "
                "which covers well and has a CRPS ratio of 1.",
            ),
        ],
    ),
    "identify": (
        "Identifiability",
        [
            _MARGINALS,
            (
                plot_identify.profiles,
                "Profile likelihood",
                "The best fit at each value, with the other parameters free and priors left out. "
                "A flat profile means that the data alone do not identify the parameter.",
            ),
            (
                plot_identify.ridges,
                "What the data fix",
                "Draws lie along a ridge on which the combination is constant.",
            ),
            _PAIRS,
            (
                plot_identify.information,
                "Stiff and flat directions",
                "The Fisher information's eigenvectors, and how closely the data fix each.",
            ),
            (
                plot_identify.sensitivity,
                "Sensitivity to the priors",
                "An interval that narrows from left to right rests on the priors.",
            ),
            _TRACES,
        ],
    ),
    "validate": (
        "New field data",
        [
            (
                plot_validate.field,
                "The model and the field data",
                "The model's interval is over its uncertain parameters, after any updating, and "
                "its runs. It leaves the discrepancy out.",
            ),
            (
                plot_validate.discrepancy,
                "Discrepancy",
                "A sound model's discrepancy is centred on zero in every community.",
            ),
            _MARGINALS,
        ],
    ),
}


def _title(name: str) -> str:
    kind, _, method = name.partition("_")
    return _KINDS[kind][0] + f" ({method})" * bool(method)


def _doubts(view: View, name: str, answer: Answer) -> list[str]:
    doubts = [f"{warning[:1].upper()}{warning[1:]}." for warning in answer.warnings]
    if view.store.notes(ANALYSES + name)["key"] != basis(view.store):
        doubts.insert(0, "Out of date: the data, priors or waves have changed since. Run it again.")
    return doubts


def answer_findings(view: View) -> list[Finding]:
    found = []
    for name, answer in view.analyses.items():
        doubts, notes = _doubts(view, name, answer), answer._record.notes
        sound = notes.get("passed", True) and notes.get("identified", True)
        sound &= notes.get("tail_probability", 1) >= 0.05
        found.append(
            Finding(_title(name), answer._sentences()[:2] + doubts, bool(doubts) or not sound)
        )
    return found


def answer_sections(view: View) -> dict[str, list[Block]]:
    sections = {}
    for name, answer in view.analyses.items():
        header, rows, words = answer._table()
        blocks: list[Block] = [
            Prose("In words", answer._sentences() + _doubts(view, name, answer)),
            Table(
                "In numbers",
                [h[:1].upper() + h[1:] for h in header],
                rows,
                words=tuple(range(words)),
            ),
        ]
        for plot, title, caption in _KINDS[name.partition("_")[0]][1]:
            with suppress(NothingToShow):
                blocks.append(Picture.of(plot(answer), title, title, caption))
        sections[_title(name)] = blocks
    return sections
