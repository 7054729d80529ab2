"""The likelihood of the data by the emulators.

The data are one run, plus observation error and discrepancy. So their covariance has three parts:
the run's, from the variance emulators and the correlations between a run's outputs; the mean
emulators' own error; and the targets'.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import solve_triangular

from ..emulators.arrays import Bools, Floats, Ints
from ..emulators.matching import Runs
from ..emulators.prediction import Prediction, outputs_of, predict
from ..emulators.region import Cut
from .denoising import Denoiser
from .power import Powers
from .predictive import with_error
from .scatter import Scatter, looks_gaussian, shrunk_correlation
from .skew import diluted, skewness_of, straightened

COMPONENTS = (2, 4, 8, 16)
FEWEST_RUNS, MOST_RUNS = 60, 12_000
_CELLS = 2_000_000  # of the largest array, at a time


def log_gaussian(errors: Floats, covariance: Floats) -> Floats:
    """Log densities up to a constant. One bordered Cholesky factor gives both terms."""
    size = errors.shape[-1]
    bordered = np.empty((*errors.shape[:-1], size + 1, size + 1))
    bordered[..., :size, :size], bordered[..., size, size] = covariance, 1e250
    bordered[..., size, :size] = bordered[..., :size, size] = errors
    factor = np.linalg.cholesky(bordered)
    diagonal = np.einsum("...ii->...i", factor)[..., :size]
    return -np.log(diagonal).sum(axis=-1) - (factor[..., size, :size] ** 2).sum(axis=-1) / 2


def in_parts(compute: Callable[[slice], Floats], count: int, cells: int) -> Floats:
    """A number for each of `count` rows, which need so many `cells` each."""
    step = max(_CELLS // cells, 1)
    parts = [compute(slice(start, start + step)) for start in range(0, count, step)]
    return np.concatenate([np.empty(0), *parts])


def _outer(sd: Floats) -> Floats:
    return sd[:, :, None] * sd[:, None, :]


@dataclass(frozen=True)
class Emulated:
    """Data have a column for every target. Those without an emulator are passed over."""

    cut: Cut
    scatter: Scatter
    doubt_correlation: Floats  # between the errors of different outputs' emulators
    variance: Floats  # of each target
    denoiser: Denoiser | None = field(default=None, kw_only=True)
    powers: Powers | None = field(default=None, kw_only=True)

    def power(self, data: Floats) -> Floats:
        """To which the likelihood of each row of `data` is raised."""
        return self.powers(data) if self.powers else np.ones(len(data))

    def predict(self, x: Floats) -> Prediction:
        found = predict(self.cut, x)
        return self.denoiser(found) if self.denoiser else found

    def _parts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, a run's sd, and the covariance that is not the run's."""
        found = self.predict(x)
        other = _outer(np.sqrt(found.doubt)) * self.doubt_correlation
        steady = 1e-10 * (found.variance + found.doubt)  # keeps the sum positive definite
        np.einsum("nii->ni", other)[...] += self.variance[outputs_of(self.cut)] + steady
        return found.mean, np.sqrt(found.variance), other

    def log_likelihood(self, x: Floats, data: Floats, rows: Ints) -> Floats:
        """Of ``data[rows[i]]`` at ``x[i]``."""
        logs = in_parts(lambda at: self._log_density(x[at], data[rows[at]]), len(x), self._cells)
        return self.power(data)[rows] * logs

    @property
    def _cells(self) -> int:
        return self.scatter.covariance.size

    def _log_density(self, x: Floats, data: Floats) -> Floats:
        log_weights, errors, covariance = self._gaussians(x, data)
        return np.logaddexp.reduce(log_weights + log_gaussian(errors, covariance), axis=0)

    def crossed(self, x: Floats, data: Floats) -> Floats:
        """Log likelihoods without the power, by member (here one), row of `data` and point."""
        columns = []
        for point in x:
            log_weights, errors, covariance = self._gaussians(point[None], data)
            logs = []
            for own, factor in zip(errors, np.linalg.cholesky(covariance[:, 0]), strict=True):
                whitened = solve_triangular(factor, own.T, lower=True, check_finite=False)
                logs.append(-np.log(factor.diagonal()).sum() - (whitened**2).sum(axis=0) / 2)
            columns.append(np.logaddexp.reduce(log_weights + logs, axis=0))
        return np.transpose(columns)[None]

    def _gaussians(self, x: Floats, data: Floats) -> tuple[Floats, Floats, Floats]:
        """Log weights, errors and covariances, by the scatter's component and by row."""
        mean, sd, other = self._parts(x)
        log_weights, shifts = self.scatter.at(x)
        errors = data[:, outputs_of(self.cut)] - mean - sd * shifts
        covariance = _outer(sd) * self.scatter.covariance[:, None] + other
        if self.scatter.skewness is not None:
            whole = np.sqrt(np.einsum("nii->ni", covariance[0]))
            shares = (sd / whole) ** 2 * np.diag(self.scatter.covariance[0])
            scores, slopes = straightened(errors / whole, diluted(self.scatter.skewness, shares))
            errors, log_weights = whole * scores, slopes.sum(axis=2)
        return log_weights, errors, covariance

    def moments(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean of the data, the covariance of a run, and the rest of their covariance."""
        mean, sd, other = self._parts(x)
        shares = np.exp(self.scatter.at(x)[0]).mean(axis=1)
        shifts = self.scatter.mean - shares @ self.scatter.mean
        whole = np.tensordot(shares, self.scatter.covariance, 1) + (shares * shifts.T) @ shifts
        return mean, _outer(sd) * whole, other

    def doubt_share(self, x: Floats) -> Floats:
        """For each emulated output, the part of its variance at `x` that is the emulator's."""
        found = self.predict(x)
        total = found.doubt + found.variance + self.variance[outputs_of(self.cut)]
        return (found.doubt / total).mean(axis=0)


def fit_emulated(
    cut: Cut,
    runs: Runs,
    near: Bools,
    held_out_errors: Floats,
    variance: Floats,
    x: Floats,
    rng: np.random.Generator,
) -> Emulated:
    """Learn the scatter from the runs at the points that are `near`, for use among the points `x`.

    `held_out_errors` are the emulators' standardised errors, by validation point and output.
    """
    plain = Scatter.gaussian(runs.x.shape[1], np.eye(len(cut.emulators)))
    model = Emulated(cut, plain, shrunk_correlation(held_out_errors), variance)
    if Denoiser.applies_to(cut):
        correlation = shrunk_correlation(_residuals(model, _sample(runs, near, rng))[0])
        model = replace(model, denoiser=Denoiser.of(cut, x, variance[outputs_of(cut)], correlation))
    return learn_scatter(model, runs, near, rng)


def _residuals(model: Emulated, runs: Runs) -> tuple[Floats, Floats]:
    """Of each run, in emulated sds; and the share of the data's variance that is the run's."""
    found, columns = model.predict(runs.x), outputs_of(model.cut)
    errors, variance = runs.outputs[:, columns] - found.mean[runs.point], found.variance[runs.point]
    shares = variance / (variance + model.variance[columns])
    return (errors / np.sqrt(np.maximum(variance, 1e-300))).clip(-30, 30), shares


def _sample(runs: Runs, near: Bools, rng: np.random.Generator) -> Runs:
    rows = rng.permutation(np.flatnonzero(near[runs.point]))[:MOST_RUNS]
    points, point = np.unique(runs.point[rows], return_inverse=True)
    return Runs(runs.x[points], point, runs.outputs[rows])


def _unreplicated(cut: Cut) -> Bools:
    by_output = sorted(cut.emulators, key=lambda emulator: emulator.target)
    return np.array([each.modes[0].log_variance is None for each in by_output])


def learn_scatter(model: Emulated, runs: Runs, near: Bools, rng: np.random.Generator) -> Emulated:
    """The `model` with its scatter learned afresh, from the runs at the points that are `near`."""
    runs, cut, variance = _sample(runs, near, rng), model.cut, model.variance
    point, outputs, (residuals, shares) = runs.point, runs.outputs, _residuals(model, runs)
    x = runs.x[point]
    model = replace(model, scatter=Scatter.fit(x, residuals, 1, 0))

    unreplicated = _unreplicated(cut)
    if not unreplicated.all():
        data = with_error(outputs, variance, rng)
        model = replace(model, scatter=_best_scatter(model, x, residuals, shares, data, point))
    # An emulator passes close to its own training runs, which then understate its scatter.
    missing = np.diag(unreplicated * np.maximum(1 - (residuals**2).mean(axis=0), 0))
    scatter = replace(model.scatter, covariance=model.scatter.covariance + missing)
    return replace(model, scatter=scatter)


def is_gaussian(model: Emulated, runs: Runs, near: Bools, rng: np.random.Generator) -> bool:
    """Whether one Gaussian, skewed or not, describes data at the `near` points, as far as is known.

    With many outputs or single runs no mixture was tried, so the errors' shape has a say too.
    """
    if len(model.scatter.mean) > 1:
        return False
    noiseless = _unreplicated(model.cut).all() and np.bincount(runs.point).max() > 1
    runs, columns = _sample(runs, near, rng), outputs_of(model.cut)
    if noiseless or len(runs.point) < 3 * len(columns):
        return True
    found, variance = model.predict(runs.x), model.variance[columns]
    errors = with_error(runs.outputs[:, columns] - found.mean[runs.point], variance, rng)
    whole = (found.variance + variance)[runs.point]
    errors = (errors / np.sqrt(whole)).clip(-30, 30)
    if (skewness := model.scatter.skewness) is not None:
        errors = straightened(errors, diluted(skewness, found.variance[runs.point] / whole))[0]
    return looks_gaussian(errors)


def _best_scatter(
    model: Emulated, x: Floats, residuals: Floats, shares: Floats, data: Floats, point: Ints
) -> Scatter:
    """The richest that clearly helps to predict the runs at a quarter of the points, from the rest.

    The `model` has one Gaussian. `shares` are those of the data's variance that is the run's.
    """
    tested = point % 4 == 0
    rows = np.flatnonzero(tested)[:2_000]

    def fit(taught: Bools, components: int, skewed: bool) -> Scatter:
        skewness = skewness_of(residuals[taught], shares[taught]) if skewed else None
        return replace(Scatter.fit(x[taught], residuals[taught], components, 0), skewness=skewness)

    def scores(shape: tuple[int, bool]) -> Floats:
        each = replace(model, scatter=fit(~tested, *shape)).log_likelihood(x[rows], data, rows)
        return np.bincount(point[rows] // 4, each).astype(np.float64)

    if (~tested).sum() < FEWEST_RUNS:
        return model.scatter
    affordable = (~tested).sum() / (15 * (x.shape[1] + residuals.shape[1]))
    chosen, best = (1, False), scores((1, False))
    for shape in [(1, True), *((count, False) for count in COMPONENTS if count <= affordable)]:
        if shape[0] > 4 * chosen[0]:
            break
        gain = (tried := scores(shape)) - best
        if gain.sum() > max(2 * np.sqrt(len(gain)) * gain.std(), 0.02 * len(rows)):
            chosen, best = shape, tried
    return model.scatter if chosen == (1, False) else fit(np.ones_like(tested), *chosen)
