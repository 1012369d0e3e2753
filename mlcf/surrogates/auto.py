"""The default method: each term in turn gets stacked fits, with the coarser ones as regressors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlcf.core.constants import PROPORTIONAL_POINTS
from mlcf.core.runs import Floats, Mask
from mlcf.inputs.model import InputModel
from mlcf.surrogates.candidate import Candidate, candidate, plain, proportional
from mlcf.surrogates.error import (
    Parts,
    degrees_of_freedom,
    edge_variance,
    in_a_chain,
    jump_variance,
    largest_jump,
)
from mlcf.surrogates.families import families_of
from mlcf.surrogates.fit import Fit, at_linear_cost, plain_mean
from mlcf.surrogates.logarithm import Logarithms
from mlcf.surrogates.options import Options
from mlcf.surrogates.process import PriorCovariance
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.search import Search
from mlcf.surrogates.stacking import Blend, implausible
from mlcf.surrogates.tuning import untuned

MOST_REGRESSORS = 4


class Regressors:
    """Each fitted term less its mean: its value where it was run, and its surrogate elsewhere."""

    def __init__(self, outputs: int) -> None:
        self._outputs = outputs
        self._terms: list[tuple[Sample, Fit, Floats]] = []
        self._last: tuple[Sample | None, list[Floats]] = None, []

    def __len__(self) -> int:
        return len(self._terms)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_last": (None, [])}

    def add(self, sample: Sample, fit: Fit) -> None:
        """Offer a fitted term to the finer ones, unless it is constant or has one run."""
        spread = sample.values.std(axis=0)
        usable = np.isfinite(fit.variance) & (np.ptp(sample.values, axis=0) > 0)
        self._terms.append((sample, fit, np.where(usable, spread, np.inf)))

    def at(self, other: Sample, terms: int) -> Floats:
        """(n, r, k) the last few of the first `terms` terms, each scaled to variance 1."""
        # A surrogate asks for the regressors before it, so those are kept.
        if self._last[0] is not other:
            self._last = other, []
        columns = self._last[1]
        for term in range(len(columns), terms):
            columns.append(self._column(term, other))
        kept = columns[:terms][-MOST_REGRESSORS:]
        return np.stack(kept, axis=1) if kept else np.empty((len(other), 0, self._outputs))

    def origin(self) -> Floats:
        """(k,) the last term's regressor where that term is zero."""
        _, fit, spread = self._terms[-1]
        return -fit.mean / spread

    def inherited(self, other: Sample, slopes: Floats) -> Floats:
        """(terms, k) how much of each term's error goes into an estimate with these slopes.

        At shared points it all does. A surrogate's mean is known, but where it is wrong, in a
        tail, this term's fewer points are blind too. That may add to the error, never cancel it.
        """
        loadings = np.zeros((len(self), slopes.shape[1]))
        for term, slope in enumerate(slopes, start=len(self) - len(slopes)):
            share = np.where(slope > 0, 1, other.matches(self._terms[term][0])[0].mean())
            loadings[term] = share * slope / self._terms[term][2]
        return loadings

    def _column(self, term: int, other: Sample) -> Floats:
        sample, fit, spread = self._terms[term]
        shared, rows = other.matches(sample)
        known = sample.values[rows] - fit.mean
        if not shared.all():
            guessed = 0 if fit.function is None else fit.function(other)
            known = np.where(shared[:, None], known, guessed)
        return known / spread


_OUTPUTS_TUNED = 5
# A candidate holds several arrays of all outputs, so beyond this many few are kept.
_OUTPUTS_STACKED = 2000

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
        """Fit the next term: tune the candidates, stack them, and add up the error."""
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
        if term and len(sample) <= PROPORTIONAL_POINTS:
            origin = self.regressors.origin()
            multiple = proportional(sample, regressors, origin, mean.mean)
            offers.append((multiple, varying & (origin != 0)))
        candidates, offered = zip(*offers, strict=True)
        blend = Blend.of(candidates, np.array(offered), sample)
        correction, influence, parts = blend.estimate()
        leading = [blend.candidates[best].model.family for best in blend.shares.argmax(axis=0)]
        names = [family.name for family in leading]
        residuals = blend.average([c.residuals for c in blend.candidates])
        slopes = blend.average([c.slopes for c in blend.candidates])
        inherited = self.regressors.inherited(sample, slopes)
        surrogate = partial(_surrogate, blend, self.regressors, term)
        rough = blend.average([np.array(c.model.family.rough) for c in blend.candidates])
        beyond = {
            "edge": edge_variance(surrogate, sample, residuals, self._independent, rough),
            "jumps": self._missed_jumps(rough, residuals, mean.mean + sample.values, inherited),
        }
        numerical = parts.numerical + varying * np.spacing(mean.mean) ** 2
        parts, dof = Parts({**parts.sizes, **beyond}, numerical), degrees_of_freedom(influence)
        if sample.memory > 1:
            parts, dof = in_a_chain(parts, dof, influence, sample)
        smooth = [search.smooth for search in self._searches.values() if search.smooth]
        fit = Fit(
            mean.mean + correction,
            parts.variance(),
            dof,
            influence,
            np.where(varying, names, mean.model).tolist(),
            mean.mean + sample.values - residuals,
            surrogate,
            inherited,
            PriorCovariance(smooth) if smooth else None,
            parts,
            blend.average([np.array(c.model.optimism) for c in blend.candidates]),
            np.array([family.kernel is not None and not family.rough for family in leading]),
        )
        return (
            self._between_runs(fit, sample, mean.mean + sample.values) if sample.structured else fit
        )

    def _between_runs(self, fit: Fit, sample: Sample, values: Floats) -> Fit:
        """On a grid and its like, other runs share a held-out run's coordinates, so its residual
        says nothing of what lies between them. The error then comes from the untuned prior for
        rough functions, with the values' own variance."""
        model = untuned(self._families.kernels(len(sample), None)[-1], sample, 0)
        fitted = candidate(model, sample, np.empty((len(sample), 0, len(fit.mean))))
        spread = sample.values.std(axis=0)
        unknown = fitted.weights[:, 0] @ model.covariance(sample) @ fitted.weights[:, 0] * spread**2
        prior = PriorCovariance([model], spread)
        held_out = values - fitted.residuals
        return replace(
            fit, variance=fit.variance + unknown, held_out=held_out, covariance=prior, smooth=False
        )

    def _missed_jumps(
        self, rough: Floats, residuals: Floats, values: Floats, slopes: Floats
    ) -> Floats:
        """The first term fitted shows the output's jumps, as far as its fit is a rough one."""
        if self._jumps is None:
            spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
            # Beside a kink the residuals stand out too, but they are small against the spread.
            jump = largest_jump(residuals)
            self._jumps = rough * jump * np.minimum(2 * jump / spread, 1) ** 2, spread
            return np.zeros_like(spread)
        jump, spread = self._jumps
        # A term that takes the first one off again leaves less of its jumps in the finer level.
        jump = jump * np.minimum(np.abs(1 + slopes[0]), 1)
        return jump_variance(jump, residuals, np.sqrt((values**2).mean(axis=0)) / spread)

    def _plausible(self, offers: Iterable[Offer], sample: Sample) -> list[Offer]:
        if not self._representative:
            return list(offers)
        return [(c, offered & ~implausible(c.mean, sample)) for c, offered in offers]

    def _of_logarithms(self, offers: list[Offer], sample: Sample, centre: Floats) -> list[Offer]:
        tried = [
            self._logarithms.offer(sample, centre, j, [c for c, offered in offers if offered[j]])
            for j in range(len(centre))
        ]
        return [offer for offer in tried if offer]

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
            models = search.contenders(sample, regressors)
            if len(outputs) > _OUTPUTS_STACKED:
                models = sorted(models, key=lambda model: model.loss)[:1]
            for model in models:
                yield candidate(model, sample, regressors), offered


def _surrogate(blend: Blend, regressors: Regressors, term: int, other: Sample) -> Floats:
    there = regressors.at(other, term)
    return blend.average([c.function(other, there) for c in blend.candidates])


def _representatives(common: Candidate, sample: Sample, varying: Mask) -> list[int]:
    left = common.residuals[:, varying].std(axis=0) / sample.values[:, varying].std(axis=0)
    roughness = np.log(left + 1e-300).round(6)
    wanted = np.linspace(roughness.min(), roughness.max(), _OUTPUTS_TUNED)
    return np.flatnonzero(varying)[np.abs(roughness - wanted[:, None]).argmin(axis=1)].tolist()
