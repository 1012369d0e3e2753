"""The restricted likelihood of a family's hyperparameters, with its first two derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from mlcf.core.runs import Floats
from mlcf.estimators.gp.family import Family
from mlcf.estimators.gp.kriging import cholesky
from mlcf.estimators.gp.prior import Prior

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
        found = np.exp(logs)
        self.parameters, self.variances = logs[:first], found[first + (kernel is not None) :]
        self._columns = data.columns * np.sqrt(self.variances)
        matrix = self._columns @ self._columns.T
        self.height, self._noise, size = 1.0, 1.0, matrix.trace() / count
        if kernel is not None:
            self._kernel = kernel.linearised(data.located, self.parameters)
            self.height, self._noise = self._kernel.matrix.trace() / count + 1e-9, found[first]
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
