"""Fit the terms in turn, each with what the coarser ones have shown."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlcf.core.runs import Floats, Mask
from mlcf.estimators.auto.blend import Blend
from mlcf.estimators.auto.candidate import Candidate, candidate, plain, proportional
from mlcf.estimators.auto.families import families_of
from mlcf.estimators.auto.logarithm import Logarithms
from mlcf.estimators.auto.regressors import Regressors
from mlcf.estimators.auto.search import Search
from mlcf.estimators.error.edges import edge_variance
from mlcf.estimators.error.parts import largest_jump, unseen_variance
from mlcf.estimators.error.plausibility import implausible
from mlcf.estimators.fit import Fit, plain_mean
from mlcf.estimators.gp.tuning import Model, untuned
from mlcf.estimators.holdout import at_linear_cost
from mlcf.estimators.options import Options
from mlcf.estimators.sample import Sample
from mlcf.inputs.model import InputModel

_OUTPUTS_TUNED = 5
_FEW_POINTS = 12

# A candidate, and the outputs that may use it.
Offer = tuple[Candidate, Mask]


def fit_terms(
    samples: Sequence[Sample], inputs: InputModel, options: Options, representative: bool = False
) -> list[Fit]:
    """If the drawn points are `representative` of the inputs, their values can refute a fit."""
    fitter = _Fitter(inputs, samples, representative)
    fits = []
    for number, sample in enumerate(samples):
        averaged = options.averages(number)
        fits.append(plain_mean(sample) if averaged else at_linear_cost(sample, fitter.fit))
        fitter.regressors.add(sample, fits[-1])
    return fits


class _Fitter:
    def __init__(self, inputs: InputModel, samples: Sequence[Sample], representative: bool) -> None:
        self.regressors = Regressors(samples[0].values.shape[1])
        self._families = families_of(inputs, samples)
        self._logarithms = Logarithms(self._families, inputs)
        self._representative = representative
        self._independent = (inputs.marginals or []) if inputs.nodes is None else []
        self._jumps: tuple[Floats, Floats] | None = None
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
        offers = self._plausible(offers, sample)
        if not term and len(varying) <= _OUTPUTS_TUNED:
            offers += self._plausible(self._of_logarithms(offers, sample, mean.mean), sample)
        if term and len(sample) <= _FEW_POINTS:
            origin = self.regressors.origin()
            multiple = proportional(sample, regressors, origin, mean.mean)
            offers.append((multiple, varying & (origin != 0)))
        candidates, offered = zip(*offers, strict=True)
        blend = Blend.of(candidates, np.array(offered), sample)
        correction, parts, influence = blend.estimate(sample)
        names = [blend.candidates[best].model.family.name for best in blend.shares.argmax(axis=0)]
        residuals = blend.average([c.residuals for c in blend.candidates])
        slopes = blend.average([c.slopes for c in blend.candidates])
        inherited = self.regressors.inherited(sample, slopes)
        surrogate = partial(_surrogate, blend, self.regressors, term)
        rough = blend.average([np.array(c.model.family.rough) for c in blend.candidates])
        beyond = {
            "edge": edge_variance(surrogate, sample, residuals, self._independent, rough),
            "unseen": self._unseen(rough, residuals, mean.mean + sample.values, inherited),
        }
        known = parts.known + varying * np.spacing(mean.mean) ** 2
        parts = replace(parts, sizes={**parts.sizes, **beyond}, known=known)
        smooth = [search.smooth for search in self._searches.values() if search.smooth]
        return Fit(
            mean.mean + correction,
            parts.variance(),
            parts.dof(),
            influence,
            np.where(varying, names, mean.model).tolist(),
            mean.mean + sample.values - residuals,
            surrogate,
            inherited,
            partial(_covariance, smooth) if smooth else None,
            parts,
        )

    def _unseen(self, rough: Floats, residuals: Floats, values: Floats, slopes: Floats) -> Floats:
        """The first term fitted shows the output's jumps, as far as its fit is a rough one."""
        if self._jumps is None:
            spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
            self._jumps = rough * largest_jump(residuals), spread
            return np.zeros_like(spread)
        jump, spread = self._jumps
        # A term that takes the first one off again leaves less of its jumps in the finer level.
        jump = jump * np.minimum(np.abs(1 + slopes[0]), 1)
        return unseen_variance(jump, residuals, np.sqrt((values**2).mean(axis=0)) / spread)

    def _plausible(self, offers: Iterable[Offer], sample: Sample) -> list[Offer]:
        if not self._representative:
            return list(offers)
        return [(c, offered & ~implausible(c.mean, sample)) for c, offered in offers]

    def _of_logarithms(self, offers: list[Offer], sample: Sample, centre: Floats) -> list[Offer]:
        found = [
            self._logarithms.offer(sample, centre, j, [c for c, offered in offers if offered[j]])
            for j in range(len(centre))
        ]
        return [offer for offer in found if offer]

    def _tuned(self, sample: Sample, regressors: Floats, varying: Mask) -> Iterator[Offer]:
        """A few outputs each get their own models. Many share an untuned one and those of a few,
        which are picked to range from the smoothest to the roughest."""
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
            offered = varying & (shared | (outputs == output))
            for model in search.contenders(sample, regressors):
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
