"""A family's hyperparameters, by restricted maximum likelihood (REML).

Patterson and Thompson (1971), doi:10.1093/biomet/58.3.545.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from mlcf.core import constants
from mlcf.core.constants import INHERITED_PRIOR
from mlcf.core.runs import Floats
from mlcf.surrogates.family import Family, Prior, on_grid
from mlcf.surrogates.kriging import cholesky
from mlcf.surrogates.sample import Sample

# Relative to the whole covariance, which is as much as a Cholesky factor can resolve.
_LEAST_NUGGET = 1e-13
_LEAST_LOG, _LARGEST_LOG, _LARGEST_KERNEL_LOG = -70.0, 35.0, 12.0


@dataclass(frozen=True)
class Data:
    """One output, as a family sees it.

    columns  (n, q) the basis, then the regressors.
    prior    gives the kernel's parameters, then the logs of its nugget and the columns' variances.
    """

    family: Family
    located: Floats
    columns: Floats
    values: Floats
    counts: Floats
    prior: Prior


class Likelihood:
    """At one θ, for the covariance kernel / height + Σ variance · column columnᵀ + noise.

    `value` is −2 log of θ's posterior density, with the constant and the amplitude profiled out.
    Without a kernel, the nugget is 1.
    """

    def __init__(self, data: Data, theta: Floats) -> None:
        self.data, self.theta = data, theta
        kernel, count = data.family.kernel, len(data.values)
        first = len(data.family.kernel_prior.effects)
        wanted = data.prior.effects @ theta
        logs = wanted.clip(_LEAST_LOG, _LARGEST_LOG)
        logs[:first] = np.minimum(logs[:first], _LARGEST_KERNEL_LOG)
        self._free = logs == wanted
        sizes = np.exp(logs)
        self.parameters, self.variances = logs[:first], sizes[first + (kernel is not None) :]
        self._columns = data.columns * np.sqrt(self.variances)
        matrix = self._columns @ self._columns.T
        self.height, self._noise, size = 1.0, 1.0, matrix.trace() / count
        if kernel is not None:
            self._kernel = kernel.linearised(data.located, self.parameters)
            self.height, self._noise = self._kernel.matrix.trace() / count + 1e-9, sizes[first]
            matrix += self._kernel.matrix / self.height
            # A product kernel is a difference from 1, which limits the digits of a low one.
            size += 1 + 0.01 / self.height
        self.nugget = self._noise + _LEAST_NUGGET * size
        self._factor, _ = cholesky(matrix, self.nugget, data.counts, 1.0)
        ones = blas.dtrsv(self._factor, np.ones(count), trans=True)
        white = blas.dtrsv(self._factor, data.values, trans=True)
        self._variance = 1 / (ones @ ones)
        self._ones = ones * np.sqrt(self._variance)
        self._white = white - (white @ self._ones) * self._ones
        self.scale = self._white @ self._white / (count - 1)
        volume = 2 * np.log(self._factor.diagonal()).sum() - np.log(self._variance)
        self.penalty, self.precision = data.prior.penalty(theta)
        self.value = (count - 1) * np.log(self.scale) + volume + self.penalty

    @cached_property
    def local(self) -> Local:
        """The gradient, and what stands in for the Hessian."""
        data, columns = self.data, self._columns
        root = lapack.dtrtri(self._factor)[0]
        spanned, dual = root @ self._ones, root @ self._white
        projector = root @ root.T - spanned[:, None] * spanned
        by_noise = projector.diagonal() @ (1 / data.counts), dual / data.counts
        traces = [(columns * (projector @ columns)).sum(axis=0)]
        moves = [columns * (dual @ columns)]
        noises = [_LEAST_NUGGET * (columns**2).mean(axis=0)]
        if data.family.kernel is not None:
            kernel, growth = self._kernel, self._kernel.growth / self.height
            own = kernel.traces(projector) - np.vdot(projector, kernel.matrix) * growth
            moved = kernel.times(dual) - (kernel.matrix @ dual)[:, None] * growth
            traces = [own / self.height, np.zeros(1), *traces]
            moves = [moved / self.height, np.zeros((len(dual), 1)), *moves]
            noises = [-0.01 * _LEAST_NUGGET / self.height * growth, [self._noise], *noises]
        effects = data.prior.effects * self._free[:, None]
        noise = np.concatenate(noises) @ effects
        directions = np.hstack(moves) @ effects + by_noise[1][:, None] * noise
        gradient = np.concatenate(traces) @ effects + by_noise[0] * noise
        gradient += 2 * self.precision * (self.theta - data.prior.centre)
        gradient -= dual @ directions / self.scale
        white = root.T @ directions
        shift = self._ones @ white
        # The constant and the amplitude are tuned too, along the ones and the values.
        along = self._white / np.linalg.norm(self._white)
        white -= self._ones[:, None] * shift + along[:, None] * (along @ white)
        unit = np.sqrt(self.scale)
        return Local(gradient, white / unit, shift / unit, root, projector.diagonal(), dual)


@dataclass(frozen=True)
class Local:
    """To first order, tuning is a regression on the directions ∂K/∂θ · P y.

    white      (n, θ) those directions, whitened. Their Gram matrix is the average information
               (Gilmour, Thompson and Cullis, 1995), which stands in for the Hessian.
    shift      (θ,) how the integral moves with θ, in its standard deviations.
    root       K⁻¹ = root rootᵀ.
    precision  (n,) the diagonal of P, and `dual` is P y.
    """

    gradient: Floats
    white: Floats
    shift: Floats
    root: Floats
    precision: Floats
    dual: Floats


# The logs of a nugget, relative to the kernel. A smooth kernel expects a simulator with no noise.
_NOISY, _EXACT, _START, _NO_NOISE = -6.0, -18.0, -8.0, -40.0
_STEPS = 25
_SETTLED = 0.25  # the deviance that a step must promise
_FIRST_RADIUS = 2.0  # in standard deviations of the prior
_UNTUNED_POINTS = 100


@dataclass(frozen=True)
class Model:
    """A family with its hyperparameters set.

    The kernel is divided by `height`, which gives it a mean variance of 1. The nugget and the
    prior variances of the basis and then of the regressors are relative to that.

    optimism  the factor by which tuning has shrunk the squared leave-one-out residuals.
    inflation the factor by which the hyperparameters' own error raises the integral's variance.
    deviance  −2 log of the evidence for the family.
    loss      the mean squared leave-one-out residual, with optimism, over the values' variance.
    points    how many it was tuned on.
    """

    family: Family
    variances: Floats
    theta: Floats = field(default_factory=lambda: np.empty(0))
    parameters: Floats = field(default_factory=lambda: np.empty(0))
    height: float = 1.0
    nugget: float = 1.0
    optimism: float = 1.0
    inflation: float = 1.0
    deviance: float = np.inf
    loss: float = 1.0
    points: int = 0

    def covariance(self, sample: Sample) -> Floats:
        """The prior's, between the sample's points, without the constant and the regressors."""
        basis = self.family.basis(sample)
        matrix = (basis * self.variances[: basis.shape[1]]) @ basis.T
        if self.family.kernel is not None:
            located = self.family.locate(sample)
            matrix += self.family.kernel(located, located, self.parameters) / self.height
            self.centre(matrix, located)
        matrix.flat[:: len(matrix) + 1] += self.nugget
        return matrix

    def centre(self, matrix: Floats, located: Floats) -> Floats:
        """Take the kernel's mean off its matrix, in place, and give that mean at each point."""
        family = self.family
        if family.centring is None or family.kernel is None:
            return np.zeros(len(located))
        means, whole = family.centring.kernel_means(family, family.kernel, self.parameters, located)
        matrix -= (means[:, None] + means - whole) / self.height
        return means / self.height


def observed(
    family: Family, sample: Sample, values: Floats, regressors: Floats, coarser: Model | None
) -> Data:
    """For one output's (n,) values, and (n, r) regressors of variance 1, the nearest term last.

    A term is expected to look like the one before it, so `coarser` moves the prior.
    """
    prior = family.kernel_prior
    if family.kernel is not None:
        prior += Prior.of(([1], _NOISY if family.rough else _EXACT, 4))
    prior += family.basis_prior
    if coarser is not None:
        inherited = coarser.theta[: len(prior.centre)] - prior.centre
        prior = replace(prior, centre=prior.centre + INHERITED_PRIOR * inherited)
    if count := regressors.shape[1]:
        prior += Prior.of((np.eye(count), 3.0 * (np.arange(count) == count - 1), 4))
    centred = values - values.mean()
    columns = np.hstack([family.basis(sample), regressors])
    located, values = on_grid(family.locate(sample)), on_grid(centred / centred.std())
    return Data(family, located, on_grid(columns), values, sample.counts, prior)


def tune(
    data: Data, start: Floats | None = None, rival: float = np.inf, steps: int = _STEPS
) -> Model:
    """By Newton's method in a trust region. It gives up early if far behind a `rival` deviance."""
    spread = data.prior.spread
    if start is None:
        start = data.prior.centre.copy()
        if data.family.kernel is not None:
            # Noise cannot be found from a tiny nugget, where the likelihood is flat.
            nugget = len(data.family.kernel_prior.centre)
            start[nugget] = max(start[nugget], _START)
    here = Likelihood(data, start)
    radius = _FIRST_RADIUS
    for _ in range(steps):
        gradient, white = here.local.gradient * spread, here.local.white * spread
        hessian = white.T @ white
        hessian.flat[:: len(spread) + 1] += 2 * here.precision * spread**2
        step = _step(gradient, hessian, radius)
        promised = -step @ (gradient + hessian @ step / 2)
        if not promised > _SETTLED + max(here.value - rival, 0) / 10:
            break
        there = Likelihood(data, here.theta + step * spread)
        kept, length = (here.value - there.value) / promised, float(np.linalg.norm(step))
        if not kept > 0.25:
            radius = length / 2.5
        elif kept > 0.7:
            radius = max(radius, 1.5 * length)
        if kept > 0:
            here = there
    model = _model(here)
    return model if data.family.kernel is None or data.family.rough else _noiseless(model, here)


def _noiseless(model: Model, at: Likelihood) -> Model:
    """The model without its nugget, unless a likelihood-ratio test finds noise.

    The likelihood is flat below some nugget, so tuning stops there. Yet that nugget would limit
    the integral's accuracy, which is far better than that of a prediction.
    """
    theta = at.theta.copy()
    theta[len(at.data.family.kernel_prior.centre)] = _NO_NOISE
    exact = Likelihood(at.data, theta)

    noisy = (exact.value - exact.penalty) - (at.value - at.penalty) > constants.NOISE_EVIDENCE
    return model if noisy else replace(model, nugget=min(exact.nugget, model.nugget))


def untuned(family: Family, sample: Sample, regressors: int) -> Model:
    """With every hyperparameter at its prior's centre, which a few of the points suffice for."""
    part = sample[sample.subset(_UNTUNED_POINTS)]
    data = observed(
        family, part, np.arange(float(len(part))), np.zeros((len(part), regressors)), None
    )
    at = Likelihood(data, data.prior.centre)
    return Model(family, at.variances, at.theta, at.parameters, at.height, at.nugget)


def _step(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """Damped until it is about `radius` long at most (Moré and Sorensen, 1983)."""
    damping = 1e-12 * hessian.trace()
    for _ in range(6):
        factor, step, _ = lapack.dposv(hessian + damping * np.eye(len(gradient)), -gradient)
        length = np.sqrt(step @ step)
        if length < 1.2 * radius:
            break
        solved = lapack.dtrtrs(factor, step, trans=1)[0]
        damping += length**2 / (solved @ solved) * (length / radius - 1)
    return step


def _model(at: Likelihood) -> Model:
    local = at.local
    scaled = local.white / np.sqrt(2 * at.precision)
    information = scaled.T @ scaled
    information.flat[:: len(information) + 1] += 1 + 1e-12 * information.trace()
    root = lapack.dtrtri(lapack.dpotrf(information)[0])[0]  # of θ's covariance, in prior units
    leverage = ((local.root @ (scaled @ root)) ** 2).sum(axis=1) / local.precision
    residuals = local.dual / local.precision
    honest = residuals / (1 - np.minimum(leverage, 0.9))
    shift = (local.shift / np.sqrt(at.precision)) @ root
    volume = -2 * np.log(root.diagonal()).sum()
    return Model(
        at.data.family,
        at.variances,
        at.theta,
        at.parameters,
        at.height,
        at.nugget,
        optimism=honest @ honest / (residuals @ residuals),
        inflation=1 + shift @ shift,
        deviance=at.value + volume,
        points=len(honest),
        loss=honest @ honest / len(honest),
    )
