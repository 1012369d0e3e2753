"""Which families are tuned to a term, and on how many of its points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Protocol

import numpy as np

from mlcf.estimators.auto.family import Family
from mlcf.estimators.auto.likelihood import Data
from mlcf.estimators.auto.tuning import Model, observed, tune
from mlcf.estimators.runs import Floats
from mlcf.estimators.sample import Sample

_FIRST_POINTS = 200
_MOST_POINTS = 900
_DEVIANCE = attrgetter("deviance")
_REFINING_STEPS = 6


class Families(Protocol):
    """What can be fitted, given how the inputs' distribution is known."""

    polynomial: Family

    def kernels(self, count: int, polynomial: Model | None) -> Sequence[Family]:
        """For `count` points, smooth ones and then a rough one.

        A tuned polynomial shows which inputs matter."""


class Search:
    """Tunes one output's terms in turn, coarsest first."""

    def __init__(self, families: Families, output: int) -> None:
        self._families, self._output = families, output
        self._coarser: dict[str, Model] = {}
        self.smooth: Model | None = None  # the last term's best smooth kernel

    def models(self, sample: Sample, regressors: Floats) -> list[Model]:
        """All families on a few hundred points; then, if there are many more, the best again."""
        count, d = sample.x.shape
        first = max(_FIRST_POINTS, 3 * d)
        first = count if count < 1.3 * first else first
        second = min(count // 2, _MOST_POINTS)
        see = self._observer(sample, regressors, first)
        self.smooth = None
        if see is None:
            return []
        simple = [Family("regression")] if regressors.shape[1] else []
        simple_models = [tune(see(family)) for family in (*simple, self._families.polynomial)]
        kernels: list[Model] = []
        for family in self._families.kernels(count, simple_models[-1]):
            rival = min(model.deviance for model in (*simple_models, *kernels))
            kernels.append(tune(see(family), rival=rival))
        # The best smooth kernel, and the rough one if there is one.
        pair = [min(kernels[:-1] or kernels, key=_DEVIANCE), *kernels[1:][-1:]]
        if second > 1.3 * first and (see := self._observer(sample, regressors, second)):
            best, kernels = sorted(pair, key=_DEVIANCE), []
            simple_models = [tune(see(model.family), model.theta) for model in simple_models]
            for model in best:
                rival = min(model.deviance for model in (*simple_models, *kernels))
                kernels.append(tune(see(model.family), model.theta, rival, _REFINING_STEPS))
            first = second
        self.smooth = next(m for m in kernels if m.family is pair[0].family)
        found = [*simple_models, *kernels]
        self._coarser = {model.family.name: model for model in found}
        # Only the points that tuning saw have flattered residuals.
        return [replace(m, optimism=1 + (m.optimism - 1) * first / count) for m in found]

    def _observer(
        self, sample: Sample, regressors: Floats, size: int
    ) -> Callable[[Family], Data] | None:
        """None if the output is the same at all of these points."""
        rows = sample.subset(size)
        part, known = sample[rows], regressors[rows, :, self._output]
        values = part.values[:, self._output]
        if not np.ptp(values):
            return None
        return lambda family: observed(family, part, values, known, self._coarser.get(family.name))
