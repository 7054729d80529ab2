"""The report's figures, one function each. docs/report.md says how to read them.

Each takes a result or the path of a store, and returns a matplotlib figure that pyplot does not
know of: keep it with ``savefig``, or let a notebook show it. `parameters` and `targets` are names;
by default a figure shows all that fit. `wave` is by default the last complete one. If the store
holds nothing for a figure to show, it raises ``InputError``. Those with an `answer` take what
posterior, verify, identify or validate returned, or else use the last analysis in the store that
suits them.
"""

from collections.abc import Callable

from matplotlib.figure import Figure

from .answers import Answer
from .reporting import (
    plot_emulators,
    plot_identify,
    plot_outputs,
    plot_posterior,
    plot_region,
    plot_validate,
    plot_verify,
    plot_waves,
)
from .reporting.view import Names, NothingToShow, View
from .result import Result
from .workflow.store import Location

__all__ = [
    "correlations",
    "diagnostics",
    "discrepancy",
    "ecdf",
    "failures",
    "field",
    "influence",
    "information",
    "marginals",
    "mean_variance",
    "outputs",
    "pairs",
    "predictions",
    "predictive",
    "profiles",
    "ranges",
    "ranks",
    "region",
    "ridges",
    "ruled_out",
    "run_implausibility",
    "sensitivity",
    "series",
    "sweep",
    "traces",
    "volume",
]


def _of_answer(
    plot: Callable[..., Figure], source: Answer | Result | Location, *options: object
) -> Figure:
    if isinstance(source, Answer):
        return plot(source, *options)
    lack = NothingToShow("The store holds no analysis. Run one with --store.")
    for answer in reversed(View(source).analyses.values()):
        try:
            return plot(answer, *options)
        except NothingToShow as error:
            lack = error
    raise lack


def ranges(
    result: Result | Location, *, parameters: Names = None, wave: int | None = None
) -> Figure:
    """A histogram of the region along each parameter."""
    return plot_region.ranges(View(result), parameters, wave)


def region(
    result: Result | Location,
    *,
    parameters: Names = None,
    wave: int | None = None,
    zoom: bool = True,
) -> Figure:
    """Minimum implausibility and optical depth for pairs of the most constrained parameters.

    With `zoom` off, every axis spans the parameter's whole range.
    """
    return plot_region.region(View(result), parameters, wave, zoom)


def volume(result: Result | Location) -> Figure:
    """The share of the parameter space that each wave leaves, and its yield."""
    return plot_waves.volume(View(result))


def run_implausibility(result: Result | Location) -> Figure:
    """For each wave, the distribution of how far its points' own runs lie from the targets."""
    return plot_waves.run_implausibility(View(result))


def outputs(result: Result | Location, *, targets: Names = None) -> Figure:
    """Each wave's runs against each target."""
    return plot_outputs.outputs(View(result), targets)


def series(result: Result | Location, *, outputs: Names = None) -> Figure:
    """Runs of the outputs that are series, such as ``"I"``, against their targets, by wave."""
    return plot_outputs.series(View(result), outputs)


def mean_variance(result: Result | Location, *, targets: Names = None) -> Figure:
    """Each output's mean against its variance at the points of a few waves, with its target."""
    return plot_outputs.mean_variance(View(result), targets)


def correlations(
    result: Result | Location, *, targets: Names = None, wave: int | None = None
) -> Figure:
    """Correlations between mean outputs over a wave's points, and the strongest pairs."""
    return plot_outputs.correlations(View(result), targets, wave)


def ruled_out(result: Result | Location, *, targets: Names = None) -> Figure:
    """How much of what was left each target rules out, wave by wave."""
    return plot_emulators.ruled_out(View(result), targets)


def influence(
    result: Result | Location,
    *,
    parameters: Names = None,
    targets: Names = None,
    wave: int | None = None,
) -> Figure:
    """Which parameter drives which output, over the region that the wave began with."""
    return plot_emulators.influence(View(result), parameters, targets, wave)


def diagnostics(
    result: Result | Location, *, targets: Names = None, wave: int | None = None
) -> Figure:
    """Every emulator's verdict, and one wave's standardised errors at held-out points."""
    return plot_emulators.diagnostics(View(result), targets, wave)


def predictions(
    result: Result | Location, *, targets: Names = None, wave: int | None = None
) -> Figure:
    """Emulators' predictions against the runs at a wave's held-out points."""
    return plot_emulators.predictions(View(result), targets, wave)


def failures(result: Result | Location) -> Figure:
    """Failed runs by wave and status, and where in the parameter space they lie."""
    return plot_waves.failures(View(result))


def __dir__() -> list[str]:
    return list(__all__)


def marginals(answer: Answer | Result | Location, *, parameters: Names = None) -> Figure:
    """Each parameter's posterior over its prior. From posterior, identify or validate."""
    return _of_answer(plot_posterior.marginals, answer, parameters)


def pairs(answer: Answer | Result | Location, *, parameters: Names = None) -> Figure:
    """The most strongly correlated pairs of parameters. From posterior or identify."""
    return _of_answer(plot_posterior.pairs, answer, parameters)


def traces(answer: Answer | Result | Location, *, parameters: Names = None) -> Figure:
    """The chains, for the parameters with the worst R-hat. From posterior or identify."""
    return _of_answer(plot_posterior.traces, answer, parameters)


def predictive(answer: Answer | Result | Location) -> Figure:
    """Fresh runs at the posterior against the data. From posterior with ``predictive_runs``."""
    return _of_answer(plot_posterior.predictive, answer)


def ranks(answer: Answer | Result | Location, *, parameters: Names = None) -> Figure:
    """Histograms of the ranks. From verify."""
    return _of_answer(plot_verify.ranks, answer, parameters)


def ecdf(answer: Answer | Result | Location, *, parameters: Names = None) -> Figure:
    """The ranks' cumulative distribution, less the uniform one. From verify."""
    return _of_answer(plot_verify.ecdf, answer, parameters)


def sweep(answer: Answer | Result | Location, *, parameter: str | None = None) -> Figure:
    """Coverage and CRPS by ABC's settings, for one parameter. From verify with ``sweep``."""
    return _of_answer(plot_verify.sweep, answer, parameter)


def profiles(answer: Answer | Result | Location, *, parameters: Names = None) -> Figure:
    """Profile likelihoods. From identify."""
    return _of_answer(plot_identify.profiles, answer, parameters)


def ridges(answer: Answer | Result | Location) -> Figure:
    """The draws along each combination that the data fix. From identify."""
    return _of_answer(plot_identify.ridges, answer)


def information(answer: Answer | Result | Location) -> Figure:
    """The stiff and flat directions of the Fisher information. From identify."""
    return _of_answer(plot_identify.information, answer)


def sensitivity(answer: Answer | Result | Location, *, parameters: Names = None) -> Figure:
    """Intervals as the priors go from flat to strong. From identify."""
    return _of_answer(plot_identify.sensitivity, answer, parameters)


def field(answer: Answer | Result | Location) -> Figure:
    """The model beside the field data. From validate."""
    return _of_answer(plot_validate.field, answer)


def discrepancy(answer: Answer | Result | Location) -> Figure:
    """The discrepancy's posterior in each community. From validate."""
    return _of_answer(plot_validate.discrepancy, answer)
