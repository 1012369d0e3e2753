"""Fit the terms in turn, each with what the coarser ones have shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlcf.estimators.auto import blend
from mlcf.estimators.auto.candidate import Candidate, candidate
from mlcf.estimators.auto.family import Family
from mlcf.estimators.auto.posterior import posterior_families
from mlcf.estimators.auto.regressors import Regressors
from mlcf.estimators.auto.search import Families, Search
from mlcf.estimators.auto.stated import StatedFamilies
from mlcf.estimators.auto.tuning import Model, observed, tune
from mlcf.estimators.fit import Fit, plain_mean
from mlcf.estimators.holdout import at_linear_cost
from mlcf.estimators.marginals import Marginals
from mlcf.estimators.options import Options
from mlcf.estimators.runs import Floats, Mask
from mlcf.estimators.sample import Sample

_OUTPUTS_TUNED = 5
_HOPELESS = 30  # times the best model's squared error


def fit_terms(
    samples: Sequence[Sample], marginals: Marginals | None, options: Options
) -> list[Fit]:
    if marginals is None:
        fitter = _Fitter(posterior_families(samples))
    else:
        fitter = _Fitter(StatedFamilies(marginals, lambda sample: sample.x))
    fits = []
    for number, sample in enumerate(samples):
        averaged = options.averages(number)
        fits.append(plain_mean(sample) if averaged else at_linear_cost(sample, fitter.fit))
        fitter.regressors.add(sample, fits[-1])
    return fits


class _Fitter:
    def __init__(self, families: Families) -> None:
        self.regressors = Regressors()
        self._families = families
        self._searches: dict[int, Search] = {}

    def fit(self, sample: Sample) -> Fit:
        plain = plain_mean(sample)
        varying = np.ptp(sample.values, axis=0) > 0
        if not varying.any() or len(sample) < 2:
            return plain
        sample = replace(sample, values=sample.values - plain.mean)
        term = len(self.regressors)
        regressors = self.regressors.at(sample, term)
        candidates, offered = self._candidates(sample, regressors, varying)
        parts = blend.shares(
            candidates, offered & varying | (np.arange(len(offered)) == 0)[:, None], sample
        )
        kept = [(c, part) for c, part in zip(candidates, parts, strict=True) if part.any()]
        mean, variance, dof, influence = blend.blended(kept, sample)

        def surrogate(other: Sample) -> Floats:
            there = self.regressors.at(other, term)
            return np.sum([part * c.surrogate(other, there) for c, part in kept], axis=0)

        smooth = [search.smooth for search in self._searches.values() if search.smooth]
        names = [candidates[best].model.family.name for best in parts.argmax(axis=0)]
        return Fit(
            plain.mean + mean,
            variance,
            dof,
            influence,
            np.where(varying, names, plain.model).tolist(),
            plain.mean + sample.values - sum(part * c.residuals for c, part in kept),
            surrogate,
            self.regressors.inherited(sample, np.sum([p * c.slopes for c, p in kept], axis=0)),
            (lambda other: np.sum([m.covariance(other) for m in smooth], axis=0))
            if smooth
            else None,
        )

    def _candidates(
        self, sample: Sample, regressors: Floats, varying: Mask
    ) -> tuple[list[Candidate], Mask]:
        """The plain mean first; and (candidates, k) the outputs to which each is offered.

        A few outputs each get their own models. Many share those of a few, which are picked to
        range from the smoothest to the roughest.
        """
        outputs = np.arange(len(varying))
        shared = len(outputs) > _OUTPUTS_TUNED
        models = [Model(Family("plain mean"), np.full(regressors.shape[1], 1e-100))]
        if shared:
            family = self._families.kernels(len(sample), None)[0]
            rows, first = sample.subset(200), varying.argmax()
            any_values = np.arange(len(rows), dtype=float)
            data = observed(family, sample[rows], any_values, regressors[rows, :, first], None)
            models.append(replace(tune(data, steps=0), optimism=1.0, doubt=1.0, occam=0.0))
        candidates = [candidate(model, sample, regressors) for model in models]
        offered = [outputs >= 0] * len(candidates)
        if not self._searches:
            tuned = (
                _representatives(candidates[-1], sample, varying) if shared else outputs.tolist()
            )
            self._searches = {output: Search(self._families, output) for output in tuned}
        for output, search in self._searches.items():
            models = search.models(sample, regressors)
            for model in models:
                if model.loss <= _HOPELESS * min(other.loss for other in models):
                    candidates.append(candidate(model, sample, regressors))
                    offered.append(shared | (outputs == output))
        return candidates, np.array(offered)


def _representatives(untuned: Candidate, sample: Sample, varying: Mask) -> list[int]:
    left = untuned.residuals[:, varying].std(axis=0) / sample.values[:, varying].std(axis=0)
    ranked = np.flatnonzero(varying)[np.argsort(left.round(8), kind="stable")]
    return ranked[np.linspace(0, len(ranked) - 1, _OUTPUTS_TUNED).round().astype(int)].tolist()
