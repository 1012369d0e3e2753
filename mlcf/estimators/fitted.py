"""The fit as an object: each term's runs and fitted function, and their sum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from mlcf.core.runs import Floats
from mlcf.estimators.auto.terms import fit_terms
from mlcf.estimators.fit import Fit
from mlcf.estimators.gp.kriging import one_thread
from mlcf.estimators.options import Options
from mlcf.estimators.sample import Sample
from mlcf.inputs.kinds import Stated
from mlcf.inputs.model import InputModel


@dataclass(frozen=True, eq=False)
class FittedTerm:
    """One term of the telescoping sum, in the outputs' own units.

    sample    its distinct points, with their values, designs and weights in a plain mean.
    mean      (k,) its estimated mean.
    held_out  (n, k) each value as predicted without it.
    """

    sample: Sample
    mean: Floats
    held_out: Floats


@dataclass(frozen=True, eq=False)
class FittedLevels:
    """The fitted functions of all terms. Their sum stands for the finest level.

    `samples` and `fits` hold values in the (k,) `unit`. `inputs.coordinates` takes points as the
    user states them to those of the samples.
    """

    samples: Sequence[Sample]
    fits: Sequence[Fit]
    unit: Floats
    inputs: InputModel

    @property
    def terms(self) -> list[FittedTerm]:
        found = []
        for sample, fit in zip(self.samples, self.fits, strict=True):
            held_out = _mean_of_others(sample, fit) if fit.held_out is None else fit.held_out
            scaled = replace(sample, values=sample.values * self.unit)
            found.append(FittedTerm(scaled, fit.mean * self.unit, held_out * self.unit))
        return found

    @cached_property
    def without_scores(self) -> FittedLevels:
        """A posterior's runs fitted as if it were normal. This predicts well, and needs no scores,
        but its means are not the posterior's."""
        x = np.vstack([sample.x for sample in self.samples])
        normal = Stated([stats.norm(column.mean(), column.std() or 1) for column in x.T])
        samples = [replace(sample, scores=None) for sample in self.samples]
        with one_thread():
            fits = fit_terms(samples, normal, Options())
        return replace(self, samples=samples, fits=fits)

    def predict(self, x: Floats, scores: Floats | None = None) -> Floats:
        """(n, k) the finest level at (n, d) points. A posterior's need their scores."""
        return self.predict_terms(Sample.at(self.inputs.coordinates(x), scores)).sum(axis=0)

    def predict_terms(self, points: Sample) -> Floats:
        """(terms, n, k) at points in the samples' coordinates. A plain mean predicts itself."""
        found = np.empty((len(self.fits), len(points), len(self.unit)))
        with one_thread():
            for term, fit in zip(found, self.fits, strict=True):
                term[:] = fit.mean + (0 if fit.surrogate is None else fit.surrogate(points))
        return found * self.unit


def _mean_of_others(sample: Sample, fit: Fit) -> Floats:
    share = np.minimum(sample.mass, 0.5)[:, None]
    return fit.mean - (sample.values - fit.mean) * share / (1 - share)
