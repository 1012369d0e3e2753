"""A fit of the output's logarithm, which is simple where the output is a product or a power."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from mlcf.core.constants import LOGARITHM_GAIN
from mlcf.core.runs import TINY, Floats, Mask
from mlcf.inputs.model import InputModel
from mlcf.surrogates.candidate import Candidate, candidate
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.search import Families, Search

# Values that span less than this factor are almost a linear function of their logarithm.
_LEAST_RANGE = 1.3
_POINTS = 8, 600
# Below this share of the variance, what the direct fit leaves is rounding.
_EXACT = 1e-14
_NODES, _BLOCKS = 8192, 8
# The normal scores at which a profile is taken.
_PROFILE = np.linspace(-6, 6, 61)
_SPAN = 600.0  # of the logarithms that a float can hold
# The most that a control may exceed the values, and its mean its standard error.
_WILD, _OFF_CENTRE = 100, 4


@dataclass(frozen=True)
class _Exponential:
    """sign · exp(a fit of the logarithm), kept below a `ceiling` where the fit extrapolates."""

    fit: Candidate
    sign: Floats
    centre: Floats
    ceiling: Floats
    offset: Floats | float = 0.0

    def __call__(self, other: Sample, regressors: Floats) -> Floats:
        return self.of(self.logs(other, regressors)) - self.offset

    def logs(self, other: Sample, regressors: Floats) -> Floats:
        """The fitted logarithm, within the range that is safe to exponentiate."""
        return np.clip(
            self.fit.mean + self.fit.function(other, regressors),
            self.ceiling - _SPAN,
            self.ceiling,
        )

    def of(self, logs: Floats) -> Floats:
        return self.sign * np.exp(self.centre + np.minimum(logs, self.ceiling))


class Logarithms:
    """Candidates for the first term. The exponential of a fit has no integral in closed form, so
    it is averaged over cheap points, with two control variates whose means are known."""

    def __init__(self, families: Families, inputs: InputModel) -> None:
        self._families, self._inputs = families, inputs

    def offer(
        self, sample: Sample, centre: Floats, output: int, direct: Sequence[Candidate]
    ) -> tuple[Candidate, Mask] | None:
        """If it predicts better than the `direct` fits. The values have `centre` taken off."""
        own = np.arange(len(centre)) == output
        values = np.where(own, sample.values + centre, 1)
        sign = np.sign(values[0])
        sizes = sign * values
        rival = min(direct, key=lambda c: c.loss(sample)[output])
        if (
            self._inputs.marginals is None
            or not _POINTS[0] <= len(sample) <= _POINTS[1]
            or not 0 < _LEAST_RANGE * sizes[:, output].min() < sizes[:, output].max()
            or rival.loss(sample)[output] < _EXACT * values[:, output].var()
        ):
            return None
        logs = np.log(sizes)
        logged = replace(sample, values=logs - logs.mean(axis=0))
        ceiling = logged.values.max(axis=0) + np.ptp(logs, axis=0)
        none = np.empty((len(sample), 0, len(centre)))
        tried = []
        for model in Search(self._families, output).contenders(logged, none):
            fit = candidate(model, logged, none)
            function = _Exponential(fit, sign, logs.mean(axis=0), ceiling)
            tried.append((_on_own_scale(function, logged, values), function))
        best, function = min(tried, key=lambda pair: pair[0].loss(sample)[output])
        if not LOGARITHM_GAIN * best.loss(sample)[output] < rival.loss(sample)[output]:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            mean, error = (own * figure for figure in self._integral(function, rival, output))
        # Noise in the logarithm raises the mean above the fit's exponential.
        left = sample.mass @ (values - function(sample, none))
        surrogate = replace(function, offset=mean)
        return replace(best, mean=mean + left - centre, quadrature=error, function=surrogate), own

    def _integral(
        self, function: _Exponential, direct: Candidate, output: int
    ) -> tuple[float, float]:
        """One output's mean, and its variance."""
        nodes, whole = self._nodes
        none = np.empty((len(nodes), 0, len(direct.mean)))
        values = function(nodes, none)[:, output]
        if whole:
            return values.mean(), 0.0
        controls = [direct.function(nodes, none)[:, output]]
        if self._inputs.nodes is None:
            controls.append(self._product(function, output))
        table = np.column_stack(
            [control if _is_tame(control, values) else 0 * values for control in controls]
        )
        slopes = np.linalg.lstsq(table - table.mean(axis=0), values - values.mean())[0]
        # The direct fit leaves less of the variance, but what it leaves is harder to average.
        choices = np.vstack([slopes, np.eye(len(slopes))]).T
        means, variances = _block_means(values[:, None] - table @ choices)
        variances += choices[0] ** 2 * direct.quadrature[output]
        return means[variances.argmin()], variances.min()

    def _product(self, function: _Exponential, output: int) -> Floats:
        """At the nodes, less its mean: the product of the function's profiles through the median,
        one along each input. If the function is a product, that is the function."""
        marginals = self._inputs.marginals or ()
        median = np.array([marginal.from_normal(np.zeros(1))[0] for marginal in marginals])
        lines = np.tile(median, (len(median), len(_PROFILE), 1))
        for j, marginal in enumerate(marginals):
            lines[j, :, j] = marginal.from_normal(_PROFILE)
        points = Sample.at(lines.reshape(-1, len(median)), None)
        logs = function.logs(points, np.empty((len(points), 0, len(function.sign))))[:, output]
        logs = logs.reshape(len(median), -1)
        middle = logs[0, len(_PROFILE) // 2]
        product, mean = np.ones(len(self._scores)), 1.0
        for marginal, profile, scores in zip(marginals, logs - middle, self._scores.T, strict=True):
            spline, (_, at, weights) = CubicSpline(_PROFILE, profile), marginal.rule
            product *= np.exp(spline(scores.clip(_PROFILE[0], _PROFILE[-1])))
            mean *= weights @ np.exp(spline(at.clip(_PROFILE[0], _PROFILE[-1])))
        return function.of(middle)[output] * (product - mean)

    @cached_property
    def _scores(self) -> Floats:
        """The nodes' normal scores."""
        columns = zip(self._inputs.marginals or (), self._nodes[0].x.T, strict=True)
        return np.column_stack([marginal.to_normal(column) for marginal, column in columns])

    @cached_property
    def _nodes(self) -> tuple[Sample, bool]:
        """Cheap points, and whether they are the whole distribution."""
        inputs = self._inputs
        if inputs.nodes is not None:
            return Sample.at(inputs.nodes.x, None), inputs.nodes.parts == 1
        points = inputs.sample(_NODES)
        assert points is not None
        return Sample.at(inputs.coordinates(points.x), None), False


def _block_means(values: Floats) -> tuple[Floats, Floats]:
    """Means over the nodes, and their variances. Blocks of a Sobol sequence balance each other,
    so the variance between them errs high."""
    means = values.reshape(_BLOCKS, -1, *values.shape[1:]).mean(axis=1)
    return means.mean(axis=0), means.var(axis=0, ddof=1) / _BLOCKS


def _is_tame(control: Floats, values: Floats) -> bool:
    """A control whose mean at the nodes is far from zero has much of its mass beyond them, where
    it only extrapolates."""
    if not np.abs(control).max() < _WILD * np.abs(values).max():
        return False
    mean, variance = _block_means(control)
    return bool(mean**2 <= _OFF_CENTRE**2 * variance)


def _on_own_scale(function: _Exponential, logged: Sample, values: Floats) -> Candidate:
    """To first order the weights stay, and each error is multiplied by its value."""
    fit = function.fit
    predicted = function.of(logged.values - fit.residuals)
    expected = fit.expected * np.maximum(predicted**2, values**2)
    before, after = ((fit.weights**2 * each).sum(axis=0) for each in (fit.expected, expected))
    family = replace(fit.model.family, name=f"{fit.model.family.name} for the logarithm")
    return replace(
        fit,
        model=replace(fit.model, family=family),
        residuals=values - predicted,
        expected=expected,
        process=fit.process * after / np.maximum(before, TINY),
    )
