"""From runs to one wave's cut: choose targets, train the shared trend, fit and validate.

torch is imported inside the tasks, so only the workers that fit emulators pay for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Bools, Floats, Ints
from .criterion import Criterion
from .diagnostics import Diagnosis, Fit
from .discrepancy import settled_variance
from .emulator import Points
from .evidence import Evidence
from .gp import BASIS
from .hopeless import firm
from .job import Job
from .margins import BEARABLE, bare, expected_loss, hedged, lenient, patient, restrained, stand_ins
from .matching import Comparison, Goal, Runs, judge
from .mixture_fit import fit_mixture, worthwhile
from .mode_share import ModeCounts
from .network import Network
from .region import Cut
from .reserve import held_back
from .risk import Probes, thrifty
from .selection import informative
from .sharing import Forecast, Map, with_trends
from .shortfall import may_be_heavy
from .stairs import Stairs
from .strays import Strays
from .summaries import Summary

MOST_POINTS = 30_000  # bounds the time and memory of emulation, however many runs there are
NETWORK_PARAMETERS = 5  # with fewer, a Gaussian process's basis covers the space well enough


@dataclass(frozen=True)
class Emulation:
    cut: Cut
    diagnoses: tuple[Diagnosis, ...]
    comparison: Comparison  # with the discrepancy that the cut uses
    expected_loss: float | None  # the share of matches that a closing cut rules out
    estimated_loss: float | None  # the same for any cut, if it can be told
    firm: "Emulation | None" = None  # the same, with room for the stated errors alone


def _fit(job: Job, evidence: Evidence, network: Network | None) -> Fit:
    from .fitting import fit_emulator

    return fit_emulator(job, evidence, network)


def _bounded(evidence: Evidence, ran: Bools, rng: np.random.Generator) -> Ints:
    """Points with runs, at most MOST_POINTS of them, the region's own first."""
    rows = rng.permutation(np.flatnonzero(ran & ~evidence.held_out))
    rows = rows[np.argsort(evidence.age[rows], kind="stable")][:MOST_POINTS]
    return np.sort(np.concatenate([rows, np.flatnonzero(evidence.held_out)]))


def _fixed_variance(modes: tuple[Summary, ...], current: Bools) -> float:
    """The 90th percentile of the wave's sample variances, leaving out very noisy ones if it can."""
    counts = np.concatenate([mode.count[current] for mode in modes])
    variances = np.concatenate([mode.variance[current] for mode in modes])
    enough = counts >= (8 if (counts >= 8).sum() >= 10 else 2)
    return float(np.quantile(variances[enough], 0.9)) if enough.any() else 0.0


def _with_criteria(job: Job, goal: Goal, variance: float) -> Job:
    """Only what rests on the network is held to a criterion that varies with the phase."""
    criterion = replace(job.criterion, variance=variance)
    caution = goal.closing_caution if goal.closing else criterion.caution
    by_network = replace(criterion, caution=caution, patience=goal.patience)
    return replace(job, criterion=criterion, network_criterion=by_network)


def _jobs(
    runs: Runs,
    comparison: Comparison,
    goal: Goal,
    current: Bools,
    held_out: Bools,
    rows: Ints,
    rng: np.random.Generator,
) -> list[Job]:
    """One for each of the most informative targets, with the points in `rows`."""
    ran = ~np.isnan(comparison.distance[:, 0])
    needed = comparison.strays.witnesses.tolist() if comparison.strays else []
    chosen = informative(
        comparison.distance[ran][:5_000], goal.cutoff, goal.nth, goal.most_emulated, needed
    )
    # While few points match, later waves will redraw this edge, so extra care costs almost nothing.
    matching = (comparison.implausibility(goal.nth)[held_out] <= goal.cutoff).mean()
    caution = float(goal.caution * (1 + (1 - matching) ** 2))
    jobs = []
    for target in chosen.tolist():
        modes = comparison.modes[target]
        criterion = Criterion(
            float(goal.value[target]),
            float(comparison.variance[target]),
            goal.cutoff,
            caution,
            _fixed_variance(modes, current) if goal.fixed_variance else None,
            goal.widest_margin,
        )
        own = tuple(mode.take(rows) for mode in modes)
        observation = float(goal.observation_variance[target])
        heavy = len(modes) > 1 or may_be_heavy(runs.point, runs.outputs[:, target])
        seed = int(rng.integers(2**63))
        jobs.append(Job(target, criterion, observation, own, seed, heavy=heavy, local=goal.local))
    return jobs


def _with_counts(job: Job, evidence: Evidence, modes: tuple[Summary, ...], strays: Strays) -> Job:
    """The targets that strays miss also rule out the points at which nearly all runs stray."""
    if job.target not in strays.witnesses:
        return job
    total = strays.count + sum(mode.count for mode in modes)
    return replace(job, counts=tuple(ModeCounts(evidence, mode.count, total) for mode in modes))


def _as_cut(fits: list[Fit], cut: Cut, points: Points) -> tuple[Diagnosis, ...]:
    """With the held-out `points` judged by the cut's margins, and by nothing that has seen them."""
    unseen = {fit.diagnosis.target: fit.held_out for fit in fits if fit.held_out}
    terms = [e.terms(points) if e.rests_on_network else unseen[e.target] for e in cut.emulators]
    diagnoses = {fit.diagnosis.target: fit.diagnosis for fit in fits}
    for emulator, values in zip(cut.emulators, cut.judge(terms).T if terms else (), strict=True):
        diagnoses[emulator.target] = replace(diagnoses[emulator.target], implausibility=values)
    return tuple(diagnoses.values())


def _guarded(cut: Cut, walkers: Floats, goal: Goal, followed: bool) -> tuple[Cut, float | None]:
    """The cut with the margins that its Gaussian processes need, and the loss that it expects."""
    probes = Probes.of(cut, walkers)
    by_network = any(emulator.mean_from_network for emulator in cut.emulators)
    if goal.caution:
        cut = held_back(cut, probes, goal.caution, followed, goal.first)
        cut = cut if by_network else thrifty(cut, probes, goal.allowance)
    return cut, None if by_network and goal.patience else probes.loss(cut.emulators)


def _with_margins(
    cut: Cut,
    jobs: list[Job],
    evidence: Evidence,
    x: Floats,
    walkers: Floats | None,
    goal: Goal,
    comparison: Comparison,
) -> tuple[Cut, float | None, float | None]:
    """The cut with the room that its phase calls for, and its expected and estimated losses."""
    verdicts = None
    if cut.network and goal.closing:
        members = Forecast.of(stand_ins(cut.network.members(x)), jobs, evidence)
        verdicts = members.matches(goal, comparison.variance)
        if goal.loose_edge:
            cut = hedged(cut, x, verdicts, goal.caution) or bare(cut, x) or cut
        else:
            cut = hedged(cut, x, verdicts, goal.caution, BEARABLE, goal.spare_loss) or cut
    if goal.patience:
        cut = patient(cut, goal.patience, {job.target for job in jobs if job.modes[0].step()})
    if cut.network:
        cut = restrained(cut, evidence.x[evidence.age == 0])
    estimate = None
    if walkers is not None and cut.emulators and verdicts is None:
        followed = bool(goal.patience) and not any(job.trends for job in jobs)
        cut, estimate = _guarded(cut, walkers, goal, followed)
    if cut.mixture and goal.patience:
        cut = lenient(cut, x)
    loss = None if verdicts is None else expected_loss(cut, x, verdicts)
    return cut, loss, estimate if loss is None else loss


def emulate(
    runs: Runs,
    evidence: Evidence,
    comparison: Comparison,
    goal: Goal,
    current: Bools,
    rng: np.random.Generator,
    spread: Map,
    uniform: bool = True,
    walkers: Floats | None = None,
    stairs: Stairs | None = None,
) -> Emulation:
    """Emulate the `current` wave's most informative targets.

    The network's error is judged from its average over the points, which speaks for the region
    only if they cover it evenly. So it is not used unless they are `uniform`.
    Given `walkers` that fill the region, Gaussian processes are held back, except where they
    help the network to draw the closing edge.
    """
    if stairs:
        middles = stairs.middles(runs.x)
        runs, evidence = replace(runs, x=middles), replace(evidence, x=middles)
        walkers = None if walkers is None else stairs.middles(walkers)
    counts = np.sum([mode.count for mode in comparison.modes[0]], axis=0)
    runs, rows = runs.without(comparison.strays), _bounded(evidence, counts > 0, rng)
    jobs = _jobs(runs, comparison, goal, current, evidence.held_out[current], rows, rng)
    if strays := comparison.strays:
        jobs = [_with_counts(job, evidence, comparison.modes[job.target], strays) for job in jobs]
    evidence = Evidence(evidence.x[rows], evidence.age[rows], evidence.held_out[rows])

    network = None
    if uniform and (~evidence.held_out).sum() > BASIS and evidence.x.shape[1] >= NETWORK_PARAMETERS:
        jobs, network = with_trends(jobs, evidence, goal, rng, spread)
    mixture, x = None, evidence.x[current[rows] if goal.closing else evidence.age == 0]
    if network and goal.settling:
        mixture = fit_mixture(runs.at(rows), evidence, jobs, goal, rng, spread)
        forecast = Forecast.of(network.predict(x)[0], jobs, evidence)
        variance = settled_variance(forecast, mixture, x, goal, comparison.variance, rng)
        mixture = worthwhile(mixture, x[forecast.matches(goal, variance)], goal, variance)
        comparison = judge(comparison.modes, goal, variance, current, strays, comparison.fork)
    jobs = [_with_criteria(job, goal, float(comparison.variance[job.target])) for job in jobs]
    if goal.linking and not goal.fixed_variance:
        jobs = [replace(job, linking=True) for job in jobs]
    fits = spread(_fit, jobs, evidence, network)

    by_power = sorted(fits, key=lambda fit: -(fit.diagnosis.implausibility > goal.cutoff).sum())
    emulators = tuple(fit.emulator for fit in by_power if fit.emulator)
    surfaces = [s for e in emulators for m in e.modes for s in (m.mean, m.log_variance) if s]
    needed = any(surface.column is not None for surface in surfaces)
    network = network if needed else None
    cut = Cut(emulators, network, goal.cutoff, goal.nth, mixture, fork=comparison.fork)
    held_out = Points.at(evidence.x[evidence.held_out], cut.network)

    def finished(cut: Cut, loss: float | None = None, estimate: float | None = None) -> Emulation:
        diagnoses = _as_cut(fits, cut, held_out)
        return Emulation(replace(cut, stairs=stairs), diagnoses, comparison, loss, estimate)

    usual = finished(*_with_margins(cut, jobs, evidence, x, walkers, goal, comparison))
    return usual if walkers is None else replace(usual, firm=finished(firm(cut, goal.caution)))
