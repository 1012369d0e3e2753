"""Fit the terms in turn, each with what the coarser ones have shown."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlcf.core.runs import Floats, Mask
from mlcf.estimators.auto.blend import Blend
from mlcf.estimators.auto.candidate import Candidate, candidate, plain, proportional
from mlcf.estimators.auto.families import families_of
from mlcf.estimators.auto.regressors import Regressors
from mlcf.estimators.auto.search import Families, Search
from mlcf.estimators.fit import Fit, plain_mean
from mlcf.estimators.gp.tuning import Model, untuned
from mlcf.estimators.holdout import at_linear_cost
from mlcf.estimators.options import Options
from mlcf.estimators.sample import Sample
from mlcf.inputs.model import InputModel

_OUTPUTS_TUNED = 5
_FEW_POINTS = 12
_HOPELESS = 30  # times the best model's squared error


def fit_terms(samples: Sequence[Sample], inputs: InputModel, options: Options) -> list[Fit]:
    fitter = _Fitter(families_of(inputs, samples), samples[0].values.shape[1])
    fits = []
    for number, sample in enumerate(samples):
        averaged = options.averages(number)
        fits.append(plain_mean(sample) if averaged else at_linear_cost(sample, fitter.fit))
        fitter.regressors.add(sample, fits[-1])
    return fits


class _Fitter:
    def __init__(self, families: Families, outputs: int) -> None:
        self.regressors = Regressors(outputs)
        self._families = families
        self._searches: dict[int, Search] = {}

    def fit(self, sample: Sample) -> Fit:
        mean = plain_mean(sample)
        varying = np.ptp(sample.values, axis=0) > 0
        if not varying.any():
            return mean
        sample = replace(sample, values=sample.values - mean.mean)
        term = len(self.regressors)
        regressors = self.regressors.at(sample, term)
        offers = [(plain(sample, regressors), np.ones_like(varying))]
        offers += self._tuned(sample, regressors, varying)
        if term and len(sample) <= _FEW_POINTS:
            origin = self.regressors.origin()
            multiple = proportional(sample, regressors, origin, mean.mean)
            offers.append((multiple, varying & (origin != 0)))
        candidates, offered = zip(*offers, strict=True)
        blend = Blend.of(candidates, np.array(offered), sample)
        correction, variance, dof, influence = blend.estimate(sample)
        names = [blend.candidates[best].model.family.name for best in blend.parts.argmax(axis=0)]
        residuals = blend.average([c.residuals for c in blend.candidates])
        slopes = blend.average([c.slopes for c in blend.candidates])
        smooth = [search.smooth for search in self._searches.values() if search.smooth]
        return Fit(
            mean.mean + correction,
            variance + varying * np.spacing(mean.mean) ** 2,
            dof,
            influence,
            np.where(varying, names, mean.model).tolist(),
            mean.mean + sample.values - residuals,
            partial(_surrogate, blend, self.regressors, term),
            self.regressors.inherited(sample, slopes),
            partial(_covariance, smooth) if smooth else None,
        )

    def _tuned(
        self, sample: Sample, regressors: Floats, varying: Mask
    ) -> Iterator[tuple[Candidate, Mask]]:
        """Candidates, each with the outputs to which it is offered.

        A few outputs each get their own models. Many share an untuned one and those of a few,
        which are picked to range from the smoothest to the roughest.
        """
        outputs = np.arange(len(varying))
        shared, tuned = len(outputs) > _OUTPUTS_TUNED, outputs.tolist()
        if shared:
            family = self._families.kernels(len(sample), None)[0]
            model = untuned(family, sample, regressors.shape[1])
            common = candidate(model, sample, regressors)
            tuned = _representatives(common, sample, varying)
            yield common, varying
        self._searches = self._searches or {j: Search(self._families, j) for j in tuned}
        for output, search in self._searches.items():
            models = search.models(sample, regressors)
            offered = varying & (shared | (outputs == output))
            for model in models:
                if model.loss <= _HOPELESS * min(other.loss for other in models):
                    yield candidate(model, sample, regressors), offered


def _surrogate(blend: Blend, regressors: Regressors, term: int, other: Sample) -> Floats:
    there = regressors.at(other, term)
    return blend.average([c.surrogate(other, there) for c in blend.candidates])


def _covariance(models: Sequence[Model], other: Sample) -> Floats:
    return np.sum([model.covariance(other) for model in models], axis=0)


def _representatives(common: Candidate, sample: Sample, varying: Mask) -> list[int]:
    left = common.residuals[:, varying].std(axis=0) / sample.values[:, varying].std(axis=0)
    roughness = np.log(left + 1e-300).round(6)
    wanted = np.linspace(roughness.min(), roughness.max(), _OUTPUTS_TUNED)
    return np.flatnonzero(varying)[np.abs(roughness - wanted[:, None]).argmin(axis=1)].tolist()
