"""The fit away from its runs: other distributions, single points, and two designs' difference."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.estimate import Estimate
from mlcf.core.runs import Floats
from mlcf.core.wording import did_you_mean, listing
from mlcf.designs.space import Designed
from mlcf.inputs.kinds import Stated
from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import InputModel
from mlcf.inputs.statement.reading import read_input
from mlcf.surrogates.process import Process
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.surrogate import Measure, Surrogate

# A value is far from the runs if none is nearer than this share of their range.
_FAR = 0.15
# A distribution may have so much of its probability far from the runs, or outside the stated range.
_FAR_SHARE, _OUTSIDE_SHARE = 0.05, 0.01
_TRIED = 1024
# Of an exact fit, as a share of the largest output.
_ROUNDING = 1e-10


def restated(inputs: InputModel, own: InputModel, changes: Mapping[str, Any]) -> Stated:
    """State some of the `inputs` anew. The runs were made for the `own` ones."""
    if not (isinstance(inputs, Stated) and isinstance(own, Stated)):
        raise InputError("`under` changes stated `inputs`, and not a population or a posterior.")
    variables, checked = own.variables if isinstance(own, Designed) else {}, {}
    for name, given in changes.items():
        if name in variables:
            raise InputError(f"{name} is a design variable. Give its value to `at`.")
        if name not in own.layout.shapes:
            names = [other for other in own.layout.shapes if other not in variables]
            raise InputError(
                f"{name!r} is not an input.{did_you_mean(name, names)} They are: {listing(names)}."
            )
        words = own.layout.words.get(name)
        checked[name] = _with_numbers(name, given, words) if words else given
    other = inputs.restated(checked)
    for name, shape in own.layout.shapes.items():
        if other.layout.shapes[name] != shape or (name in other.layout.words and name in changes):
            raise InputError(f"{name} should be numbers of the shape that it has, {shape or 1}.")
    for column in set(range(len(own.columns))).difference(own.varying):
        if other.columns[column].support != own.columns[column].support:
            raise InputError(
                f"{own.names[column]} {own.range_of(column)} in the runs, so they say nothing of"
                " other values. Give it a distribution in the campaign."
            )
    return other


def _with_numbers(name: str, given: Any, words: list[Any]) -> dict[str, Any]:
    """State a choice among some of the words by the numbers that the fit knows them by."""
    statement = read_input(name, given)
    if statement.shape or not statement.words or any(word not in words for word in statement.words):
        raise InputError(f"{name} should be one of {listing(words)}, or a choice among them.")
    numbers = [words.index(word) for word in statement.words]
    weights = statement.laws[0].keywords["weights"]
    return {"distribution": "choice", "values": numbers, "probabilities": weights}


def means_under(
    fit: Surrogate, measure: Stated, less: Stated | None = None, count: int = 2**14
) -> Estimate:
    """Integrate the fit, or its difference between two measures.

    Runs crowd at some designs, so the mean there may be known better than that over all designs.
    """
    if isinstance(fit.inputs, Designed):
        processes = fit.processes
        fit = replace(
            fit, fits=[replace(term, variance=0 * term.mean + _ROUNDING**2) for term in fit.fits]
        )
        vars(fit)["processes"] = processes
    return fit.integrate(*(Measure.of(each, count) for each in (measure, less) if each))


def measure_doubts(fit: Surrogate, measure: Stated) -> Iterator[str]:
    """Name each input or design variable that has left the runs."""
    x = measure.sample(_TRIED).x
    for column, outside, far, where in _strays(fit, x):
        name, share = fit.inputs.names[column], max(outside, far)
        if outside > _OUTSIDE_SHARE or far > _FAR_SHARE:
            subject = f"{share:.0%} of the distribution of {name}"
            if column not in measure.varying:
                subject = f"{name} = {fit.inputs.layout.cell(column, x[0, column])}"
            yield Diagnostic(
                "far-from-runs",
                f"{subject} {where}. The fit can only guess there, and its interval may be too"
                " narrow. Make runs that cover it.",
            )


def point_doubts(fit: Surrogate, x: Floats) -> Iterator[str]:
    """Name each input in which some of the points have left the runs."""
    for column, outside, far, where in _strays(fit, x):
        if outside or far > _FAR_SHARE:
            count = round(len(x) * max(outside, far))
            name = fit.inputs.names[column] if fit.inputs.names else f"{column}"
            yield Diagnostic(
                "far-from-runs",
                f"In {count:,} of {len(x):,} points, input {name} {where}. The fit can only guess"
                " there.",
            )


def _strays(fit: Surrogate, x: Floats) -> Iterator[tuple[int, float, float, str]]:
    """For each column, give the shares of points outside its range and far from every run."""
    inputs, runs = fit.inputs, fit.samples[0].x
    columns = inputs.varying or range(runs.shape[1])
    if x.shape[1] < len(inputs.columns):
        whole = np.tile([marginal.support[0] for marginal in inputs.columns], (len(x), 1))
        whole[:, columns], x = x, whole
    outside = inputs.outside(x).mean(axis=0)
    for column, values, run in zip(columns, inputs.coordinates(x).T, runs.T, strict=True):
        marginal, run = inputs.columns[column] if inputs.columns else None, np.unique(run)
        nearest = run[np.searchsorted(run[1:] / 2 + run[:-1] / 2, values)]
        is_word = isinstance(marginal, Discrete) and not marginal.ordered
        far = np.abs(values - nearest) > (0 if is_word else _FAR * np.ptp(run))
        where = "is far from its value in every run"
        if outside[column] and outside[column] >= far.mean():
            where = f"is outside its stated range, which {inputs.range_of(column)}"
        yield column, float(outside[column]), float(far.mean()), where


# It takes points of any design to the same inputs at the first design, and at the second.
_Pair = Callable[[Sample], tuple[Sample, Sample]]


@dataclass(frozen=True, eq=False)
class Difference(Surrogate):
    """A surrogate of the outputs at one design less those at another, under the same inputs.

    Its error is the difference of the fit's errors, which largely cancel between near designs.
    """

    whole: Surrogate = field(kw_only=True)
    pair: _Pair = field(kw_only=True)

    @classmethod
    def of(cls, fit: Surrogate, space: Designed, first: Floats, second: Floats) -> Difference:
        """Each run stands for the fitted difference at its inputs, and keeps its residual."""
        pair, samples, fits = partial(_pair, space, first, second), [], []
        for sample, term, own in zip(fit.samples, fit.fits, fit.terms, strict=True):
            function = partial(_difference, term.function, pair, len(fit.unit))
            residuals, fitted = sample.values - own.held_out / fit.unit, function(sample)
            samples.append(replace(sample, values=fitted + residuals))
            fits.append(replace(term, mean=0 * term.mean, function=function, held_out=fitted))
        return cls(samples, fits, fit.unit, fit.inputs, whole=fit, pair=pair)

    @cached_property
    def processes(self) -> list[Process]:
        return [_DifferenceProcess(process, self.pair) for process in self.whole.processes]


class _DifferenceProcess(Process):
    """The noise of two runs is taken to be independent."""

    def __init__(self, whole: Process, pair: _Pair) -> None:
        vars(self).update(vars(copy.copy(whole)), noise=2 * whole.noise)
        self._whole, self._pair = whole, pair

    def variances(self, points: Sample) -> Floats:
        starts = range(0, len(points), 128)
        return np.concatenate([self.covariance(points[at : at + 128]).diagonal() for at in starts])

    def covariance(self, a: Sample, b: Sample | None = None) -> Floats:
        (first, second), (third, fourth) = self._pair(a), self._pair(a if b is None else b)
        between = self._whole.covariance
        alike = between(first, third) + between(second, fourth)
        matrix = alike - between(first, fourth) - between(second, third)
        if b is None:
            least = 1e-12 * np.abs(alike.diagonal())
            np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), least))
        return matrix


def _pair(space: Designed, first: Floats, second: Floats, points: Sample) -> tuple[Sample, Sample]:
    x = np.zeros((len(points), len(space.columns)))
    x[:, space.fitted_columns] = points.x
    one, other = (
        Sample.at(space.placed(x, design, x[:, space.chosen])[:, space.fitted_columns], None)
        for design in (first, second)
    )
    return one, other


def _difference(
    function: Callable[[Sample], Floats] | None, pair: _Pair, outputs: int, points: Sample
) -> Floats:
    if function is None:
        return np.zeros((len(points), outputs))
    return np.subtract(*map(function, pair(points)))
