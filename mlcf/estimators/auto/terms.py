"""Fit the terms in turn, each with what the coarser ones have shown."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mlcf.estimators.auto import blend
from mlcf.estimators.auto.candidate import candidate
from mlcf.estimators.auto.family import Family
from mlcf.estimators.auto.posterior import Whitening, posterior_families
from mlcf.estimators.auto.regressors import Regressors
from mlcf.estimators.auto.stated import MOST_KERNEL_INPUTS, kernel_families, polynomial_family
from mlcf.estimators.auto.tuning import Model, tune
from mlcf.estimators.fit import Fit, plain_mean
from mlcf.estimators.holdout import at_linear_cost
from mlcf.estimators.marginals import Marginals
from mlcf.estimators.options import Options
from mlcf.estimators.runs import Floats
from mlcf.estimators.sample import Sample

_OUTPUTS_TUNED = 4
_SCREENED_INPUTS = 8


def fit_terms(
    samples: Sequence[Sample], marginals: Marginals | None, options: Options
) -> list[Fit]:
    fitter = Fitter(samples, marginals)
    fits = []
    for number, sample in enumerate(samples):
        averaged = options.averages(number)
        fits.append(plain_mean(sample) if averaged else at_linear_cost(sample, fitter.fit))
        fitter.regressors.add(sample, fits[-1])
    return fits


class Fitter:
    def __init__(self, samples: Sequence[Sample], marginals: Marginals | None) -> None:
        self.regressors = Regressors()
        self._marginals = marginals
        self._whitening = Whitening(samples) if marginals is None else None
        self._coarser: dict[tuple[str, int], Model] = {}

    def fit(self, sample: Sample) -> Fit:
        plain = plain_mean(sample)
        if len(sample) == 1 or not np.ptp(sample.values, axis=0).any():
            return plain
        sample = replace(sample, values=sample.values - plain.mean)
        term = len(self.regressors)
        regressors = self.regressors.at(sample, term)
        models = [_constant(regressors.shape[1])]
        for output in _representatives(sample.values):
            models += self.models(sample, regressors, output)
        candidates = [candidate(model, sample, regressors) for model in models]
        parts = blend.shares(candidates, sample)
        mean, variance, dof, influence = blend.blended(candidates, parts, sample)
        kept = [(c, part) for c, part in zip(candidates, parts, strict=True) if part.any()]

        def surrogate(other: Sample) -> Floats:
            there = self.regressors.at(other, term)
            return np.sum([part * c.surrogate(other, there) for c, part in kept], axis=0)

        slopes = np.sum([part * c.slopes for c, part in kept], axis=0)
        residuals = np.sum([part * c.residuals for c, part in kept], axis=0)
        return Fit(
            plain.mean + mean,
            variance,
            dof,
            influence,
            [candidates[best].model.family.name for best in parts.argmax(axis=0)],
            plain.mean + sample.values - residuals,
            surrogate,
            self.regressors.inherited(sample, slopes),
        )

    def models(self, sample: Sample, regressors: Floats, output: int) -> Iterator[Model]:
        """Each family, tuned to this output."""
        count, d = sample.x.shape
        rows = sample.subset(int(np.clip(max(count / 5, 4 * d), 200, 500)))
        part = sample[rows]

        def tuned(family: Family) -> Model:
            key = family.name, output
            values, known = part.values[:, output], regressors[rows, :, output]
            self._coarser[key] = tune(family, part, values, known, self._coarser.get(key))
            return self._coarser[key]

        if regressors.shape[1]:
            yield tuned(Family("regression"))
        if self._whitening is not None:
            yield from map(tuned, posterior_families(self._whitening, d))
            return
        assert self._marginals is not None
        polynomial = tuned(polynomial_family(self._marginals))
        yield polynomial
        columns = np.arange(d)
        if d > MOST_KERNEL_INPUTS:
            columns = np.sort(np.argsort(-polynomial.basis_variances[:d])[:_SCREENED_INPUTS])
        yield from map(tuned, kernel_families(self._marginals, columns, count))


def _constant(regressors: int) -> Model:
    none = np.empty(0)
    return Model(Family("plain mean"), none, none, 1.0, 1.0, none, np.full(regressors, 1e-100))


def _representatives(values: Floats) -> list[int]:
    """A few outputs to tune on: in turn, the one that those before it explain least."""
    centred = values - values.mean(axis=0)
    varying = np.flatnonzero(np.ptp(values, axis=0))
    if len(varying) <= _OUTPUTS_TUNED:
        return varying.tolist()
    left = centred[:, varying] / np.linalg.norm(centred[:, varying], axis=0)
    found: list[int] = []
    while len(found) < _OUTPUTS_TUNED and (sizes := (left**2).sum(axis=0).round(9)).any():
        column = left[:, sizes.argmax()]
        found.append(int(varying[sizes.argmax()]))
        left = left - np.outer(column, column @ left) / (column @ column)
    return found
