"""Build and validate the emulator of one target (steps d and e of the paper's procedure)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from .arrays import Floats, Ints
from .diagnostics import WIDENINGS, Diagnosis, Errors, Fit, too_many
from .emulator import Emulator, Mode, Points, Surface
from .evidence import Evidence
from .gp import BASIS
from .job import Job
from .local_errors import LocalErrors, local_errors
from .mean_fit import NEGLIGIBLE, Candidate, MeanFit
from .mode_share import ModeCounts
from .network import Network
from .single_runs import as_if_replicated
from .summaries import Summary
from .transform import link_scale
from .variance_fit import LogVariance, fit_log_variance, linked_to_mean, log_variances

FEWEST_POINTS = 4
MOST_HELD_OUT = 400
LINKED_ERROR = 1.3  # in its own sds, of a log variance that follows the mean over the whole region


@dataclass(frozen=True)
class _FittedMode:
    tested: Mode  # knows nothing of the held-out points
    final: Mode
    errors: Errors
    rows: Ints  # the held-out points behind `errors`
    fault: str
    usable: bool
    variance_widening: float  # that validation called for


def _share(evidence: Evidence, job: Job, index: int, rng: np.random.Generator) -> Surface | None:
    if job.counts:
        return job.counts[index].share(rng)
    if len(job.modes) == 1:
        return None
    total = np.sum([mode.count for mode in job.modes], axis=0)
    return ModeCounts(evidence, job.modes[index].count, total).share(rng)


def _noise(
    job: Job, summary: Summary, variances: LogVariance | None, points: Points, used: Ints
) -> Floats:
    """Of every point's mean. The `points` are those in the rows `used`."""
    noise = np.full(len(summary.count), 1e-6 * job.observation_variance)
    if variances:
        own = summary.take(used)
        freedom = np.maximum(own.count - 1, 1)
        # Replicates far wider than the variance emulator allows hold an outlier: trust them less.
        outlying = np.nan_to_num(own.variance) * freedom / stats.chi2.isf(0.01, freedom)
        emulated = np.exp(np.clip(variances.final.mean(points), -600, 600))
        noise[used] += np.where(outlying > emulated, own.variance, emulated) / own.count
    return noise


def _mean_and_variance(
    job: Job,
    summary: Summary,
    evidence: Evidence,
    points: Points,
    rows: Ints,
    held_out: Ints,
    rng: np.random.Generator,
) -> tuple[MeanFit, Candidate, LogVariance | None, Summary]:
    """With the summary that the variance was fitted to. `points` are `rows`, then `held_out`."""
    used, trend = np.concatenate([rows, held_out]), job.trends[0] if job.trends else None

    def mean_fit(variances: LogVariance | None, shown: Summary) -> tuple[MeanFit, Candidate]:
        scales, tolerance = job.scales(evidence, shown)
        noise = _noise(job, summary, variances, points, used)
        fit = MeanFit(evidence, summary.mean, noise, rows, tolerance)
        return fit, fit.best(scales, trend)

    variances, shown = fit_log_variance(job, evidence, summary, rng), summary
    fit, best = mean_fit(variances, shown)
    if doubled := as_if_replicated(job, summary, fit, best, used):
        # The network has had no variances to learn from.
        shown = doubled
        variances = fit_log_variance(replace(job, trends=None), evidence, shown, rng)
        fit, best = mean_fit(variances, shown)
    # The network learns a mean and its variance together.
    if job.linking and variances and variances.tested.process and best.surface.process:
        expected, link = partial(fit.unseen, best), link_scale(job.criterion.value, fit.tolerance)
        variances = linked_to_mean(variances, job, evidence, shown, expected, link)
    return fit, best, variances, shown


def _fit_mode(job: Job, index: int, evidence: Evidence, network: Network | None) -> _FittedMode:
    summary, rng = job.modes[index], np.random.default_rng(job.seed)
    rows = evidence.nearest(summary.count > 0, BASIS, rng)
    held_out = np.flatnonzero(evidence.held_out & (summary.count > 0))[:MOST_HELD_OUT]
    points = Points.at(evidence.x[np.concatenate([rows, held_out])], network)
    fit, best, variances, summary = _mean_and_variance(
        job, summary, evidence, points, rows, held_out, rng
    )

    def local(surface: Surface) -> LocalErrors | None:
        if surface.process and job.local and best.error > NEGLIGIBLE:
            return local_errors(surface.process, surface.nugget)
        return None

    mode = Mode(best.transform, best.surface, None, local=local(best.surface))
    if variances:
        mode = replace(mode, log_variance=variances.tested, link=variances.link)
    if mode.link and job.criterion.caution:
        mode = replace(mode, leveraged=True, variance_widening=LINKED_ERROR**2)

    points = points.take(len(rows) + np.arange(len(held_out)))
    data = fit.observations(best.transform, held_out)
    negligible = (NEGLIGIBLE * fit.tolerance * best.transform.slope(summary.mean[held_out])) ** 2
    factor = mode.local_factor(points)
    covariance = best.surface.covariance(points) * np.sqrt(np.outer(factor, factor))
    errors = Errors(data.y - best.surface.mean(points), covariance, data.noise + negligible)
    fault, widening, variance_widening = errors.fault(), errors.widening(), 1.0
    if variances and job.criterion.fixed_variance is None:
        replicated = np.flatnonzero(summary.count[held_out] > 1)
        floor = job.variance_floor(summary)
        variance_errors = _variance_errors(
            mode, points.take(replicated), summary.take(held_out[replicated]), floor
        )
        if variance_fault := variance_errors.fault():
            fault = fault or f"for its variance, {variance_fault}"
            variance_widening = variance_errors.widening() or WIDENINGS[-1]
    # Without replicates the nugget stands for the simulator's variance too, and is only estimated.
    doubt = 1.0
    if (summary.count < 2).all():
        doubt = float(np.exp(job.criterion.caution * np.sqrt(2 / len(rows))))
    tested = replace(
        mode,
        share=_share(evidence, job, index, rng),
        widening=(widening or 1.0) * doubt,
        variance_widening=float(variance_widening) * mode.variance_widening,
    )
    mean, log_variance = fit.with_rows(best, held_out), variances.final if variances else None
    final = replace(tested, mean=mean, log_variance=log_variance, local=local(mean))
    return _FittedMode(
        tested, final, errors, held_out, fault, widening is not None, variance_widening
    )


def _variance_errors(mode: Mode, points: Points, summary: Summary, floor: float) -> Errors:
    """Only variances above the prediction count: those below it cannot lose a good point."""
    observed, noise = log_variances(summary, floor)
    expected = mode.expected(points)
    errors = np.maximum(observed - np.log(mode.simulator_variance(points, expected)), 0)
    return Errors(errors, np.diag(mode.variance_doubt(points, expected)), 2 * noise)


def _influence(mode: Mode, x: Floats, network: Network | None) -> Floats:
    """How far the mean moves when one parameter is swapped with another point's, in shares."""
    x = x[:100]
    swapped = np.tile(x, (x.shape[1] + 1, 1, 1))
    for column in range(x.shape[1]):
        swapped[column, :, column] = np.roll(x[:, column], 1)
    means = mode.mean.mean(Points.at(np.concatenate(swapped), network)).reshape(len(swapped), -1)
    effects = ((means[:-1] - means[-1]) ** 2).mean(axis=1)
    return effects / effects.sum() if effects.sum() > 1e-12 else np.zeros_like(effects)


def _form(modes: list[_FittedMode]) -> str:
    mode = modes[0].final
    process = mode.mean.process
    words = ["two modes"] if mode.share else []
    words.append("Gaussian process" if process else "network")
    if process and process.kernel.bend.any():
        words.append("warped inputs")
    if mode.transform.kind != "linear":
        words.append(f"{mode.transform.kind} scale")
    if mode.link:
        words.append("variance from the mean")
    return ", ".join(words)


def _left_out(job: Job, evidence: Evidence, reason: str) -> Fit:
    none, unjudged = np.empty(0), np.zeros(evidence.held_out.sum())
    influence = np.zeros(evidence.x.shape[1])
    diagnosis = Diagnosis(
        job.target, "left out", reason, "", 1.0, 0.0, 0, 0.0, none, none, none, unjudged, influence
    )
    return Fit(diagnosis)


def fit_emulator(job: Job, evidence: Evidence, network: Network | None) -> Fit:
    """The emulator, widened if need be, or none if no widening makes it trustworthy."""
    if any(((mode.count > 0) & ~evidence.held_out).sum() < FEWEST_POINTS for mode in job.modes):
        return _left_out(job, evidence, "too few points have runs")
    if not any((mode.count[evidence.held_out] > 0).any() for mode in job.modes):
        return _left_out(job, evidence, "no held-out point has a run to validate it on")
    try:
        fits = [_fit_mode(job, index, evidence, network) for index in range(len(job.modes))]
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        return _left_out(job, evidence, f"its outputs defeat the arithmetic: {error}")
    fault = next((fit.fault for fit in fits if fit.fault), "")
    criterion = job.criterion
    if job.network_criterion and fits[0].final.mean.column is not None:
        criterion = job.network_criterion
    elif (variance := fits[0].final.log_variance) and variance.column is not None:
        criterion = replace(criterion, patience=job.patience)
    points = Points.at(evidence.x[evidence.held_out], network)

    # A point clearly matches if it would with its mean two standard errors farther off.
    clear = np.zeros(len(points.x), dtype=bool)
    for summary in (mode.take(evidence.held_out) for mode in job.modes):
        allowance = 2 / np.sqrt(np.maximum(summary.count, 1))
        distance = summary.implausibility(criterion.value, criterion.variance)
        clear |= distance + allowance * (summary.variance > 0) < 0.8 * criterion.cutoff
    wrong = []
    for extra in WIDENINGS:
        tested = tuple(replace(fit.tested, widening=extra * fit.tested.widening) for fit in fits)
        trial = Emulator(job.target, criterion, tested, 1.0)
        implausibility = trial.judge(terms := trial.terms(points))
        wrong.append(int((implausibility[clear] > criterion.cutoff).sum()))
        if sound := not too_many(wrong[-1], int(clear.sum()), 0.005):
            break
        fault = fault or f"it rules out {wrong[0]} of {clear.sum()} held-out points that match it"
    usable = sound and all(fit.usable for fit in fits)

    modes = tuple(replace(fit.final, widening=float(extra) * fit.final.widening) for fit in fits)
    main = max(range(len(fits)), key=lambda index: len(fits[index].rows))
    fit, mode = fits[main], modes[main]
    expected = mode.expected(points)
    other = criterion.variance + fit.tested.simulator_variance(points)
    own = tested[main].emulator_variance(points, expected, expected)
    own *= tested[main].local_factor(points)
    widenings = [*(each.widening for each in modes), *(each.variance_widening for each in fits)]
    diagnosis = Diagnosis(
        target=job.target,
        verdict="left out" if not usable else "widened" if fault else "passed",
        reason=fault,
        form=_form(fits),
        widening=float(np.sqrt(max(widenings))),
        mahalanobis=fit.errors.mahalanobis(),
        wrongly_ruled_out=wrong[0],
        relative_variance=float(np.median(own / other)),
        observed=job.modes[main].mean[fit.rows],
        predicted=fit.tested.expected(Points.at(evidence.x[fit.rows], network)),
        standardised=fit.errors.standardised(),
        implausibility=implausibility if usable else np.zeros_like(implausibility),
        influence=_influence(mode, evidence.x[evidence.age == evidence.age.min()], network),
    )
    emulator = Emulator(job.target, criterion, modes, float(np.sqrt(np.median(own + other))))
    return Fit(diagnosis, emulator, terms) if usable else Fit(diagnosis)
