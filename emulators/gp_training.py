"""Learn a Gaussian process's hyperparameters with gpytorch."""

from dataclasses import dataclass, replace

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import LinearKernel, MaternKernel, RBFKernel
from linear_operator import to_linear_operator
from scipy.optimize import minimize

from .arrays import Bools, Floats
from .gp import JITTER, GaussianProcess, choose_basis
from .kernel import Kernel, warp

MOST_POINTS = 300  # that hyperparameters are learned from: the first ones given
CONSTANT_VARIANCE = 4.0
BEND_PRIOR_SD = 1.5
LENGTHSCALE_PRIOR_SD = 3.0
# An input that is the same at all those points may differ at later ones. This spread sets them far
# apart, but not so far that the arithmetic fails.
UNVARIED, STAND_IN = 1e-26, 1e-4


@dataclass(frozen=True)
class Observations:
    """Noisy values of one function. `outside` marks points beyond the current region."""

    x: Floats
    y: Floats
    noise: Floats
    outside: Bools

    def take(self, rows: slice | Bools) -> "Observations":
        return Observations(self.x[rows], self.y[rows], self.noise[rows], self.outside[rows])


@dataclass(frozen=True)
class Hyperparameters:
    """A kernel and two nuggets.

    Points outside the region get a nugget of their own. They count in full where the function
    behaves alike throughout, and little where it does not.
    """

    kernel: Kernel
    offset: float
    nugget: float
    outside_nugget: float

    def nuggets(self, outside: Bools) -> Floats:
        return self.nugget + self.outside_nugget * outside

    def condition(self, data: Observations) -> GaussianProcess:
        noise = data.noise + self.nuggets(data.outside)
        basis = choose_basis(self.kernel, data.x, noise)
        return GaussianProcess(self.kernel, self.offset, data.x, data.y, noise, basis)


def _on_log_scale() -> Positive:
    return Positive(transform=torch.exp, inv_transform=torch.log)


class Model(gpytorch.models.ExactGP):
    """The process that :class:`.gp.Kernel` describes, for standardised values."""

    def __init__(self, data: Observations, rough: bool) -> None:
        x, y, noise = (torch.tensor(part) for part in (data.x, data.y, data.noise))
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(torch.ones_like(noise))
        likelihood.noise_covar.noise = noise  # the constructor would raise small noise to a floor
        super().__init__(x, y, likelihood)
        size = x.shape[1]
        smooth = MaternKernel if rough else RBFKernel
        self.smooth = smooth(ard_num_dims=size, lengthscale_constraint=_on_log_scale())
        # A ScaleKernel would make torch import sympy, which takes half a second on each worker.
        self.log_amplitude = torch.nn.Parameter(torch.zeros(()))
        self.trend = LinearKernel(ard_num_dims=size, variance_constraint=_on_log_scale())
        self.bend = torch.nn.Parameter(torch.zeros(size))
        self.log_nuggets = torch.nn.Parameter(torch.zeros(2))
        self.outside = torch.tensor(data.outside, dtype=torch.float64)
        self.double()

    def inputs(self, x: torch.Tensor) -> torch.Tensor:
        training = self.train_inputs[0]
        both = x if x is training else torch.cat([training, x])
        if self.bend.requires_grad or self.bend.any():
            steepness = torch.expm1(torch.where(self.bend < 0, -self.bend, self.bend) + 1e-9)
            flipped = torch.where(self.bend < 0, 1 - both, both)
            bent = torch.log1p(steepness * flipped) / torch.log1p(steepness)
            both = torch.where(self.bend < 0, 1 - bent, bent)
        reference = both[: len(training)]
        variance = reference.var(dim=0, correction=0)
        spread = torch.where(variance < UNVARIED, STAND_IN**2, variance + 1e-24).sqrt()
        return (both[-len(x) :] - reference.mean(dim=0)) / spread

    def prior_covariance(self, x: torch.Tensor) -> torch.Tensor:
        z = self.inputs(x)
        smooth = self.smooth.forward(z, z) * self.log_amplitude.exp()
        return smooth + self.trend.forward(z, z).to_dense() + CONSTANT_VARIANCE

    def nuggets(self) -> torch.Tensor:
        nugget, outside = self.log_nuggets.exp()
        return nugget + outside * self.outside

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        # A plain tensor would be factorised at once, and without the noise it may be singular.
        covariance = to_linear_operator(self.prior_covariance(x))
        return gpytorch.distributions.MultivariateNormal(torch.zeros_like(x[:, 0]), covariance)

    def negative_log_likelihood(self) -> torch.Tensor:
        """Exact at any size, and several times faster than differentiating the factorisation."""
        covariance = self.prior_covariance(self.train_inputs[0])
        nuggets = self.nuggets()
        with torch.no_grad():
            total = covariance.clone()
            total.diagonal().mul_(1 + JITTER).add_(self.likelihood.noise + nuggets)
            factor = torch.linalg.cholesky(total)
            gradient = torch.cholesky_inverse(factor)
            weights = torch.cholesky_solve(self.train_targets[:, None], factor)[:, 0]
            value = 0.5 * weights @ self.train_targets + factor.diagonal().log().sum()
            gradient.addr_(weights, weights, beta=0.5, alpha=-0.5)
        linearised = (gradient.mT * covariance).sum() + gradient.diagonal() @ nuggets
        return value + linearised - linearised.detach()


def _initial(data: Observations, scale: float, nugget: float) -> Hyperparameters:
    size = data.x.shape[1]
    ones = np.ones(size)
    lengthscale = 1.5 * np.sqrt(size) * ones
    slopes = 0.3 * scale / size * ones
    kernel = Kernel(0 * ones, 0 * ones, ones, lengthscale, scale, slopes, scale, rough=False)
    return Hyperparameters(kernel, 0.0, max(nugget, 1e-3 * scale), 1e-3 * scale)


def train(
    data: Observations,
    *,
    steps: int,
    start: Hyperparameters | None = None,
    warping: bool = False,
    rough: bool = False,
    nugget: float = 0.0,
) -> Hyperparameters:
    """Maximise the marginal likelihood, with weak priors on lengthscales and warps.

    Without a `start`, the search begins at this `nugget`. From a tiny one it tends to explain
    scatter by tiny lengthscales instead.
    """
    data, size = data.take(slice(MOST_POINTS)), data.x.shape[1]
    offset = float(data.y.mean())
    scale = float(data.y.var() + data.noise.mean()) or 1.0
    if not np.isfinite(scale):
        raise FloatingPointError("their variance overflows")
    start = start or _initial(data, scale, nugget)
    model = Model(replace(data, y=(data.y - offset) / scale**0.5, noise=data.noise / scale), rough)
    model.bend.requires_grad_(warping)
    typical = np.log(3 * np.sqrt(size))
    log_lengthscale = model.smooth.raw_lengthscale
    nuggets = np.array([start.nugget, start.outside_nugget])
    # An exactly straight warp sits on the seam between its two forms, where it has no gradient.
    bend = np.where(start.kernel.bend == 0, 0.05, start.kernel.bend) * warping
    table = [
        (log_lengthscale, np.log(start.kernel.lengthscale), (-3.0, 8.0)),
        (model.log_amplitude, np.log([start.kernel.amplitude / scale]), (-12.0, 7.0)),
        (model.trend.raw_variance, np.log(start.kernel.slope_variance / scale), (-18.0, 4.0)),
        (model.log_nuggets, np.log(nuggets / scale), (-20.0, 1.0)),
        *([(model.bend, bend, (-7.0, 7.0))] if warping else []),
    ]
    learned = [row[0] for row in table]
    bounds = np.array([limits for _, values, limits in table for _ in values])

    def objective(vector: Floats) -> tuple[float, Floats]:
        torch.nn.utils.vector_to_parameters(torch.tensor(vector), learned)
        try:
            loss = model.negative_log_likelihood()
        except torch.linalg.LinAlgError:
            return 1e12, np.zeros_like(vector)
        loss = loss + 0.5 * ((log_lengthscale - typical) / LENGTHSCALE_PRIOR_SD).square().sum()
        loss = loss + 0.5 * (model.bend / BEND_PRIOR_SD).square().sum()
        gradients = torch.autograd.grad(loss, learned)
        return loss.item(), torch.cat([part.reshape(-1) for part in gradients]).numpy()

    first = np.clip(np.concatenate([row[1] for row in table]), *bounds.T)
    # Scaling the loss keeps the optimiser's first step, which is as long as the gradient, short.
    at_first = objective(first)
    weight = 1 / max(np.abs(at_first[1]).max(), 1)

    def scaled(vector: Floats) -> tuple[float, Floats]:
        loss, gradient = at_first if np.array_equal(vector, first) else objective(vector)
        return weight * loss, weight * gradient

    options = {"maxfun": steps, "ftol": 0, "gtol": 0.4 * weight, "maxcor": 30}
    best = minimize(scaled, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    torch.nn.utils.vector_to_parameters(torch.tensor(best), learned)
    return export(model, offset, scale)


def export(model: Model, offset: float, scale: float) -> Hyperparameters:
    """The model's hyperparameters, for values with the given mean and variance."""

    def array(tensor: torch.Tensor) -> Floats:
        return tensor.detach().numpy().ravel().copy()

    bend = array(model.bend)
    warped = warp(model.train_inputs[0].numpy(), bend)
    variance = warped.var(axis=0)
    kernel = Kernel(
        bend=bend,
        centre=warped.mean(axis=0),
        spread=np.where(variance < UNVARIED, STAND_IN, np.sqrt(variance + 1e-24)),
        lengthscale=array(model.smooth.lengthscale),
        amplitude=scale * model.log_amplitude.exp().item(),
        slope_variance=scale * array(model.trend.variance),
        constant_variance=scale * CONSTANT_VARIANCE,
        rough=isinstance(model.smooth, MaternKernel),
    )
    nugget, outside_nugget = scale * np.exp(array(model.log_nuggets))
    return Hyperparameters(kernel, offset, float(nugget), float(outside_nugget))
