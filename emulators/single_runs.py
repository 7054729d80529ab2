"""The simulator's variance when hardly any point has two runs.

Each run's distance from a mean that was predicted without it stands in for a sample variance with
one degree of freedom. A variance that is taken to be alike everywhere would instead rule out the
points that match because their runs vary most.

A jump in a deterministic output passes for such scatter too. Errors that few points hold would tell
it apart, but heavy tails look the same, and there the mistake would lose matches.
"""

import numpy as np

from .arrays import Floats, Ints
from .job import Job
from .mean_fit import Candidate, MeanFit
from .summaries import FEW, Summary
from .variance_fit import SLIGHT

LEAST_SHARE = 0.25  # of the errors that must be scatter; a simulator without noise leaves less


def _unexplained(candidate: Candidate) -> float:
    """The share of a typical left-out error's variance that more runs nearby would not remove."""
    if (process := candidate.surface.process) is None:
        return 1.0
    return float(np.median(process.noise / (process.noise + process.leave_one_out()[1])))


def _honest(job: Job, fit: MeanFit, candidate: Candidate, rows: Ints) -> Floats:
    if job.trends and not candidate.surface.process:
        return candidate.transform.inverse(job.trends[0].honest[rows])
    return fit.unseen(candidate, rows)


def as_if_replicated(
    job: Job, summary: Summary, fit: MeanFit, candidate: Candidate, used: Ints
) -> Summary | None:
    """With a second run's worth of variance at each single run in the rows `used`.

    None if replicates tell the variance, if it is not to be emulated, or if the scatter is slight
    or may be the emulator's own.
    """
    single = summary.count[used] == 1
    steady = not single.all() and not summary.variance[used[~single]].any()
    wanted = job.criterion.caution and job.criterion.fixed_variance is None
    if not wanted or steady or single.mean() < 1 - FEW or _unexplained(candidate) < LEAST_SHARE:
        return None
    rows, count, variance = used[single], summary.count.copy(), summary.variance.copy()
    count[rows] = 2
    variance[rows] = (summary.mean[rows] - _honest(job, fit, candidate, rows)) ** 2
    if variance[fit.rows[fit.own]].mean() < SLIGHT * job.observation_variance:
        return None
    return Summary(count, summary.mean, variance)
