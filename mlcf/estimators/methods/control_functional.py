"""The paper's estimators of one term: control functionals, and Bayesian quadrature."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import linalg

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Mask
from mlcf.estimators.error.jackknife import kernel_error, split_error, unearned
from mlcf.estimators.fit import Fit, plain_mean
from mlcf.estimators.gp import kernels
from mlcf.estimators.gp.kriging import Kriging, cholesky, gram, row_blocks
from mlcf.estimators.gp.lengthscale import lengthscales
from mlcf.estimators.gp.stein import Operator, SteinKernel, stein_polynomials
from mlcf.estimators.options import Options
from mlcf.estimators.sample import Sample
from mlcf.inputs.model import InputModel

_TUNING_POINTS = 700


class Space(Protocol):
    """Functions that integrate to zero: a kernel with one length-scale, and perhaps a basis."""

    name: str

    def locate(self, sample: Sample) -> Any:
        """What the kernel needs to know of the points. It can be indexed by rows."""

    def coordinates(self, sample: Sample) -> Floats:
        """Those in which the length-scale is measured."""

    def kernel(self, a: Any, b: Any) -> Callable[[float], Floats]:
        """The matrix between located points, as a function of the length-scale."""

    def basis(self, sample: Sample) -> Floats:
        """A constant, then functions that are fitted without a penalty."""


class SteinSpace:
    """Control functionals. A posterior's coordinates are standardised by the `samples`."""

    def __init__(self, inputs: InputModel, samples: Sequence[Sample], options: Options) -> None:
        marginals = inputs.densities
        if marginals is None and inputs.marginals is not None:
            raise InputError(
                "The paper's control functionals need a density, which whole numbers, choices and "
                "a population do not have. Use the method auto or mlmc."
            )
        self._marginals, self._options = marginals, options
        self.name = f"Stein kernel ({options.kernel})"
        if marginals is not None:
            self._centre, self._scale = np.array([m.standard for m in marginals]).T
        else:
            pooled = np.vstack([sample.x for sample in samples])
            self._centre, self._scale = pooled.mean(axis=0), pooled.std(axis=0)
            self._scale[np.ptp(pooled, axis=0) == 0] = 1
        if not options.standardize:
            self._centre, self._scale = np.zeros_like(self._centre), np.ones_like(self._scale)

    def coordinates(self, sample: Sample) -> Floats:
        return (sample.x - self._centre) / self._scale

    def _operator(self, sample: Sample) -> Operator:
        x, order = self.coordinates(sample), self._options.stein_order
        if self._marginals is None:
            assert sample.scores is not None
            return Operator.langevin(x, sample.scores * self._scale, order)
        columns = zip(self._marginals, sample.x.T, strict=True)
        scores = np.column_stack([m.score(column) for m, column in columns]) * self._scale
        ends = (np.array([m.support for m in self._marginals]).T - self._centre) / self._scale
        return Operator.langevin(x, scores, order).vanishing(*ends)

    def locate(self, sample: Sample) -> Operator:
        operator = self._operator(sample)
        return operator.preconditioned() if self._options.kernel == "preconditioned" else operator

    def kernel(self, a: Operator, b: Operator) -> Callable[[float], Floats]:
        return partial(SteinKernel(a, b), _profile(self._options.kernel))

    def basis(self, sample: Sample) -> Floats:
        degrees = range(1, self._options.polynomial_order + 1)
        parts = [stein_polynomials(self._operator(sample), degree) for degree in degrees]
        return np.column_stack([np.ones(len(sample)), *parts])


@dataclass(frozen=True)
class _Interpolant:
    """Less its constant. Each output has its own length-scale and column of coefficients."""

    space: Space
    located: Any
    columns: list[int]
    coefficients: Floats
    scales: Floats
    dual: Floats

    def __call__(self, other: Sample) -> Floats:
        found = self.space.basis(other)[:, self.columns] @ self.coefficients
        there = self.space.locate(other)
        for rows in row_blocks(len(other), len(self.dual)):
            kernel = self.space.kernel(there[rows], self.located)
            for scale in np.unique(self.scales):
                outputs = self.scales == scale
                found[rows, outputs] += kernel(scale) @ self.dual[:, outputs]
        return found


def simplified(sample: Sample, space: Space, options: Options) -> Fit:
    """The integral of the interpolant of all the points."""
    if len(sample) == 1:
        return plain_mean(sample)
    located, whole = space.locate(sample), space.basis(sample)
    kept = _supported_columns(whole, sample.x.shape[1])
    basis = whole[:, kept]
    centre = plain_mean(sample).mean
    values = sample.values - centre
    scales = tuned(sample, space, basis, options)
    mean, variance, dof = np.empty((3, len(centre)))
    influence, residuals, dual = np.empty((3, *values.shape))
    coefficients = np.empty((len(kept), len(centre)))
    for scale in np.unique(scales):
        outputs = scales == scale
        kriging = factorised(sample, space, basis, scale, options)
        white = kriging.whiten(values[:, outputs])
        dual[:, outputs] = kriging.dual(white)
        coefficients[:, outputs] = kriging.coefficients @ values[:, outputs]
        mean[outputs] = centre[outputs] + coefficients[0, outputs]
        residuals[:, outputs] = dual[:, outputs] / kriging.precision[:, None]
        influence[:, outputs] = kriging.weights[:, None] * residuals[:, outputs]
        process = kriging.covariance[0, 0] * (white**2).sum(axis=0) / kriging.dof
        variance[outputs], dof[outputs] = kernel_error(
            influence[:, outputs], process, kriging.dof, replace(sample, values=values[:, outputs])
        )
    variance += unearned(mean - centre, residuals, values)

    surrogate = _Interpolant(space, located, kept[1:], coefficients[1:], scales, dual)
    polynomial = f", {len(kept) - 1} polynomials" if len(kept) > 1 else ""
    model = [f"{space.name}, length-scale {scale:.3g}{polynomial}" for scale in scales]
    return Fit(mean, variance, dof, influence, model, sample.values - residuals, surrogate)


def split(sample: Sample, fitted: Mask, inputs: InputModel, options: Options) -> Fit:
    """Fit some points, and average what the fit leaves at the rest: unbiased."""
    part, rest = sample[fitted], sample[~fitted]
    if len(part) < 2 or len(rest) < 2:
        return plain_mean(sample)
    fit = simplified(part, SteinSpace(inputs, [part], options), options)
    assert fit.surrogate is not None and fit.held_out is not None
    predicted = fit.surrogate(rest)
    found = plain_mean(replace(rest, values=rest.values - predicted))
    influence = np.zeros_like(sample.values)
    influence[~fitted] = found.influence
    variance, dof = split_error(found, part.values - fit.held_out, len(rest))
    held_out = np.empty_like(sample.values)
    held_out[fitted], held_out[~fitted] = fit.held_out, fit.mean + predicted
    model = [f"{model}, split" for model in fit.model]
    return Fit(found.mean, variance, dof, influence, model, held_out, fit.surrogate)


def tuned(sample: Sample, space: Space, basis: Floats, options: Options) -> Floats:
    """Each output's length-scale."""
    rows = sample.subset(max(_TUNING_POINTS, 2 * basis.shape[1]))
    part = sample[rows]
    located = space.locate(part)
    values = part.values - part.values[0]
    fixed = not isinstance(options.lengthscale, str)
    matrix = space.kernel(located[:1], located[:1]) if fixed else space.kernel(located, located)
    return lengthscales(matrix, space.coordinates(part), basis[rows], values, options)


def factorised(
    sample: Sample, space: Space, basis: Floats, lengthscale: float, options: Options
) -> Kriging:
    located = space.locate(sample)
    matrix = gram(lambda a, b: space.kernel(located[a], located[b])(lengthscale), len(sample))
    return Kriging(cholesky(matrix, options.nugget, sample.counts)[0], basis)


def control_functional_weights(points: Floats, scores: Floats, kernel: str) -> Floats:
    """The simplified estimator's weights, with the median heuristic on the points as they are."""
    operator = Operator.langevin(points, scores)
    if kernel == "preconditioned":
        operator = operator.preconditioned()
    matrix = SteinKernel(operator, operator)(_profile(kernel), kernels.median_distance(points))
    return Kriging(cholesky(matrix, Options.nugget)[0], np.ones((len(points), 1))).weights


def _profile(kernel: str) -> kernels.Profile:
    return kernels.matern52 if kernel == "matern52" else kernels.squared_exponential


def _supported_columns(basis: Floats, dimension: int) -> list[int]:
    """The highest whole degree that the points determine, with a point to spare."""
    for width in (basis.shape[1], 1 + dimension):
        if 1 < width <= min(basis.shape[1], len(basis) - 1):
            columns = basis[:, :width]
            singular = linalg.svdvals(columns / np.maximum(np.abs(columns).max(axis=0), 1e-300))
            if singular[-1] > 1e-10 * singular[0]:
                return list(range(width))
    return [0]
