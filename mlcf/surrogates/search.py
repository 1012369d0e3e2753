"""Which families are tuned to a term, and on how many of its points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Protocol

import numpy as np

from mlcf.core.constants import HOPELESS_LOSS, POOR_LOSS
from mlcf.core.runs import Floats
from mlcf.surrogates.family import Family
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.tuning import Data, Model, observed, tune

_FIRST_POINTS = 200
_MOST_POINTS = 800
_WORTH_REFINING = 1.35
_RIVAL_LOSS = 3
_DEVIANCE = attrgetter("deviance")
_REFINING_STEPS = 4

# Takes a family, and the coarser term's model of it, to one output's data.
_Observer = Callable[[Family, Model | None], Data]


class Families(Protocol):
    """What can be fitted, given how the inputs' distribution is known."""

    polynomial: Family

    def kernels(self, count: int, polynomial: Model | None) -> Sequence[Family]:
        """For `count` points, smooth ones and then a rough one.

        A tuned polynomial shows which inputs matter."""

    def sparse(self, sample: Sample, output: int) -> Model | None:
        """A polynomial whose terms are picked for this output, if the inputs allow one."""


class Search:
    """Tunes one output's terms in turn, coarsest first."""

    def __init__(self, families: Families, output: int) -> None:
        self._families, self._output = families, output
        self._coarser: dict[str, Model] = {}
        self.smooth: Model | None = None  # the last term's best smooth kernel

    def contenders(self, sample: Sample, regressors: Floats) -> list[Model]:
        """The tuned models, without those that predict far worse than the best."""
        models = self._tuned(sample, regressors)
        best = min((model.loss for model in models), default=0)
        return [model for model in models if not model.loss > HOPELESS_LOSS * best]

    def _tuned(self, sample: Sample, regressors: Floats) -> list[Model]:
        """All families on a few hundred points; then, if there are more, the best kernels again."""
        count, d = sample.x.shape
        first = max(_FIRST_POINTS, 3 * d)
        first = count if count < _WORTH_REFINING * first else first
        see, self.smooth = self._observer(sample, regressors, first), None
        if see is None:
            return []
        regression = [Family("regression")] if regressors.shape[1] else []
        simple = [
            tune(see(family, self._coarser.get(family.name)))
            for family in (*regression, self._families.polynomial)
        ]
        kernels: list[Model] = []
        for family in self._families.kernels(count, simple[-1]):
            kernels.append(self._kernel(see, family, min(map(_DEVIANCE, simple + kernels))))
        self.smooth = min(kernels[:-1] or kernels, key=_DEVIANCE)
        second = min(count, _MOST_POINTS)
        if second > first and (see := self._observer(sample, regressors, second)):
            best = sorted([self.smooth, *kernels[1:][-1:]], key=_DEVIANCE)
            kernels = []
            for model in best:
                if model.loss <= _RIVAL_LOSS * best[0].loss:
                    rival = min(map(_DEVIANCE, kernels), default=np.inf)
                    data = see(model.family, self._coarser.get(model.family.name))
                    kernels.append(_refined(model, data, rival))
                    self.smooth = kernels[-1] if model is self.smooth else self.smooth
        self._coarser = {model.family.name: model for model in (*simple, *kernels)}
        if not regression:
            sparse = self._families.sparse(sample[sample.subset(first)], self._output)
            if sparse and all(sparse.loss < model.loss for model in simple + kernels):
                simple.append(sparse)
        # Only the points that tuning saw have flattered residuals.
        return [
            replace(m, optimism=1 + (m.optimism - 1) * m.points / count) for m in simple + kernels
        ]

    def _observer(self, sample: Sample, regressors: Floats, size: int) -> _Observer | None:
        """None if the output is the same at all of these points."""
        rows = sample.subset(size)
        part, known = sample[rows], regressors[rows, :, self._output]
        values = part.values[:, self._output]
        if not np.ptp(values):
            return None
        return lambda family, coarser: observed(family, part, values, known, coarser)

    def _kernel(self, see: _Observer, family: Family, rival: float) -> Model:
        """A term is expected to look like the one before it. If it fits far worse, it may not."""
        coarser = self._coarser.get(family.name)
        model = tune(see(family, coarser), rival=rival)
        if coarser and model.loss > max(POOR_LOSS, HOPELESS_LOSS * coarser.loss):
            fresh = tune(see(family, None), rival=min(rival, model.deviance))
            return min(model, fresh, key=_DEVIANCE)
        return model


def _refined(model: Model, data: Data, rival: float) -> Model:
    """More points should be easier to predict. If not, the first few hid something: start anew."""
    retuned = tune(data, model.theta, rival, _REFINING_STEPS)
    if retuned.loss > _RIVAL_LOSS * model.loss:
        return min(retuned, tune(data, rival=min(rival, retuned.deviance)), key=_DEVIANCE)
    return retuned
