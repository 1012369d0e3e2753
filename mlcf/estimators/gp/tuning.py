"""A family's hyperparameters, by restricted likelihood, and what tuning them hides."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack

from mlcf.core.runs import Floats
from mlcf.estimators.gp.family import Family, on_grid
from mlcf.estimators.gp.likelihood import Data, Likelihood
from mlcf.estimators.gp.prior import Prior
from mlcf.estimators.sample import Sample

# The logs of a nugget, relative to the kernel. A smooth kernel expects a simulator with no noise.
_NOISY, _EXACT, _START = -6.0, -18.0, -8.0
_STEPS = 25
_SETTLED = 0.25  # the deviance that a step must promise
_FIRST_RADIUS = 2.0  # in standard deviations of the prior
_UNTUNED_POINTS = 100
_INHERITED = 0.8


@dataclass(frozen=True)
class Model:
    """A family with its hyperparameters set.

    The kernel is divided by `height`, which gives it a mean variance of 1. The nugget and the
    prior variances of the basis and then of the regressors are relative to that.

    optimism  the factor by which tuning has shrunk the squared leave-one-out residuals.
    doubt     the factor by which the hyperparameters' own error raises the integral's variance.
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
    doubt: float = 1.0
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
        prior = replace(prior, centre=prior.centre + _INHERITED * inherited)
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
    return _model(here)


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
        doubt=1 + shift @ shift,
        deviance=at.value + volume,
        points=len(honest),
        loss=honest @ honest / len(honest),
    )
