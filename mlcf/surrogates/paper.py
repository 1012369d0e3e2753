"""The paper's estimators of one term: control functionals, and Bayesian quadrature.

Li, Yang, Cheng, He and Sun (2023), Multilevel Control Functional, arXiv:2305.12996, after Oates,
Girolami and Chopin (2017), doi:10.1111/rssb.12185. The polynomial part is that of South et al.
(2022), doi:10.1093/biomet/asab036.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import linalg, optimize, special

from mlcf.core.errors import InputError
from mlcf.core.runs import TINY, Floats, Mask
from mlcf.inputs.model import InputModel
from mlcf.surrogates.fit import Fit, plain_mean
from mlcf.surrogates.kernels import (
    Profile,
    half_squared_distances,
    matern52,
    median_distance,
    squared_exponential,
)
from mlcf.surrogates.kriging import Kriging, cholesky, deviance, gram, row_blocks
from mlcf.surrogates.options import Options
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.stein import Operator, SteinKernel, stein_polynomials
from mlcf.surrogates.variance import independent, most_dof, spread

_GRID = np.log(2) * np.arange(-4.5, 6.1, 1.5)  # about the median distance
_OUTPUTS_REFINED = 4
_LEAST_CONTRASTS = 2


def lengthscales(
    matrix: Callable[[float], Floats], x: Floats, basis: Floats, values: Floats, options: Options
) -> Floats:
    """One for each output. Among many outputs the grid is not refined, so that they share fits."""
    outputs = values.shape[1]
    if not isinstance(options.lengthscale, str):
        return np.full(outputs, float(options.lengthscale))
    median = median_distance(x)
    # With a single contrast, the restricted likelihood is the same at every length-scale.
    if options.lengthscale == "median" or len(x) - basis.shape[1] < _LEAST_CONTRASTS:
        return np.full(outputs, median)

    def cost(step: float, columns: slice = slice(None)) -> Floats:
        factor, _ = cholesky(matrix(median * np.exp(step)), options.nugget)
        return deviance(factor, basis, values[:, columns])

    steps = _GRID[np.argmin([cost(step) for step in _GRID], axis=0)]
    if outputs <= _OUTPUTS_REFINED:
        reach = _GRID[1] - _GRID[0]
        for j, step in enumerate(steps):
            steps[j] = optimize.minimize_scalar(
                lambda at, j=j: cost(at, slice(j, j + 1))[0],
                bounds=(step - reach, step + reach),
                options={"xatol": 0.05},
            ).x
    return median * np.exp(steps)


# A kernel tuned on fewer points may fit them by luck, so the plain mean's variance is added.
_TELLING_POINTS = 10


def kernel_error(
    influence: Floats, process: Floats, dof: float, sample: Sample
) -> tuple[Floats, Floats]:
    """Variance and degrees of freedom: the larger of the jackknife's and the process's variance.

    Influences that share a sign show a bias, as from a tail that the kernel cannot follow.
    """
    variance, own_dof = spread(influence, sample) if sample.memory > 1 else independent(influence)
    bias = influence.sum(axis=0) / 2
    variance = np.maximum(variance, process) + bias**2
    if len(sample) < _TELLING_POINTS:
        variance += sample.values.var(axis=0, ddof=1) / len(sample)
    return variance, np.minimum(np.clip(own_dof / 2, 1, max(dof, 1)), most_dof(len(sample)))


def lack_of_fit(correction: Floats, residuals: Floats, centred: Floats) -> Floats:
    """A fit that predicts values no better than their mean may be wrong by all that it moves it."""
    left = (residuals**2).sum(axis=0) / np.maximum((centred**2).sum(axis=0), TINY)
    return (correction * np.minimum(left, 1)) ** 2


def split_error(averaged: Fit, residuals: Floats, count: int) -> tuple[Floats, Floats]:
    """Of a mean of `count` residuals, given the fitted points' own when they are left out.

    A few points in the tails hold most of a residual's variance, and the mean may have met none.
    """
    variance = np.maximum(averaged.variance, residuals.var(axis=0) / count)
    return variance, np.maximum(averaged.dof / 2, 1)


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
        values = self.space.basis(other)[:, self.columns] @ self.coefficients
        there = self.space.locate(other)
        for rows in row_blocks(len(other), len(self.dual)):
            kernel = self.space.kernel(there[rows], self.located)
            for scale in np.unique(self.scales):
                outputs = self.scales == scale
                values[rows, outputs] += kernel(scale) @ self.dual[:, outputs]
        return values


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
    variance += lack_of_fit(mean - centre, residuals, values)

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
    assert fit.function is not None and fit.held_out is not None
    predicted = fit.function(rest)
    averaged = plain_mean(replace(rest, values=rest.values - predicted))
    influence = np.zeros_like(sample.values)
    influence[~fitted] = averaged.influence
    variance, dof = split_error(averaged, part.values - fit.held_out, len(rest))
    held_out = np.empty_like(sample.values)
    held_out[fitted], held_out[~fitted] = fit.held_out, fit.mean + predicted
    model = [f"{model}, split" for model in fit.model]
    return Fit(averaged.mean, variance, dof, influence, model, held_out, fit.function)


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
    """The kriging system of the sample at one length-scale."""
    located = space.locate(sample)
    matrix = gram(lambda a, b: space.kernel(located[a], located[b])(lengthscale), len(sample))
    return Kriging(cholesky(matrix, options.nugget, sample.counts)[0], basis)


def control_functional_weights(points: Floats, scores: Floats, kernel: str) -> Floats:
    """The simplified estimator's weights, with the median heuristic on the points as they are."""
    operator = Operator.langevin(points, scores)
    if kernel == "preconditioned":
        operator = operator.preconditioned()
    matrix = SteinKernel(operator, operator)(_profile(kernel), median_distance(points))
    return Kriging(cholesky(matrix, Options.nugget)[0], np.ones((len(points), 1))).weights


def _profile(kernel: str) -> Profile:
    return matern52 if kernel == "matern52" else squared_exponential


def _supported_columns(basis: Floats, dimension: int) -> list[int]:
    """The highest whole degree that the points determine, with a point to spare."""
    for width in (basis.shape[1], 1 + dimension):
        if 1 < width <= min(basis.shape[1], len(basis) - 1):
            columns = basis[:, :width]
            singular = linalg.svdvals(columns / np.maximum(np.abs(columns).max(axis=0), 1e-300))
            if singular[-1] > 1e-10 * singular[0]:
                return list(range(width))
    return [0]


_WIDTH = np.sqrt(12)  # of a uniform input with variance 1


class QuadratureSpace:
    """k(x, y) − m(x) − m(y) + m̄, where m is the kernel's mean and m̄ the mean of m.

    With a flat prior on the constant, this gives the same integral as k itself. Uniform inputs
    are scaled to variance 1, and all others are mapped to standard normals.
    """

    name = "Bayesian quadrature"

    def __init__(self, inputs: InputModel) -> None:
        if (marginals := inputs.densities) is None:
            raise InputError(
                "mlbq needs stated inputs that are continuous, to know its kernel's means. Use the "
                "method auto."
            )
        self._marginals = marginals
        self._uniform = np.array([m.family == "uniform" for m in marginals])

    def coordinates(self, sample: Sample) -> Floats:
        return np.column_stack(
            [
                _WIDTH * (m.to_unit(x) - 0.5) if m.family == "uniform" else m.to_normal(x)
                for m, x in zip(self._marginals, sample.x.T, strict=True)
            ]
        )

    locate = coordinates

    def kernel(self, a: Floats, b: Floats) -> Callable[[float], Floats]:
        u = half_squared_distances(a, b)

        def matrix(lengthscale: float) -> Floats:
            values = squared_exponential(u / lengthscale**2, 0)[0]
            values -= self.kernel_mean(a, lengthscale)[:, None]
            return values - (self.kernel_mean(b, lengthscale) - self.double_mean(lengthscale))

        return matrix

    def basis(self, sample: Sample) -> Floats:
        return np.ones((len(sample), 1))

    def kernel_mean(self, x: Floats, lengthscale: float) -> Floats:
        """∫ k(x, y) dπ(y)."""
        upper, lower = (special.ndtr((end - x) / lengthscale) for end in (_WIDTH / 2, -_WIDTH / 2))
        uniform = np.sqrt(2 * np.pi) * lengthscale / _WIDTH * (upper - lower)
        spread = 1 + lengthscale**2
        normal = lengthscale / np.sqrt(spread) * np.exp(-(x**2) / (2 * spread))
        return np.where(self._uniform, uniform, normal).prod(axis=1)

    def double_mean(self, lengthscale: float) -> float:
        """∫∫ k(x, y) dπ(x) dπ(y)."""
        t = _WIDTH / (np.sqrt(2) * lengthscale)
        uniform = np.sqrt(np.pi) * special.erf(t) / t + np.expm1(-(t**2)) / t**2
        normal = lengthscale / np.sqrt(2 + lengthscale**2)
        return float(np.where(self._uniform, uniform, normal).prod())
