"""A family's hyperparameters, by restricted likelihood, and what tuning them hides."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from mlcf.estimators.auto.family import Family
from mlcf.estimators.auto.prior import Prior
from mlcf.estimators.kriging import Kriging, cholesky
from mlcf.estimators.runs import Floats
from mlcf.estimators.sample import Sample

_LEAST_NUGGET = 1e-12
_LOG_RANGE = (-70.0, 50.0)
_LARGEST_LOG_KERNEL = 12.0
_EVALUATIONS = 60
_SETTLED = 0.15  # the deviance that three steps must gain
# Tuning sees numbers on this grid, so that a change of units, which moves their last digits,
# does not send the search down another path.
_GRID = 2.0**-26


@dataclass(frozen=True)
class Model:
    """A family with its hyperparameters set.

    The kernel is divided by `height`, which gives it a mean variance of 1. The nugget and the
    prior variances of the basis and of the regressors are relative to that.

    optimism   the factor by which tuning has shrunk the squared leave-one-out residuals.
    doubt      the factor by which the hyperparameters' own error raises the integral's variance.
    """

    family: Family
    theta: Floats
    parameters: Floats
    height: float
    nugget: float
    basis_variances: Floats
    regressor_variances: Floats
    optimism: float = 1.0
    doubt: float = 1.0
    evidence: float = 0.0
    used: float = 0.0


def tune(
    family: Family, sample: Sample, values: Floats, regressors: Floats, coarser: Model | None
) -> Model:
    """For one output's (n,) values, and (n, r) regressors of variance 1, the nearest term last.

    A term is expected to look like the one before it, so `coarser` centres the prior.
    """
    likelihood = _Likelihood(family, sample, values, regressors, coarser)
    prior = likelihood.prior
    history: list[float] = []

    def stop_when_settled(intermediate_result: Any) -> None:
        history.append(intermediate_result.fun)
        if len(history) > 3 and history[-4] - history[-1] < _SETTLED:
            raise StopIteration

    def objective(steps: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(prior.centre + steps * prior.spread)
        return value, gradient * prior.spread

    found = optimize.minimize(
        objective,
        np.zeros(len(prior.centre)),
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_settled,
        options={"maxfun": _EVALUATIONS, "maxcor": 30, "maxls": 6, "gtol": 0.05},
    )
    return likelihood.model(prior.centre + found.x * prior.spread)


class _Likelihood:
    """−2 log of the posterior density of θ, with the constant and the amplitude integrated out."""

    def __init__(
        self,
        family: Family,
        sample: Sample,
        values: Floats,
        regressors: Floats,
        coarser: Model | None,
    ) -> None:
        self._family, self._counts = family, sample.counts
        self._located = _rounded(family.locate(sample))
        self._basis = _rounded(np.c_[np.ones(len(sample)), family.basis(sample), regressors])
        centred = values - values.mean()
        self._values = _rounded(centred / (centred.std() or 1))[:, None]
        own = family.kernel_prior + family.basis_prior
        if family.kernel is not None:
            own += Prior.of(([1], -6, 4))
        if coarser is not None:
            own = replace(own, centre=(own.centre + coarser.theta) / 2)
        count = regressors.shape[1]
        self._own = len(own.centre)
        self.prior = own + Prior.of((np.eye(count), 3.0 * (np.arange(count) == count - 1), 4))
        self._kernel_count = len(family.kernel_prior.effects)
        self._basis_count = len(family.basis_prior.effects)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        self._solve(theta)
        kriging, dual = self._kriging, self._dual
        ridge = self._ridge[1:]
        slopes = 1 - ridge * (kriging.covariance.diagonal()[1:] + self._beta[1:] ** 2 / self._scale)
        by_kernel, by_nugget = np.empty((2, 0))
        if self._family.kernel is not None:
            weights = kriging.block(slice(None)) - np.outer(dual, dual / self._scale)
            by_nugget = np.array([weights.diagonal() @ (self._free_nugget / self._counts)])
            # The kernel is rescaled to its height, which takes out a multiple of itself.
            weights.flat[:: len(dual) + 1] -= np.vdot(weights, self._matrix) / len(dual)
            by_kernel = self._derivative(weights).sum(axis=0) / self._model.height
        gradient = self._arranged(by_kernel, slopes, by_nugget) @ self.prior.effects
        penalty, precision = self.prior.penalty(theta)
        return self._deviance + penalty, gradient + 2 * precision * (theta - self.prior.centre)

    def _arranged(self, by_kernel: Floats, by_column: Floats, by_nugget: Floats) -> Floats:
        basis, regressors = np.split(by_column, [self._basis_count], axis=-1)
        return np.concatenate([by_kernel, basis, by_nugget, regressors], axis=-1) * self._inside

    def _solve(self, theta: Floats) -> None:
        wanted = self.prior.effects @ theta
        logs = np.clip(wanted, *_LOG_RANGE)
        first, second = self._kernel_count, self._kernel_count + self._basis_count
        logs[:first] = np.minimum(logs[:first], _LARGEST_LOG_KERNEL)
        self._inside = logs == wanted
        parameters, variances, rest = np.split(np.exp(logs), [first, second])
        height, nugget, factor = 1.0, 1.0, self._counts**-0.5
        if self._family.kernel is not None:
            self._free_nugget, rest = rest[0], rest[1:]
            matrix, self._derivative = self._family.kernel.linearised(self._located, parameters)
            height = float(matrix.diagonal().mean()) + 1e-9
            self._matrix = matrix / height
            # A product kernel is a difference from 1, which limits the digits of a low one.
            nugget = self._free_nugget + _LEAST_NUGGET * max(1, 0.01 / height)
            factor, _ = cholesky(self._matrix, nugget, self._counts, 1.0)
        self._model = Model(
            self._family, theta[: self._own], parameters, height, nugget, variances, rest
        )
        self._ridge = np.concatenate([[0], 1 / variances, 1 / rest])
        self._kriging = kriging = Kriging(factor, self._basis, self._ridge)
        white = kriging.whiten(self._values)
        self._dual = kriging.dual(white)[:, 0]
        self._beta = kriging.coefficients @ self._values[:, 0]
        self._scale = max(float(np.vdot(white, white)) / kriging.dof, 1e-100)
        volume = kriging.volume - np.log(self._ridge[1:]).sum()
        self._deviance = kriging.dof * np.log(self._scale) + volume

    def model(self, theta: Floats) -> Model:
        """To first order, tuning is a regression on the derivatives ∂K/∂θ · P y."""
        self._solve(theta)
        kriging, dual, count = self._kriging, self._dual, len(self._dual)
        by_kernel, by_nugget = np.empty((2, count, 0))
        if self._family.kernel is not None:
            by_kernel = self._derivative(np.broadcast_to(dual, (count, count))) / self._model.height
            growth = self._derivative(np.eye(count)).mean(axis=0) / self._model.height
            by_kernel -= np.outer(self._matrix @ dual, growth)
            by_nugget = (self._free_nugget * dual / self._counts)[:, None]
        by_column = self._basis[:, 1:] * self._beta[1:]
        directions = self._arranged(by_kernel, by_column, by_nugget) @ self.prior.effects
        # The amplitude is tuned too, and its direction is the values themselves.
        white, along = kriging.whiten(directions), kriging.whiten(self._values)
        white -= along @ (along.T @ white) / (self._scale * kriging.dof)
        penalty, precision = self.prior.penalty(theta)
        information = white.T @ white / (2 * self._scale)
        covariance = np.linalg.inv(information + np.diag(precision))
        moved = kriging.dual(white)
        leverage = ((moved @ covariance) * moved).sum(axis=1) / (
            2 * self._scale * kriging.precision
        )
        residuals = dual / kriging.precision
        honest = residuals / (1 - np.minimum(leverage, 0.9))
        optimism = (honest @ honest + 1e-300) / (residuals @ residuals + 1e-300)
        shift = kriging.weights @ directions
        doubt = 1 + shift @ covariance @ shift / (self._scale * kriging.covariance[0, 0])
        evidence = self._deviance + penalty - np.linalg.slogdet(covariance * precision)[1]
        used = float(np.vdot(covariance, information))
        return replace(self._model, optimism=optimism, doubt=doubt, evidence=evidence, used=used)


def _rounded(values: Floats) -> Floats:
    return np.round(values / _GRID) * _GRID
